"""Response surfaces through evaluated designs, and the search for their lowest point.

Pahner and Hameyer, "Adaptive coupling of differential evolution and multiquadrics approximation
for the tuning of the optimization process", sections I and III.
"""

from typing import Any

import numpy as np
import scipy
from numpy.random import Generator

from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import HUGE, Array, Indices

_OUTLIER = 1e3  # times the median's height above the least value; a penalty would swamp the fit
_SMOOTHING = 1e-11  # keeps nearly equal samples from making the multiquadrics singular
_CANDIDATES = 200
_DIFFERENCE = 1e-4
_MARGIN = 1e-6  # keeps an optimum on the feasible side of a constraint


def quadratic_terms(dimension: int) -> int:
    return (dimension + 1) * (dimension + 2) // 2


class Surface:
    """Predicts the objective and the violation, from samples of which one at least has not failed.

    Args:
        trend: Whether to fit a quadratic by least squares; a plane if the samples are too few.
        width: Of multiquadrics through what the trend leaves, in mean spacings of the samples:
            √s of equation 4. There are none if it is None.
    """

    def __init__(self, samples: Population, trend: bool, width: float | None) -> None:
        self._samples = samples
        good = samples[~samples.failed]
        good = good[operators.distinct(good.points, 1e-7 * np.ptp(good.points, axis=0).max())]
        self._centre = good.points.mean(axis=0)
        extent = np.ptp(good.points, axis=0)
        self._extent = np.maximum(extent, 1e-3 * extent.max() or 1.0)
        local = self._local(good.points)
        data = np.column_stack([_cap_outliers(good.values[:, 0]), good.signed_violation]).clip(
            -HUGE, HUGE
        )
        self._offset = np.array([data[:, 0].min(), 0.0])
        self._scale = abs(data - self._offset).max(axis=0)
        self._scale[self._scale == 0] = 1.0
        data = (data - self._offset) / self._scale
        self._is_constrained = bool((good.signed_violation > 0).any())

        n = local.shape[1]
        self._pairs = np.triu_indices(n if trend and len(good) >= quadratic_terms(n) else 0)
        self._slopes = n if trend and len(good) > n else 0
        self._coefficients = np.linalg.lstsq(self._terms(local), data, rcond=1e-10)[0]
        self._multiquadrics = None
        if width is not None and len(good) > 1:
            gaps = scipy.spatial.distance.cdist(local, local)
            spacing = np.partition(gaps, 1, axis=1)[:, 1].mean()
            self._multiquadrics = scipy.interpolate.RBFInterpolator(
                local,
                data - self._terms(local) @ self._coefficients,
                kernel="multiquadric",
                epsilon=1 / (width * spacing),
                smoothing=_SMOOTHING,
            )

    def predict(self, points: Array) -> Population:
        """The points with predicted outcomes. One fails if its nearest sample did."""
        data = self._at(points) * self._scale + self._offset
        if not self._is_constrained:
            data[:, 1] = 0.0
        if (failed := self._samples.failed).any():
            data[failed[self._nearest(points)]] = np.inf
        nothing = np.empty((len(points), 0))
        designs = np.full((len(points), self._samples.designs.shape[1]), np.nan)  # never evaluated
        return Population(points, designs, data[:, :1], data[:, 1], nothing)

    def minimizer(self, random: Generator, low: Array, high: Array) -> Array:
        """The best point that the surface promises in a box: the best of a sample, polished."""
        spread = low + (high - low) * operators.latin_hypercube(random, _CANDIDATES, len(low))
        start = self.predict(np.vstack([self._samples.points.clip(low, high), spread])).best(1)
        polished = self._polished(start.points[0], low, high)
        if not np.isfinite(polished).all():
            return np.asarray(start.points[0])
        # Back towards the start, in case the end is predicted to fail or to be infeasible.
        path = polished + np.array([0, 1e-3, 0.1, 0.5, 1])[:, None] * (start.points - polished)
        return np.asarray(self.predict(path.clip(low, high)).best(1).points[0])

    def _polished(self, start: Array, low: Array, high: Array) -> Array:
        n = len(start)
        stencil = _DIFFERENCE * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        known: dict[bytes, tuple[Array, Array]] = {}

        def at(step: Array) -> tuple[Array, Array]:
            if (key := step.tobytes()) not in known:
                data = self._at(start + (step + stencil) * self._extent)
                known[key] = data[0], (data[1 : n + 1] - data[n + 1 :]).T / (2 * _DIFFERENCE)
            return known[key]

        def value(step: Array) -> float:
            return float(at(step)[0][0])

        def gradient(step: Array) -> Array:
            return np.array(at(step)[1][0])

        limit: Any = {
            "type": "ineq",
            "fun": lambda step: -at(step)[0][1] - _MARGIN,
            "jac": lambda step: -at(step)[1][1],
        }
        result = scipy.optimize.minimize(
            value,
            np.zeros(n),
            jac=gradient,
            method="SLSQP",
            bounds=((np.array([low, high]) - start) / self._extent).T.tolist(),
            constraints=[limit] if self._is_constrained else [],
            options={"ftol": 1e-13, "maxiter": 20 + 2 * n},
        )
        return np.asarray(start + result.x * self._extent)

    def _at(self, points: Array) -> Array:
        local = self._local(points)
        data = self._terms(local) @ self._coefficients
        return np.asarray(
            data if self._multiquadrics is None else data + self._multiquadrics(local)
        )

    def _local(self, points: Array) -> Array:
        return np.asarray((points - self._centre) / self._extent)

    def _terms(self, local: Array) -> Array:
        first, second = self._pairs
        squares = local[:, first] * local[:, second]
        return np.hstack([np.ones((len(local), 1)), local[:, : self._slopes], squares])

    def _nearest(self, points: Array) -> Indices:
        return np.asarray(scipy.spatial.distance.cdist(points, self._samples.points).argmin(axis=1))


def nearest_samples(samples: Population, centre: Array, count: int) -> Population:
    """At most `count` of them, nearest first. It is what keeps a surface's cost bounded."""
    return samples[((samples.points - centre) ** 2).sum(axis=1).argsort(stable=True)[:count]]


def _cap_outliers(values: Array) -> Array:
    least, median = float(values.min()), float(np.sort(values)[(len(values) - 1) // 2])
    return np.minimum(values, least + _OUTLIER * (median - least)) if median > least else values
