"""From a start to the optimum nearest to it, and from one new start after another."""

from collections import deque

import numpy as np
from numpy.random import Generator

from emdesign.optimizers.auto.generators import Batch, Script, Trial, best_of, tried
from emdesign.optimizers.auto.merits import Power, Shortfall, row_of
from emdesign.optimizers.auto.sqp import sqp
from emdesign.optimizers.auto.trust_region import TrustRegion
from emdesign.optimizers.interface import Problem
from emdesign.optimizers.populations.operators import distances, latin_hypercube
from emdesign.optimizers.space import Array, Mask, Space

_RADIUS, _NEAR = 0.1, 0.02  # of a first region: from a start, and from near an optimum
_HOPE = 0.03  # the least share of what it lacks that a descent must have gained of late
_PATIENCE = 10  # designs for each variable, after which a descent must have moved or closed in
_ROUGHLY = 3e-3  # the extent of a region at which a first stage hands over to the next
_REMEMBERED = 200


class Descents:
    """Local searches by a trust region on models, or by SQP. Each returns its best trial."""

    def __init__(self, problem: Problem, space: Space, random: Generator, has_models: bool) -> None:
        self._space, self._random, self._has_models = space, random, has_models
        self._goals = problem.goals
        # A solver's noise hides what finer steps would show.
        self._tolerance, self._difference = (1e-6, 1e-6) if problem.refinable else (1e-9, 1e-8)
        self._visited: deque[Array] = deque(maxlen=_REMEMBERED)

    def descend(
        self, start: Trial, radius: float = _RADIUS, rival: Trial | None = None
    ) -> Script[Trial]:
        """It gives up once it has no hope of beating the rival."""
        self._visited.append(start.point)
        whole = self._space.cells > 0
        best = start
        if whole.any() and self._has_models:
            best = yield from self._along(np.ones_like(whole), best, radius, rival, _ROUGHLY)
            radius /= 4
        best = yield from self._along(~whole, best, radius, rival, self._tolerance)
        if whole.any() and (rival is None or best.rank < rival.rank):
            best = yield from self._through_neighbours(best)
        self._visited.append(best.point)
        return best

    def polish(self, start: Trial) -> Script[Trial]:
        """From a design that is all but optimal, along the continuous variables."""
        return (yield from self._along(self._space.cells == 0, start, _NEAR / 4, None, 1e-4))

    def restart(self, rival: Trial) -> Script[Trial]:
        """Descend from the best of a few designs that lie far from earlier starts and ends.

        If the rival itself is new to it, as another search found it, it descends from there.
        """
        if distances(rival.point[None], np.array(self._visited)).min() > _NEAR:
            return (yield from self.descend(rival, _NEAR))
        dimension = self._space.dimension
        count = dimension + 1
        points = latin_hypercube(self._random, 3 * count, dimension)
        gaps = distances(points, np.array(self._visited)).min(axis=1)
        start = best_of((yield Batch(points[gaps.argsort()[-count:]])))
        return (yield from self.descend(start, _RADIUS, rival))

    def _through_neighbours(self, best: Trial) -> Script[Trial]:
        """Change one integer by one and suit the other variables to it, as long as that gains."""
        cells = self._space.cells
        moves = [sign * move for move in np.diag(cells)[cells > 0] for sign in (1, -1)]
        untried = len(moves)
        while untried:
            untried -= 1
            if (abs((point := best.point + moves[0]) - 0.5) <= 0.5).all():
                start = yield from tried(point)
                found = yield from self._along(cells == 0, start, _NEAR, best, self._tolerance)
                if found.rank < best.rank:
                    best, untried = found, len(moves)
                    continue
            moves.append(moves.pop(0))
        return best

    def _along(
        self, free: Mask, start: Trial, radius: float, rival: Trial | None, tolerance: float
    ) -> Script[Trial]:
        merit = Shortfall(self._goals) if self._goals else Power()
        if not free.any() or not np.isfinite(row_of(merit, start.outcome)).all():
            return start
        if not self._has_models:
            best = yield from sqp(merit, start, free, self._difference)
            if isinstance(merit, Shortfall):
                merit.saturates = True
                best = yield from sqp(merit, best, free, self._difference)
            return best
        search = TrustRegion(self._space, self._random, merit, start, radius, free)
        if (yield from search.survey()):
            if isinstance(merit, Shortfall):
                yield from _converge(search, None, _ROUGHLY)
                merit.saturates = True
                search.widen(10 * _ROUGHLY)
            yield from _converge(search, rival, tolerance)
        return search.best


def _converge(search: TrustRegion, rival: Trial | None, tolerance: float) -> Script[None]:
    """Step until the region is that small, or the search crawls, or it cannot catch the rival."""
    dimension = len(search.centre.point)
    recent: deque[Trial] = deque(maxlen=dimension + 4)
    patience = _PATIENCE * (dimension + 2)
    mark, extent, due = search.centre, search.extent, search.spent + patience
    while search.extent > tolerance:
        yield from search.step()
        recent.append(centre := search.centre)
        is_local = len(recent) == recent.maxlen and search.extent < 0.03
        if rival is not None and is_local and _is_hopeless(recent[0], centre, rival):
            return
        if search.spent >= due:
            if search.extent > extent / 3 and abs(centre.point - mark.point).max() < 1e-2:
                return
            mark, extent, due = centre, search.extent, search.spent + patience


def _is_hopeless(earlier: Trial, present: Trial, rival: Trial) -> bool:
    """Whether what has changed of late is little beside what is lacking."""
    # By the violation as long as the rival breaks constraints too, and else by the objective.
    parts = (0,) if rival.rank[0] else (0, 1)
    before, now, goal = earlier.rank, present.rank, rival.rank
    return any(abs(before[k] - now[k]) < _HOPE * (now[k] - goal[k]) for k in parts)
