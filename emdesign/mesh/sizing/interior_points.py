"""Size sources in the open parts of a face, where the elements may be large.

gmsh interpolates sizes between the nodes on the edges. Without these points, a band of small
elements would join two small features, however far apart they are.
"""

import numpy as np

from emdesign._types import Mask, Points, Reals
from emdesign.geometry.boxes import (
    as_boxes,
    boxes_between,
    boxes_round,
    overlap_blocks,
    overlapping,
)
from emdesign.geometry.curves import box_of, cross
from emdesign.mesh.faces import Face
from emdesign.mesh.sizing.cones import least_sizes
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
    from scipy.spatial import Delaunay, KDTree  # This is slow to load.

    offsets = starts - starts.mean()
    triangles = Delaunay(offsets.view(np.float64).reshape(-1, 2), qhull_options="QJ").simplices.T
    # The circumcircles of a Delaunay triangulation contain no node.
    a, b, c = starts[triangles]
    b, c = b - a, c - a
    with np.errstate(all="ignore"):
        centres = a + (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * cross(b, c))
        radii = abs(centres - a)
    is_large = (radii > _MIN_RADIUS * facets.sizes[triangles].min(axis=0)) & (radii**2 < area)
    if not is_large.any():
        return NO_SOURCES
    order = np.flatnonzero(is_large)[np.argsort(-radii[is_large], kind="stable")]
    order = order[_is_inside(centres[order], face)]
    centres, radii = centres[order], radii[order]
    sizes = np.minimum(largest, least_sizes(*facets, centres, growth))
    is_free = _is_clear(centres, _MIN_CLEARANCE * sizes, starts, ends)
    if not is_free.any():
        return NO_SOURCES
    coordinates = centres.view(np.float64).reshape(-1, 2)
    tree, chosen = KDTree(coordinates), []
    for index in np.flatnonzero(is_free).tolist():  # The largest circles come first.
        if is_free[index]:
            chosen.append(index)
            near = np.array(tree.query_ball_point(coordinates[index], radii[index]))
            is_free[near] &= abs(centres[near] - centres[index]) > _MIN_SPACING * radii[near]
    return SizeSources(centres[chosen], sizes[chosen])


def _is_inside(points: Points, face: Face) -> Mask:
    """Return whether each point is inside a face, by the crossings of a ray to its right."""
    is_inside = np.zeros(len(points), dtype=bool)
    boxes = as_boxes([box_of(ring) for ring in face.rings])
    nearby = overlapping(boxes, boxes_round(points))
    for ring, right, near in zip(face.rings, boxes[2], nearby, strict=True):
        if not near:
            continue
        indices, ends = np.array(near), np.append(ring[1:], ring[0])
        own = points[indices]
        rays = boxes_between(own, right + 1j * own.imag)
        for rows, columns in overlap_blocks(rays, boxes_between(ring, ends)):
            a, b = ring[columns] - own[rows, None], ends[columns] - own[rows, None]
            crosses = ((a.imag > 0) != (b.imag > 0)) & ((cross(a, b) > 0) == (b.imag > 0))
            is_inside[indices[rows]] ^= crosses.sum(axis=1) % 2 == 1
    return is_inside


def _is_clear(points: Points, clearances: Reals, starts: Points, ends: Points) -> Mask:
    """Return whether each point is further than its clearance from all the facets."""
    is_clear, vectors = np.ones(len(points), dtype=bool), ends - starts
    for rows, near in overlap_blocks(boxes_round(points, clearances), boxes_between(starts, ends)):
        along = (points[rows, None] - starts[near]) / vectors[near]
        distances = abs((along - along.real.clip(0, 1)) * vectors[near])
        is_clear[rows] = distances.min(axis=1) > clearances[rows]
    return is_clear
