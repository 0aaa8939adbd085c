"""The objective against the evaluations spent."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from emdesign.optimizers.space import Array, Indices
from emdesign.report.chart_figure import chart_figure
from emdesign.report.charts import BROKEN, Chart, Marks, Scale, level
from emdesign.report.evaluation_arrays import EvaluationArrays, evaluation_arrays_of
from emdesign.report.wording import number
from emdesign.runs.comparison.scores import scores_of
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable

_MOST_STEPS = 1000
_MOST_OBJECTIVES = 5  # beyond them a hypervolume takes too long


def convergence_figure(run: Run) -> Figure:
    return chart_figure(f"{run.name}: convergence", convergence_charts(run)[:1])


def convergence_charts(run: Run) -> list[Chart]:
    """The objective or the hypervolume; and for goals, the outputs of which it is made."""
    ledger, objectives, label = evaluation_arrays_of(run), run._objectives, UnitTable.of(run).label
    x = Scale.over("evaluations", [0, max(ledger.counted, 1)], is_whole=True)
    if objectives.count > _MOST_OBJECTIVES:
        return [
            _chart(x, label(axis.label), ledger, ledger.objectives[:, k], _leaders(ledger, k))
            for k, axis in enumerate(objectives.axes)
        ]
    if objectives.count > 1:
        feasible = (
            ledger.spent[ledger.feasible],
            (ledger.objectives * ledger.signs)[ledger.feasible],
        )
        score = scores_of([feasible], objectives.axes, max(ledger.counted, 1))
        volumes = score.curves[0].clip(min=0)
        line = Marks("best", "", *_stairs(score.spent, volumes, ledger.counted))
        return [Chart(x, Scale.over(score.label, volumes), [line])]

    leaders, (name, sign) = _leaders(ledger, 0), objectives.axes[0]
    verified = run.solutions[0].verified if run.solutions and ledger.solved else None
    last = sign * objectives.outcome(verified).objectives[0] if verified else None
    charts = [_chart(x, label(name), ledger, ledger.objectives[:, 0], leaders, last)]
    for output, goal in objectives.aims(run.start.outputs).items() if run.start else ():
        if goal.direction is None:
            last = (verified or {}).get(output)
            chart = _chart(x, label(output), ledger, ledger.outputs[output], leaders, last)
            wanted = goal.target or goal.at_most or goal.at_least or 0.0
            y = Scale.over(chart.y.label, ledger.outputs[output], wanted, log_beyond=100)
            charts.append(Chart(x, y, [*chart.marks, level(x, "goal", wanted)]))
    return charts


def _chart(
    x: Scale,
    label: str,
    ledger: EvaluationArrays,
    values: Array,
    leaders: Indices,
    last: float | None = None,
) -> Chart:
    def cloud(chosen: Indices | NDArray[np.bool_]) -> tuple[Indices, Array]:
        return ledger.spent[chosen], values[chosen]

    marks = [
        Marks("design", "design", *cloud(ledger.feasible)),
        Marks("broken", BROKEN, *cloud(ledger.broken)),
        Marks("failed", "failed", *cloud(ledger.failed)),
        Marks("best", "best so far", *_stairs(*cloud(leaders), ledger.counted)),
    ]
    if last is not None:
        marks.append(Marks("verified", f"on a finer mesh: {number(last)}", ledger.counted, [last]))
    return Chart(x, Scale.over(label, values, last or [], log_beyond=10), marks)


def _leaders(ledger: EvaluationArrays, column: int) -> Indices:
    """The evaluations that were the best in their time. A finer mesh starts the contest afresh."""
    leaders = [np.empty(0, dtype=np.intp)]
    for refine in np.unique(ledger.refine):
        rows = np.flatnonzero(ledger.feasible & (ledger.refine == refine))
        least = np.minimum.accumulate(ledger.signs[column] * ledger.objectives[rows, column])
        leaders.append(rows[np.diff(least, prepend=np.inf) < 0])
    every = np.sort(np.concatenate(leaders))
    return every[:: -(len(every) // _MOST_STEPS + 1)][::-1]


def _stairs(x: Indices, y: Array, end: int) -> tuple[Array, Array]:
    return np.append(np.repeat(x, 2), end)[1:].astype(float), np.repeat(y, 2)
