"""The ask/tell interface, which handles bounds, constraints and failures for every optimizer."""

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
    """A fuzzy goal, whose deviation each `Outcome` reports.

    Attributes:
        weight: The weight of the goal in the total shortfall.
        is_target: Whether the goal is met only at a deviation of zero. Otherwise, a negative
            deviation meets it too.
        weights: The weight of the goal in each search of a series of weights.
    """

    weight: float
    is_target: bool
    weights: Sequence[float] = ()


@dataclass(frozen=True)
class Problem:  # raises nothing
    """The description of a problem that an optimizer gets before the first evaluation.

    The bounds, integers and starting designs are checked when an optimizer is created.

    Args:
        bounds: A pair `(lower, upper)` for each variable, in that variable's unit. Equal bounds
            fix the variable.
        integers: The indices of the integer variables, or one boolean for each variable.
        x0: Designs to evaluate first, of shape (variables,) or (designs, variables).
        objectives: The number of objectives in each outcome.
        budget: The planned number of evaluations, if known. An extended run may exceed it.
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
        """The planned number of evaluations: the budget, or else 100 for each variable."""
        return default_budget(len(self.bounds)) if self.budget is None else self.budget


def default_budget(variables: int) -> int:
    """Return the number of evaluations to plan for if the user gives no budget."""
    return 100 * variables


@dataclass(frozen=True)
class Outcome:  # raises nothing
    """The result of evaluating one design. `Outcome()` stands for a failed design.

    Args:
        objectives: The objective values, all of which are minimized.
        violation: The total constraint violation, which is positive if the design is infeasible.
            A negative value is the margin to the nearest constraint, and helps a response
            surface to locate that constraint.
        excesses: The value of each constraint, zero or negative where it is satisfied. `auto`
            and `gradient` model these one by one. They do not replace `violation`, which alone
            decides feasibility.
        deviations: The signed deviation from each of `Problem.goals`, in units of the goal's
            `within`. Deviations vary smoothly even where the shortfall is flat.
    """

    objectives: tuple[float, ...] = ()
    violation: float = 0.0
    excesses: tuple[float, ...] = ()
    deviations: tuple[float, ...] = ()

    @property
    def failed(self) -> bool:
        """Whether the objectives are missing, or an objective or the violation is not finite."""
        return not len(self.objectives) or not math.isfinite(sum(self.objectives) + self.violation)

    @property
    def feasible(self) -> bool:
        """Whether the design has not failed and satisfies all constraints."""
        return not self.failed and self.violation <= 0

    @property
    def rank(self) -> tuple[float, ...]:
        """A sort key that is lower for better outcomes.

        Feasible designs come first, ordered by their objectives. Infeasible designs follow,
        ordered by their violation, and failed designs come last.
        """
        return (math.inf,) if self.failed else (max(self.violation, 0.0), *self.objectives)


Solution = tuple[Array, Outcome]
"""A design, of shape (variables,), and its outcome."""


def total_violation(constraint_values: Sequence[float]) -> float:
    """Return the sum of the positive constraint values, or the largest if none is positive."""
    if not constraint_values:
        return 0.0
    # The negated comparison lets a NaN into the sum, so that the design counts as failed.
    violation = sum(value for value in constraint_values if not value <= 0)
    return violation or max(*constraint_values, -HUGE)


class Optimizer(ABC):
    """The base class of all optimizers. Call `ask` and `tell` in turn.

    The same seed and the same outcomes give the same designs. Use `create` to make an optimizer
    by name.

    A subclass implements `_propose` and `_learn`, which work in the unit cube. It takes its
    options as annotated keyword-only arguments with defaults. Its first batch must begin with
    the points in `_starts`.

    Args:
        problem: The bounds, integer variables and starting designs.
        seed: The seed of the optimizer's own random generator.

    Attributes:
        several_objectives: Whether the class accepts more than one objective.
        finished: Whether a stopping criterion has been met, so that the caller should stop.
        base: After `ask`, the evaluated design from which the batch takes finite-difference
            steps, of shape (variables,); otherwise None. Such steps are solved on the mesh of
            the base design, so that the differences are free of meshing noise.
        refine: After `ask`, the level of mesh refinement on which to evaluate the batch. The
            solutions belong to the level on which the search last ran, or to the highest level
            that a search with a `final_accuracy` has reached.
        final_accuracy: If level 0 is too coarse for the result, the caller sets this to the
            relative accuracy of level 1 before it tells the first success. `auto` then finishes
            every optimum on level 1.
        notes: Sentences for the user that say which methods the optimizer chose, and why.

    Raises:
        InputError: The bounds, the integers or the starting designs are invalid.
    """

    several_objectives: ClassVar[bool] = False

    def __init__(self, problem: Problem, seed: int) -> None:
        self.finished = False
        self.base: Array | None = None
        self.refine = 0
        self.final_accuracy: float | None = None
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
        """Return the next batch of designs to evaluate.

        Returns:
            The designs, of shape (designs, variables), within the bounds and in the variables'
            own units. Further calls return the same batch until `tell` has had all its outcomes.
        """
        if self._asked is None:
            self._asked = self._as_designs(self._propose())
            if self._x0 is not None:
                # Mapping the starts to the unit cube and back would add rounding errors.
                self._asked[: len(self._x0)], self._x0 = self._x0, None
        return self._asked.copy()

    def tell(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        """Report the outcomes of the batch that `ask` returned.

        If the budget ends within a batch, report only its first designs. They count towards
        `solutions`, but the search advances only when it is told the complete batch.

        Args:
            designs: The batch or its first rows, unchanged, of shape (designs, variables).
            outcomes: One outcome for each of those designs, in the same order.

        Raises:
            InputError: The designs are not those that `ask` returned, or there is not one
                `Outcome` for each design.
        """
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
        """Return the best design, the distinct optima or the Pareto set found so far.

        Returns:
            Pairs of a design, of shape (variables,), and its outcome, with the best first. If no
            design was feasible, the list has only the design with the least violation. It is
            empty if every design failed.
        """
        return [] if self._best is None else [self._best]

    @abstractmethod
    def _propose(self) -> Array:
        """Return the next points, one in each row. `ask` reflects them into the unit cube."""

    @abstractmethod
    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        """Update the search from a complete batch, whose points are now reflected and rounded."""

    def _as_designs(self, proposed: Array) -> Array:
        """Map proposed points to designs. A subclass may override the reflection at the bounds."""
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
