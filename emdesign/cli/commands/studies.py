"""The commands `run` and `compare`."""

import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from emdesign.cli.app import Accuracy, AsJson, StudyName, app

Workers = Annotated[
    int | None,
    typer.Option(min=1, help="The number of local worker processes [default: automatic]."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]


@app.command()
def run(
    study: StudyName,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder [default: runs/STUDY].")
    ] = None,
    optimizer: Annotated[
        str | None, typer.Option(help="Use this optimizer instead of the study's.")
    ] = None,
    budget: Annotated[int | None, typer.Option(help="The maximum number of evaluations.")] = None,
    seed: Annotated[
        int | None, typer.Option(help="The random seed; the same seed gives the same run.")
    ] = None,
    accuracy: Accuracy = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The time limit for evaluating one design."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    mended: Annotated[
        bool,
        typer.Option("--mended", help="Keep the stored results although the device has changed."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run a study, or resume or extend the run in its folder."""
    from emdesign.api import workflow
    from emdesign.api.workflow import default_folder
    from emdesign.cli.progress import progress_bar
    from emdesign.cli.resumption import stored_evaluations
    from emdesign.cli.summary import show_run
    from emdesign.runs.spec.study import Study

    began = time.perf_counter()
    # A device's own printing goes to standard error, so that it cannot corrupt the JSON output.
    with redirect_stdout(sys.stderr), progress_bar() as progress:
        loaded = Study._of(study)
        stored_before = stored_evaluations(out or default_folder(loaded, optimizer, seed))
        finished = workflow.run(
            loaded,
            out,
            optimizer=optimizer,
            budget=budget,
            seed=seed,
            accuracy=accuracy,
            time_limit=time_limit,
            workers=workers,
            scheduler=scheduler,
            mended=mended,
            progress=progress,
        )
    show_run(finished, time.perf_counter() - began, stored_before, as_json)


@app.command()
def compare(
    study: StudyName,
    optimizer: Annotated[
        list[str] | None,
        typer.Option(
            help="An optimizer to compare. Repeat the option, or separate names with commas "
            "[default: the study's optimizer and a few that suit the study]."
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(help="The number of runs of each optimizer.")] = 5,
    budget: Annotated[
        int | None, typer.Option(help="The maximum number of evaluations in each run.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the runs [default: runs/STUDY-compare].")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Run a study with several optimizers and seeds, and rank them."""
    from emdesign.api import workflow
    from emdesign.cli import output
    from emdesign.cli.progress import progress_bar

    names = [name for given in optimizer or [] for name in given.split(",")]
    with redirect_stdout(sys.stderr), progress_bar() as progress:
        result = workflow.compare(
            study,
            names,
            out,
            seeds=seeds,
            budget=budget,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    output.show_comparison(result, as_json)
