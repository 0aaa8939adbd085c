"""The (1+1) evolution strategy with Rechenberg's 1/5 success rule.

Jaindl, Köstinger, Magele and Renhart, "Multi-objective optimization using evolution strategies",
section 3. The step size shrinks below one success in five and grows above it. The paper prints the
reverse.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from emdesign.optimizers.interface import Optimizer, Outcome, Problem
from emdesign.optimizers.options import Count, Factor, Fraction
from emdesign.optimizers.space import MAX_STEP, MIN_STEP, Array


class OnePlusOne(Optimizer):
    """The (1+1) evolution strategy: one parent, one child, and the 1/5 rule for the step size.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        step: The initial standard deviation of a mutation, as a fraction of each variable's range.
        factor: The factor by which an adaptation multiplies or divides the step size.
        period: The number of mutations between adaptations, for each variable. Sbalzarini uses 1
            and Jaindl 10. The success rate covers the last 10 n mutations for n variables.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        step: Fraction = 0.05,
        factor: Factor = 0.85,
        period: Count = 1,
    ) -> None:
        super().__init__(problem, seed)
        n = self._space.dimension
        self._step, self._factor, self._period = step, factor, period * n
        if not len(self._starts):
            self._starts = self._random.random((1, n))
        self._parent: Array = self._starts[0]
        self._rank: tuple[float, ...] | None = None
        self._successes: deque[bool] = deque(maxlen=10 * n)
        self._mutations = 0

    def _propose(self) -> Array:
        if self._rank is None:
            return self._starts
        steps = np.maximum(self._step, self._space.min_steps)
        return self._parent + steps * self._random.standard_normal((1, len(steps)))  # Equation 1.

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        if self._rank is None:
            best = min(range(len(outcomes)), key=lambda index: outcomes[index].rank)
            self._parent, self._rank = self._starts[best], outcomes[best].rank
            return
        rank = outcomes[0].rank
        # A tie counts as a success, so steps grow until they leave a plateau or a failed region.
        if success := rank <= self._rank:
            self._parent, self._rank = points[0], rank
        self._successes.append(success)
        self._mutations += 1
        if self._mutations % self._period == 0:
            surplus = 5 * sum(self._successes) - len(self._successes)
            if surplus > 0:
                self._step = min(self._step / self._factor, MAX_STEP)
            elif surplus < 0:
                self._step = max(self._step * self._factor, MIN_STEP)
