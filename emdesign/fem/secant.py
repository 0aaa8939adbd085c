"""An old factor, corrected by what the steps since have shown of the true tangent."""

from collections.abc import Callable

import numpy as np

from emdesign._types import Reals


def inner(first: Reals, second: Reals) -> float:
    """Complex vectors count as real ones of twice the length."""
    return float(np.vdot(first, second).real)


class BFGS:
    """For a symmetric tangent, by Nocedal's two loops."""

    def __init__(self, solve: Callable[[Reals], Reals]) -> None:
        self._solve = solve
        self._pairs: list[tuple[Reals, Reals, float]] = []
        self.updates = 0

    def step(self, residual: Reals) -> Reals:
        load = -residual
        shares = []
        for moved, changed, scale in reversed(self._pairs):
            shares.append(scale * (moved @ load))
            load -= shares[-1] * changed
        step = self._solve(load)
        for moved, changed, scale in self._pairs:
            step += (shares.pop() - scale * (changed @ step)) * moved
        return step

    def learn(self, step: Reals, length: float, changed: Reals) -> None:
        """Take in that `length` times the last step changed the residual so."""
        moved = step * length
        if (curvature := float(moved @ changed)) > 0:
            self._pairs.append((moved, changed, 1 / curvature))
            self.updates += 1


class Broyden:
    """For any tangent. Each update is made with the solve that the next step needs anyway."""

    def __init__(self, solve: Callable[[Reals], Reals]) -> None:
        self._solve = solve
        self._pairs: list[tuple[Reals, Reals]] = []
        self._last: tuple[Reals, float] | None = None
        self.updates = 0

    def step(self, residual: Reals) -> Reals:
        step = self._solve(-residual)
        for correction, direction in self._pairs:
            step += correction * inner(direction, step)
        if self._last is not None:
            last, length = self._last
            expected = last - step  # the move that the old inverse ascribes to the change
            if (scale := inner(last, expected)) > 0:
                correction = (length * last - expected) / scale
                self._pairs.append((correction, last))
                step = step + correction * inner(last, step)
        return step

    def learn(self, step: Reals, length: float, changed: Reals) -> None:
        self._last = step, length
        self.updates += 1
