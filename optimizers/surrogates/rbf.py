"""A surrogate of several functions at once, with its gradients."""

import numpy as np
import scipy

from emdesign.optimizers.space import Array

# This regularization keeps the system solvable if points repeat or lie in a plane. The value is
# heuristic: a larger one is more robust, and interpolates less exactly.
_SMOOTHING = 1e-9


class CubicRbf:
    """Cubic radial functions plus a plane, through a column of values for each function."""

    def __init__(self, points: Array, values: Array) -> None:
        self._centres = points
        count, dimension = points.shape
        linear_basis = np.hstack([np.ones((count, 1)), points])
        r = self._distances(points)
        zeros = np.zeros((dimension + 1, dimension + 1))
        system = np.block([[r * r * r, linear_basis], [linear_basis.T, zeros]])
        system.flat[:: len(system) + 1] += _SMOOTHING * np.repeat([1, -1], [count, dimension + 1])
        coefficients = np.linalg.solve(system, np.pad(values, ((0, dimension + 1), (0, 0))))
        self._weights = coefficients[:count]
        self._constant, self._linear = coefficients[count], coefficients[count + 1 :]

    def __call__(self, points: Array) -> Array:
        r = self._distances(points)
        return np.asarray(r * r * r @ self._weights + self._constant + points @ self._linear)

    def weighted_gradients(self, points: Array, weights: Array) -> Array:
        """At each point, the gradient of the sum of the functions with that point's weights."""
        radial_factors = 3 * self._distances(points) * (weights @ self._weights.T)
        radial = radial_factors.sum(axis=1)[:, None] * points - radial_factors @ self._centres
        return np.asarray(radial + weights @ self._linear.T)

    def _distances(self, points: Array) -> Array:
        return np.asarray(scipy.spatial.distance.cdist(points, self._centres))
