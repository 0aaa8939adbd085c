"""Local searches from a start to the nearest optimum, and their restarts."""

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

# The constants of this module are heuristic choices. Lengths are measured in the unit cube.

# The initial trust radii from an arbitrary start and from a point near an optimum. A larger radius
# travels faster, but gives poorer first models.
_START_RADIUS = 0.1
_NEAR_RADIUS = 0.02
# A search that continues from a converged point divides its initial radius by this factor.
_WARM_START_REDUCTION = 4
# The trust radii at which a preliminary stage ends, and at which polishing ends. Smaller radii give
# more accurate points, and take more evaluations.
_COARSE_TOLERANCE = 3e-3
_POLISH_TOLERANCE = 1e-4
# The shortfall and the sum of squared deviations have different minima, so the search on the
# shortfall begins with at least this radius.
_SECOND_STAGE_RADIUS = 10 * _COARSE_TOLERANCE
# The final trust radius and the finite-difference step for a field solver, whose noise would hide
# the effect of shorter steps, and for a function that is exact to rounding.
_SOLVER_TOLERANCE, _SOLVER_DIFFERENCE_STEP = 1e-6, 1e-6
_EXACT_TOLERANCE, _EXACT_DIFFERENCE_STEP = 1e-9, 1e-8
# Once its radius is below `_LOCAL_RADIUS`, a search is abandoned if its recent progress is less
# than the fraction `_MIN_PROGRESS` of its gap to the incumbent. Higher values save evaluations, and
# abandon more searches that would have won.
_LOCAL_RADIUS = 0.03
_MIN_PROGRESS = 0.03
# A search has stalled if, over `_STALL_EVALUATIONS` × (n + 2) evaluations for n variables, it has
# neither moved by `_STALL_DISTANCE` nor divided its radius by `_STALL_SHRINKAGE`. A longer period
# follows slow valleys further.
_STALL_EVALUATIONS = 10
_STALL_DISTANCE = 1e-2
_STALL_SHRINKAGE = 3
# A restart draws this many candidates for each one that it evaluates. More candidates favour
# unexplored regions more strongly, and with them the corners of the cube.
_RESTART_OVERSAMPLING = 3
# The number of start and end points that restarts keep away from, which bounds their overhead.
_MAX_VISITED = 200


