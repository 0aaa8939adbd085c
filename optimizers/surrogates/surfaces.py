"""Response surfaces through evaluated designs, and their minimization.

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

# The constants of this module are heuristic choices, and not the paper's.

# Objective values are capped at this multiple of the median's height above the minimum. A higher
# cap lets a penalty swamp the fit, and a lower one flattens true values.
_OUTLIER_FACTOR = 1e3
# This smoothing keeps the multiquadrics regular when samples nearly coincide. More blurs the fit.
_SMOOTHING = 1e-11
# Samples that are closer than this fraction of the samples' extent count as duplicates.
_DUPLICATE_DISTANCE = 1e-7
# No axis is scaled by less than this fraction of the longest extent, which bounds the conditioning.
_MIN_ASPECT_RATIO = 1e-3
# The number of random starts that compete for the local search. More miss fewer basins.
_CANDIDATE_COUNT = 200
# The central-difference step on the surface, as a fraction of the samples' extent.
_DIFFERENCE_STEP = 1e-4
# This margin on the scaled violation keeps a minimizer on the feasible side of a constraint.
_CONSTRAINT_MARGIN = 1e-6
# The fractions of the way back from the local minimizer to its start that are tried, in case the
# minimizer itself is predicted to fail or to be infeasible.
_BACKTRACKING = np.array([0, 1e-3, 0.1, 0.5, 1])


def quadratic_terms(dimension: int) -> int:
    """Return the number of coefficients of a full quadratic."""
    return (dimension + 1) * (dimension + 2) // 2


class Surface:
    """A response surface for one objective and the constraint violation.

    Args:
        samples: The evaluated designs, of which at least one must not have failed.
        trend: Whether to fit a quadratic by least squares. With too few samples, the trend is
            linear or constant.
        width: The shape parameter of the multiquadrics that interpolate the trend's residuals,
            in mean spacings of the samples (√s in equation 4). None omits the multiquadrics.
    """

    def __init__(self, samples: Population, trend: bool, width: float | None) -> None:
        self._samples = samples
        valid = samples[~samples.failed]
        min_spacing = _DUPLICATE_DISTANCE * np.ptp(valid.points, axis=0).max()
        valid = valid[operators.distinct(valid.points, min_spacing)]
        self._centre = valid.points.mean(axis=0)
        extent = np.ptp(valid.points, axis=0)
        self._extent = np.maximum(extent, _MIN_ASPECT_RATIO * extent.max() or 1.0)
        local = self._to_local(valid.points)
        objective = _cap_outliers(valid.values[:, 0])
        data = np.column_stack([objective, valid.signed_violation]).clip(-HUGE, HUGE)
        self._offset = np.array([data[:, 0].min(), 0.0])
        self._scale = abs(data - self._offset).max(axis=0)
        self._scale[self._scale == 0] = 1.0
        data = (data - self._offset) / self._scale
        self._is_constrained = bool((valid.signed_violation > 0).any())

        n = local.shape[1]
        self._pairs = np.triu_indices(n if trend and len(valid) >= quadratic_terms(n) else 0)
        self._linear_count = n if trend and len(valid) > n else 0
        self._coefficients = np.linalg.lstsq(self._trend_basis(local), data, rcond=1e-10)[0]
        self._multiquadrics = None
        if width is not None and len(valid) > 1:
            distances = scipy.spatial.distance.cdist(local, local)
            spacing = np.partition(distances, 1, axis=1)[:, 1].mean()
            self._multiquadrics = scipy.interpolate.RBFInterpolator(
                local,
                data - self._trend_basis(local) @ self._coefficients,
                kernel="multiquadric",
                epsilon=1 / (width * spacing),
                smoothing=_SMOOTHING,
            )

    def predict(self, points: Array) -> Population:
        """Return the points with predicted outcomes. A point fails if its nearest sample failed."""
        data = self._scaled_prediction(points) * self._scale + self._offset
        if not self._is_constrained:
            data[:, 1] = 0.0
        if (failed := self._samples.failed).any():
            data[failed[self._nearest(points)]] = np.inf
        no_traits = np.empty((len(points), 0))
        # The points have not been evaluated, so they have no designs.
        designs = np.full((len(points), self._samples.designs.shape[1]), np.nan)
        return Population(points, designs, data[:, :1], data[:, 1], no_traits)

    def minimizer(self, random: Generator, low: Array, high: Array) -> Array:
        """Return the best predicted point in a box, by a random sample and then a local search."""
        sample = operators.latin_hypercube(random, _CANDIDATE_COUNT, len(low))
        candidates = low + (high - low) * sample
        start = self.predict(np.vstack([self._samples.points.clip(low, high), candidates])).best(1)
        refined = self._local_minimizer(start.points[0], low, high)
        if not np.isfinite(refined).all():
            return np.asarray(start.points[0])
        path = refined + _BACKTRACKING[:, None] * (start.points - refined)
        return np.asarray(self.predict(path.clip(low, high)).best(1).points[0])

    def _local_minimizer(self, start: Array, low: Array, high: Array) -> Array:
        """Minimize the surface by SLSQP, subject to the predicted constraint violation."""
        n = len(start)
        stencil = _DIFFERENCE_STEP * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        cache: dict[bytes, tuple[Array, Array]] = {}

        def linearized(step: Array) -> tuple[Array, Array]:
            if (key := step.tobytes()) not in cache:
                data = self._scaled_prediction(start + (step + stencil) * self._extent)
                cache[key] = data[0], (data[1 : n + 1] - data[n + 1 :]).T / (2 * _DIFFERENCE_STEP)
            return cache[key]

        def value(step: Array) -> float:
            return float(linearized(step)[0][0])

        def gradient(step: Array) -> Array:
            return np.array(linearized(step)[1][0])

        constraint: Any = {
            "type": "ineq",
            "fun": lambda step: -linearized(step)[0][1] - _CONSTRAINT_MARGIN,
            "jac": lambda step: -linearized(step)[1][1],
        }
        result = scipy.optimize.minimize(
            value,
            np.zeros(n),
            jac=gradient,
            method="SLSQP",
            bounds=((np.array([low, high]) - start) / self._extent).T.tolist(),
            constraints=[constraint] if self._is_constrained else [],
            options={"ftol": 1e-13, "maxiter": 20 + 2 * n},
        )
        return np.asarray(start + result.x * self._extent)

    def _scaled_prediction(self, points: Array) -> Array:
        """Return the scaled objective and violation, with shape (points, 2)."""
        local = self._to_local(points)
        data = self._trend_basis(local) @ self._coefficients
        return np.asarray(
            data if self._multiquadrics is None else data + self._multiquadrics(local)
        )

    def _to_local(self, points: Array) -> Array:
        return np.asarray((points - self._centre) / self._extent)

    def _trend_basis(self, local: Array) -> Array:
        first, second = self._pairs
        squares = local[:, first] * local[:, second]
        return np.hstack([np.ones((len(local), 1)), local[:, : self._linear_count], squares])

    def _nearest(self, points: Array) -> Indices:
        return np.asarray(scipy.spatial.distance.cdist(points, self._samples.points).argmin(axis=1))


def nearest_samples(samples: Population, centre: Array, count: int) -> Population:
    """Return the `count` samples nearest to `centre`, in order. This bounds the cost of a fit."""
    return samples[((samples.points - centre) ** 2).sum(axis=1).argsort(stable=True)[:count]]


def _cap_outliers(values: Array) -> Array:
    minimum, median = float(values.min()), float(np.sort(values)[(len(values) - 1) // 2])
    if median > minimum:
        return np.minimum(values, minimum + _OUTLIER_FACTOR * (median - minimum))
    return values
