"""How good runs were at each stage: by their best objective, or by their fronts' hypervolume."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.measures import hypervolume
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.space import Array, Indices
from emdesign.runs.results import Run
from emdesign.runs.spec.objectives import Axis

_STAGES = 400
_REFERENCE = 1.1  # in units in which the front of all the runs spans 0 to 1


class Scores(NamedTuple):
    """
    Attributes:
        sign: Less of `sign` times a score is better.
        spent: The evaluations counted at each stage.
        curves: A row for each run; infinitely bad while no design was feasible.
    """

    label: str
    sign: int
    spent: Indices
    curves: Array


def feasible_values(run: Run) -> tuple[Indices, Array]:
    """The evaluations counted up to each feasible design, and its objectives as minimized."""
    counted, spent, values = 0, [], []
    for evaluation in run.evaluations:
        counted += evaluation.counted
        if (outcome := run._objectives.outcome(evaluation.outputs)).feasible:
            spent.append(counted)
            values.append(outcome.objectives)
    return np.array(spent, dtype=np.intp), np.reshape(values, (-1, run._objectives.count))


def scores(runs: Sequence[Run], budget: int) -> Scores:
    """Of runs of one study, up to this budget."""
    if not (axes := runs[0]._objectives.axes):
        raise InputError("a sweep without objectives has no score to compare")
    return scores_of(list(map(feasible_values, runs)), axes, budget)


def scores_of(runs: Sequence[tuple[Indices, Array]], axes: Sequence[Axis], budget: int) -> Scores:
    """From the `feasible_values` of each run."""
    stages = np.unique(np.linspace(1, budget, _STAGES).round().astype(np.intp))
    batches = []
    for spent, values in runs:
        batches.append(np.split(values, spent.searchsorted(stages, side="right"))[:-1])
    if len(axes) == 1:
        least = [[batch.min(initial=np.inf) for batch in run] for run in batches]
        return Scores(*axes[0], stages, axes[0].sign * np.minimum.accumulate(least, axis=1))
    values = np.vstack([batch for run in batches for batch in run])
    front = values[pareto.nondominated(values)] if len(values) else values
    return Scores("hypervolume", -1, stages, np.array([_volumes(run, front) for run in batches]))


def _volumes(batches: Sequence[Array], best_front: Array) -> list[float]:
    front, volume, volumes = batches[0][:0], -np.inf, []
    for batch in batches:
        if len(batch):
            front = np.vstack([front, pareto.scaled(batch, best_front)])
            front = front[pareto.nondominated(front)]
            volume = hypervolume(front, [_REFERENCE] * front.shape[1])
        volumes.append(volume)
    return volumes
