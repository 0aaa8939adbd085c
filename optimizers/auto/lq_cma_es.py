"""The surrogate-assisted CMA-ES (lq-CMA-ES) that `auto` uses as its global search.

A linear or quadratic regression ranks each generation, and only as many children are evaluated as
are needed to trust that ranking. See Hansen, "The CMA evolution strategy: a tutorial" and "A global
surrogate assisted CMA-ES".

`algorithms/cma_es.py` is the plain method that users select as `cma-es`. It wraps the `cma` package
and evaluates every child. This second implementation exists for two reasons:

- Importing `cma` takes longer than a small study takes to run, which the default optimizer must not
  cost.
- `auto` needs a generator that it can interleave with its local searches, that models constraints
  as well as the objective, and that gives up when it cannot beat the best design so far.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from emdesign.optimizers.auto.generators import EvaluatedPoint, PointBatch, SearchGenerator, best_of
from emdesign.optimizers.auto.merits import MAX_MODELLED_VALUE, constraint_values
from emdesign.optimizers.auto.subproblems import eigen, minimize_in_ball
from emdesign.optimizers.space import MAX_STEP, Array, Indices, SearchSpace

# The surrogate ranks a generation once Kendall's τ between its predictions and the true values
# reaches this threshold, which is that of Hansen's surrogate paper.
_MIN_KENDALL_TAU = 0.85
# The surrogate keeps this many points for each of its coefficients, as in that paper.
_POINTS_PER_COEFFICIENT = 2.0
# The remaining constants are heuristic choices.
# With more quadratic terms than this, the mixed terms are left out, as the fit would take too long.
_MAX_QUADRATIC_TERMS = 300
# A run ends if the spread of its latest generations is below this fraction of its gap to the
# incumbent. A higher fraction saves evaluations, and abandons more runs that would have won.
_MIN_PROGRESS = 0.01
# A run also ends after so many history lengths without a new best point, or at this step size.
_MAX_STALLED_HISTORIES = 3
_STEP_TOLERANCE = 1e-11


class Distribution:
    """The normal distribution from which children are drawn. The symbols are the tutorial's."""

    def __init__(self, mean: Array, step: float, children: int, min_steps: Array) -> None:
        self.mean, self._sigma, self._min_steps = mean, step, min_steps
        n = len(mean)
        w = math.log((children + 1) / 2) - np.log(np.arange(1, children + 1))
        # The weights and learning rates are the defaults of the tutorial's table 1.
        positive, negative = w[w > 0], w[w <= 0]
        self._mu = mu = positive.sum() ** 2 / (positive @ positive)
        self._cs, self._cc = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        self._damping = 1 + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1) + self._cs
        self._c1 = c1 = 2 / ((n + 1.3) ** 2 + mu)
        self._cmu = cmu = min(1 - c1, 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
        mu_negative = negative.sum() ** 2 / (negative @ negative)
        negative_scale = min(
            1 + c1 / cmu, 1 + 2 * mu_negative / (mu + 2), (1 - c1 - cmu) / (n * cmu)
        )
        self._weights = np.concatenate(
            [positive / positive.sum(), -negative_scale * negative / negative.sum()]
        )
        self._ps, self._pc, self._covariance = np.zeros(n), np.zeros(n), np.eye(n)
        self._decompose()

    @property
    def steps(self) -> Array:
        """The standard deviation along each axis of the unit cube."""
        return np.asarray(self._sigma * np.sqrt(self._covariance.diagonal()))

    def points(self, normals: Array) -> Array:
        """Map rows of standard normal variates to points of the distribution."""
        return np.asarray(self.mean + self._sigma * normals @ self._root)

    def normals(self, points: Array) -> Array:
        """Map points to standard normal variates. This is the inverse of `points`."""
        return np.asarray((points - self.mean) @ self._inverse_root / self._sigma)

    def update(self, ranked: Array) -> None:
        """Update the mean, the covariance and the step size from all children, best first."""
        n, w, cs, cc = len(self.mean), self._weights, self._cs, self._cc
        z = self.normals(ranked)
        lengths = np.sqrt((z * z).sum(axis=1)) + 1e-100
        # A child that was moved onto a bound may lie further out than any that was drawn.
        z *= np.minimum(1, (math.sqrt(n) + 2) / lengths)[:, None]
        y, positive_weights = z @ self._root, np.maximum(w, 0)
        self.mean = self.mean + self._sigma * positive_weights @ y
        self._ps = (1 - cs) * self._ps + math.sqrt(cs * (2 - cs) * self._mu) * positive_weights @ z
        # The path's length is compared with the expected length of a standard normal vector.
        path_ratio = math.sqrt(self._ps @ self._ps / n) / (1 - 1 / (4 * n) + 1 / (21 * n * n))
        h_sigma = path_ratio < 1.4 + 2 / (n + 1)
        pc_rate = h_sigma * math.sqrt(cc * (2 - cc) * self._mu)
        self._pc = (1 - cc) * self._pc + pc_rate * positive_weights @ y
        covariance_weights = np.where(w > 0, w, w * n / lengths**2)
        self._covariance *= 1 - self._c1 - self._cmu * w.sum()
        rank_one = self._c1 * np.outer(self._pc, self._pc)
        rank_mu = self._cmu * y.T * covariance_weights @ y
        self._covariance += rank_one + rank_mu
        self._sigma *= math.exp(min(1.0, cs / self._damping * (path_ratio - 1)))
        self._sigma *= min(1.0, MAX_STEP / self.steps.max())
        self._decompose()

    def _decompose(self) -> None:
        """Enforce the least step sizes, and compute the covariance's root and its inverse."""
        least = (self._min_steps / self._sigma) ** 2
        np.fill_diagonal(self._covariance, np.maximum(self._covariance.diagonal(), least))
        variances, axes = eigen(self._covariance)
        lengths = np.sqrt(np.maximum(variances, 1e-16 * variances[-1]))
        self._root, self._inverse_root = axes * lengths @ axes.T, axes / lengths @ axes.T


class Regression:
    """A weighted least-squares model of the objective and the constraints on the latest points.

    The model is linear at first, and gains quadratic terms as points accumulate. Its variables are
    the standard normal variates of the distribution.
    """

    def __init__(self, distribution: Distribution, children: int) -> None:
        self._distribution = distribution
        n = len(distribution.mean)
        pairs = np.array([(i, i) for i in range(n)] + [(i, j) for i in range(n) for j in range(i)])
        self._pairs = pairs if len(pairs) <= _MAX_QUADRATIC_TERMS else pairs[:n]
        self._max_points = max(children, int(_POINTS_PER_COEFFICIENT * (1 + n + len(self._pairs))))
        self._points: Array = np.empty((0, n))
        self._rows: Array = np.empty((0, 0))
        self._coefficients: Array | None = None

    def add(self, evaluated: Sequence[EvaluatedPoint]) -> None:
        """Store the points that can be modelled, and forget the oldest."""
        for candidate in evaluated:
            row = np.array([*candidate.outcome.objectives, *constraint_values(candidate.outcome)])
            if not candidate.outcome.failed and abs(row).max() < MAX_MODELLED_VALUE:
                if len(row) != self._rows.shape[1]:
                    self._points, self._rows = self._points[:0], np.empty((0, len(row)))
                self._points = np.vstack([self._points[1 - self._max_points :], candidate.point])
                self._rows = np.vstack([self._rows[1 - self._max_points :], row])

    def fit(self, test_size: int = 2) -> float:
        """Fit the model, and return Kendall's τ on the latest `test_size` points.

        The result is zero if the points are too few, or if the fit fails.
        """
        count, n = self._points.shape
        # The model is linear, diagonal or full: the largest that has 10 % more points than terms.
        sizes = [
            size for size in (1 + n, 1 + 2 * n, 1 + n + len(self._pairs)) if 1.1 * size < count
        ]
        self._coefficients = None
        if not sizes:
            return 0.0
        features = self._features(self._points, sizes[-1])
        ranks = _order(self._rows).argsort()
        # The weights fall linearly from 20 for the best point to 1 for the worst.
        weighted = features.T * (20 - 19 * ranks / count) ** 2
        normal = weighted @ features
        normal.flat[:: len(normal) + 1] += 1e-12 * normal.diagonal() + 1e-100
        origin = self._rows[ranks.argmin()]
        _, coefficients, has_failed = lapack.dposv(normal, weighted @ (self._rows - origin))
        if has_failed:
            return 0.0
        coefficients[0] += origin
        self._coefficients = coefficients
        true, predicted = ranks[-test_size:], _order(features[-test_size:] @ coefficients).argsort()
        agreements = np.sign((true - true[:, None]) * (predicted - predicted[:, None]))
        return float(agreements.sum() / (len(true) * (len(true) - 1)))

    def order(self, points: Array) -> Indices:
        """Return the rows by predicted rank, or in their given order if there is no model."""
        if self._coefficients is None:
            return np.arange(len(points))
        return _order(self._features(points, len(self._coefficients)) @ self._coefficients)

    def minimizer(self) -> Array | None:
        """Return the normal variates that minimize the modelled objective, or None if unfitted.

        Their length is limited to √n + 1, about the longest that the distribution would draw.
        """
        if self._coefficients is None:
            return None
        n, column = self._points.shape[1], self._coefficients[:, 0]
        half = np.zeros((n, n))
        half[*self._pairs[: len(column) - 1 - n].T] = column[1 + n :]
        return minimize_in_ball(column[1 : 1 + n], half + half.T, math.sqrt(n) + 1)

    def _features(self, points: Array, count: int) -> Array:
        z = self._distribution.normals(points)
        first, second = self._pairs[: count - 1 - z.shape[1]].T
        return np.hstack([np.ones((len(z), 1)), z, z[:, first] * z[:, second]])


def _order(rows: Array) -> Indices:
    """Sort rows of an objective and constraint values by their violation, then by the objective."""
    return np.lexsort((rows[:, 0], np.maximum(rows[:, 1:], 0).sum(axis=1)))


def lq_cma_es(
    space: SearchSpace,
    random: Generator,
    mean: Array,
    step: float,
    children: int,
    incumbent: EvaluatedPoint,
) -> SearchGenerator[EvaluatedPoint]:
    """Run CMA-ES until it converges, stalls or cannot catch up, and return its best point.

    Args:
        space: The search space.
        random: The optimizer's random generator.
        mean: The initial mean, in the unit cube.
        step: The initial step size σ, in the unit cube.
        children: The population size λ.
        incumbent: The best point so far, against which progress is judged.
    """
    n = space.dimension
    distribution = Distribution(mean, step, children, space.min_steps)
    regression = Regression(distribution, children)
    # The history length is that of the tutorial's termination criteria.
    history_length = 10 + 30 * n // children
    generation_bests: deque[EvaluatedPoint] = deque(maxlen=history_length)
    best, stalled, count = None, 0, children
    while stalled < _MAX_STALLED_HISTORIES * history_length:
        normals = random.standard_normal((children, n))
        regression.fit()  # The coordinates have changed with the distribution.
        if (minimizer := regression.minimizer()) is not None:
            normals[0] = minimizer
        points = np.clip(distribution.points(normals), 0.0, 1.0)
        ranked, evaluated = yield from _rank_generation(points, regression, max(1, count // 3))
        distribution.update(ranked)
        count = len(evaluated)
        generation_bests.append(generation_best := best_of(evaluated))
        if best is None or generation_best.rank < best.rank:
            best, stalled = generation_best, 0
        stalled += 1
        if distribution.steps.max() < _STEP_TOLERANCE:
            break
        if len(generation_bests) == history_length and _has_stagnated(generation_bests, incumbent):
            break
    return best or incumbent


def _rank_generation(
    points: Array, regression: Regression, count: int
) -> SearchGenerator[tuple[Array, list[EvaluatedPoint]]]:
    """Evaluate the most promising points, in growing batches, until the regression is reliable.

    Returns:
        All points from best to worst, and the points that were evaluated.
    """
    points, evaluated = points.copy(), list[EvaluatedPoint]()
    while (done := len(evaluated)) < len(points):
        points[done:] = points[done:][regression.order(points[done:])]
        evaluated += yield PointBatch(points[done : max(count, 2 * done)])
        regression.add(evaluated[done:])
        has_failure = any(candidate.outcome.failed for candidate in evaluated)
        if len(evaluated) < len(points) and not has_failure:
            # The number of points on which τ is measured follows Hansen's surrogate paper.
            test_size = max(15, min(int(1.2 * len(evaluated)), 3 * len(points) // 4))
            if regression.fit(test_size) >= _MIN_KENDALL_TAU:
                return points[regression.order(points)], evaluated
    return points[sorted(range(len(points)), key=lambda row: evaluated[row].rank)], evaluated


def _has_stagnated(generation_bests: Sequence[EvaluatedPoint], incumbent: EvaluatedPoint) -> bool:
    """Return whether the points differ only by rounding, or by little of the gap to close."""
    ranks = [candidate.rank for candidate in generation_bests]
    low, high = min(ranks), max(ranks)
    if math.isinf(high[0]):
        return math.isinf(low[0])
    # A rank is (violation, objective). The objective counts once all the points are feasible.
    part = 0 if high[0] > 0 else 1
    gap = low[part] - incumbent.rank[part]
    return high[part] - low[part] <= max(1e-13 * abs(low[part]), _MIN_PROGRESS * gap)
