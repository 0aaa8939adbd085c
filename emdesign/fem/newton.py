"""A quasi-Newton method that reuses a factored tangent for as long as that saves time.

Between factorizations, secant updates correct the old factor. A line search finds the zero of the
residual's component along each step. That component is monotonic because H rises with B. In statics
it is the slope of a convex energy, so the method converges from any start.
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

# The iteration stops at this estimated relative error, which is far below that of the mesh.
TOLERANCE = 3e-6
# Solves that are subtracted from each other for finite differences converge this far.
STEP_TOLERANCE = 1e-10
# This is a safeguard only. A saturated model needs some tens of steps from zero.
MAX_STEPS = 200
# Assembling and factoring the tangent costs about as much as this many steps on an old factor. The
# figure is an empirical one for models of a few thousand unknowns.
FACTOR_COST = 7
# The error estimate never assumes that the steps shrink faster than this. It is a safety margin.
_BEST_RATE = 0.05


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
    """What Newton's method needs of a system of equations."""

    is_symmetric: ClassVar[bool]
    constraints: Constraints
    load: Reals

    @property
    def is_linear(self) -> bool:
        """Whether the tangent is independent of the potential."""

    @property
    def has_sources(self) -> bool:
        """Whether anything drives a field."""

    def state(self, potential: Reals) -> State:
        """Evaluate the residual at a trial potential."""

    def factor(self, state: State) -> Factor:
        """Factor the tangent."""

    def solve(self, factor: Factor, load: Reals) -> Reals:
        """Solve with a factor of the tangent."""


class NewtonResult(NamedTuple):
    """The solution, the work that it took, and the last factor that was used."""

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
    """Solve a system from zero, or from the `start` and `factor` of a nearby problem.

    Neither `start` nor `factor` is changed.
    """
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
            factor = None  # This releases the old factor's memory for reuse.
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
        reached, length = _line_search(problem, state, step, -work.real)
        inverse.update(step, length, reached.residual - state.residual)
        if length < 0.5:  # The factor is too far off for secant updates to correct.
            inverse = None
        state = reached
    recent = ", ".join(f"{size:.1e}" for size in history[-5:]) or "not finite"
    raise ConvergenceError(f"the solve did not converge; its last steps were {recent}", history)


def _relative_size(step: Reals, work: float, state: State) -> float:
    """Return the size of a step relative to the solution, in the energy norm or in flux.

    The greater of the two counts, since very permeable iron holds much flux in little energy.
    """
    if not state.work:
        return 1.0
    in_flux = inner(step, step) / inner(state.potential, state.potential)
    return math.sqrt(max(work / state.work, in_flux))


def _has_converged(history: list[float], tolerance: float) -> bool:
    """Accept the tolerance, or stagnation by rounding once the default tolerance is met."""
    left = _error_left(history)
    return left < tolerance or (left < TOLERANCE and history[-1] > min(history[:-3], default=1.0))


def _error_left(history: list[float]) -> float:
    """Predict the size of the next step, at the worst recent rate of convergence."""
    rates = [after / before for before, after in pairwise(history[-4:])] or [1.0]
    return history[-1] * max(_BEST_RATE, *rates)


def _is_slow(history: list[float], steps_on_factor: int, tolerance: float) -> bool:
    """Return whether, at the recent rate, the remaining steps would cost more than a new factor."""
    if len(history) < 2:
        return False
    span = min(steps_on_factor, 2) or 1
    rate = (history[-1] / history[-1 - span]) ** (1 / span)
    return bool(history[-1] * rate ** (FACTOR_COST + 2) > tolerance)


def _line_search(
    problem: NonlinearSystem, state: State, step: Reals, descent: float
) -> tuple[State, float]:
    """Return the state after a step and the step's length, shortened if it overshoots.

    The full step is taken unless the slope at its end exceeds a quarter of the initial descent.
    """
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
        # Use regula falsi, kept away from the bracket's ends since saturation bends the slope.
        fraction = low[1] / (low[1] - high[1])
        length = low[0] + (high[0] - low[0]) * min(0.9, max(0.1 if low[0] == 0 else 0.3, fraction))
    return reached, length
