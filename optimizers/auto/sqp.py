"""SciPy's sequential quadratic programming, on forward differences, as a script."""

import math
import threading
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import Any

import numpy as np
import scipy

from emdesign.optimizers.auto.generators import (
    EvaluatedPoint,
    PointBatch,
    SearchGenerator,
    best_of,
    evaluate_point,
)
from emdesign.optimizers.auto.merits import Merit, modelled_values
from emdesign.optimizers.space import Array, Mask

_FIRST_STEP = 0.1  # of the ranges: the objective is scaled to make it so
_MARGIN = 1e-9  # as a distance within the constraints, which SQP nears from outside
_FAILURE = 1e6  # a scaled value from which the line search backs away
_PATIENCE = 25  # designs in a row, besides tiny steps, that gain nothing

Question = tuple[Array, bool]
"""The free coordinates of a point, and whether its slopes are wanted or its values."""


def sqp(
    merit: Merit, start: EvaluatedPoint, free: Mask, difference: float
) -> SearchGenerator[EvaluatedPoint]:
    """Descend along the free axes until SQP ends or stalls, and return the best trial."""
    terms, origin = merit.count, start.point[free]
    values = modelled_values(merit, start.outcome)
    slopes = yield from _differences(merit, start, free, difference)
    steepness = float(np.linalg.norm(merit.slope(values[:terms]) @ slopes[:terms]))
    sizes = np.linalg.norm(slopes[terms:], axis=1)
    scales = np.append(steepness / _FIRST_STEP, sizes)
    scales[~(scales > 0)] = 1.0
    offsets = np.append(merit.value(values[:terms]), -_MARGIN * sizes)

    best = latest = start
    sloped, idle = start, 0
    with closing(_as_generator(lambda ask: _solve(ask, origin, len(sizes)))) as solver:
        question = next(solver)
        while question is not None and idle < _PATIENCE and np.isfinite(question[0]).all():
            point = start.point.copy()
            point[free], wants_slopes = question
            if abs(point - latest.point).max() > 1e-15:
                latest = yield from evaluate_point(point)
                idle = 0 if latest.rank < best.rank else idle + 1
                best = best_of([best, latest])
            row = modelled_values(merit, latest.outcome, len(values))
            if not np.isfinite(row).all():
                if wants_slopes:
                    break
                answer = np.append(_FAILURE, np.zeros(len(sizes)))
            elif wants_slopes:
                if sloped is not latest:
                    sloped = latest
                    slopes = yield from _differences(merit, latest, free, difference, len(values))
                gradient = merit.slope(row[:terms]) @ slopes[:terms]
                answer = np.vstack([gradient, slopes[terms:]]) / scales[:, None]
            else:
                answer = (np.append(merit.value(row[:terms]), row[terms:]) - offsets) / scales
            question = solver.send(np.ascontiguousarray(answer))  # SLSQP ignores strides
    return best


def _differences(
    merit: Merit, base: EvaluatedPoint, free: Mask, length: float, count: int | None = None
) -> SearchGenerator[Array]:
    """A row of slopes for each term and constraint. A step that fails is taken backwards."""
    values, axes = modelled_values(merit, base.outcome, count), np.flatnonzero(free)
    slopes = np.full((len(axes), len(values)), math.nan)
    lengths = np.where(base.point[axes] + length <= 1, length, -length)
    for _ in range(2):
        ends = base.point[axes] + lengths
        missing = np.flatnonzero(np.isnan(slopes[:, 0]) & (ends >= 0) & (ends <= 1))
        if len(missing):
            moves = np.eye(len(free))[axes[missing]] * lengths[missing, None]
            trials = yield PointBatch(base.point + moves, base)
            for row, trial in zip(missing, trials, strict=True):
                # A step may be lost in rounding, where a range is tiny beside its values.
                taken = (trial.point - base.point)[axes[row]] or math.inf
                slopes[row] = (modelled_values(merit, trial.outcome, len(values)) - values) / taken
        lengths = -lengths
    return np.asarray(np.nan_to_num(slopes.T))


def _solve(ask: Callable[[Question], Array], origin: Array, constraints: int) -> None:
    limits = {
        "type": "ineq",
        "fun": lambda x: -ask((x, False))[1:],
        "jac": lambda x: -ask((x, True))[1:],
    }
    scipy.optimize.minimize(  # type: ignore[call-overload]
        lambda x: ask((x, False))[0],
        origin,
        jac=lambda x: ask((x, True))[0],
        method="SLSQP",
        bounds=[(0, 1)] * len(origin),
        constraints=[limits] if constraints else [],
        options={"maxiter": 100 + 20 * len(origin), "ftol": 1e-15},
    )


class _Abandoned(Exception):
    """Ends a solver whose questions will get no more answers."""


def _as_generator(
    solve: Callable[[Callable[[Question], Array]], None],
) -> Generator[Question | None, Array, None]:
    """Yields what a solver asks of its callback, is sent the answers, and at last yields None.

    The solver has a thread for the sake of its stack alone: the two never run at once.
    """
    questions: SimpleQueue[Any] = SimpleQueue()
    answers: SimpleQueue[Array | None] = SimpleQueue()

    def ask(question: Question) -> Array:
        questions.put(question)
        if (answer := answers.get()) is None:
            raise _Abandoned
        return answer

    def work() -> None:
        try:
            with suppress(_Abandoned):
                solve(ask)
            questions.put(None)
        except Exception as error:
            questions.put(error)

    threading.Thread(target=work, name="sqp", daemon=True).start()
    try:
        while not isinstance(question := questions.get(), Exception):
            answers.put((yield question))
        raise question
    finally:
        answers.put(None)
