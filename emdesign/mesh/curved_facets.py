"""Moving the nodes of a subdivision from the parabolas of a generated mesh to the true curves.

Refinement would otherwise converge to the field of a slightly different shape. The shift fades
linearly across the generated element, as in transfinite interpolation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emdesign._types import Indices, Mask, Points, Reals
from emdesign.geometry.curves import cross
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.mesh.parametrization import EdgeNodes

# Nodes are not moved onto the true curve if the distance exceeds _MAX_SHIFT_IN_SKIN times the skin
# depth or _MAX_SHIFT times the element's height, because that could invert a thin element. Both
# limits are heuristic.
_MAX_SHIFT_IN_SKIN, _MAX_SHIFT = 0.01, 0.1
_ROUNDING = 1e-12
_NEXT = np.array([1, 2, 0])


@dataclass(frozen=True, eq=False)
class CurveShifts:
    """The nodes of a subdivision that follow curves. A node beside two curves is listed twice.

    Attributes:
        shifted: The nodes, with the edges that they follow.
        facets: The place of each node's facet among the generated facets on the edges.
        facet_nodes: The start, midside and end nodes of that facet, (3, nodes).
        along: The fraction of the facet at which the node lies.
        weights: The share of the curve's distance from the parabola by which the node moves.
    """

    shifted: EdgeNodes
    facets: Indices
    facet_nodes: Indices
    along: Reals
    weights: Reals

    @classmethod
    def of(cls, mesh: Mesh, elements: Indices, at: Points) -> CurveShifts:
        """Find the shifts of the nodes that lie at ξ + iη in these elements of a generated mesh."""
        on_edges, edges = _facets_on_edges(mesh.topology)
        numbers = np.full(mesh.topology.node_count, -1)
        (followed,) = _can_follow(mesh, on_edges, edges).nonzero()
        numbers[on_edges[1, followed]] = followed
        barycentric = np.array([1 - at.real - at.imag, at.real, at.imag])
        triangles, blends = mesh.topology.triangles[elements], barycentric * barycentric[_NEXT]
        nodes, k = np.nonzero((numbers[triangles[:, 3:]] >= 0) & (blends.T > _ROUNDING))
        order = numbers[triangles[nodes, 3 + k]].argsort(kind="stable")
        nodes, k = nodes[order], k[order]
        facets = numbers[triangles[nodes, 3 + k]]
        sense = np.where(triangles[nodes, k] == on_edges[0, facets], 1, -1)
        along = (1 + sense * (barycentric[_NEXT[k], nodes] - barycentric[k, nodes])) / 2
        weights = blends[k, nodes] / (along * (1 - along))
        return cls(EdgeNodes(nodes, edges[facets]), facets, on_edges[:, facets], along, weights)

    def apply(self, mesh: Mesh, nodes: Points) -> None:
        """Shift the nodes that were interpolated in the generated mesh, or in a morphed copy."""
        misses = _misses(mesh, self.shifted, self.facets, self.facet_nodes, self.along)
        np.add.at(nodes, self.shifted.nodes, self.weights * misses)


def _facets_on_edges(topology: Topology) -> tuple[Indices, Indices]:
    """Return the three nodes of each facet on the edges, (3, facets), and the edge of each."""
    counts = [len(nodes) // 2 for nodes in topology.edge_nodes]
    return topology.along(range(len(counts))).T, np.repeat(np.arange(len(counts)), counts)


def _misses(
    mesh: Mesh, places: EdgeNodes, facets: Indices, facet_nodes: Indices, along: Reals | float
) -> Points:
    """Return the offsets of the curves from the parabolas, at these fractions of some facets."""
    assert mesh.facet_fractions is not None
    first, last = mesh.facet_fractions[:, facets]
    start, middle, end = mesh.nodes[facet_nodes]
    bulge = 4 * along * (1 - along) * (middle - (start + end) / 2)
    on_curves = places.placer(mesh.layout)(first + (last - first) * along)
    return np.asarray(on_curves - (start + (end - start) * along + bulge))


def _can_follow(mesh: Mesh, on_edges: Indices, edges: Indices) -> Mask:
    """Return which facets on the edges are curved, were not straightened, and have room to bend."""
    topology, layout = mesh.topology, mesh.layout
    places, facets = EdgeNodes(on_edges[1], edges), np.arange(len(edges))
    misses = abs(np.array([_misses(mesh, places, facets, on_edges, t) for t in (0.25, 0.5, 0.75)]))
    vertices = mesh.nodes[topology.triangles[:, :3]]
    sides = vertices[:, _NEXT] - vertices
    heights = cross(sides[:, :1], sides[:, 1:2]) / abs(sides)
    depths = np.array([depth or np.inf for depth in layout.skin_depths])[topology.regions, None]
    room = np.full(topology.node_count, np.inf)
    limits = np.minimum(_MAX_SHIFT * heights, _MAX_SHIFT_IN_SKIN * depths)
    np.minimum.at(room, topology.triangles[:, 3:], limits)
    largest, rounding = misses.max(axis=0), _ROUNDING * layout.extent
    return np.asarray(
        (misses[1] <= rounding) & (rounding < largest) & (largest < room[on_edges[1]])
    )
