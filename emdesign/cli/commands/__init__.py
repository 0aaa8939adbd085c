"""The commands. Each imports what it needs when it runs, so that --help answers at once."""

from emdesign.cli.app import app
from emdesign.cli.commands import devices, femm, files, results, studies

__all__ = ["app", "devices", "femm", "files", "results", "studies"]
