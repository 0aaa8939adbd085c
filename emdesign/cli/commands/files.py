"""The commands that show a B-H table or a drawing as it was read."""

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
        str | None, typer.Option(help="The encoding of a text file, such as cp1251 or gbk.")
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
    file: Annotated[Path, typer.Argument(help="A .dxf, .geo, .step, .iges, .brep or .msh file.")],
    unit: Annotated[
        str | None,
        typer.Option(help="The file's unit, if it states none. STEP and IGES are converted to it."),
    ] = None,
    layer: Annotated[
        list[str] | None, typer.Option(help="Read only this layer. May be repeated.")
    ] = None,
    tolerance: Annotated[float | None, typer.Option(help="Close gaps up to this wide.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Where to save the preview; by default NAME-regions.png.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the regions of a drawing, a gmsh geometry or a mesh, and number them in a preview.

    A .geo file is a program that can run commands, so show only files that you trust.
    """
    from emdesign.cli import imports
    from emdesign.formats.gmsh import read

    suffix = file.suffix.lower()
    if suffix not in (".msh", *read.GEO_SUFFIXES, *read.CAD_SUFFIXES):
        from emdesign.formats.dxf.read import read_dxf

        section = read_dxf(file, unit, layers=layer, tolerance=tolerance)
    elif layer or tolerance is not None:
        raise InputError("--layer and --tolerance are for drawings in DXF, not for meshes or gmsh")
    elif suffix == ".msh":
        from emdesign.formats.gmsh.read_msh import read_msh

        section = read_msh(file, unit)
    elif unit is None and suffix not in read.SUFFIXES_WITH_UNIT:
        raise InputError(f"{file.name} does not state its unit; give it, as in --unit mm")
    else:
        section = read.read_gmsh(file, unit or "mm")
    imports.show_section(section, plot or Path(f"{file.stem}-regions.png"), as_json)
