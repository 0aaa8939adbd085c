"""The scores of runs as their budgets are spent: the best objective, or a front's hypervolume."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.measures import hypervolume
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.space import Array, Indices
from emdesign.runs.results import Run
from emdesign.runs.spec.objectives import Axis

# The number of points on a convergence curve, which is about as many as a figure resolves.
_STAGES = 400
# The customary reference point of the hypervolume, where the front of all runs spans 0 to 1.
_REFERENCE = 1.1


class Scores(NamedTuple):
    """The convergence curves of several runs.

    Attributes:
        label: The name of the score.
        sign: +1 if a lower score is better, and -1 if a higher one is.
        spent: The number of evaluations counted at each stage, with shape (stages,).
        curves: The scores, with shape (runs, stages). A score is infinitely bad until the run has
            found a feasible design.
    """

    label: str
    sign: int
    spent: Indices
    curves: Array


def feasible_values(run: Run) -> tuple[Indices, Array]:
    """Return the evaluation count at each feasible design, and its minimized objectives."""
    counted, spent, values = 0, [], []
    for evaluation in run.evaluations:
        counted += evaluation.counted
        if (outcome := run._objectives.outcome(evaluation.outputs)).feasible:
            spent.append(counted)
            values.append(outcome.objectives)
    return np.array(spent, dtype=np.intp), np.reshape(values, (-1, run._objectives.count))


def scores(runs: Sequence[Run], budget: int) -> Scores:
    """Return the convergence curves of runs of one study, up to this budget."""
    if not (axes := runs[0]._objectives.axes):
        raise InputError("a sweep without objectives has no score to compare")
    return scores_of(list(map(feasible_values, runs)), axes, budget)


def scores_of(runs: Sequence[tuple[Indices, Array]], axes: Sequence[Axis], budget: int) -> Scores:
    """Return the convergence curves from the `feasible_values` of each run."""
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
    """Return the hypervolume of a run's front after each batch of objective values."""
    front, volume, volumes = batches[0][:0], -np.inf, []
    for batch in batches:
        if len(batch):
            front = np.vstack([front, pareto.scaled(batch, best_front)])
            front = front[pareto.nondominated(front)]
            volume = hypervolume(front, [_REFERENCE] * front.shape[1])
        volumes.append(volume)
    return volumes
