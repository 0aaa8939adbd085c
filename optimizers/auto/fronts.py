"""A surrogate-assisted evolutionary search for a Pareto front.

Before each batch, a few generations evolve on radial basis function models of the objectives and
the constraints. The candidates that are predicted to advance the front most are then evaluated.
"""

import numpy as np
import scipy
from numpy.random import Generator

from emdesign.optimizers.auto.generators import EvaluatedPoint, PointBatch, SearchGenerator
from emdesign.optimizers.auto.merits import MAX_MODELLED_VALUE, constraint_values
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.populations.operators import latin_hypercube
from emdesign.optimizers.space import Array, Indices, Mask, SearchSpace
from emdesign.optimizers.surrogates.rbf import CubicRbf

# The constants of this module are heuristic choices.

# A batch has one design for every so many evaluations so far, within limits. Small batches update
# the surrogate more often, and large ones spread the cost of its fit over more designs.
_EVALUATIONS_PER_BATCH_MEMBER = 30
_MIN_BATCH = 5
_MAX_BATCH = 100
# The sizes of the evolutionary search on the surrogate that precedes each batch. Larger values
# exploit the surrogate more fully, and take longer.
_PARENTS = 40
_CHILDREN = 80
_GENERATIONS = 5
# The fraction of the designs that are chosen without the surrogate. They find parts of the front
# that the surrogate misses, and are wasted where it is accurate.
_EXPLORATION_FRACTION = 0.2
# The number of points in a fit, whose time grows with the cube of that number.
_FIT_SIZE = 200
# Points of the front compete for a place in the fit as if they lay at a random distance up to this
# from a parent, in the unit cube. A lower value favours them over their dominated neighbours.
_FRONT_FIT_DISTANCE = 0.1
# At three times this size, the history is cut to so many points of the front and so many latest.
_HISTORY_SIZE = 1000
# Objectives are clipped at this multiple of the front's extent, or a penalty would swamp the fit.
_OUTLIER_FACTOR = 1e3
# A candidate within this distance of an evaluated point is a duplicate.
_DUPLICATE_DISTANCE = 1e-6
# The range of log₁₀ of a step's length, from 0.005 to 0.3, covers both refinement and exploration.
_LOG_STEP_RANGE = (-2.3, -0.5)
# The range of the fraction by which a child moves towards its mate. Negative values extrapolate.
_BLEND_RANGE = (-0.3, 0.7)


