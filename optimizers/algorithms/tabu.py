"""Tabu search for Pareto sets.

Ho, Yang, Ni and Wong, "A tabu method to find the Pareto solutions of multiobjective optimal design
problems in electromagnetics", section III. The paper gives no size for the neighbourhood, and no
way out of a dead end. Here each move draws a random size, and a move that adds nothing to the
archive returns to a member of the archive.
"""

from typing import Annotated

import numpy as np
import scipy

from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import Count, Distance, Fraction, integer
from emdesign.optimizers.populations import operators, pareto
from emdesign.optimizers.populations.generational import Generational
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array, Indices

# The constants of this module are heuristic choices, and not the paper's.

# With a full, even archive of two objectives, about so many members span the default density
# radius. A larger radius gives smoother densities, and misses smaller gaps.
_MEMBERS_PER_RADIUS = 5
# The ends of the front have settled if they drift by less than this fraction of its extent. A lower
# fraction delays the density criterion, and stops fewer searches whose front is still growing.
_MAX_END_DRIFT = 0.01
# Tabu neighbours are redrawn so many times and then accepted, so that a move always ends.
_MAX_REDRAWS = 5


class ParetoTabu(Generational):
    """A tabu search that moves along a Pareto front, towards its sparse parts.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        neighbours: The number of designs N in one move.
        radius: The largest radius R of a neighbourhood, as a fraction of each variable's range.
        least_radius: The smallest radius. Each move draws a radius log-uniformly between the two,
            and half of the moves draw a separate radius for each variable.
        tenure: The number of recent points that are surrounded by a tabu ball.
        tabu_radius: The radius of a tabu ball, as a fraction of the neighbourhood's radius.
        archive: The maximum number of nondominated designs that are kept and reported.
        sharing: Whether fitness sharing draws the search to sparse parts of the front.
        density_radius: The radius of the ball in which the density is counted, as a fraction of
            the front's extent. The default is 5 / `archive` for two objectives, the square root
            of that for three, and so on.
        proximity: The least distance from the archive's members at which a new design is admitted,
            as a fraction of the front's extent. Members that the design dominates do not count.
        moves: The number of moves after which to stop. This is the paper's first criterion.
        density: The number of other members that each member of a full archive must have in its
            ball for the search to stop. This is the paper's second criterion. The ends of the
            front must also have settled for as many moves as the archive has members.
    """

    several_objectives = True

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        neighbours: Count = 10,
        radius: Fraction = 0.5,
        least_radius: Fraction = 2e-4,
        tenure: Count = 10,
        tabu_radius: Distance = 0.1,
        archive: Count = 100,
        sharing: bool = True,
        density_radius: Fraction | None = None,
        proximity: Distance = 0.002,
        moves: Annotated[int, integer(1, 10**9)] | None = None,
        density: Count | None = None,
    ) -> None:
        super().__init__(problem, seed, neighbours)
        self._log_radii = np.log([min(least_radius, radius), radius]).tolist()
        self._tenure, self._tabu_radius = tenure, tabu_radius
        self._archive_size, self._sharing = archive, sharing
        self._density_radius, self._proximity = density_radius, proximity
        self._moves_left, self._density_goal = moves or np.inf, density
        self._ends: Array | None = None
        self._settled_moves = 0
        self._archive: Population | None = None
        self._recent = np.empty((0, self._space.dimension))

    def _begin(self, sample: Population) -> None:
        self._select(sample)

    def _breed(self) -> Array:
        random = self._random
        axes = 1 if random.random() < 0.5 else self._space.dimension
        log_min, log_max = self._log_radii
        radii = np.maximum(np.exp(random.uniform(log_min, log_max, axes)), self._space.cell_widths)
        points, recent = self._neighbours(radii), self._recent / radii
        for _ in range(_MAX_REDRAWS):
            distances = scipy.spatial.distance.cdist(points / radii, recent).min(axis=1)
            if not (is_tabu := distances < self._tabu_radius).any():
                break
            points[is_tabu] = self._neighbours(radii)[is_tabu]
        return points

    def _neighbours(self, radii: Array) -> Array:
        """Draw one point in each of N shells of equal volume, of radii R (k/N)^(1/n) (III A)."""
        count, n = self._sample_size, len(radii)
        directions = self._random.standard_normal((count, n))
        lengths = ((np.arange(count) + self._random.random(count)) / count) ** (1 / n)
        lengths /= np.sqrt((directions * directions).sum(axis=1))
        return pareto.clip_to_cube(self._recent[-1] + radii * lengths[:, None] * directions)

    def _select(self, children: Population) -> None:
        archive, current = self._archive, None
        if archive is None or not pareto.weakly_dominates(archive, children).any(axis=0).all():
            candidates, rows, self._densities = self._archived(children)
            self._archive = archive = candidates[rows]
            if rows[-1] >= len(candidates) - len(children):
                current = children.points[self._fittest(children, candidates, archive)]
        if current is None:
            weights = 1 / self._densities if self._sharing else np.ones(len(archive))
            current = archive.points[operators.roulette(self._random, weights, 1)[0]]
        self._recent = np.concatenate([self._recent, current[None]])[-self._tenure :]
        self._moves_left -= 1
        self.finished = self._moves_left <= 0 or self._is_dense(archive)

    def _is_dense(self, archive: Population) -> bool:
        """Update and test the density criterion of section III F.

        The density is relative to the front's extent, so that extent must have settled first.
        """
        if self._density_goal is None:
            return False
        ends = np.array([archive.values.min(axis=0), archive.values.max(axis=0)])
        before = ends if self._ends is None else self._ends
        drift = abs(pareto.scaled(before, ends) - pareto.scaled(ends, ends)).max()
        if self._ends is not None and drift <= _MAX_END_DRIFT:
            self._settled_moves += 1
        else:
            self._ends, self._settled_moves = ends, 0
        is_ready = min(len(archive), self._settled_moves) >= self._archive_size
        return is_ready and bool(self._densities.min() > self._density_goal)

    def _fittest(self, neighbours: Population, candidates: Population, archive: Population) -> int:
        """Return the row of the fittest neighbour (III C and D). Ties are broken at random."""
        # Each neighbour weakly dominates itself, so the count is the paper's 1 + p.
        fitness = 1 / pareto.weakly_dominates(candidates, neighbours).sum(axis=0)
        if self._sharing:
            distances = scipy.spatial.distance.cdist(
                pareto.scaled(neighbours.values, archive.values),
                pareto.scaled(archive.values, archive.values),
            )
            in_ball = distances <= self._ball_radius()
            sparseness = 1 / (1 + in_ball.sum(axis=1))
            fitness += sparseness / sparseness.sum()  # Equations 8 and 9.
        fitness[neighbours.violation > archive.violation[0]] = 0
        fittest = np.flatnonzero(fitness == fitness.max())
        return int(fittest[self._random.integers(len(fittest))])

    def _archived(self, newest: Population) -> tuple[Population, Indices, Array]:
        """Merge new designs into the archive (section III E).

        Returns:
            The old archive followed by the new designs, the rows of those that are kept, and the
            density at each kept row.
        """
        candidates = newest if self._archive is None else self._archive + newest
        rows = pareto.front_rows(candidates)
        values = pareto.scaled(candidates.values[rows], candidates.values[rows])
        distances = scipy.spatial.distance.cdist(values, values)
        is_kept = np.ones(len(rows), dtype=bool)
        for new in range(rows.searchsorted(len(candidates) - len(newest)), len(rows)):
            nearest = distances[new, :new].min(where=is_kept[:new], initial=np.inf)
            is_kept[new] = nearest >= self._proximity
        # The most crowded members are removed. Plain counts would often tie, so near members weigh
        # more than those at the edge of the ball.
        kernel = np.maximum(self._ball_radius() - distances, 0) ** 2
        crowding = np.where(is_kept, kernel @ is_kept, -np.inf)
        crowding[values.argmin(axis=0)] -= crowding.max() + 1  # The front's ends are removed last.
        for _ in range(np.count_nonzero(is_kept) - self._archive_size):
            densest = crowding.argmax()
            crowding -= kernel[densest]
            is_kept[densest], crowding[densest] = False, -np.inf
        return candidates, rows[is_kept], (np.sign(kernel) @ is_kept)[is_kept]

    def _ball_radius(self) -> float:
        fraction = _MEMBERS_PER_RADIUS / self._archive_size
        return self._density_radius or float(fraction ** (1 / max(self._objectives - 1, 1)))

    def _reported(self, newest: Population) -> Population:
        candidates, rows, _ = self._archived(newest)
        return candidates[rows].best()
