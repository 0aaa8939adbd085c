"""Radial basis function interpolation of several functions at once, with gradients."""

import numpy as np
import scipy

from emdesign.optimizers.space import Array

# This regularization keeps the system solvable if points repeat or lie in a plane. The value is
# heuristic: a larger one is more robust, and interpolates less exactly.
_SMOOTHING = 1e-9


class CubicRbf:
    """An interpolant of cubic radial basis functions plus a linear polynomial.

    Args:
        points: The interpolation points, of shape (points, dimension).
        values: The values at those points, of shape (points, functions).
    """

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
        """Return the interpolated values, of shape (points, functions)."""
        r = self._distances(points)
        return np.asarray(r * r * r @ self._weights + self._constant + points @ self._linear)

    def weighted_gradients(self, points: Array, weights: Array) -> Array:
        """Return the gradient of a weighted sum of the functions at each point.

        Args:
            points: The points, of shape (points, dimension).
            weights: The weights of the sum at each point, of shape (points, functions).
        """
        radial_factors = 3 * self._distances(points) * (weights @ self._weights.T)
        radial = radial_factors.sum(axis=1)[:, None] * points - radial_factors @ self._centres
        return np.asarray(radial + weights @ self._linear.T)

    def _distances(self, points: Array) -> Array:
        return np.asarray(scipy.spatial.distance.cdist(points, self._centres))
