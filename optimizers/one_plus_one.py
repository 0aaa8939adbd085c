"""The (1+1) evolution strategy with Rechenberg's 1/5 rule.

Jaindl, Köstinger, Magele and Renhart, "Multi-objective optimization using evolution strategies",
section 3. Steps shrink below one success in five and grow above it; the paper prints the reverse.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.interface import Optimizer, Outcome, Problem
from emdesign.optimizers.space import Array

_LONGEST_STEP = 0.5
_SHORTEST_STEP = 1e-14
_INTEGER_STEP = 0.3  # in cells: an integer keeps changing in one mutation of ten


class OnePlusOne(Optimizer):
    """One parent and one child at a time, with steps set by the 1/5 rule.

    Args:
        step: The first standard deviation of a mutation, as a share of each variable's range.
        factor: What a step is multiplied or divided by at a check.
        period: Mutations between checks, for each variable: 1 as in Sbalzarini, 10 as in Jaindl.
            A check counts the successes among the last ten mutations for each variable.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        step: float = 0.05,
        factor: float = 0.85,
        period: int = 1,
    ) -> None:
        super().__init__(problem, seed)
        if not (0 < step <= 1 and 0 < factor < 1 and period >= 1):
            raise InputError("one-plus-one-es needs 0 < step ≤ 1, 0 < factor < 1 and period ≥ 1")
        n = self._space.dimension
        self._step, self._factor, self._period = step, factor, period * max(n, 1)
        self._parent = self._random.random(n) if self._start is None else self._start
        self._outcome: Outcome | None = None
        self._successes: deque[bool] = deque(maxlen=10 * max(n, 1))
        self._mutations = 0

    def _propose(self) -> Array:
        if self._outcome is None:
            return self._parent[None]
        steps = np.maximum(self._step, _INTEGER_STEP * self._space.cells)
        return self._random.normal(self._parent, steps)[None]  # equation 1

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        (child,), (outcome,) = points, outcomes
        if self._outcome is None:
            self._outcome = outcome
            return
        # A tie counts as a success, so steps grow until they leave a plateau or a failed region.
        success = outcome.rank <= self._outcome.rank
        if success:
            self._parent, self._outcome = child, outcome
        self._successes.append(success)
        self._mutations += 1
        if self._mutations % self._period == 0:
            surplus = 5 * sum(self._successes) - len(self._successes)
            if surplus > 0:
                self._step = min(self._step / self._factor, _LONGEST_STEP)
            elif surplus < 0:
                self._step = max(self._step * self._factor, _SHORTEST_STEP)
