"""Where a band of particles that leaves one electrode is at later times, for figures."""

import numpy as np

from emdesign._types import Points, Reals
from emdesign.mesh.element import subdivision
from emdesign.mesh.mesh import Mesh

_STREAMLINES = 41
_TIMES = np.array([0.06, 0.28, 0.5, 0.72, 0.94])  # as shares of the quickest transit


def band_positions(mesh: Mesh, potential: Reals, stream: Reals) -> Points:
    """(times, streamlines). The falling potential puts the points of a streamline in order."""
    at_points, pieces = subdivision(3)
    sides = np.stack([pieces.ravel(), np.roll(pieces, 1, axis=1).ravel()])
    points, V, psi = (
        (values[mesh.topology.triangles] @ at_points)[:, sides].swapaxes(0, 1).reshape(2, -1)
        for values in (mesh.nodes, potential, stream)
    )
    paths = []
    for share in np.linspace(0.01, 0.99, _STREAMLINES):
        offsets = psi - stream.min() - share * np.ptp(stream)
        crosses = offsets[0] * offsets[1] < 0
        weights = offsets[::-1, crosses] * [[1], [-1]] / np.diff(offsets[:, crosses], axis=0)
        drop, path = ((weights * values[:, crosses]).sum(axis=0) for values in (-V, points))
        apart = np.unique((300 * drop / np.ptp(potential)).round(), return_index=True)[1]
        times = np.cumsum(abs(np.diff(path[apart])) ** 2 / np.diff(drop[apart]))
        paths.append((np.append(0, times), path[apart]))
    quickest = min(times[-1] for times, _ in paths)
    return np.array([np.interp(_TIMES * quickest, times, path) for times, path in paths]).T
