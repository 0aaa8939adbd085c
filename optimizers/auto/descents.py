"""From a start to the optimum nearest to it, and from one new start after another."""

from collections import deque

import numpy as np
from numpy.random import Generator

from emdesign.optimizers.auto.generators import (
    EvaluatedPoint,
    PointBatch,
    SearchGenerator,
    best_of,
    evaluate_point,
)
from emdesign.optimizers.auto.merits import GoalShortfall, ObjectiveTransform, modelled_values
from emdesign.optimizers.auto.sqp import sqp
from emdesign.optimizers.auto.trust_region import TrustRegion
from emdesign.optimizers.interface import Problem
from emdesign.optimizers.populations.operators import distances, latin_hypercube
from emdesign.optimizers.space import Array, Mask, SearchSpace

_RADIUS, _NEAR = 0.1, 0.02  # of a first region: from a start, and from near an optimum
_MIN_PROGRESS = 0.03  # the least share of what it lacks that a descent must have gained of late
_PATIENCE = 10  # designs for each variable, after which a descent must have moved or closed in
_ROUGHLY = 3e-3  # the extent of a region at which a first stage hands over to the next
_REMEMBERED = 200


class Descents:
    """Local searches by a trust region on models, or by SQP. Each returns its best trial."""

    def __init__(
        self, problem: Problem, space: SearchSpace, random: Generator, uses_models: bool
    ) -> None:
        self._space, self._random, self._uses_models = space, random, uses_models
        self._goals = problem.goals
        # A solver's noise hides what finer steps would show.
        self._tolerance, self._difference = (1e-6, 1e-6) if problem.refinable else (1e-9, 1e-8)
        self._visited: deque[Array] = deque(maxlen=_REMEMBERED)

    def descend(
        self,
        start: EvaluatedPoint,
        radius: float = _RADIUS,
        incumbent: EvaluatedPoint | None = None,
    ) -> SearchGenerator[EvaluatedPoint]:
        """It gives up once it has no hope of beating the rival."""
        self._visited.append(start.point)
        whole = self._space.cell_widths > 0
        best = start
        if whole.any() and self._uses_models:
            best = yield from self._local_search(
                np.ones_like(whole), best, radius, incumbent, _ROUGHLY
            )
            radius /= 4
        best = yield from self._local_search(~whole, best, radius, incumbent, self._tolerance)
        if whole.any() and (incumbent is None or best.rank < incumbent.rank):
            best = yield from self._search_integer_neighbours(best)
        self._visited.append(best.point)
        return best

    def polish(self, start: EvaluatedPoint) -> SearchGenerator[EvaluatedPoint]:
        """From a design that is all but optimal, along the continuous variables."""
        return (
            yield from self._local_search(
                self._space.cell_widths == 0, start, _NEAR / 4, None, 1e-4
            )
        )

    def restart(self, incumbent: EvaluatedPoint) -> SearchGenerator[EvaluatedPoint]:
        """Descend from the best of a few designs that lie far from earlier starts and ends.

        If the rival itself is new to it, as another search found it, it descends from there.
        """
        if distances(incumbent.point[None], np.array(self._visited)).min() > _NEAR:
            return (yield from self.descend(incumbent, _NEAR))
        dimension = self._space.dimension
        count = dimension + 1
        points = latin_hypercube(self._random, 3 * count, dimension)
        gaps = distances(points, np.array(self._visited)).min(axis=1)
        start = best_of((yield PointBatch(points[gaps.argsort()[-count:]])))
        return (yield from self.descend(start, _RADIUS, incumbent))

    def _search_integer_neighbours(self, best: EvaluatedPoint) -> SearchGenerator[EvaluatedPoint]:
        """Change one integer by one and suit the other variables to it, as long as that gains."""
        cell_widths = self._space.cell_widths
        moves = [sign * move for move in np.diag(cell_widths)[cell_widths > 0] for sign in (1, -1)]
        untried = len(moves)
        while untried:
            untried -= 1
            if (abs((point := best.point + moves[0]) - 0.5) <= 0.5).all():
                start = yield from evaluate_point(point)
                found = yield from self._local_search(
                    cell_widths == 0, start, _NEAR, best, self._tolerance
                )
                if found.rank < best.rank:
                    best, untried = found, len(moves)
                    continue
            moves.append(moves.pop(0))
        return best

    def _local_search(
        self,
        free: Mask,
        start: EvaluatedPoint,
        radius: float,
        incumbent: EvaluatedPoint | None,
        tolerance: float,
    ) -> SearchGenerator[EvaluatedPoint]:
        merit = GoalShortfall(self._goals) if self._goals else ObjectiveTransform()
        if not free.any() or not np.isfinite(modelled_values(merit, start.outcome)).all():
            return start
        if not self._uses_models:
            best = yield from sqp(merit, start, free, self._difference)
            if isinstance(merit, GoalShortfall):
                merit.saturates = True
                best = yield from sqp(merit, best, free, self._difference)
            return best
        search = TrustRegion(self._space, self._random, merit, start, radius, free)
        if (yield from search.initialize()):
            if isinstance(merit, GoalShortfall):
                yield from _converge(search, None, _ROUGHLY)
                merit.saturates = True
                search.widen(10 * _ROUGHLY)
            yield from _converge(search, incumbent, tolerance)
        return search.best


def _converge(
    search: TrustRegion, incumbent: EvaluatedPoint | None, tolerance: float
) -> SearchGenerator[None]:
    """Step until the region is that small, or the search crawls, or it cannot catch the rival."""
    dimension = len(search.centre.point)
    recent: deque[EvaluatedPoint] = deque(maxlen=dimension + 4)
    patience = _PATIENCE * (dimension + 2)
    mark, extent, due = search.centre, search.extent, search.spent + patience
    while search.extent > tolerance:
        yield from search.step()
        recent.append(centre := search.centre)
        is_local = len(recent) == recent.maxlen and search.extent < 0.03
        if incumbent is not None and is_local and _cannot_catch_up(recent[0], centre, incumbent):
            return
        if search.spent >= due:
            if search.extent > extent / 3 and abs(centre.point - mark.point).max() < 1e-2:
                return
            mark, extent, due = centre, search.extent, search.spent + patience


def _cannot_catch_up(
    earlier: EvaluatedPoint, present: EvaluatedPoint, incumbent: EvaluatedPoint
) -> bool:
    """Whether what has changed of late is little beside what is lacking."""
    # By the violation as long as the rival breaks constraints too, and else by the objective.
    parts = (0,) if incumbent.rank[0] else (0, 1)
    before, now, goal = earlier.rank, present.rank, incumbent.rank
    return any(abs(before[k] - now[k]) < _MIN_PROGRESS * (now[k] - goal[k]) for k in parts)
