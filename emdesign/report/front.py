"""Charts of the reported Pareto front among all evaluated designs."""

from collections.abc import Iterable, Mapping
from itertools import combinations, islice

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.report.charts import INFEASIBLE_LABEL, Chart, Marks, Scale, Style
from emdesign.report.evaluation_arrays import evaluation_arrays_of
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable

# Designs further from the front than this fraction of its extent are cropped. The value is a
# heuristic: a wider margin shows more designs but makes the front smaller.
_MARGIN = 0.5
# This many charts show every pair of up to four objectives.
_MAX_PAIRS = 6


def front_charts(run: Run) -> list[Chart]:
    """Return a chart for each pair of objectives."""
    objectives, arrays, units = run._objectives, evaluation_arrays_of(run), UnitTable.of(run)

    def values(outputs: Iterable[Mapping[str, float]]) -> Array:
        rows = [objectives.outcome(one).objectives for one in outputs]
        return np.asarray(np.reshape(rows, (-1, objectives.count)) * arrays.signs)

    front = values(design.outputs for design in run.solutions)
    start = values([run.start.outputs] if run.start else [])
    paired = [d for d in run.solutions if d.twin and d.twin.keys() == d.outputs.keys()]
    twins = values(design.twin or {} for design in paired)
    ends = [values(design.outputs for design in paired), twins, np.nan * twins]
    options = {name.casefold(): value for name, value in run._definition.optimizer.options.items()}
    target = np.reshape(options.get("target") or [], (-1, objectives.count))
    layers: list[tuple[Style, str, Array, list[int]]] = [
        ("design", "design", arrays.objectives[arrays.feasible], []),
        ("infeasible", INFEASIBLE_LABEL, arrays.objectives[arrays.infeasible], []),
        ("link", "", np.stack(ends, axis=1).reshape(-1, objectives.count), []),
        ("twin", "twin", twins, [design.number for design in paired]),
        ("front", f"front of {len(front)}", front, [design.number for design in run.solutions]),
        ("target", "target", target, []),
        ("start", "start", start, []),
    ]
    shown = np.vstack([front, start, twins, target])
    scales = [
        _scale(units.label(axis.label), shown[:, k], arrays.objectives[:, k], len(front) > 2)
        for k, axis in enumerate(objectives.axes)
    ]
    return [
        Chart(
            scales[i],
            scales[j],
            [Marks(style, label, at[:, i], at[:, j], ids) for style, label, at, ids in layers],
        )
        for i, j in islice(combinations(range(objectives.count), 2), _MAX_PAIRS)
    ]


def _scale(label: str, shown: Array, evaluated: Array, is_cropped: bool) -> Scale:
    """Return an axis that covers the `shown` values, and the `evaluated` ones unless cropped."""
    if is_cropped and (margin := _MARGIN * np.ptp(shown)):
        evaluated = evaluated[
            (shown.min() - margin <= evaluated) & (evaluated <= shown.max() + margin)
        ]
    spans_decades = len(shown) and shown.max() > 10 * shown.min() > 0
    return Scale.over(label, shown, evaluated, log_above_ratio=1 if spans_decades else np.inf)
