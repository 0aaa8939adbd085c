"""The Python counterparts of the commands that evaluate, run, compare and export."""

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
from emdesign.checks import checked_accuracy
from emdesign.errors import EmdesignError, InputError
from emdesign.formats.export import SUFFIXES, write_design
from emdesign.report import FIGURES, REPORT
from emdesign.runs.comparison.runner import Comparison, planned_runs, run_comparison
from emdesign.runs.devices.device import Function, load_device
from emdesign.runs.devices.digests import attribute_edits_to_device
from emdesign.runs.devices.sources import is_user_path
from emdesign.runs.devices.user_imports import from_text
from emdesign.runs.evaluation.aims import aim_of_evaluation
from emdesign.runs.evaluation.calls import evaluate_design
from emdesign.runs.export import chosen_field, refuse_to_overwrite_input, write_csv
from emdesign.runs.records import Outputs
from emdesign.runs.runner import Resources, run_study
from emdesign.runs.search.loop import Progress
from emdesign.runs.spec.study import Definition, Study
from emdesign.runs.storage.database import FILE_NAME


def evaluate(
    device: str | Function,
    parameters: Mapping[str, Any] | None = None,
    *,
    accuracy: float | None = None,
    absolute_errors: Mapping[str, float] | None = None,
    refine: int = 0,
) -> dict[str, float]:
    """Evaluate one design of a device on a fresh mesh.

    Warnings go to the logger "emdesign".

    Args:
        device: A function, the name of a built-in device, or "file.py:function".
        parameters: The parameters that differ from their defaults, in the device's own units.
        accuracy: The relative error wanted in every output, between 0 and 1. By default the
            integrals that the device asks for aim at 0.1 %, and its values at points at 1 %.
        absolute_errors: For an output that may be near zero, the error that suffices, in its unit.
        refine: The level of mesh refinement, from 0 to 5. Each level halves the element size.

    Returns:
        The outputs by name, each a number in the device's own unit. With an `accuracy`, the dict
        has the attribute `errors`, with the estimated absolute error of each output.

    Raises:
        InputError: The device, a parameter or the accuracy is unknown or invalid, or the device
            returns something other than a dict of finite numbers.
        RejectedDesign: The device rejects the design, or its geometry is invalid.
        ConvergenceError: A nonlinear solve does not converge.
    """
    aim, loaded = aim_of_evaluation(accuracy, absolute_errors), load_device(device)
    with from_text(is_user_path, {}), attribute_edits_to_device():
        call = evaluate_design(loaded, loaded.checked(parameters or {}), refine, aim)
    if call.context.outer is None:  # Otherwise the calling device passes the warnings on.
        for warning in call.warnings():
            logging.getLogger("emdesign").warning("%s", warning)
    return Outputs(call.outputs, call.errors or {}) if aim.is_requested else call.outputs


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    optimizer: str | None = None,
    budget: int | None = None,
    seed: int | None = None,
    accuracy: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    mended: bool = False,
    figures: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Run a study, and store every evaluation in a folder.

    Running the same study in the same folder resumes it, or extends it to a larger budget. An
    exception in the device stops the run and is raised here; the results so far stay stored.

    Args:
        study: A `Study`, a study file, or the name of a shipped study.
        out: The run's folder. The default is a folder in `runs` that is named after the study.
        optimizer: The name of an optimizer to use instead of the study's.
        budget: The number of evaluations, instead of the study's.
        seed: The random seed, instead of the study's.
        accuracy: The relative error wanted in the outputs, instead of the study's.
        time_limit: The time allowed for each design in seconds, instead of the study's.
        workers: The number of processes that call the device. By default, more are started as long
            as designs are waiting. With 0, the device is called in this process, where a debugger
            reaches it, but a crash or a hang is not caught.
        scheduler: The address or the file of a Dask scheduler, whose workers call the device.
        mended: Whether to keep the stored results and continue although the device or its files
            have changed.
        figures: Whether to write the report and its PNG figures into the folder.
        progress: A function that is called after each evaluation with the number of evaluations
            counted, the budget, and the best evaluation so far or None.

    Returns:
        The finished run.

    Raises:
        InputError: The study or an argument is invalid; the folder holds a different run, is in
            use, or holds no run but has a report or figures that would be replaced; or the device
            rejects all of the first designs.
        EmdesignError: All of the first designs fail in another way, a worker cannot start, the
            scheduler is lost, or the disk is full.
    """
    study = Study._of(study)
    definition = _limited(study._overridden(optimizer, budget, seed), time_limit)
    if accuracy is not None:
        definition = definition.model_copy(update={"accuracy": checked_accuracy(accuracy)})
    resources = Resources(workers, scheduler)
    if out is None:
        out = default_folder(study, optimizer, seed)
    if figures:
        _refuse_to_overwrite_figures(Path(out))
    try:
        run_study(study, definition, Path(out), progress or _silent, resources, mended=mended)
    except KeyboardInterrupt:
        with suppress(EmdesignError):  # The interrupt may have come before the run was stored.
            _opened(out, figures)
        raise
    except InputError as error:
        if study._warnings:  # A name that was decoded wrongly may be the cause.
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
    """Run a study with several optimizers, each with several seeds, and rank the optimizers.

    Args:
        study: A `Study`, a study file, or the name of a shipped study.
        optimizers: The optimizers' names. The default is the study's own optimizer and a few that
            suit the study. The study's own optimizer keeps its options.
        out: A folder for the runs, which are resumed or extended like any other run.
        seeds: The number of seeds, which count up from the study's seed.
        budget: The number of evaluations for each run, instead of the study's.
        workers: The number of processes that call the device, as in `run`.
        scheduler: The address or the file of a Dask scheduler, as in `run`.
        figures: Whether to write the convergence curves into the folder, as comparison.png.
        progress: A function that is called as in `run`, with the evaluations and the budgets of all
            runs added up.

    Returns:
        The optimizers' standings, with their runs.

    Raises:
        InputError: An optimizer or the number of seeds is invalid, the study has no objective, a
            comparison.png would be replaced in a folder without runs, or `run` would raise it.
        EmdesignError: One of the runs fails, as in `run`.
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
    """Write a run's evaluations, or one of its designs, to a file.

    Args:
        folder: A run, or its folder.
        file: The file to write. A .csv file receives all evaluations; a .vtu, .msh, .dxf,
            .geo, .step or .fem file receives one design.
        design: "best", "start" or the number of an evaluation. An evaluation whose field is not
            stored is solved again.

    Raises:
        InputError: The suffix or the design is unknown, the folder holds no run, the design has no
            field or cannot be solved again, or the file is an input of the run or cannot be
            written.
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


def default_folder(study: Study, optimizer: str | None, seed: int | None) -> Path:
    """Return the folder that `run` uses when it is given none."""
    parts = [study.name]
    if optimizer:
        parts.append(study._overridden(optimizer, None, seed).optimizer.name)
    if seed is not None:
        parts.append(f"seed{seed}")
    return Path("runs", "-".join(part for part in parts if part))


def _refuse_to_overwrite_figures(directory: Path) -> None:
    """Raise an InputError if a folder without a run has files that a run would replace."""
    if os.path.lexists(directory) and not os.path.lexists(directory / FILE_NAME):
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
    """Return the definition with this time limit, if one is given."""
    if time_limit is None:
        return definition
    if not (isinstance(time_limit, Real) and 0 < time_limit < math.inf):
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit!r}")
    table = definition.optimizer.model_copy(update={"time_limit": float(time_limit)})
    return definition.model_copy(update={"optimizer": table})


def _silent(*_: object) -> None:
    pass


def _opened(out: str | os.PathLike[str], figures: bool) -> Run:
    """Open the run, and write its report and figures if they are wanted."""
    finished = Run(out)
    if figures:
        from emdesign.report.figures import write_figures
        from emdesign.report.page_writer import write_report

        write_figures(finished, partial(write_report, finished))
    return finished
