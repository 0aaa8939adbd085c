"""Secant updates, which correct the inverse of an old tangent by the steps taken since."""

from collections.abc import Callable

import numpy as np

from emdesign._types import Reals


def inner(first: Reals, second: Reals) -> float:
    """Return the inner product, with complex vectors as real ones of twice the length."""
    return float(np.vdot(first, second).real)


class BFGS:
    """BFGS updates for a symmetric tangent.

    They use the two-loop recursion of Nocedal, "Updating quasi-Newton matrices with limited
    storage".
    """

    def __init__(self, solve: Callable[[Reals], Reals]) -> None:
        self._solve = solve
        self._pairs: list[tuple[Reals, Reals, float]] = []
        self.updates = 0

    def step(self, residual: Reals) -> Reals:
        """Return the quasi-Newton step for a residual."""
        load = -residual
        alphas = []
        for moved, changed, scale in reversed(self._pairs):
            alphas.append(scale * (moved @ load))
            load -= alphas[-1] * changed
        step = self._solve(load)
        for moved, changed, scale in self._pairs:
            step += (alphas.pop() - scale * (changed @ step)) * moved
        return step

    def update(self, step: Reals, length: float, changed: Reals) -> None:
        """Record that `length` times the last step changed the residual by `changed`."""
        moved = step * length
        if (curvature := float(moved @ changed)) > 0:
            self._pairs.append((moved, changed, 1 / curvature))
            self.updates += 1


class Broyden:
    """Broyden's updates for any tangent. Each uses the solve that the next step needs anyway."""

    def __init__(self, solve: Callable[[Reals], Reals]) -> None:
        self._solve = solve
        self._pairs: list[tuple[Reals, Reals]] = []
        self._last: tuple[Reals, float] | None = None
        self.updates = 0

    def step(self, residual: Reals) -> Reals:
        """Return the quasi-Newton step for a residual."""
        step = self._solve(-residual)
        for correction, direction in self._pairs:
            step += correction * inner(direction, step)
        if self._last is not None:
            last, length = self._last
            expected = last - step  # This is the old inverse times the residual's change.
            if (scale := inner(last, expected)) > 0:
                correction = (length * last - expected) / scale
                self._pairs.append((correction, last))
                step = step + correction * inner(last, step)
        return step

    def update(self, step: Reals, length: float, changed: Reals) -> None:
        """Record that `length` times the last step changed the residual by `changed`."""
        self._last = step, length
        self.updates += 1