class FrontSearch:
    """The search for a Pareto front, with its history of evaluated points.

    Each row of the history holds a point's objectives and then its constraint values, or NaN if
    the design failed.
    """

    def __init__(self, space: SearchSpace, random: Generator, first: EvaluatedPoint) -> None:
        self._space, self._random = space, random
        self._objectives = len(first.outcome.objectives)
        self._constraints = len(constraint_values(first.outcome))
        self._points: Array = np.empty((0, space.dimension))
        self._rows: Array = np.empty((0, self._objectives + self._constraints))

    def run(self, evaluated: list[EvaluatedPoint]) -> SearchGenerator[None]:
        """Search without end, starting from these points and a Latin hypercube."""
        dimension, evaluations = self._space.dimension, 0
        self._add(evaluated)
        while True:
            if not evaluations or self._is_valid.sum() <= dimension + 1:
                points = latin_hypercube(self._random, 2 * dimension + 2, dimension)
            else:
                size = max(_MIN_BATCH, evaluations // _EVALUATIONS_PER_BATCH_MEMBER)
                points = self._next_batch(min(size, _MAX_BATCH))
            self._add((yield PointBatch(points)))
            evaluations += len(points)

    @property
    def _is_valid(self) -> Mask:
        """Whether each point of the history was evaluated without failure."""
        return np.isfinite(self._rows[:, 0])

    def _add(self, evaluated: list[EvaluatedPoint]) -> None:
        rows = np.full((len(evaluated), self._rows.shape[1]), np.nan)
        for row, (_, _, outcome, _) in zip(rows, evaluated, strict=True):
            if not outcome.failed:
                row[:] = *outcome.objectives, *constraint_values(outcome, self._constraints)
        self._points = np.vstack([self._points, [candidate.point for candidate in evaluated]])
        self._rows = np.vstack([self._rows, rows.clip(-MAX_MODELLED_VALUE, MAX_MODELLED_VALUE)])
        if len(self._rows) > 3 * _HISTORY_SIZE:
            front_rows = self._front_rows(self._rows)
            front_values = self._rows[front_rows, : self._objectives]
            front_rows = front_rows[self._farthest_point_sample(front_values, _HISTORY_SIZE)]
            kept = np.union1d(front_rows, np.arange(len(self._rows))[-_HISTORY_SIZE:])
            self._points, self._rows = self._points[kept], self._rows[kept]

    def _violations(self, rows: Array) -> Array:
        return np.asarray(np.maximum(rows[:, self._objectives :], 0).sum(axis=1))

    def _front_rows(self, rows: Array) -> Indices:
        """Return the indices of the nondominated rows among those with the least violation."""
        violations = np.where(np.isnan(rows[:, 0]), np.inf, self._violations(rows))
        least = np.flatnonzero(violations == violations.min())
        return least[pareto.nondominated(rows[least, : self._objectives])]

    def _next_batch(self, count: int) -> Array:
        """Fit the surrogate, search on it, and return `count` points to evaluate."""
        random, objectives, is_valid = self._random, self._objectives, self._is_valid
        front_rows, rows = self._front_rows(self._rows), self._rows.copy()
        values = rows[:, :objectives]
        # A front of very few points has no useful extent, so all valid points then set the scale.
        scale_rows = front_rows if len(front_rows) > objectives else is_valid
        scaled = pareto.scaled(values, values[scale_rows])
        values[:] = scaled.clip(-_OUTLIER_FACTOR, _OUTLIER_FACTOR)
        parent_rows = front_rows[self._farthest_point_sample(values[front_rows], _PARENTS)]
        parents = self._points[parent_rows]

        # The fit uses the latest points, a sample of the front, and points near the parents.
        distances = scipy.spatial.distance.cdist(self._points, parents).min(axis=1)
        distances[front_rows] = _FRONT_FIT_DISTANCE * random.random(len(front_rows))
        distances[-min(3 * count, _FIT_SIZE // 2) :] = 0
        fitted = np.flatnonzero(is_valid)[
            distances[is_valid].argsort()[: _FIT_SIZE + self._space.dimension]
        ]
        surrogate = CubicRbf(self._points[fitted], rows[fitted])
        points, predicted = self._evolve_on_surrogate(surrogate, parents, max(_CHILDREN, 3 * count))

        # A design whose nearest neighbour failed is likely to fail too.
        distances, neighbours = scipy.spatial.KDTree(self._points).query(points)
        is_candidate = (distances > _DUPLICATE_DISTANCE) & is_valid[neighbours]
        points, predicted = points[is_candidate], predicted[is_candidate]
        front = values[front_rows[self._violations(rows[front_rows]) == 0]]
        wanted = count - random.binomial(count, _EXPLORATION_FRACTION)
        chosen = _select_by_epsilon_indicator(
            predicted[:, :objectives], self._violations(predicted), front, wanted
        )

        # The two kinds of exploratory move fill the rest of the batch, with equal probability.
        starts = parents[random.integers(len(parents), size=count - len(chosen))]
        is_reset = random.random(len(starts)) < 0.5
        gap_points = self._fill_gaps(starts[~is_reset], self._points[front_rows])
        return np.vstack([points[chosen], self._random_resets(starts[is_reset]), gap_points])

    def _random_resets(self, points: Array) -> Array:
        """Redraw one or a few coordinates of each point, to find what the surrogate misses."""
        random, (count, dimension) = self._random, points.shape
        is_drawn = random.random(points.shape) < 0.5 / dimension
        is_drawn[np.arange(count), random.integers(dimension, size=count)] = True
        return np.where(is_drawn, random.random(points.shape), points)

    def _fill_gaps(self, points: Array, front: Array) -> Array:
        """Move one coordinate of each point into a gap in that coordinate's values on the front.

        A missing piece of the front may lie beyond dominated designs, which the search on the
        surrogate does not cross. Coordinates that vary more along the front are chosen more often.
        """
        random, variances = self._random, front.var(axis=0) + 1e-18
        points = points.copy()
        for point in points:
            axis = random.choice(len(variances), p=variances / variances.sum())
            widths = np.diff(edges := np.sort(np.append(front[:, axis], [0, 1])))
            gap = random.choice(len(widths), p=widths**2 / (widths @ widths))
            point[axis] = edges[gap] + random.random() * widths[gap]
        return points

    def _evolve_on_surrogate(
        self, surrogate: CubicRbf, parents: Array, count: int
    ) -> tuple[Array, Array]:
        """Return the children of all generations, and their predicted rows.

        The predicted front of each generation provides the parents of the next.
        """
        rows, generations, predictions = surrogate(parents), [], []
        for _ in range(_GENERATIONS):
            generations.append(self._children(surrogate, parents, count))
            predictions.append(surrogate(generations[-1]))
            parents = np.vstack([parents, generations[-1]])
            rows = np.vstack([rows, predictions[-1]])
            front_rows = self._front_rows(rows)
            parents, rows = parents[front_rows], rows[front_rows]
        return np.vstack(generations), np.vstack(predictions)

    def _children(self, surrogate: CubicRbf, parents: Array, count: int) -> Array:
        """Return `count` children of random parents.

        A quarter move towards a mate, a third descend a random weighted sum of the modelled
        objectives, and the rest take a random step.
        """
        random, blend_count, descent_count = self._random, count // 4, count // 3
        first, second = parents[random.integers(len(parents), size=(2, count))]
        lengths = 10 ** random.uniform(*_LOG_STEP_RANGE, (count, 1))
        moves = lengths * random.standard_normal(first.shape)
        moves *= random.random(first.shape) < random.uniform(1 / first.shape[1], 1, (count, 1))
        blends = random.uniform(*_BLEND_RANGE, (blend_count, 1))
        moves[:blend_count] = (second - first)[:blend_count] * blends

        weights = np.zeros((descent_count, self._rows.shape[1]))
        weights[:, : self._objectives] = (
            random.exponential(size=(descent_count, self._objectives)) ** 2
        )
        gradients = surrogate.weighted_gradients(first[-descent_count:], weights)
        # A component is dropped if descending along it would leave the cube.
        gradients *= np.where(gradients > 0, first[-descent_count:] > 0, first[-descent_count:] < 1)
        steepest = abs(gradients).max(axis=1, keepdims=True) + 1 / MAX_MODELLED_VALUE
        moves[-descent_count:] = -lengths[-descent_count:] * gradients / steepest
        return self._space.as_evaluated(pareto.clip_to_cube(first + moves))

    def _farthest_point_sample(self, values: Array, count: int) -> Indices:
        """Select at most `count` rows, each the furthest from those selected before it."""
        if len(values) <= count:
            return np.arange(len(values))
        values = pareto.scaled(values, values)
        rows, distances = [int(self._random.integers(len(values)))], np.full(len(values), np.inf)
        while len(rows) < count:
            distances = np.minimum(distances, abs(values - values[rows[-1]]).sum(axis=1))
            rows.append(int(distances.argmax()))
        return np.array(rows)


def _select_by_epsilon_indicator(
    values: Array, violations: Array, front: Array, count: int
) -> list[int]:
    """Greedily select the rows that lie furthest ahead of the front and of the rows selected.

    The lead is the additive ε-indicator: the amount by which all of a row's objectives could
    worsen before another point dominates it. Infeasible rows come last, by their violation.
    """
    epsilons = np.full((len(front), len(values)), -np.inf)
    for candidate_values, front_values in zip(values.T, front.T, strict=True):
        np.maximum(epsilons, front_values[:, None] - candidate_values, out=epsilons)
    gains = epsilons.min(axis=0, initial=MAX_MODELLED_VALUE)
    gains[violations > 0] = -MAX_MODELLED_VALUE * violations[violations > 0]
    taken: list[int] = []
    for _ in range(min(count, len(values))):
        taken.append(row := int(gains.argmax()))
        gains = np.minimum(gains, (values[row] - values).max(axis=1))
        gains[row] = -np.inf
    return taken
