"""Evaluating a device, running, comparing and exporting a study, as the command line does."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from emdesign.errors import EmdesignError, InputError
from emdesign.formats import SUFFIXES, write_design
from emdesign.runs.comparison import Comparison, planned_runs, run_comparison
from emdesign.runs.device import Function, load_device
from emdesign.runs.evaluator import call_device
from emdesign.runs.export import chosen_field, write_csv
from emdesign.runs.loop import Progress
from emdesign.runs.results import Run
from emdesign.runs.runner import run_study
from emdesign.runs.study import Study


def evaluate(
    device: str | Function, parameters: Mapping[str, Any] | None = None, *, refine: int = 0
) -> dict[str, float]:
    """The outputs of one design, from a fresh mesh.

    Args:
        device: A function, the name of a built-in device, or "file.py:function".
        parameters: Those that differ from their defaults.
        refine: Each level halves the size of the elements.
    """
    loaded = load_device(device)
    return call_device(loaded, loaded.checked(parameters or {}), refine)[0]


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    optimizer: str | None = None,
    budget: int | None = None,
    seed: int | None = None,
    figures: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Run a study. The same folder again resumes it, or extends it to a larger budget.

    Args:
        study: A `Study`, a study file, or the name of a shipped study.
        out: The run's folder; by default in `runs`, named after the study.
        optimizer, budget, seed: In place of the study's own.
        figures: Whether to leave PNG figures in the folder.
        progress: Called after each evaluation with the number counted, the budget and the best
            evaluation so far.
    """
    study = Study._of(study)
    definition = study._overridden(optimizer, budget, seed)
    if out is None:
        parts = [
            study.name,
            optimizer and definition.optimizer.name,
            seed is not None and f"seed{seed}",
        ]
        out = Path("runs", "-".join(part for part in parts if part))
    try:
        run_study(study, definition, Path(out), progress or (lambda *_: None))
    except KeyboardInterrupt:
        with suppress(EmdesignError):  # too early for there to be a run
            _opened(out, figures)
        raise
    return _opened(out, figures)


def compare(
    study: Study | str | os.PathLike[str],
    optimizers: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    *,
    seeds: int = 5,
    budget: int | None = None,
    figures: bool = True,
    progress: Progress | None = None,
) -> Comparison:
    """Run a study with several optimizers, each over several seeds, and rank them.

    Args:
        study: A `Study`, a study file, or the name of a shipped study.
        optimizers: Their names; by default the study's own and a few that suit it. The study's
            own keeps its options.
        out: A folder for the runs, which are resumed or extended as any run is.
        seeds: How many, counted up from the study's.
        budget: For each run, in place of the study's own.
        figures: Whether to leave the convergence curves in the folder, as comparison.png.
        progress: As for `run`, with the evaluations and budgets of all runs added up.
    """
    study = Study._of(study)
    directory = Path("runs", f"{study.name}-compare") if out is None else Path(out)
    plan = planned_runs(study, optimizers, seeds, budget)
    comparison = run_comparison(study, plan, directory, progress or (lambda *_: None))
    if figures:
        from emdesign.report.comparison import write_comparison

        write_comparison(comparison)
    return comparison


def export(
    folder: Run | str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    design: str | int = "best",
) -> None:
    """Write a run's evaluations (.csv), or a design's field (.vtu), mesh (.msh) or shape (.dxf).

    `design` is "best", "start" or the number of an evaluation, which is solved again if need be.
    """
    suffixes = (".csv", *SUFFIXES)
    if (suffix := Path(file).suffix.lower()) not in suffixes:
        raise InputError(f"cannot export to {Path(file).name}: use {', '.join(suffixes)}")
    stored = folder if isinstance(folder, Run) else Run(folder)
    if suffix == ".csv":
        write_csv(stored, Path(file))
    else:
        write_design(chosen_field(stored, str(design)), file)


def _opened(out: str | os.PathLike[str], figures: bool) -> Run:
    finished = Run(out)
    if figures:
        from emdesign.report.figures import write_figures

        write_figures(finished)
    return finished
