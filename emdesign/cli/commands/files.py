"""Showing a B-H table or a drawing as it was read."""

from pathlib import Path
from typing import Annotated

import typer

from emdesign.cli.app import AsJson, app
from emdesign.errors import InputError


@app.command()
def material(
    name: Annotated[
        str,
        typer.Argument(help="A built-in material, a file with a B-H table, or matlib.dat:NAME."),
    ],
    columns: Annotated[
        str | None, typer.Option(help='What the columns hold, such as "H kA/m, B mT".')
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Save a figure of the curve here.")] = None,
    encoding: Annotated[
        str | None, typer.Option(help="That of a text file, such as cp1251 or gbk.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a material's curve as it was read, in A/m and T."""
    from emdesign.cli import imports
    from emdesign.formats import materials

    imports.show_material(
        materials.material(name, columns=columns, encoding=encoding), plot, as_json
    )


@app.command()
def drawing(
    file: Annotated[Path, typer.Argument(help="A .dxf drawing or a gmsh .msh.")],
    unit: Annotated[str | None, typer.Option(help="Its unit, if it does not state one.")] = None,
    layer: Annotated[
        list[str] | None, typer.Option(help="Read only this layer. May be repeated.")
    ] = None,
    tolerance: Annotated[float | None, typer.Option(help="Close gaps up to this wide.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Where to save the preview; by default NAME-regions.png.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the regions of a drawing or a mesh, and number them in a preview."""
    from emdesign.cli import imports

    if file.suffix.lower() != ".msh":
        from emdesign.formats.dxf.read import read_dxf

        section = read_dxf(file, unit, layers=layer, tolerance=tolerance)
    elif layer or tolerance is not None:
        raise InputError("--layer and --tolerance are for drawings, not for meshes")
    else:
        from emdesign.formats.gmsh.read_msh import read_msh

        section = read_msh(file, unit)
    imports.show_section(section, plot or Path(f"{file.stem}-regions.png"), as_json)
