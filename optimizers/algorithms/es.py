"""The (μ/ρ,λ) evolution strategy with self-adapted steps.

Jaindl, Köstinger, Magele and Renhart, "Multi-objective optimization using evolution strategies",
sections 4 and 5; Sbalzarini, Müller and Koumoutsakos, "Multiobjective optimization using
evolutionary algorithms", section 2.2.
"""

from typing import Any, Literal

import numpy as np
from numpy.random import Generator

from emdesign.errors import InputError
from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import Count, Factor, Fraction
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.generational import Converging
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array, Indices, SearchSpace


class EvolutionStrategy(Converging):
    """The (μ/ρ,λ) evolution strategy, with recombination and self-adapted step sizes.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        parents: The number of parents μ.
        mates: The number of parents ρ of one child. The default is 2, or 1 if there is only one
            parent. With 1 there is no recombination.
        children: The number of children λ.
        selection: Whether the parents are discarded (`"comma"`) or compete with their children
            (`"plus"`).
        mating: How mates are drawn: by a roulette on their ranks, by tournaments of two, or
            uniformly.
        step: The initial standard deviation of a mutation, as a fraction of each variable's range.
        factor: The factor by which an inherited step size is multiplied or divided.
        adaptation: Whether a step size always grows or shrinks (`"two-way"`, as in Jaindl) or may
            also stay the same (`"three-way"`, as in Sbalzarini).
        **shared: The options `tolerance` and `restart` of `Converging`.

    Raises:
        InputError: There are more mates than parents, or comma selection has fewer children
            than parents.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        parents: Count = 4,
        mates: Count | None = None,
        children: Count = 20,
        selection: Literal["comma", "plus"] = "comma",
        mating: Literal["roulette", "tournament", "uniform"] = "roulette",
        step: Fraction = 0.1,
        factor: Factor = 0.8,
        adaptation: Literal["two-way", "three-way"] = "two-way",
        **shared: Any,
    ) -> None:
        super().__init__(problem, seed, max(parents, children), **shared)
        self._mates = checked_mates(parents, mates, children if selection == "comma" else None)
        self._parent_count, self._child_count = parents, children
        self._selection, self._mating, self._first_step = selection, mating, step
        self._factors = np.array([factor, 1 / factor, 1][: 2 if adaptation == "two-way" else 3])

    def _begin(self, sample: Population) -> None:
        steps = np.full(sample.points.shape, self._first_step)
        self._parents = sample.with_traits(steps).best(self._parent_count)

    def _breed(self) -> Array:
        count, ranks = self._child_count * self._mates, np.arange(self._parent_count)
        if self._mating == "tournament":
            mates = operators.tournament(self._random, ranks, count)
        else:
            fitness = len(ranks) - ranks * float(self._mating == "roulette")
            mates = operators.roulette(self._random, fitness, count)
        points, self._steps = offspring(
            self._random, self._parents, mates.reshape(-1, self._mates), self._factors, self._space
        )
        return points

    def _select(self, children: Population) -> None:
        candidates = children.with_traits(self._steps)
        if self._selection == "plus":
            candidates += self._parents
        self._parents = candidates.best(self._parent_count)
        # An integer never stops mutating, so only the other axes can show convergence.
        if (continuous := self._space.cell_widths == 0).any():
            points = np.vstack([children.points, self._parents.points])
            self._check_convergence(operators.crowding_radius(points[:, continuous]))


def checked_mates(parents: int, mates: int | None, children: int | None) -> int:
    """Validate the population sizes, and return ρ. `children` is None for plus selection."""
    if children is not None and children < parents:
        raise InputError(f"{children} children cannot replace {parents} parents; ask for more")
    if mates is not None and mates > parents:
        raise InputError(f"a child cannot have {mates} mates among {parents} parents")
    return mates or min(2, parents)


def offspring(
    random: Generator, parents: Population, mates: Indices, factors: Array, space: SearchSpace
) -> tuple[Array, Array]:
    """Return one child and its step sizes for each row of mates.

    Recombination follows Jaindl's equations 2 to 4, and mutation follows equation 1.
    """
    points, log_steps = operators.arithmetic_crossover(
        random, parents.points, np.log(parents.traits), mates
    )
    # Step sizes are recombined geometrically, because an arithmetic mean would drift upwards.
    steps = np.exp(log_steps)
    # One factor for all of a child's steps adapts their size, and one for each adapts their ratios.
    steps *= factors[random.integers(len(factors), size=(len(steps), 1))]
    steps = operators.self_adapted(random, steps, factors, space)
    return operators.mutated(random, points, steps), steps
