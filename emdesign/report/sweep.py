"""Charts of a sweep, which show each output against the swept variables."""

from collections.abc import Iterator

import numpy as np

from emdesign.optimizers.space import Array, Indices
from emdesign.report.charts import (
    INFEASIBLE_LABEL,
    Chart,
    Marks,
    Scale,
    curve_colours,
    horizontal_line,
)
from emdesign.report.evaluation_arrays import EvaluationArrays, evaluation_arrays_of
from emdesign.report.wording import number, quantity
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable

# These limits are heuristic. Larger ones show more, but clutter the charts and enlarge the page.
MAX_CHARTS = 48  # The report shows at most this many charts.
_MAX_CURVES = 40  # A chart with more curves becomes a scatter plot.
_MAX_LABELS = 8  # At most this many curves have a legend entry.
_MAX_POINTS = 120  # The curves of a larger sweep have no markers.
_MAX_VERTICES = 4000  # The curves of a chart are thinned to this many vertices in total.
_BINS = 12  # The mean line of a dense scatter plot has at most this many bins.


def sweep_charts(run: Run) -> list[Chart]:
    """Return the charts of each output.

    A chart has curves along the variable with the most values, one for each combination of the
    other variables. If there would be too many curves, each variable instead gets a scatter plot of
    all designs, with their mean.
    """
    arrays, units, tables = (
        evaluation_arrays_of(run),
        UnitTable.of(run),
        run._definition.variables,
    )
    if run.start is None:
        return []
    counts = {name: len(np.unique(values)) for name, values in arrays.variables.items()}
    swept = [name for name in counts if counts[name] > 1] or list(counts)[:1]
    along = max(swept, key=lambda name: (not tables[name].choices, counts[name]))
    others = [name for name in swept if name != along]
    other_values = np.column_stack(
        [np.zeros(len(arrays.cumulative_count)), *(arrays.variables[n] for n in others)]
    )
    settings, family = np.unique(other_values, axis=0, return_inverse=True)
    is_curves = len(settings) <= min(_MAX_CURVES, max(1, len(family) // 2))

    def setting(name: str, value: float) -> str:
        choices = tables[name].choices
        return f"{name} = {quantity(choices[int(value)] if choices else value, units.unit(name))}"

    labels = [", ".join(map(setting, others, row[1:])) for row in settings[:_MAX_CURVES].tolist()]
    limits = run._objectives.limits(run.start.outputs)
    charts = []
    for output, y in arrays.outputs.items():
        for name in [along] if is_curves else swept:
            x, table = arrays.variables[name], tables[name]
            names = list(map(number, table.choices or ()))
            across = Scale.over(units.label(name), x, is_integer=table.integer, names=names)
            if is_curves:
                marks = list(_curves(arrays, x, y, family.ravel(), labels, joined=not names))
            else:
                marks = _scatter(arrays, x, y)
            marks.append(Marks("failed", "failed", x[arrays.failed], y[arrays.failed]))
            output_limits = [limit for limited, _, limit in limits if limited == output]
            marks += [horizontal_line(across, "limit", limit) for limit in output_limits]
            charts.append(Chart(across, Scale.over(units.label(output), y, output_limits), marks))
    return charts


def _curves(
    arrays: EvaluationArrays, x: Array, y: Array, family: Indices, labels: list[str], joined: bool
) -> Iterator[Marks]:
    """Yield a curve for each group of designs, whose index `family` gives for each evaluation."""
    colours = curve_colours(len(labels)) if len(labels) > 1 else [""]
    named = set(np.linspace(0, len(labels) - 1, _MAX_LABELS).round().tolist())
    for k, (label, colour) in enumerate(zip(labels, colours, strict=True)):
        rows = np.flatnonzero(family == k)
        rows = rows[x[rows].argsort()]
        label = label if k in named else ""
        if joined:
            kept = rows[_extreme_indices(y[rows], _MAX_VERTICES // len(labels))]
            yield Marks("curve", label, x[kept], y[kept], colour=colour)
        if len(x) <= _MAX_POINTS or not joined:
            rows = rows[~arrays.failed[rows]]
            yield Marks("point", "" if joined else label, x[rows], y[rows], colour=colour)
    yield Marks("infeasible", INFEASIBLE_LABEL, x[arrays.infeasible], y[arrays.infeasible])


def _extreme_indices(y: Array, limit: int) -> Indices:
    """Return at most `limit` indices, which keep the minimum and maximum of each stretch of y."""
    if len(y) <= limit:
        return np.arange(len(y))
    pieces = np.array_split(np.arange(len(y)), limit // 2)
    return np.unique([[p[y[p].argmin()], p[y[p].argmax()]] for p in pieces])


def _scatter(arrays: EvaluationArrays, x: Array, y: Array) -> list[Marks]:
    """Return all designs as points, with a line through their means in bins of x."""
    known = ~np.isnan(y)
    levels, bins = np.unique(x[known], return_inverse=True)
    if len(levels) > 2 * _BINS:
        bins = bins * int(np.clip(len(bins) // 10, 2, _BINS)) // len(levels)
    middles, means = (np.bincount(bins, values[known]) / np.bincount(bins) for values in (x, y))
    return [
        Marks("design", "design", x[arrays.feasible], y[arrays.feasible]),
        Marks("infeasible", INFEASIBLE_LABEL, x[arrays.infeasible], y[arrays.infeasible]),
        Marks("curve", "mean", middles, means),
    ]
