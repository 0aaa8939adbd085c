"""Size sources in the open parts of a face, where the elements may be large.

gmsh interpolates sizes between the nodes on the edges. Without these points, a band of small
elements would join two small features, however far apart they are.
"""

import numpy as np
from scipy.spatial import Delaunay

from emdesign._types import Points
from emdesign.geometry.curves import cross
from emdesign.mesh.faces import Face
from emdesign.mesh.sizing.features import NO_SOURCES, SizeSources

# The points are centres of circles that contain no node. These three limits are heuristic choices:
# lower values give more points. A circle's radius must be this many times the shortest facet that
# starts on it.
_MIN_RADIUS = 3.0
# A centre must be this fraction of its circle's radius away from the points already chosen.
_MIN_SPACING = 0.8
# A point must be this fraction of its element size away from the edges of the face.
_MIN_CLEARANCE = 0.8


def interior_size_points(face: Face, growth: float, largest: float) -> SizeSources:
    """Return the centres of large empty circles, with the size that `growth` gives at each."""
    starts = np.concatenate(face.rings)
    ends = np.concatenate([np.roll(ring, -1) for ring in face.rings])
    facets = SizeSources(np.asarray((starts + ends) / 2), abs(ends - starts))
    area = cross(starts - starts[0], ends - starts[0]).sum() / 2
    if area < 4 * (_MIN_RADIUS * facets.sizes.min()) ** 2:
        return NO_SOURCES
    offsets = starts - starts.mean()
    triangles = Delaunay(offsets.view(np.float64).reshape(-1, 2), qhull_options="QJ").simplices.T
    # The circumcircles of a Delaunay triangulation contain no node.
    a, b, c = starts[triangles]
    b, c = b - a, c - a
    with np.errstate(all="ignore"):
        centres = a + (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * cross(b, c))
        radii = abs(centres - a)
    is_large = (radii > _MIN_RADIUS * facets.sizes[triangles].min(axis=0)) & (radii**2 < area)
    centres, radii = centres[is_large], radii[is_large]
    chosen = []
    while len(radii):
        centre = centres[radii.argmax()]
        far = np.arange(len(radii)) != radii.argmax()
        size = min(largest, float(facets.sizes_at(np.array([centre]), growth)[0]))
        if _is_clear(centre, _MIN_CLEARANCE * size, starts, ends):
            chosen.append((centre, size))
            far &= abs(centres - centre) > _MIN_SPACING * radii
        centres, radii = centres[far], radii[far]
    points, sizes = np.array(chosen, dtype=np.complex128).reshape(-1, 2).T
    return SizeSources(points, sizes.real)


def _is_clear(point: complex, clearance: float, starts: Points, ends: Points) -> bool:
    """Return whether a point is inside the face, and further than `clearance` from its facets."""
    along = (point - starts) / (ends - starts)
    distances = abs((along - along.real.clip(0, 1)) * (ends - starts))
    return bool(
        distances.min() > clearance and np.angle((ends - point) / (starts - point)).sum() > np.pi
    )
