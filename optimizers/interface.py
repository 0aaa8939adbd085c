"""The ask/tell interface, with the one handling of bounds, constraints and failures."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.space import Array, Space, reflect


@dataclass(frozen=True)
class Problem:
    """What an optimizer may know in advance.

    Attributes:
        bounds: (lower, upper) for each variable.
        integers: The indices of the variables that take whole values, or a boolean for each.
        x0: A design to evaluate first.
        objectives: How many objectives an outcome has.
    """

    bounds: Sequence[tuple[float, float]]
    integers: Sequence[int] = ()
    x0: Sequence[float] | None = None
    objectives: int = 1


@dataclass(frozen=True)
class Outcome:
    """Objectives to minimize, and how far the constraints are broken. `Outcome()` has failed."""

    objectives: tuple[float, ...] = ()
    violation: float = 0.0

    @property
    def failed(self) -> bool:
        return not self.objectives or not math.isfinite(sum(self.objectives) + self.violation)

    @property
    def feasible(self) -> bool:
        return not self.failed and self.violation <= 0

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: feasible designs by objective, then others by violation, then failed."""
        return (math.inf,) if self.failed else (max(self.violation, 0.0), *self.objectives)


class Optimizer(ABC):
    """Call `ask` and `tell` in turn. The same seed and outcomes give the same designs.

    An algorithm implements `_propose` and `_learn` in the unit cube, and takes its options as
    keyword-only arguments with defaults.
    """

    several_objectives: ClassVar[bool] = False

    def __init__(self, problem: Problem, seed: int) -> None:
        self._space = Space(problem.bounds, problem.integers)
        self._random = np.random.default_rng(seed)
        self._x0 = None if problem.x0 is None else self._checked_start(problem.x0)
        self._start = None if self._x0 is None else self._space.to_unit(self._x0)
        self._asked: Array | None = None
        self._best: tuple[Array, Outcome] | None = None

    def ask(self) -> Array:
        """The next batch of designs, one in each row. Until `tell`, it stays the same."""
        if self._asked is None:
            points = self._propose()
            self._asked = self._space.to_designs(reflect(points))
            if self._x0 is not None:  # exactly as given, not rounded on its way through the cube
                self._asked[(points == self._start).all(axis=1)] = self._x0
        return self._asked.copy()

    def tell(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        """Report on the batch, or on its first designs only if the budget ended within it."""
        asked = self._asked
        if asked is None or not np.array_equal(designs, asked[: len(outcomes)]):
            raise InputError("tell takes the designs that ask gave, with an outcome for each")
        for design, outcome in zip(asked, outcomes, strict=False):
            if not outcome.failed and (self._best is None or outcome.rank < self._best[1].rank):
                self._best = design, outcome
        if len(outcomes) == len(asked):
            self._asked = None
            self._learn(self._space.to_unit(asked), outcomes)

    def solutions(self) -> list[tuple[Array, Outcome]]:
        """The answer so far, best first. It is infeasible only if no design was feasible."""
        return [] if self._best is None else [self._best]

    @abstractmethod
    def _propose(self) -> Array:
        """Points to try, one in each row. Any that leave the unit cube are reflected into it."""

    @abstractmethod
    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        """Take in the outcomes of the points as they were evaluated: reflected and rounded."""

    def _checked_start(self, x0: Sequence[float]) -> Array:
        start, space = np.array(x0, dtype=np.float64), self._space
        if start.shape != space.lower.shape:
            raise InputError(f"x0 needs {len(space.lower)} values, one for each variable")
        if not ((space.lower <= start) & (start <= space.upper)).all():
            raise InputError(f"x0 = {start.tolist()} lies outside the bounds")
        return space.nearest(start)
