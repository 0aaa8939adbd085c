"""The commands. Each imports its dependencies only when it runs, so that --help is quick."""

from emdesign.cli.app import app
from emdesign.cli.commands import devices, femm, files, results, studies

__all__ = ["app", "devices", "femm", "files", "results", "studies"]
