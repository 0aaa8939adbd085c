"""The positions of a band of particles at several times after it leaves an electrode."""

import numpy as np

from emdesign._types import Points, Reals
from emdesign.mesh.element import subdivision
from emdesign.mesh.mesh import Mesh

# These are choices of appearance. The times are fractions of the quickest transit.
_STREAMLINES = 41
_TIMES = np.array([0.06, 0.28, 0.5, 0.72, 0.94])


def band_positions(mesh: Mesh, potential: Reals, stream: Reals) -> Points:
    """Return the positions for figures, as an array of shape (times, streamlines).

    The potential falls along a streamline, which puts the streamline's points in order.
    """
    at_points, pieces = subdivision(3)
    facets = np.stack([pieces.ravel(), np.roll(pieces, 1, axis=1).ravel()])
    points, V, psi = (
        (values[mesh.topology.triangles] @ at_points)[:, facets].swapaxes(0, 1).reshape(2, -1)
        for values in (mesh.nodes, potential, stream)
    )
    paths = []
    for level in np.linspace(0.01, 0.99, _STREAMLINES):
        offsets = psi - stream.min() - level * np.ptp(stream)
        crosses = offsets[0] * offsets[1] < 0
        weights = offsets[::-1, crosses] * [[1], [-1]] / np.diff(offsets[:, crosses], axis=0)
        drop, path = ((weights * values[:, crosses]).sum(axis=0) for values in (-V, points))
        apart = np.unique((300 * drop / np.ptp(potential)).round(), return_index=True)[1]
        times = np.cumsum(abs(np.diff(path[apart])) ** 2 / np.diff(drop[apart]))
        paths.append((np.append(0, times), path[apart]))
    quickest = min(times[-1] for times, _ in paths)
    return np.array([np.interp(_TIMES * quickest, times, path) for times, path in paths]).T
