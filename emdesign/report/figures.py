"""The PNG figures that a run leaves in its folder."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from PIL import Image

from emdesign.errors import InputError
from emdesign.report import FIGURES
from emdesign.report.charts import Chart
from emdesign.report.convergence import convergence_charts
from emdesign.report.fields import stored_field, views_of
from emdesign.report.front import front_charts
from emdesign.report.png.chart_picture import chart_picture
from emdesign.report.png.field_picture import field_picture
from emdesign.report.png.text import DPI
from emdesign.report.profile import profile_chart
from emdesign.report.sweep import sweep_charts
from emdesign.report.wording import quantity
from emdesign.runs.records import Design
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable
from emdesign.runs.workers.parallel_calls import Call, call_in_parallel

# A figure shows only this many charts, so that it stays readable. The report shows more.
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
        picture, path = drawn[name](), run.directory / name
        try:  # A low level of compression is much quicker, and makes the file little larger.
            picture.save(path, dpi=(DPI, DPI), compress_level=1)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    for name in set(FIGURES) - drawn.keys():
        if (outdated := run.directory / name).exists():
            try:
                outdated.unlink()
            except OSError as error:
                raise InputError(f"cannot remove {outdated}: {error.strerror}") from None
    call_in_parallel([*other_calls, *(partial(write, name) for name in drawn)])
    return [run.directory / name for name in drawn]


def figures_of(run: Run) -> Iterator[tuple[str, Callable[[], Image.Image]]]:
    """Yield the file name of each figure that the run has, with a function that draws it."""
    designs = {"start": run.start, "best": run.best}
    stored = {
        which: (design, snapshot)
        for which, design in designs.items()
        if design is not None and (snapshot := stored_field(run, design.number, False)) is not None
    }
    if stored:
        snapshots = [snapshot for _, snapshot in stored.values()]
        views = views_of(snapshots)
        for which, (design, snapshot) in stored.items():
            # A Pareto front or a sweep has no best design, so the title gives the number.
            is_one_of_many = which == "best" and run._objectives.count != 1
            label = f"design {design.number}" if is_one_of_many else f"{which} design"
            title = ", ".join([f"{run.name}: {label}", *_objective_labels(run, design)])
            reference = snapshots[0] if snapshot is not snapshots[0] else None
            yield f"field_{which}.png", partial(field_picture, title, snapshot, views, reference)
        if any(snapshot.probe is not None for snapshot in snapshots):
            profile = profile_chart(snapshots[-1], snapshots[0], list(stored)[-1])
            title = f"{run.name}: field at the sampled points"
            yield "profile.png", partial(chart_picture, title, [profile])
    yield from chart_figures_of(run)


def chart_figures_of(run: Run) -> Iterator[tuple[str, Callable[[], Image.Image]]]:
    """Yield the figures of the front, and of the sweep or the convergence, as `figures_of` does."""

    def figure(name: str, charts: Callable[[Run], list[Chart]], most: int) -> Image.Image:
        return chart_picture(f"{run.name}: {name}", charts(run)[:most])

    if run.start is not None and run._objectives.count > 1:
        yield "front.png", partial(figure, "Pareto front", front_charts, _MAX_CHARTS)
    if run._definition.is_sweep:
        if run.start is not None:
            yield "sweep.png", partial(figure, "sweep", sweep_charts, _MAX_CHARTS)
    elif run.evaluations:
        yield "convergence.png", partial(figure, "convergence", convergence_charts, 1)


def _objective_labels(run: Run, design: Design) -> list[str]:
    outputs, unit = design.outputs | (design.verified or {}), UnitTable.of(run).unit
    aims = run._objectives.by_output(outputs)
    return [f"{name} = {quantity(outputs[name], unit(name), 3)}" for name in aims]
