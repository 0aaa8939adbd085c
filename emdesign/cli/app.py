"""The Typer application, and the arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from emdesign import __version__

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Folder = Annotated[Path, typer.Argument(help="The folder of a run.")]
StudyName = Annotated[str, typer.Argument(help="A study file, or the name of a shipped study.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"emdesign {__version__}")
        raise typer.Exit


@app.callback()
def _emdesign(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Design electromagnetic devices. To start, try "emdesign run electromagnet"."""


Accuracy = Annotated[
    float | None, typer.Option(help="The relative error wanted, such as 0.001 for 0.1 %.")
]
