"""Showing a B-H table or a drawing as it was read."""

from pathlib import Path
from typing import Annotated

import typer

from emdesign.cli.app import AsJson, app


@app.command()
def material(
    name: Annotated[str, typer.Argument(help="A built-in material, or a file with a B-H table.")],
    columns: Annotated[
        str | None, typer.Option(help='What the columns hold, such as "H kA/m, B mT".')
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Save a figure of the curve here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show a material's curve as it was read, in A/m and T."""
    from emdesign.cli import imports
    from emdesign.model import library

    imports.show_material(library.material(name, columns=columns), plot, as_json)
