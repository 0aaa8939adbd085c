"""Evaluating a device, running, comparing and exporting a study, as the command line does."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from emdesign.api.run import Run
from emdesign.errors import EmdesignError, InputError
from emdesign.formats.export import SUFFIXES, write_design
from emdesign.report import REPORT
from emdesign.runs.comparison.runner import Comparison, planned_runs, run_comparison
from emdesign.runs.devices.device import Function, load_device
from emdesign.runs.devices.digests import attribute_edits_to_device
from emdesign.runs.devices.sources import is_users
from emdesign.runs.devices.user_imports import from_text
from emdesign.runs.evaluation.evaluator import call_device
from emdesign.runs.export import chosen_field, refuse_to_overwrite_input, write_csv
from emdesign.runs.runner import Resources, run_study
from emdesign.runs.search.loop import Progress
from emdesign.runs.spec.study import Definition, Study
from emdesign.runs.storage.database import FILE_NAME


def evaluate(
    device: str | Function, parameters: Mapping[str, Any] | None = None, *, refine: int = 0
) -> dict[str, float]:
    """The outputs of one design, from a fresh mesh. Warnings go to the logger "emdesign".

    Args:
        device: A function, the name of a built-in device, or "file.py:function".
        parameters: Those that differ from their defaults.
        refine: Each level halves the size of the elements.
    """
    loaded = load_device(device)
    with from_text(is_users, {}), attribute_edits_to_device():
        outputs, context = call_device(loaded, loaded.checked(parameters or {}), refine)
    if context.outer is None:  # or else they are passed on by the device that called this
        for warning in (*context.doubts, *context.warnings()):
            logging.getLogger("emdesign").warning("%s", warning)
    return outputs


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    optimizer: str | None = None,
    budget: int | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    mended: bool = False,
    figures: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Run a study. The same folder again resumes it, or extends it to a larger budget.

    Args:
        study: A `Study`, a study file, or the name of a shipped study.
        out: The run's folder; by default in `runs`, named after the study.
        optimizer, budget, seed, time_limit: In place of the study's own.
        workers: The processes that call the device; by default as many as pay off. With 0 it is
            called in this one, where a debugger reaches it and nothing stops a crash or a hang.
        scheduler: The address of a Dask scheduler, or its file, whose workers call the device.
        mended: Keep the stored results and go on, although the device or its files have changed.
        figures: Whether to leave the report and its PNG figures in the folder.
        progress: Called after each evaluation with the number counted, the budget and the best
            evaluation so far.
    """
    study = Study._of(study)
    definition = _limited(study._overridden(optimizer, budget, seed), time_limit)
    resources = Resources(workers, scheduler)
    if out is None:
        parts = [
            study.name,
            optimizer and definition.optimizer.name,
            seed is not None and f"seed{seed}",
        ]
        out = Path("runs", "-".join(part for part in parts if part))
    if figures:
        _refuse_to_overwrite_figures(Path(out))
    try:
        run_study(study, definition, Path(out), progress or _silent, resources, mended=mended)
    except KeyboardInterrupt:
        with suppress(EmdesignError):  # too early for there to be a run
            _opened(out, figures)
        raise
    except InputError as error:
        if study._warnings:  # a misread name may be the cause
            error.args = ("; ".join([str(error), *study._warnings]),)
        raise
    return _opened(out, figures)


def compare(
    study: Study | str | os.PathLike[str],
    optimizers: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    *,
    seeds: int = 5,
    budget: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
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
        workers, scheduler: As for `run`.
        figures: Whether to leave the convergence curves in the folder, as comparison.png.
        progress: As for `run`, with the evaluations and budgets of all runs added up.
    """
    study = Study._of(study)
    directory = Path("runs", f"{study.name}-compare") if out is None else Path(out)
    plan = planned_runs(study, optimizers, seeds, budget)
    resources = Resources(workers, scheduler)
    if figures:
        _refuse_to_overwrite_comparison(directory)
    comparison = run_comparison(study, plan, directory, progress or _silent, resources, Run)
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
    """Write a run's evaluations (.csv), or one design (.vtu, .msh, .dxf or .fem).

    `design` is "best", "start" or the number of an evaluation, which is solved again if need be.
    """
    suffixes = (".csv", *SUFFIXES)
    if (suffix := Path(file).suffix.lower()) not in suffixes:
        raise InputError(f"cannot export to {Path(file).name}: use {', '.join(suffixes)}")
    stored = folder if isinstance(folder, Run) else Run(folder)
    refuse_to_overwrite_input(stored, Path(file))
    if suffix == ".csv":
        write_csv(stored, Path(file))
    else:
        write_design(chosen_field(stored, str(design)), file)


def _refuse_to_overwrite_figures(directory: Path) -> None:
    """Raise an InputError if a folder without a run has files that a run would replace."""
    if os.path.lexists(directory) and not os.path.lexists(directory / FILE_NAME):
        from emdesign.report.figures import FIGURES  # Matplotlib is slow to load.

        _refuse_to_overwrite(directory, [REPORT, *FIGURES])


def _refuse_to_overwrite_comparison(directory: Path) -> None:
    """Raise an InputError if a folder without runs has a file that a comparison would replace."""
    from emdesign.report import comparison

    if not any(directory.glob(f"*-seed*/{FILE_NAME}")):
        _refuse_to_overwrite(directory, [comparison.FILE_NAME])


def _refuse_to_overwrite(directory: Path, names: Sequence[str]) -> None:
    if existing := [name for name in names if os.path.lexists(directory / name)]:
        raise InputError(
            f"{directory} holds no run, and a run would overwrite or delete its "
            f"{', '.join(existing)}; move them, or name another folder with out= or --out"
        )


def _limited(definition: Definition, time_limit: float | None) -> Definition:
    if time_limit is None:
        return definition
    if not (isinstance(time_limit, Real) and 0 < time_limit < math.inf):
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit!r}")
    table = definition.optimizer.model_copy(update={"time_limit": float(time_limit)})
    return definition.model_copy(update={"optimizer": table})


def _silent(*_: object) -> None:
    pass


def _opened(out: str | os.PathLike[str], figures: bool) -> Run:
    finished = Run(out)
    if figures:
        from emdesign.report.figures import write_figures
        from emdesign.report.page_writer import write_report

        write_figures(finished, partial(write_report, finished))
    return finished
