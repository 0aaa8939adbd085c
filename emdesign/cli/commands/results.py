"""The commands that write reports, figures and exports from a run's folder."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from emdesign.cli.app import AsJson, Folder, app


@app.command()
def report(folder: Folder, as_json: AsJson = False) -> None:
    """Write the report of a finished or unfinished run again."""
    from emdesign.cli import output
    from emdesign.report.page_writer import write_report
    from emdesign.runs.results import Run

    output.show_files([write_report(Run(folder))], as_json)


@app.command()
def plot(folder: Folder, as_json: AsJson = False) -> None:
    """Draw the figures of a finished or unfinished run again."""
    from emdesign.cli import output
    from emdesign.report.figures import write_figures
    from emdesign.runs.results import Run

    output.show_files(write_figures(Run(folder)), as_json)


@app.command()
def export(
    folder: Folder,
    file: Annotated[
        Path, typer.Argument(help="A .csv, .vtu, .msh, .dxf, .geo, .step or .fem file.")
    ],
    design: Annotated[str, typer.Option(help="best, start or an evaluation's number.")] = "best",
    as_json: AsJson = False,
) -> None:
    """Write a run's evaluations, or one design's field, mesh, outline or model."""
    from emdesign.api import workflow
    from emdesign.cli import output

    with redirect_stdout(sys.stderr):
        workflow.export(folder, file, design=design)
    output.show_files([file], as_json)
