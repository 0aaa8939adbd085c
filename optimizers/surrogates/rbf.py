"""A surrogate of several functions at once, with its gradients."""

import numpy as np
import scipy

from emdesign.optimizers.space import Array

_SMOOTHING = 1e-9  # so that designs may repeat, or lie in a plane


class CubicRbf:
    """Cubic radial functions plus a plane, through a column of values for each function."""

    def __init__(self, points: Array, values: Array) -> None:
        self._centres = points
        count, dimension = points.shape
        plane, gaps = np.hstack([np.ones((count, 1)), points]), self._gaps(points)
        system = np.block([[gaps * gaps * gaps, plane], [plane.T, np.zeros((dimension + 1,) * 2)]])
        system.flat[:: len(system) + 1] += _SMOOTHING * np.repeat([1, -1], [count, dimension + 1])
        solved = np.linalg.solve(system, np.pad(values, ((0, dimension + 1), (0, 0))))
        self._weights, self._level, self._tilt = solved[:count], solved[count], solved[count + 1 :]

    def __call__(self, points: Array) -> Array:
        gaps = self._gaps(points)
        return np.asarray(gaps * gaps * gaps @ self._weights + self._level + points @ self._tilt)

    def slopes(self, points: Array, mixes: Array) -> Array:
        """At each point, the gradient of the sum of the functions with that point's weights."""
        pulls = 3 * self._gaps(points) * (mixes @ self._weights.T)
        radial = pulls.sum(axis=1)[:, None] * points - pulls @ self._centres
        return np.asarray(radial + mixes @ self._tilt.T)

    def _gaps(self, points: Array) -> Array:
        return np.asarray(scipy.spatial.distance.cdist(points, self._centres))
