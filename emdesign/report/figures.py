"""The PNG figures that a run leaves in its folder."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from emdesign.errors import InputError
from emdesign.plots.field_map import field_figure
from emdesign.plots.profile import profile_figure
from emdesign.plots.style import save
from emdesign.plots.view import View, detail_window
from emdesign.report.chart_figure import chart_figure
from emdesign.report.convergence import convergence_figure
from emdesign.report.front import front_figure
from emdesign.report.sweep import sweep_charts
from emdesign.report.wording import quantity
from emdesign.runs.records import Design
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable
from emdesign.runs.workers.parallel_calls import Call, call_in_parallel

FIGURES = (
    "field_start.png",
    "field_best.png",
    "profile.png",
    "front.png",
    "convergence.png",
    "sweep.png",
)
# A sweep's figure shows only this many charts, so that it stays readable. The report shows more.
_MAX_CHARTS = 8


def write_figures(run: Run, *other_calls: Call) -> list[Path]:
    """Save the figures that the stored results allow, and delete outdated ones.

    Args:
        run: The run, in whose folder the figures are saved.
        *other_calls: Further work to do in parallel with the drawing.

    Returns:
        The paths of the figures.
    """
    drawn = dict(figures_of(run))

    def write(name: str) -> None:
        save(drawn[name](), run.directory / name)

    for name in set(FIGURES) - drawn.keys():
        if (outdated := run.directory / name).exists():
            try:
                outdated.unlink()
            except OSError as error:
                raise InputError(f"cannot remove {outdated}: {error.strerror}") from None
    call_in_parallel([*other_calls, *(partial(write, name) for name in drawn)])
    return [run.directory / name for name in drawn]


def figures_of(run: Run) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Yield the file name of each figure that the run has, with a function that draws it."""
    designs = {"start": run.start, "best": run.best}
    stored = {
        which: (design, snapshot)
        for which, design in designs.items()
        if design is not None and (snapshot := run._snapshot(design.number)) is not None
    }
    if stored:
        snapshots = [snapshot for _, snapshot in stored.values()]
        view, window = View.of(snapshots), detail_window(snapshots[0], snapshots[-1])
        detail = window and View.of(snapshots, window, lines=24)
        for which, (design, snapshot) in stored.items():
            # A Pareto front or a sweep has no best design, so the title gives the number.
            is_one_of_many = which == "best" and run._objectives.count != 1
            label = f"design {design.number}" if is_one_of_many else f"{which} design"
            title = ", ".join([f"{run.name}: {label}", *_objective_labels(run, design)])
            reference = snapshots[0] if snapshot is not snapshots[0] else None
            figure = partial(
                field_figure, snapshot, title, view=view, detail=detail, reference=reference
            )
            yield f"field_{which}.png", figure
        curves = {which: snapshot for which, (_, snapshot) in stored.items()}
        if profile := profile_figure(curves, f"{run.name}: field at the sampled points"):
            yield "profile.png", lambda: profile
    if run.start is not None and run._objectives.count > 1:
        yield "front.png", partial(front_figure, run)
    if run._definition.is_sweep:
        if run.start is not None:
            yield "sweep.png", partial(sweep_figure, run)
    elif run.evaluations:
        yield "convergence.png", partial(convergence_figure, run)


def sweep_figure(run: Run) -> Figure:
    """Draw the first charts of a sweep as one figure."""
    return chart_figure(f"{run.name}: sweep", sweep_charts(run)[:_MAX_CHARTS])


def _objective_labels(run: Run, design: Design) -> list[str]:
    outputs, unit = design.outputs | (design.verified or {}), UnitTable.of(run).unit
    aims = run._objectives.by_output(outputs)
    return [f"{name} = {quantity(outputs[name], unit(name), 3)}" for name in aims]
