"""The strength Pareto evolutionary algorithm, with targeting.

Sbalzarini, Müller and Koumoutsakos, "Multiobjective optimization using evolutionary algorithms",
sections 4 and 5. Step numbers are those of section 4.
"""

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import Count, Fraction, Positive, Probability, Size, Vector
from emdesign.optimizers.populations import operators, pareto
from emdesign.optimizers.populations.generational import Generational
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import HUGE, Array

# A step size grows by half, is halved or stays the same, with equal probability (section 4.2).
_STEP_FACTORS = np.array([1.5, 0.5, 1.0])
# The mean number of a child's step sizes that are reset to the initial size. Without resets, which
# are not in the paper, steps that have shrunk could never extend the front again. The value is
# heuristic: more resets explore more, and refine less.
_STEP_RESETS = 0.2


class StrengthPareto(Generational):
    """SPEA: finds a Pareto front, or the design on the front that is nearest to a target.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        population: The number of designs λ in a generation.
        pool: The size μ of the mating pool.
        archive: The maximum number N′ of nondominated designs that are kept and reported.
        step: The initial standard deviation of a mutation, as a fraction of each variable's range.
        crossover: The probability that a child has two parents.
        target: A value for each objective. The design nearest to the target is reported first.
        sharpness: The exponent q, which sets how strongly the search gathers around the target.

    Raises:
        InputError: The target does not have one value for each objective.
    """

    several_objectives = True

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        population: Size = 50,
        pool: Count = 30,
        archive: Count = 70,
        step: Fraction = 0.1,
        crossover: Probability = 0.5,
        target: Vector | None = None,
        sharpness: Positive = 4.0,
    ) -> None:
        super().__init__(problem, seed, population)
        self._pool_size, self._archive_size = pool, archive
        self._first_step, self._crossover, self._sharpness = step, crossover, sharpness
        self._target = None if target is None else np.array(target, dtype=np.float64)
        self._archive: Population | None = None
        self._nearest: Population | None = None
        if problem.objectives > 1:
            self._check_target(problem.objectives)

    def _begin(self, sample: Population) -> None:
        self._check_target(sample.values.shape[1])
        self._steps = np.full(sample.points.shape, self._first_step)
        self._select(sample)

    def _select(self, children: Population) -> None:
        children = children.with_traits(self._steps)
        self._archive, self._nearest = self._archived(children)
        # Step 6 assigns the fitness of equation 4.1, for which lower is better.
        dominated = pareto.weakly_dominates(self._archive, children)
        strengths = dominated.sum(axis=1) / (len(children) + 1)
        fitness = np.concatenate([strengths, 1 + strengths @ dominated])
        candidates = self._archive + children
        # With one objective all children would have the same fitness, so their ranks are used.
        if candidates.values.shape[1] == 1:
            fitness = 1.0 + candidates.ranks()
        if self._target is not None:
            # Targeting multiplies the fitness f by Dᵠ, for the distance D from the target. A zero
            # fitness would cancel D, so f has a floor. Logarithms prevent an overflow.
            fitness = np.maximum(fitness, 1 / (len(children) + 1))
            distances = self._target_distances(candidates)
            with np.errstate(divide="ignore"):
                fitness = np.log(fitness) + self._sharpness * np.log(distances)
        ranks = np.lexsort((fitness, candidates.violation)).argsort()
        # Step 7 fills the mating pool by binary tournaments.
        self._pool = candidates[operators.tournament(self._random, ranks, self._pool_size)]
        if self._nearest is not None:
            self._pool = self._nearest + self._pool[1:]

    def _breed(self) -> Array:
        random, pool = self._random, self._pool
        mates = random.integers(len(pool), size=(self._sample_size, 2))
        has_one_parent = random.random(len(mates)) >= self._crossover
        mates[has_one_parent, 1] = mates[has_one_parent, 0]
        points, steps = operators.arithmetic_crossover(random, pool.points, pool.traits, mates)
        # Steps 8 and 9 adapt the step sizes and mutate the points.
        self._steps = operators.self_adapted(random, steps, _STEP_FACTORS, self._space)
        self._steps[random.random(steps.shape) < _STEP_RESETS / steps.shape[1]] = self._first_step
        return pareto.clip_to_cube(operators.mutated(random, points, self._steps))

    def _reported(self, newest: Population) -> Population:
        archive, nearest = self._archived(newest.with_traits(newest.points))
        if nearest is None:
            return archive.best()
        return nearest + archive[(archive.values != nearest.values).any(axis=1)].best()

    def _archived(self, newest: Population) -> tuple[Population, Population | None]:
        """Return the archive with new designs (steps 3 to 5), and the one nearest the target."""
        for kept in (self._archive, self._nearest):
            newest = newest if kept is None else kept + newest
        front = pareto.front(newest)
        nearest = (
            None if self._target is None else front[[int(self._target_distances(front).argmin())]]
        )
        return pareto.thinned(front, self._archive_size), nearest

    def _target_distances(self, members: Population) -> Array:
        assert self._target is not None
        self._check_target(members.values.shape[1])
        return np.asarray(np.linalg.norm(members.values.clip(-HUGE, HUGE) - self._target, axis=1))

    def _check_target(self, objectives: int) -> None:
        if self._target is not None and len(self._target) != objectives:
            raise InputError(f"the target of spea needs {objectives} values, one per objective")
