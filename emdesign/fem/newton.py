"""Newton's method that keeps a factor for as long as it pays.

Between factorisations the old factor is corrected by secant updates. Every step is searched on the
residual's component along it, which only rises because H rises with B. In statics that is the slope
of a convex energy, so the method converges from any start.
"""

import cmath
import math
from functools import partial
from itertools import pairwise
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from emdesign._types import Reals
from emdesign.errors import ConvergenceError
from emdesign.fem.constraints import Constraints
from emdesign.fem.dofs import Factor
from emdesign.fem.secant import BFGS, Broyden, inner

TOLERANCE = 3e-6  # of the error that is left
STEP_TOLERANCE = 1e-10  # for solves that are to be subtracted from each other
MAX_STEPS = 200
FACTOR_COST = 7  # in steps on an old factor
_BEST_RATE = 0.05  # at which steps are ever trusted to shrink


class State(NamedTuple):
    """A trial potential, and what follows from it.

    Attributes:
        potential: The values at the nodes.
        derivative: B or E at the quadrature points.
        weighted_coefficient: The secant material coefficient times the quadrature weights.
        residual: The residual of the weak form, which is zero at the fixed nodes.
        work: The integral of the derivative times the response, such as ∫ H·B dV. It is the scale
            against which steps are measured.
    """

    potential: Reals
    derivative: Reals
    weighted_coefficient: Reals
    residual: Reals
    work: float


class NonlinearSystem(Protocol):
    """What Newton's method needs of a system. `emdesign.physics.problem` describes each member."""

    is_symmetric: ClassVar[bool]
    constraints: Constraints
    load: Reals

    @property
    def is_linear(self) -> bool: ...
    @property
    def has_sources(self) -> bool: ...
    def state(self, potential: Reals) -> State: ...
    def factor(self, state: State) -> Factor: ...
    def solve(self, factor: Factor, load: Reals) -> Reals: ...


class NewtonResult(NamedTuple):
    potential: Reals
    steps: int
    factorisations: int
    factor: Factor | None


def newton_solve(
    problem: NonlinearSystem,
    start: Reals | None = None,
    factor: Factor | None = None,
    tolerance: float = TOLERANCE,
) -> NewtonResult:
    """Solve from `start` with `factor`, both of a nearby problem, or from zero. Neither changes."""
    zero = np.zeros_like(problem.load)
    if not problem.has_sources:
        return NewtonResult(zero, 0, 0, None)
    state = problem.state(problem.constraints.impose(zero if start is None else start))
    secant = BFGS if problem.is_symmetric else Broyden
    inverse = None if factor is None else secant(partial(problem.solve, factor))
    history: list[float] = []
    factorisations = 0
    while len(history) < MAX_STEPS:
        is_newton = inverse is None
        if inverse is None:
            factor = None  # so that its memory can be used again
            factor = problem.factor(state)
            inverse = secant(partial(problem.solve, factor))
            factorisations += 1
        step = inverse.step(state.residual)
        work = complex(np.vdot(step, state.residual))
        if not cmath.isfinite(work):
            break
        history.append(_relative_size(step, abs(work), state))
        if not work or _has_converged(history, tolerance) or (is_newton and problem.is_linear):
            return NewtonResult(state.potential + step, len(history), factorisations, factor)
        if not is_newton and (work.real >= 0 or _is_slow(history, inverse.updates, tolerance)):
            inverse = None
            continue
        reached, length = _search(problem, state, step, -work.real)
        inverse.learn(step, length, reached.residual - state.residual)
        if length < 0.5:  # the factor describes the iron badly, and updates would not mend it
            inverse = None
        state = reached
    recent = ", ".join(f"{size:.1e}" for size in history[-5:]) or "not finite"
    raise ConvergenceError(f"the solve did not converge; its last steps were {recent}", history)


def _relative_size(step: Reals, work: float, state: State) -> float:
    """In energy, and in flux too: very permeable iron holds much flux in little energy."""
    if not state.work:
        return 1.0
    in_flux = inner(step, step) / inner(state.potential, state.potential)
    return math.sqrt(max(work / state.work, in_flux))


def _has_converged(history: list[float], tolerance: float) -> bool:
    """Rounding may keep a tolerance out of reach that is tighter than the usual one."""
    left = _error_left(history)
    return left < tolerance or (left < TOLERANCE and history[-1] > min(history[:-3], default=1.0))


def _error_left(history: list[float]) -> float:
    """The size of the next step, at the worst recent rate: one lucky step proves little."""
    rates = [after / before for before, after in pairwise(history[-4:])] or [1.0]
    return history[-1] * max(_BEST_RATE, *rates)


def _is_slow(history: list[float], steps_on_factor: int, tolerance: float) -> bool:
    """Whether, at the recent rate, the remaining steps would cost more than a new factor."""
    if len(history) < 2:
        return False
    span = min(steps_on_factor, 2) or 1
    rate = (history[-1] / history[-1 - span]) ** (1 / span)
    return bool(history[-1] * rate ** (FACTOR_COST + 2) > tolerance)


def _search(
    problem: NonlinearSystem, state: State, step: Reals, descent: float
) -> tuple[State, float]:
    """Take the whole step unless the slope along it overshoots zero; then find that zero."""
    low, high, length = (0.0, -descent), (1.0, math.inf), 1.0
    for attempt in range(60):
        reached = problem.state(state.potential + length * step)
        slope = inner(step, reached.residual)
        if slope < 0.25 * descent and (attempt == 0 or slope > -0.25 * descent):
            break
        if slope < 0:
            low = length, slope
        else:
            high = length, slope
        # False position, kept off the ends of the bracket, which saturation bends sharply.
        share = low[1] / (low[1] - high[1])
        length = low[0] + (high[0] - low[0]) * min(0.9, max(0.1 if low[0] == 0 else 0.3, share))
    return reached, length
