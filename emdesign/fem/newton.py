"""Newton's method that keeps a factor for as long as it pays.

Between factorisations the old factor is corrected by BFGS updates. Every step is searched on the
energy, which is convex because H rises with B, so the method converges from any start.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emdesign.errors import ConvergenceError
from emdesign.fem.magnetostatics import Magnetostatics, State
from emdesign.fem.space import Factor
from emdesign.model.curves import Reals

TOLERANCE = 3e-6  # of the error that is left
MAX_STEPS = 200
FACTOR_COST = 7  # in steps on an old factor
_BEST_RATE = 0.05  # at which steps are ever trusted to shrink

_Update = tuple[Reals, Reals, float]


class Convergence(NamedTuple):
    potential: Reals
    steps: int
    factorisations: int


def minimize_energy(
    problem: Magnetostatics, start: Reals | None = None, factor: Factor | None = None
) -> Convergence:
    """Solve from `start` with `factor`, both of a nearby problem, or from zero. Neither changes."""
    if not problem.load.any():
        return Convergence(np.zeros_like(problem.load), 0, 0)
    state = problem.state(np.zeros_like(problem.load) if start is None else start)
    updates: list[_Update] = []
    history: list[float] = []
    factorisations = 0
    while len(history) < MAX_STEPS:
        is_newton = factor is None
        if factor is None:
            factor = problem.operators.space.factor(problem.tangent(state))
            factorisations += 1
            updates.clear()
        step = _quasi_newton_step(factor, updates, state.residual)
        descent = -float(step @ state.residual)
        if not math.isfinite(descent):
            break
        if descent == 0:
            return Convergence(state.potential, len(history) + 1, factorisations)
        history.append(_relative_size(step, descent, state.potential, problem.load))
        if _error_left(history) < TOLERANCE or (is_newton and problem.is_linear):
            return Convergence(state.potential + step, len(history), factorisations)
        if not is_newton and len(history) > 1 and _is_slow(history, len(updates)):
            factor = None
            continue
        reached, length = _search(problem, state, step, descent)
        moved, changed = step * length, reached.residual - state.residual
        if (curvature := float(moved @ changed)) > 0:
            updates.append((moved, changed, 1 / curvature))
        if length < 0.5:  # the factor describes the iron badly, and updates would not mend it
            factor = None
        state = reached
    recent = ", ".join(f"{size:.1e}" for size in history[-5:]) or "not finite"
    raise ConvergenceError(f"the solve did not converge; its last steps were {recent}", history)


def _relative_size(step: Reals, descent: float, potential: Reals, load: Reals) -> float:
    """In energy, and in flux too: very permeable iron holds much flux in little energy."""
    work = abs(float(potential @ load))
    if not work:
        return 1.0
    return max(math.sqrt(abs(descent) / work), math.sqrt(step @ step / (potential @ potential)))


def _error_left(history: list[float]) -> float:
    """The size of the next step, at the worst recent rate: one lucky step proves little."""
    rates = [after / before for before, after in pairwise(history[-4:])] or [1.0]
    return history[-1] * max(_BEST_RATE, *rates)


def _is_slow(history: list[float], steps_on_factor: int) -> bool:
    """Whether, at the recent rate, the remaining steps would cost more than a new factor."""
    span = min(steps_on_factor, 2) or 1
    rate = (history[-1] / history[-1 - span]) ** (1 / span)
    return bool(history[-1] * rate ** (FACTOR_COST + 2) > TOLERANCE)


def _quasi_newton_step(factor: Factor, updates: list[_Update], residual: Reals) -> Reals:
    """Nocedal's two loops ("Updating quasi-Newton matrices with limited storage")."""
    load = -residual
    shares = []
    for moved, changed, scale in reversed(updates):
        shares.append(scale * (moved @ load))
        load -= shares[-1] * changed
    step = factor.solve(load)
    for moved, changed, scale in updates:
        step += (shares.pop() - scale * (changed @ step)) * moved
    return step


def _search(
    problem: Magnetostatics, state: State, step: Reals, descent: float
) -> tuple[State, float]:
    """Take the whole step unless it overshoots the least energy; then find that least.

    The energy's slope along the step is the residual's component along it, and only rises.
    """
    low, high, length = (0.0, -descent), (1.0, math.inf), 1.0
    for attempt in range(60):
        reached = problem.state(state.potential + length * step)
        slope = float(step @ reached.residual)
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