class LocalSearch:
    """Local searches by a trust region or by SQP. Each search returns its best point.

    Args:
        problem: The problem, which gives the fuzzy goals and says whether a solver evaluates it.
        space: The search space.
        random: The optimizer's random generator.
        uses_models: Whether to use a trust region on quadratic models instead of SQP.
    """

    def __init__(
        self, problem: Problem, space: SearchSpace, random: Generator, uses_models: bool
    ) -> None:
        self._space, self._random, self._uses_models = space, random, uses_models
        self._goals = problem.goals
        if problem.refinable:
            self._tolerance, self._difference_step = _SOLVER_TOLERANCE, _SOLVER_DIFFERENCE_STEP
        else:
            self._tolerance, self._difference_step = _EXACT_TOLERANCE, _EXACT_DIFFERENCE_STEP
        self._visited: deque[Array] = deque(maxlen=_MAX_VISITED)

    def descend(
        self,
        start: EvaluatedPoint,
        radius: float = _START_RADIUS,
        incumbent: EvaluatedPoint | None = None,
    ) -> SearchGenerator[EvaluatedPoint]:
        """Descend from the start, and give up early if the incumbent is out of reach.

        With integer variables, a trust-region search first moves all variables roughly. The
        continuous variables are then optimized alone, and last the integers' neighbours are tried.
        """
        self._visited.append(start.point)
        is_integer = self._space.cell_widths > 0
        best = start
        if is_integer.any() and self._uses_models:
            best = yield from self._minimize_over(
                np.ones_like(is_integer), best, radius, incumbent, _COARSE_TOLERANCE
            )
            radius /= _WARM_START_REDUCTION
        best = yield from self._minimize_over(~is_integer, best, radius, incumbent, self._tolerance)
        if is_integer.any() and (incumbent is None or best.rank < incumbent.rank):
            best = yield from self._search_integer_neighbours(best)
        self._visited.append(best.point)
        return best

    def descend_roughly(self, start: EvaluatedPoint) -> SearchGenerator[EvaluatedPoint]:
        """Descend in all variables, until the steps are too short for a coarse mesh to judge."""
        self._visited.append(start.point)
        free = (self._space.cell_widths == 0) | self._uses_models
        return (yield from self._minimize_over(free, start, _START_RADIUS, None, _COARSE_TOLERANCE))

    def descend_from_near(
        self, start: EvaluatedPoint, incumbent: EvaluatedPoint | None
    ) -> SearchGenerator[EvaluatedPoint]:
        """Descend with short first steps, from a point that is thought to be near an optimum."""
        return self.descend(start, _NEAR_RADIUS, incumbent)

    def polish(self, start: EvaluatedPoint) -> SearchGenerator[EvaluatedPoint]:
        """Optimize the continuous variables from a point that is nearly optimal."""
        is_continuous = self._space.cell_widths == 0
        radius = _NEAR_RADIUS / _WARM_START_REDUCTION
        return (
            yield from self._minimize_over(is_continuous, start, radius, None, _POLISH_TOLERANCE)
        )

    def restart(self, incumbent: EvaluatedPoint) -> SearchGenerator[EvaluatedPoint]:
        """Descend from the best of a few points that lie far from earlier starts and ends.

        If the incumbent itself lies far from those, another search found it, and the descent
        starts from the incumbent instead.
        """
        if distances(incumbent.point[None], np.array(self._visited)).min() > _NEAR_RADIUS:
            return (yield from self.descend_from_near(incumbent, None))
        dimension = self._space.dimension
        count = dimension + 1
        points = latin_hypercube(self._random, _RESTART_OVERSAMPLING * count, dimension)
        distance_to_visited = distances(points, np.array(self._visited)).min(axis=1)
        start = best_of((yield PointBatch(points[distance_to_visited.argsort()[-count:]])))
        return (yield from self.descend(start, _START_RADIUS, incumbent))

    def _search_integer_neighbours(self, best: EvaluatedPoint) -> SearchGenerator[EvaluatedPoint]:
        """Change one integer by ±1 and reoptimize the continuous variables, until nothing helps."""
        cell_widths = self._space.cell_widths
        moves = [sign * move for move in np.diag(cell_widths)[cell_widths > 0] for sign in (1, -1)]
        untried = len(moves)
        while untried:
            untried -= 1
            point = best.point + moves[0]
            is_in_cube = (abs(point - 0.5) <= 0.5).all()
            if is_in_cube:
                start = yield from evaluate_point(point)
                found = yield from self._minimize_over(
                    cell_widths == 0, start, _NEAR_RADIUS, best, self._tolerance
                )
                if found.rank < best.rank:
                    best, untried = found, len(moves)
                    continue
            moves.append(moves.pop(0))
        return best

    def _minimize_over(
        self,
        free: Mask,
        start: EvaluatedPoint,
        radius: float,
        incumbent: EvaluatedPoint | None,
        tolerance: float,
    ) -> SearchGenerator[EvaluatedPoint]:
        """Minimize over the free axes, with the other coordinates fixed.

        Fuzzy goals take two stages: the sum of squared deviations, and then the true shortfall.
        """
        merit = GoalShortfall(self._goals) if self._goals else ObjectiveTransform()
        if not free.any() or not np.isfinite(modelled_values(merit, start.outcome)).all():
            return start
        if not self._uses_models:
            best = yield from sqp(merit, start, free, self._difference_step)
            if isinstance(merit, GoalShortfall):
                merit.saturates = True
                best = yield from sqp(merit, best, free, self._difference_step)
            return best
        search = TrustRegion(self._space, self._random, merit, start, radius, free)
        if (yield from search.initialize()):
            if isinstance(merit, GoalShortfall):
                yield from _converge(search, None, _COARSE_TOLERANCE)
                merit.saturates = True
                search.widen(_SECOND_STAGE_RADIUS)
            yield from _converge(search, incumbent, tolerance)
        return search.best


def _converge(
    search: TrustRegion, incumbent: EvaluatedPoint | None, tolerance: float
) -> SearchGenerator[None]:
    """Step until the radius reaches the tolerance, the search stalls, or it cannot catch up."""
    dimension = len(search.centre.point)
    recent: deque[EvaluatedPoint] = deque(maxlen=dimension + 4)
    check_period = _STALL_EVALUATIONS * (dimension + 2)
    checkpoint, checkpoint_extent = search.centre, search.extent
    next_check = search.evaluations + check_period
    while search.extent > tolerance:
        yield from search.step()
        recent.append(centre := search.centre)
        is_local = len(recent) == recent.maxlen and search.extent < _LOCAL_RADIUS
        if incumbent is not None and is_local and _cannot_catch_up(recent[0], centre, incumbent):
            return
        if search.evaluations >= next_check:
            moved = abs(centre.point - checkpoint.point).max()
            if search.extent > checkpoint_extent / _STALL_SHRINKAGE and moved < _STALL_DISTANCE:
                return
            checkpoint, checkpoint_extent = centre, search.extent
            next_check = search.evaluations + check_period


def _cannot_catch_up(
    earlier: EvaluatedPoint, present: EvaluatedPoint, incumbent: EvaluatedPoint
) -> bool:
    """Return whether the recent progress is small compared with the gap to the incumbent."""
    # A rank is (violation, objective). The objective counts only if the incumbent is feasible.
    parts = (0,) if incumbent.rank[0] else (0, 1)
    before, now, goal = earlier.rank, present.rank, incumbent.rank
    return any(abs(before[k] - now[k]) < _MIN_PROGRESS * (now[k] - goal[k]) for k in parts)
