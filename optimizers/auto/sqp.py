"""SciPy's sequential quadratic programming (SLSQP) with forward differences, as a generator."""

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

# The constants of this module are heuristic choices.

# SLSQP's first step is minus the gradient, so the merit is scaled to give that step this length in
# the unit cube. A longer step travels faster, and needs more backtracking.
_FIRST_STEP = 0.1
# SQP approaches an active constraint from the infeasible side. Each constraint is therefore
# tightened by this distance in the unit cube, so that the last iterates are feasible.
_CONSTRAINT_MARGIN = 1e-9
# The scaled merit that is reported for a failed design. It makes the line search backtrack.
_FAILURE_VALUE = 1e6
# The search ends after so many iterates in a row without improvement, not counting difference
# steps. A higher limit tolerates a longer infeasible stretch, and wastes more at the optimum.
_MAX_STALLED_ITERATES = 25

Request = tuple[Array, bool]
"""The free coordinates of a point, and whether SLSQP wants its gradients instead of its values."""


def sqp(
    merit: Merit, start: EvaluatedPoint, free: Mask, difference_step: float
) -> SearchGenerator[EvaluatedPoint]:
    """Minimize over the free axes until SLSQP ends or stalls, and return the best point."""
    terms, origin = merit.count, start.point[free]
    values = modelled_values(merit, start.outcome)
    jacobian = yield from _finite_differences(merit, start, free, difference_step)
    gradient_norm = float(np.linalg.norm(merit.gradient(values[:terms]) @ jacobian[:terms]))
    constraint_norms = np.linalg.norm(jacobian[terms:], axis=1)
    scales = np.append(gradient_norm / _FIRST_STEP, constraint_norms)
    scales[~(scales > 0)] = 1.0
    offsets = np.append(merit.value(values[:terms]), -_CONSTRAINT_MARGIN * constraint_norms)

    best = latest = start
    differentiated, stalled = start, 0
    solver = _as_generator(lambda evaluate: _run_slsqp(evaluate, origin, len(constraint_norms)))
    with closing(solver):
        request = next(solver)
        while (
            request is not None
            and stalled < _MAX_STALLED_ITERATES
            and np.isfinite(request[0]).all()
        ):
            point = start.point.copy()
            point[free], wants_jacobian = request
            if abs(point - latest.point).max() > 1e-15:
                latest = yield from evaluate_point(point)
                stalled = 0 if latest.rank < best.rank else stalled + 1
                best = best_of([best, latest])
            row = modelled_values(merit, latest.outcome, len(values))
            if not np.isfinite(row).all():
                if wants_jacobian:
                    break
                response = np.append(_FAILURE_VALUE, np.zeros(len(constraint_norms)))
            elif wants_jacobian:
                if differentiated is not latest:
                    differentiated = latest
                    jacobian = yield from _finite_differences(
                        merit, latest, free, difference_step, len(values)
                    )
                gradient = merit.gradient(row[:terms]) @ jacobian[:terms]
                response = np.vstack([gradient, jacobian[terms:]]) / scales[:, None]
            else:
                response = (np.append(merit.value(row[:terms]), row[terms:]) - offsets) / scales
            # SLSQP ignores the strides of an array.
            request = solver.send(np.ascontiguousarray(response))
    return best


def _finite_differences(
    merit: Merit, base: EvaluatedPoint, free: Mask, length: float, count: int | None = None
) -> SearchGenerator[Array]:
    """Return the Jacobian of the modelled values, with shape (values, free axes).

    A step that fails or leaves the cube is taken in the opposite direction. If neither direction
    works, the derivatives along that axis are zero.
    """
    values, axes = modelled_values(merit, base.outcome, count), np.flatnonzero(free)
    jacobian = np.full((len(axes), len(values)), math.nan)
    lengths = np.where(base.point[axes] + length <= 1, length, -length)
    for _ in range(2):
        ends = base.point[axes] + lengths
        missing = np.flatnonzero(np.isnan(jacobian[:, 0]) & (ends >= 0) & (ends <= 1))
        if len(missing):
            moves = np.eye(len(free))[axes[missing]] * lengths[missing, None]
            evaluated = yield PointBatch(base.point + moves, base)
            for row, stepped in zip(missing, evaluated, strict=True):
                # A step may be lost in rounding, if a range is tiny compared with its values.
                actual_step = (stepped.point - base.point)[axes[row]] or math.inf
                changes = modelled_values(merit, stepped.outcome, len(values)) - values
                jacobian[row] = changes / actual_step
        lengths = -lengths
    return np.asarray(np.nan_to_num(jacobian.T))


def _run_slsqp(evaluate: Callable[[Request], Array], origin: Array, constraints: int) -> None:
    inequalities = {
        "type": "ineq",
        "fun": lambda x: -evaluate((x, False))[1:],
        "jac": lambda x: -evaluate((x, True))[1:],
    }
    scipy.optimize.minimize(  # type: ignore[call-overload]
        lambda x: evaluate((x, False))[0],
        origin,
        jac=lambda x: evaluate((x, True))[0],
        method="SLSQP",
        bounds=[(0, 1)] * len(origin),
        constraints=[inequalities] if constraints else [],
        options={"maxiter": 100 + 20 * len(origin), "ftol": 1e-15},
    )


class _Abandoned(Exception):
    """Raised in the solver's thread to end it when its generator is closed."""


def _as_generator(
    solve: Callable[[Callable[[Request], Array]], None],
) -> Generator[Request | None, Array, None]:
    """Turn a solver that calls a function into a generator.

    The generator yields each request of the solver, and is sent the response. It yields None when
    the solver has finished. The solver runs in a thread only to keep its call stack: the two
    threads never compute at the same time.
    """
    requests: SimpleQueue[Any] = SimpleQueue()
    responses: SimpleQueue[Array | None] = SimpleQueue()

    def evaluate(request: Request) -> Array:
        requests.put(request)
        if (response := responses.get()) is None:
            raise _Abandoned
        return response

    def work() -> None:
        try:
            with suppress(_Abandoned):
                solve(evaluate)
            requests.put(None)
        except Exception as error:
            requests.put(error)

    threading.Thread(target=work, name="sqp", daemon=True).start()
    try:
        while not isinstance(request := requests.get(), Exception):
            responses.put((yield request))
        raise request
    finally:
        responses.put(None)
