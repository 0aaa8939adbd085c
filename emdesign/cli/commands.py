"""The commands. Each imports what it needs when it runs, so that --help answers at once."""

import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from emdesign import __version__
from emdesign.errors import InputError

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Folder = Annotated[Path, typer.Argument(help="A run's folder.")]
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
    """Design electromagnetic devices. Try: emdesign run electromagnet"""


@app.command()
def run(
    study: StudyName,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder [default: runs/STUDY].")
    ] = None,
    optimizer: Annotated[str | None, typer.Option(help="In place of the study's own.")] = None,
    budget: Annotated[int | None, typer.Option(help="The number of evaluations.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same run.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a study. The same folder again resumes or extends it."""
    from emdesign import workflow
    from emdesign.cli import output
    from emdesign.cli.progress import progress_bar

    began = time.perf_counter()
    with redirect_stdout(sys.stderr), progress_bar() as progress:  # a device may print
        finished = workflow.run(
            study, out, optimizer=optimizer, budget=budget, seed=seed, progress=progress
        )
    output.show_run(finished, time.perf_counter() - began, as_json)


@app.command()
def compare(
    study: StudyName,
    optimizer: Annotated[
        list[str] | None,
        typer.Option(help="Repeat it, or use commas [default: the study's own and a few more]."),
    ] = None,
    seeds: Annotated[int, typer.Option(help="The runs of each optimizer.")] = 5,
    budget: Annotated[int | None, typer.Option(help="The evaluations of each run.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the runs [default: runs/STUDY-compare].")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a study with several optimizers and seeds, and rank them."""
    from emdesign import workflow
    from emdesign.cli import output
    from emdesign.cli.progress import progress_bar

    names = [name for given in optimizer or [] for name in given.split(",")]
    with redirect_stdout(sys.stderr), progress_bar() as progress:
        result = workflow.compare(study, names, out, seeds=seeds, budget=budget, progress=progress)
    output.show_comparison(result, as_json)


@app.command()
def evaluate(
    device: Annotated[str, typer.Argument(help="A built-in device, or FILE.py:FUNCTION.")],
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="Parameters to set.")
    ] = None,
    refine: Annotated[int, typer.Option(help="Each level halves the size of the elements.")] = 0,
    plot: Annotated[Path | None, typer.Option(help="Save a field map in this file.")] = None,
    mesh: Annotated[bool, typer.Option("--mesh", help="Draw the mesh on the field map.")] = False,
    as_json: AsJson = False,
) -> None:
    """Evaluate one design of a device."""
    from emdesign.cli import output
    from emdesign.cli.assignments import parse_assignments
    from emdesign.runs.device import load_device
    from emdesign.runs.evaluator import call_device
    from emdesign.solution import Displayable

    with redirect_stdout(sys.stderr):
        loaded = load_device(device)
        parameters = parse_assignments(assignments or [], loaded)
        outputs, record = call_device(loaded, parameters, refine)
    if plot is not None:
        if not isinstance(record.shown, Displayable):
            raise InputError(f"{loaded.name} solves no model, so there is no field to plot")
        record.shown.plot(plot, mesh=mesh)
    output.show_design(loaded.plain_defaults() | parameters, outputs, record.shown, as_json)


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
    file: Annotated[Path, typer.Argument(help="A .csv, .vtu, .msh or .dxf file to write.")],
    design: Annotated[str, typer.Option(help="best, start or an evaluation's number.")] = "best",
    as_json: AsJson = False,
) -> None:
    """Write a run's evaluations, or one design's field, mesh or outline."""
    from emdesign import workflow
    from emdesign.cli import output

    with redirect_stdout(sys.stderr):
        workflow.export(folder, file, design=design)
    output.show_files([file], as_json)


@app.command()
def validate(
    plot: Annotated[Path, typer.Option(help="Where to save the figure of convergence.")] = Path(
        "validation.png"
    ),
    as_json: AsJson = False,
) -> None:
    """Solve the cases with known answers. The exit status is 1 if any fails."""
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
    name: Annotated[Path, typer.Argument(help="Makes NAME.py and NAME.toml.")] = Path("solenoid"),
    as_json: AsJson = False,
) -> None:
    """Write a working device and study to edit."""
    from emdesign.cli import output
    from emdesign.cli.starter_files import write_starter

    output.show_starter(*write_starter(name), as_json)
