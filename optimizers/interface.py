"""The ask/tell interface, with the one handling of bounds, constraints and failures."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emdesign.errors import InputError
from emdesign.optimizers.space import HUGE, Array, SearchSpace, reflect


class Goal(NamedTuple):
    """A fuzzy goal. It is met at a deviation of zero, and below that unless it is a target."""

    weight: float
    is_target: bool
    weights: Sequence[float] = ()


@dataclass(frozen=True)
class Problem:  # raises nothing
    """What an optimizer may know in advance.

    Attributes:
        bounds: (lower, upper) for each variable.
        integers: The indices of the variables that take whole values, or a boolean for each.
        x0: A design to evaluate first, or a list of them.
        objectives: How many objectives an outcome has.
        budget: The evaluations planned for, if known. An extended run goes on beyond them.
        refinable: Whether designs can be evaluated on finer meshes.
        goals: The fuzzy goals, if the last objective is their weighted shortfall.
    """

    bounds: Sequence[tuple[float, float]]
    integers: Sequence[int] = ()
    x0: ArrayLike | None = None
    objectives: int = 1
    budget: int | None = None
    refinable: bool = False
    goals: Sequence[Goal] = ()

    @property
    def planned(self) -> int:
        return default_budget(len(self.bounds)) if self.budget is None else self.budget


def default_budget(variables: int) -> int:
    return 100 * variables


@dataclass(frozen=True)
class Outcome:  # raises nothing
    """Objectives to minimize, and how far the constraints are broken. `Outcome()` has failed.

    A negative violation is the margin to the nearest constraint, which helps a response surface.
    `excesses` has the constraints one by one, each at most zero where it holds. `deviations` has
    the signed d of each of `Problem.goals`, which is smooth even where the objective is flat.
    """

    objectives: tuple[float, ...] = ()
    violation: float = 0.0
    excesses: tuple[float, ...] = ()
    deviations: tuple[float, ...] = ()

    @property
    def failed(self) -> bool:
        return not len(self.objectives) or not math.isfinite(sum(self.objectives) + self.violation)

    @property
    def feasible(self) -> bool:
        return not self.failed and self.violation <= 0

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: feasible designs by objective, then others by violation, then failed."""
        return (math.inf,) if self.failed else (max(self.violation, 0.0), *self.objectives)


Solution = tuple[Array, Outcome]


def total_violation(constraint_values: Sequence[float]) -> float:
    """The sum of the positive excesses over the constraints; if there are none, the largest."""
    if not constraint_values:
        return 0.0
    # The negated comparison lets a NaN into the sum, so that the design counts as failed.
    violation = sum(value for value in constraint_values if not value <= 0)
    return violation or max(*constraint_values, -HUGE)


class Optimizer(ABC):
    """Call `ask` and `tell` in turn. The same seed and outcomes give the same designs.

    An algorithm implements `_propose` and `_learn` in the unit cube, and takes its options as
    annotated keyword-only arguments with defaults. Its first batch begins with `_starts`.

    Attributes:
        finished: Whether a stop rule has been met, so that there is no use in asking for more.
        base: If set after `ask`, an evaluated design from which the batch takes tiny steps. They
            are solved on its mesh, so that their differences from it are free of noise.
        refine: After `ask`, the refinement of the mesh that the batch needs. The solutions are
            those of the refinement that was last solved.
        notes: What it chose and why, in sentences for the user.
    """

    several_objectives: ClassVar[bool] = False

    def __init__(self, problem: Problem, seed: int) -> None:
        self.finished = False
        self.base: Array | None = None
        self.refine = 0
        self.notes: list[str] = []
        self._space = SearchSpace(problem.bounds, problem.integers)
        self._random = np.random.default_rng(seed)
        self._x0: Array | None = self._checked_starts(problem.x0)
        self._starts = self._space.to_unit(self._x0)
        self._asked: Array | None = None
        self._best: Solution | None = None
        self._best_rank = Outcome().rank
        self._partial_batch: list[Solution] = []

    def ask(self) -> Array:
        """The next batch of designs, one in each row. Until `tell`, it stays the same."""
        if self._asked is None:
            self._asked = self._as_designs(self._propose())
            if self._x0 is not None:
                # Mapping the starts to the unit cube and back would add rounding errors.
                self._asked[: len(self._x0)], self._x0 = self._x0, None
        return self._asked.copy()

    def tell(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        """Report on the batch, or on its first designs only if the budget ended within it."""
        asked = self._asked
        if (
            asked is None
            or len(outcomes) > len(asked)
            or np.asarray(designs).tolist() != asked[: len(outcomes)].tolist()
        ):
            raise InputError("tell takes the designs that ask gave, with an outcome for each")
        for index, outcome in enumerate(outcomes):
            try:
                rank = outcome.rank
            except (AttributeError, TypeError):
                raise InputError(f"tell takes an Outcome((value, ...)), not {outcome!r}") from None
            if rank < self._best_rank:
                self._best, self._best_rank = (asked[index], outcome), rank
        if len(outcomes) < len(asked):
            self._partial_batch = list(zip(asked, outcomes, strict=False))
        else:
            self._learn(self._space.to_unit(asked), outcomes)
            self._asked, self._partial_batch = None, []

    def solutions(self) -> list[Solution]:
        """The best design, the distinct optima or the Pareto set so far, best first.

        If no design was feasible, it is the one that breaks the constraints least.
        """
        return [] if self._best is None else [self._best]

    @abstractmethod
    def _propose(self) -> Array:
        """Points to try, one in each row. Any that leave the unit cube are reflected into it."""

    @abstractmethod
    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        """Take in the outcomes of the points as they were evaluated: reflected and rounded."""

    def _as_designs(self, proposed: Array) -> Array:
        return self._space.to_designs(reflect(proposed))

    def _checked_starts(self, x0: ArrayLike | None) -> Array:
        space, count = self._space, len(self._space.lower)
        if x0 is None:
            return np.empty((0, count))
        starts: Array = np.empty(0)
        with suppress(TypeError, ValueError):
            starts = np.array(x0, dtype=np.float64, ndmin=2)
        if starts.shape[1:] != (count,):
            raise InputError(f"x0 needs {count} values, one for each variable")
        for start in starts:
            if not ((space.lower <= start) & (start <= space.upper)).all():
                raise InputError(f"x0 = {start.tolist()} lies outside the bounds")
        return space.nearest(starts)
