"""A mesh, as a topology that morphed copies share and the positions of the nodes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Points, Reals
from emdesign.geometry.curves import cross
from emdesign.mesh.element import AT_NODES, AT_QUADRATURE
from emdesign.model.layout import Layout

# A curved element counts as folded if its Jacobian falls below this fraction of that of the
# straight element. The value is a heuristic margin above zero, which holds at the quadrature
# points. At the nodes it need only be positive, as it barely is in a cusp.
_MIN_JACOBIAN_RATIO = 0.1


def facet_keys(first: Indices, second: Indices) -> Indices:
    """Return one integer for each facet, from its two vertex nodes in either order."""
    return np.asarray(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))


@dataclass(frozen=True, eq=False)
class Topology:
    """The connectivity of a mesh of quadratic triangles.

    The vertex nodes are numbered first, beginning with the layout's vertices. The midside nodes
    follow, in the order of their facets.

    Attributes:
        triangles: The nodes of the elements (elements, 6), anticlockwise and sorted by region.
        regions: The region of each element.
        facets: The two vertex nodes of each facet, as an array (2, facets).
        vertex_node_count: The number of vertex nodes.
        edge_nodes: All the nodes along each edge of the layout, from its start to its end.
    """

    triangles: Indices
    regions: Indices
    facets: Indices
    vertex_node_count: int
    edge_nodes: list[Indices]

    @classmethod
    def of(cls, vertex_nodes: Indices, regions: Indices, chains: list[Indices]) -> Topology:
        """Add midside nodes to linear triangles (elements, 3) and to the chains along the edges."""
        count = int(vertex_nodes.max()) + 1
        # This gives the same numbering of facets as scikit-fem, in a tenth of the time.
        keys, facet_indices = np.unique(
            facet_keys(vertex_nodes, np.roll(vertex_nodes, -1, axis=1)), return_inverse=True
        )
        triangles = np.hstack(
            [vertex_nodes, count + facet_indices.reshape(vertex_nodes.shape)]
        ).astype(np.intp)
        facets = np.array(np.divmod(keys, 1 << 32), dtype=np.intp)
        edge_nodes = []
        for chain in chains:
            filled = np.repeat(chain, 2)[:-1]
            filled[1::2] = count + keys.searchsorted(facet_keys(chain[:-1], chain[1:]))
            edge_nodes.append(filled)
        return cls(triangles, regions, facets, count, edge_nodes)

    def along(self, edges: Iterable[int]) -> Indices:
        """Return the facets on these edges, as rows of start, midside and end nodes."""
        chains = [self.edge_nodes[edge] for edge in edges]
        return np.concatenate([np.column_stack([c[:-1:2], c[1::2], c[2::2]]) for c in chains])

    @property
    def node_count(self) -> int:
        """The number of vertex nodes and midside nodes together."""
        return self.vertex_node_count + int(self.facets.shape[1])

    @cached_property
    def vertex_nodes(self) -> Indices:
        """The vertex nodes of the elements, as an array (3, elements)."""
        return np.ascontiguousarray(self.triangles[:, :3].T)

    @cached_property
    def region_elements(self) -> dict[int, slice]:
        """The elements of each region that has any."""
        present, first, count = np.unique(self.regions, return_index=True, return_counts=True)
        return {
            int(region): slice(int(start), int(start + length))
            for region, start, length in zip(present, first, count, strict=True)
        }


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of a layout.

    Attributes:
        layout: The layout.
        topology: The topology.
        nodes: The positions of all the nodes, in the model's unit.
        facet_fractions: The fractions along its edge at which each facet on the edges starts and
            ends, (2, facets). Only a generated mesh with curves, or a morphed copy, has them.
    """

    layout: Layout
    topology: Topology
    nodes: Points
    facet_fractions: Reals | None = None

    @cached_property
    def midside_offsets(self) -> Reals:
        """The largest distance of each element's midside nodes from the midpoints of their chords.

        Distances that are only rounding errors are zero.
        """
        topology = self.topology
        if not self.layout.is_curved:
            return np.zeros(len(topology.regions))
        first, second = self.nodes.take(topology.facets)
        offsets = abs(self.nodes[topology.vertex_node_count :] - (first + second) * 0.5)
        offsets[offsets < 1e-12 * self.layout.extent] = 0
        return np.asarray(
            offsets.take(topology.triangles.T[3:] - topology.vertex_node_count).max(axis=0)
        )

    def folded_elements(self, margin: float = _MIN_JACOBIAN_RATIO) -> Indices:
        """Return the elements that a curved facet inverts, or inverts but for a margin."""
        (curved,) = self.midside_offsets.nonzero()
        if not len(curved):
            return curved
        nodes = self.nodes[self.topology.triangles[curved]]
        inside, at_nodes = (
            cross(nodes @ at[1], nodes @ at[2]).min(axis=1) for at in (AT_QUADRATURE, AT_NODES)
        )
        straight = cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0])
        return curved.compress((inside < margin * straight) | (at_nodes < 0))

    def laplacian(self, stiffening: float = 0, weights: Reals | float = 1.0) -> sparse.csr_array:
        """Assemble the Laplacian of linear elements on the vertex nodes, up to a constant factor.

        Each element's matrix is multiplied by its weight, and by its area to the power
        `-stiffening`.
        """
        triangles = self.topology.vertex_nodes
        a, b, c = self.nodes[triangles] / self.layout.extent
        opposite = np.array([c - b, a - c, b - a])
        local = (opposite[:, None] * opposite.conj()).real / cross(b - a, c - a) ** (1 + stiffening)
        local *= weights
        rows, columns = np.broadcast_arrays(triangles[:, None], triangles)
        return sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
