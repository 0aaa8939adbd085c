"""Charts of the objective against the number of evaluations."""

import numpy as np
from numpy.typing import NDArray

from emdesign.optimizers.space import Array, Indices
from emdesign.report.charts import INFEASIBLE_LABEL, Chart, Marks, Scale, horizontal_line
from emdesign.report.evaluation_arrays import EvaluationArrays, evaluation_arrays_of
from emdesign.report.wording import number
from emdesign.runs.comparison.scores import scores_of
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable

# The best-so-far line is thinned to this many steps. This heuristic limits the size of the page.
_MAX_STEPS = 1000
# With more objectives than this heuristic limit, the hypervolume takes too long to compute, and
# each objective gets a chart of its own.
_MAX_OBJECTIVES = 5


def convergence_charts(run: Run) -> list[Chart]:
    """Return a chart of the objective or the hypervolume, and one for each output with a goal."""
    arrays, objectives, label = evaluation_arrays_of(run), run._objectives, UnitTable.of(run).label
    x = Scale.over("evaluations", [0, max(arrays.counted, 1)], is_integer=True)
    if objectives.count > _MAX_OBJECTIVES:
        return [
            _chart(x, label(axis.label), arrays, arrays.objectives[:, k], _incumbents(arrays, k))
            for k, axis in enumerate(objectives.axes)
        ]
    if objectives.count > 1:
        feasible = (
            arrays.cumulative_count[arrays.feasible],
            (arrays.objectives * arrays.signs)[arrays.feasible],
        )
        score = scores_of([feasible], objectives.axes, max(arrays.counted, 1))
        volumes = score.curves[0].clip(min=0)
        line = Marks("best", "", *_step_line(score.spent, volumes, arrays.counted))
        return [Chart(x, Scale.over(score.label, volumes), [line])]

    incumbents, (name, sign) = _incumbents(arrays, 0), objectives.axes[0]
    verified = run.solutions[0].verified if run.solutions and arrays.solved else None
    verified_value = sign * objectives.outcome(verified).objectives[0] if verified else None
    charts = [_chart(x, label(name), arrays, arrays.objectives[:, 0], incumbents, verified_value)]
    for output, goal in objectives.by_output(run.start.outputs).items() if run.start else ():
        if goal.direction is None:
            verified_value = (verified or {}).get(output)
            chart = _chart(
                x, label(output), arrays, arrays.outputs[output], incumbents, verified_value
            )
            wanted = goal.target or goal.at_most or goal.at_least or 0.0
            y = Scale.over(chart.y.label, arrays.outputs[output], wanted, log_above_ratio=100)
            charts.append(Chart(x, y, [*chart.marks, horizontal_line(x, "goal", wanted)]))
    return charts


def _chart(
    x: Scale,
    label: str,
    arrays: EvaluationArrays,
    values: Array,
    incumbents: Indices,
    verified_value: float | None = None,
) -> Chart:
    def points(chosen: Indices | NDArray[np.bool_]) -> tuple[Indices, Array]:
        return arrays.cumulative_count[chosen], values[chosen]

    marks = [
        Marks("coarse", "on a coarse mesh", *points(arrays.feasible & arrays.coarse)),
        Marks("design", "design", *points(arrays.feasible & ~arrays.coarse)),
        Marks("infeasible", INFEASIBLE_LABEL, *points(arrays.infeasible)),
        Marks("failed", "failed", *points(arrays.failed)),
        Marks("best", "best so far", *_step_line(*points(incumbents), arrays.counted)),
    ]
    if verified_value is not None:
        marks.append(
            Marks(
                "verified",
                f"on a finer mesh: {number(verified_value)}",
                arrays.counted,
                [verified_value],
            )
        )
    return Chart(x, Scale.over(label, values, verified_value or [], log_above_ratio=10), marks)


def _incumbents(arrays: EvaluationArrays, column: int) -> Indices:
    """Return the indices of the evaluations that improved on the best feasible value so far.

    Values from different meshes are not comparable, so each refinement level starts afresh. The
    coarse part of a search counts only until a design is feasible at the full accuracy.
    """
    incumbents = [np.empty(0, dtype=np.intp)]
    is_superseded = arrays.coarse & ((arrays.feasible & (arrays.refine > 0)).cumsum() > 0)
    for refine in np.unique(arrays.refine):
        rows = np.flatnonzero(arrays.feasible & ~is_superseded & (arrays.refine == refine))
        least = np.minimum.accumulate(arrays.signs[column] * arrays.objectives[rows, column])
        incumbents.append(rows[np.diff(least, prepend=np.inf) < 0])
    indices = np.sort(np.concatenate(incumbents))
    stride = len(indices) // _MAX_STEPS + 1
    return indices[::-stride][::-1]  # Counting from the end keeps the final best design.


def _step_line(x: Indices, y: Array, end: int) -> tuple[Array, Array]:
    """Return the vertices of a line that holds each value until the next, and the last to `end`."""
    return np.append(np.repeat(x, 2), end)[1:].astype(float), np.repeat(y, 2)
