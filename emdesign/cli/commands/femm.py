"""The command `solve`, which solves a FEMM model."""

from pathlib import Path
from typing import Annotated

import typer

from emdesign.cli.app import Accuracy, AsJson, app
from emdesign.errors import GeometryError, InputError


@app.command()
def solve(
    model: Annotated[Path, typer.Argument(metavar="MODEL.fem", help="A FEMM magnetics file.")],
    probe: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y", help="Print B at this point, in the model's length unit."),
    ] = None,
    accuracy: Accuracy = None,
    refine: Annotated[
        int, typer.Option(help="Refine the mesh; each level halves the element size.")
    ] = 0,
    plot: Annotated[Path | None, typer.Option(help="Save a field map in this file.")] = None,
    mesh: Annotated[bool, typer.Option("--mesh", help="Draw the mesh on the field map.")] = False,
    encoding: Annotated[
        str | None, typer.Option(help="The file's text encoding, such as cp1251 or gbk.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Solve a FEMM model, and print its energy, circuits and field."""
    from emdesign.api import solution
    from emdesign.api.models import read_femm
    from emdesign.cli.readings import readings_of, show_readings

    points = [_point(text) for text in probe or ()]
    try:
        field = solution.solve(
            read_femm(model, encoding=encoding), accuracy=accuracy, refine=refine
        )
        readings = readings_of(field, points)
    except GeometryError as error:  # Outside a study, an invalid geometry is bad input.
        raise InputError(f"{model}: {error}") from None
    if plot is not None:
        field.plot(plot, mesh=mesh)
    show_readings(readings, as_json)


def _point(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.strip("() ").split(","))
    except ValueError:
        raise InputError(f"a probe is two numbers, as in --probe=1.5,-2, not {text!r}") from None
    return x, y
