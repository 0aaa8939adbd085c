"""CMA-ES that evaluates only as many of its children as a regression needs to rank them all.

After Hansen, "The CMA evolution strategy: a tutorial" and "A global surrogate assisted CMA-ES". It
does without the `cma` package, which takes longer to import than a small study takes to run.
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

_TRUSTED = 0.85  # Kendall's τ
_MIN_PROGRESS = 0.01  # the least spread of the latest generations, as a share of what they lack
_MEMORY = 2.0  # the trials in a regression, for each of its terms
_MOST_TERMS = 300  # of a full quadratic; with more, its mixed terms are left out


class Distribution:
    """The normal distribution from which children are drawn. Symbols are the tutorial's."""

    def __init__(self, mean: Array, step: float, children: int, min_steps: Array) -> None:
        self.mean, self._sigma, self._min_steps = mean, step, min_steps
        n = len(mean)
        w = math.log((children + 1) / 2) - np.log(np.arange(1, children + 1))
        good, bad = w[w > 0], w[w <= 0]
        self._mu = mu = good.sum() ** 2 / (good @ good)
        self._cs, self._cc = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        self._damping = 1 + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1) + self._cs
        self._c1 = c1 = 2 / ((n + 1.3) ** 2 + mu)
        self._cmu = cmu = min(1 - c1, 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
        mu_bad = bad.sum() ** 2 / (bad @ bad)
        against = min(1 + c1 / cmu, 1 + 2 * mu_bad / (mu + 2), (1 - c1 - cmu) / (n * cmu))
        self._weights = np.concatenate([good / good.sum(), -against * bad / bad.sum()])
        self._ps, self._pc, self._covariance = np.zeros(n), np.zeros(n), np.eye(n)
        self._decompose()

    @property
    def steps(self) -> Array:
        return np.asarray(self._sigma * np.sqrt(self._covariance.diagonal()))

    def points(self, normals: Array) -> Array:
        return np.asarray(self.mean + self._sigma * normals @ self._root)

    def normals(self, points: Array) -> Array:
        return np.asarray((points - self.mean) @ self._inverse_root / self._sigma)

    def update(self, ranked: Array) -> None:
        """From all children, best first."""
        n, w, cs, cc = len(self.mean), self._weights, self._cs, self._cc
        z = self.normals(ranked)
        lengths = np.sqrt((z * z).sum(axis=1)) + 1e-100
        # A child that was moved onto a bound may lie further out than any that was drawn.
        z *= np.minimum(1, (math.sqrt(n) + 2) / lengths)[:, None]
        y, good = z @ self._root, np.maximum(w, 0)
        self.mean = self.mean + self._sigma * good @ y
        self._ps = (1 - cs) * self._ps + math.sqrt(cs * (2 - cs) * self._mu) * good @ z
        pace = math.sqrt(self._ps @ self._ps / n) / (1 - 1 / (4 * n) + 1 / (21 * n * n))
        is_steady = pace < 1.4 + 2 / (n + 1)
        self._pc = (1 - cc) * self._pc + is_steady * math.sqrt(cc * (2 - cc) * self._mu) * good @ y
        scaled = np.where(w > 0, w, w * n / lengths**2)
        self._covariance *= 1 - self._c1 - self._cmu * w.sum()
        self._covariance += self._c1 * np.outer(self._pc, self._pc) + self._cmu * y.T * scaled @ y
        self._sigma *= math.exp(min(1.0, cs / self._damping * (pace - 1)))
        self._sigma *= min(1.0, MAX_STEP / self.steps.max())
        self._decompose()

    def _decompose(self) -> None:
        least = (self._min_steps / self._sigma) ** 2
        np.fill_diagonal(self._covariance, np.maximum(self._covariance.diagonal(), least))
        variances, axes = eigen(self._covariance)
        lengths = np.sqrt(np.maximum(variances, 1e-16 * variances[-1]))
        self._root, self._inverse_root = axes * lengths @ axes.T, axes / lengths @ axes.T


class Regression:
    """Of the objective and the constraints on the latest trials: linear, then quadratic."""

    def __init__(self, distribution: Distribution, children: int) -> None:
        self._distribution = distribution
        n = len(distribution.mean)
        pairs = np.array([(i, i) for i in range(n)] + [(i, j) for i in range(n) for j in range(i)])
        self._pairs = pairs if len(pairs) <= _MOST_TERMS else pairs[:n]
        self._kept = max(children, int(_MEMORY * (1 + n + len(self._pairs))))
        self._points: Array = np.empty((0, n))
        self._rows: Array = np.empty((0, 0))
        self._coefficients: Array | None = None

    def add(self, trials: Sequence[EvaluatedPoint]) -> None:
        for trial in trials:
            row = np.array([*trial.outcome.objectives, *constraint_values(trial.outcome)])
            if not trial.outcome.failed and abs(row).max() < MAX_MODELLED_VALUE:
                if len(row) != self._rows.shape[1]:
                    self._points, self._rows = self._points[:0], np.empty((0, len(row)))
                self._points = np.vstack([self._points[1 - self._kept :], trial.point])
                self._rows = np.vstack([self._rows[1 - self._kept :], row])

    def fit(self, checked: int = 2) -> float:
        """Returns Kendall's τ between the predicted and the true order of the latest trials."""
        count, n = self._points.shape
        sizes = [
            size for size in (1 + n, 1 + 2 * n, 1 + n + len(self._pairs)) if 1.1 * size < count
        ]
        self._coefficients = None
        if not sizes:
            return 0.0
        features = self._features(self._points, sizes[-1])
        places = _order(self._rows).argsort()
        weighted = features.T * (20 - 19 * places / count) ** 2
        normal = weighted @ features
        normal.flat[:: len(normal) + 1] += 1e-12 * normal.diagonal() + 1e-100
        origin = self._rows[places.argmin()]
        _, coefficients, has_failed = lapack.dposv(normal, weighted @ (self._rows - origin))
        if has_failed:
            return 0.0
        coefficients[0] += origin
        self._coefficients = coefficients
        true, predicted = places[-checked:], _order(features[-checked:] @ coefficients).argsort()
        agreements = np.sign((true - true[:, None]) * (predicted - predicted[:, None]))
        return float(agreements.sum() / (len(true) * (len(true) - 1)))

    def order(self, points: Array) -> Indices:
        if self._coefficients is None:
            return np.arange(len(points))
        return _order(self._features(points, len(self._coefficients)) @ self._coefficients)

    def minimizer(self) -> Array | None:
        """Where the objective is least, among the normals that could be drawn."""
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
    return np.lexsort((rows[:, 0], np.maximum(rows[:, 1:], 0).sum(axis=1)))


def lq_cma_es(
    space: SearchSpace,
    random: Generator,
    mean: Array,
    step: float,
    children: int,
    incumbent: EvaluatedPoint,
) -> SearchGenerator[EvaluatedPoint]:
    """Until it has converged or stalled, or has no hope of beating the rival."""
    n = space.dimension
    distribution = Distribution(mean, step, children, space.min_steps)
    regression = Regression(distribution, children)
    patience = 10 + 30 * n // children
    leaders: deque[EvaluatedPoint] = deque(maxlen=patience)
    best, idle, count = None, 0, children
    while idle < 3 * patience:
        normals = random.standard_normal((children, n))
        regression.fit()  # in the distribution's new coordinates
        if (minimizer := regression.minimizer()) is not None:
            normals[0] = minimizer
        points = np.clip(distribution.points(normals), 0.0, 1.0)
        ranked, trials = yield from _ranked(points, regression, max(1, count // 3))
        distribution.update(ranked)
        count = len(trials)
        leaders.append(leader := best_of(trials))
        if best is None or leader.rank < best.rank:
            best, idle = leader, 0
        idle += 1
        has_settled = len(leaders) == patience and _has_settled(leaders, incumbent)
        if has_settled or distribution.steps.max() < 1e-11:
            break
    return best or incumbent


def _ranked(
    points: Array, regression: Regression, count: int
) -> SearchGenerator[tuple[Array, list[EvaluatedPoint]]]:
    """Evaluate the most promising points, and more until the regression can be trusted."""
    points, trials = points.copy(), list[EvaluatedPoint]()
    while (done := len(trials)) < len(points):
        points[done:] = points[done:][regression.order(points[done:])]
        trials += yield PointBatch(points[done : max(count, 2 * done)])
        regression.add(trials[done:])
        if len(trials) < len(points) and not any(trial.outcome.failed for trial in trials):
            checked = max(15, min(int(1.2 * len(trials)), 3 * len(points) // 4))
            if regression.fit(checked) >= _TRUSTED:
                return points[regression.order(points)], trials
    return points[sorted(range(len(points)), key=lambda row: trials[row].rank)], trials


def _has_settled(leaders: Sequence[EvaluatedPoint], incumbent: EvaluatedPoint) -> bool:
    """Whether the generations' best differ by rounding, or by little beside what they lack."""
    low, high = min(trial.rank for trial in leaders), max(trial.rank for trial in leaders)
    if math.isinf(high[0]):
        return math.isinf(low[0])
    part = 0 if high[0] > 0 else 1
    lacking = low[part] - incumbent.rank[part]
    return high[part] - low[part] <= max(1e-13 * abs(low[part]), _MIN_PROGRESS * lacking)
