"""The commands `evaluate`, `validate`, `list` and `new`."""

import inspect
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Annotated

import typer

from emdesign.cli.app import Accuracy, AsJson, app
from emdesign.errors import InputError


@app.command()
def evaluate(
    device: Annotated[str, typer.Argument(help="A built-in device, or FILE.py:FUNCTION.")],
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="Parameters to set.")
    ] = None,
    accuracy: Accuracy = None,
    absolute_error: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OUTPUT=ERROR", help="The error that suffices for an output near zero."
        ),
    ] = None,
    refine: Annotated[
        int, typer.Option(help="Refine the mesh; each level halves the element size.")
    ] = 0,
    gradient: Annotated[
        bool,
        typer.Option("--gradient", help="Also print the derivatives of the outputs."),
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Save a field map in this file.")] = None,
    mesh: Annotated[bool, typer.Option("--mesh", help="Draw the mesh on the field map.")] = False,
    as_json: AsJson = False,
) -> None:
    """Evaluate one design of a device."""
    from emdesign.api.solution import Displayable
    from emdesign.cli import output
    from emdesign.cli.assignments import parse_assignments
    from emdesign.runs.devices.device import load_device
    from emdesign.runs.devices.sources import is_user_path
    from emdesign.runs.devices.user_imports import from_text
    from emdesign.runs.evaluation.aims import aim_of_evaluation
    from emdesign.runs.evaluation.calls import evaluate_design
    from emdesign.runs.evaluation.gradients import differentiate
    from emdesign.runs.spec.units import UnitTable

    aim = aim_of_evaluation(accuracy, dict(map(_absolute_error, absolute_error or ())))
    with redirect_stdout(sys.stderr), from_text(is_user_path, {}):
        loaded = load_device(device)
        parameters = parse_assignments(assignments or [], loaded)
        call = evaluate_design(loaded, parameters, refine, aim)
        derivatives, gradient_warnings = (
            differentiate(loaded, parameters, None, refine, aim) if gradient else (None, [])
        )
    warnings = list(dict.fromkeys([*call.warnings(), *gradient_warnings]))
    shown = call.context.shown
    if plot is not None:
        if not isinstance(shown, Displayable):
            raise InputError(f"{loaded.name} solves no model, so there is no field to plot")
        shown.plot(plot, mesh=mesh)
    design = loaded.plain_defaults() | parameters
    units = UnitTable(inspect.getdoc(loaded.function) or "")
    errors = (call.errors or {}) if aim.is_requested else None
    output.show_design(design, call.outputs, errors, shown, units, derivatives, as_json, warnings)


def _absolute_error(text: str) -> tuple[str, float]:
    name, _, error = text.rpartition("=")
    with suppress(ValueError):
        if name.strip():
            return name.strip(), float(error)
    raise InputError(f"an absolute error is given as OUTPUT=ERROR, not {text!r}")


@app.command()
def validate(
    plot: Annotated[Path, typer.Option(help="Save the convergence plot in this file.")] = Path(
        "validation.png"
    ),
    as_json: AsJson = False,
) -> None:
    """Check the solver against cases with known answers.

    The exit status is 1 if any case fails.
    """
    from emdesign.cli.validation import run_validation

    if not run_validation(plot, as_json):
        raise typer.Exit(1)


@app.command("list")
def list_built_in(as_json: AsJson = False) -> None:
    """Show the built-in devices, studies, optimizers and materials."""
    from emdesign.cli import output
    from emdesign.cli.catalogue import catalogue

    output.show_catalogue(catalogue(), as_json)


@app.command()
def new(
    name: Annotated[
        Path, typer.Argument(help="The name for the new files NAME.py and NAME.toml.")
    ] = Path("solenoid"),
    as_json: AsJson = False,
) -> None:
    """Write an example device and study for you to edit."""
    from emdesign.cli import output
    from emdesign.cli.starter_files import write_starter

    output.show_starter(*write_starter(name), as_json)
