"""A mesh: a topology that moved copies share, and the places of its nodes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Points, Reals
from emdesign.geometry.curves import cross
from emdesign.mesh.element import AT_QUADRATURE
from emdesign.model.layout import Layout


def facet_keys(first: Indices, second: Indices) -> Indices:
    """One number for each side, from its two corners in either order."""
    return np.asarray(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))


@dataclass(frozen=True, eq=False)
class Topology:
    """The nodes are the corners, which begin with the layout's vertices, and then the middles."""

    triangles: Indices
    """(elements, 6), anticlockwise and sorted by region."""
    regions: Indices
    facets: Indices
    """(2, middles): the corners between which each middle node lies."""
    vertex_node_count: int
    edge_nodes: list[Indices]
    """The nodes along each edge of the layout, from its start to its end."""

    @classmethod
    def of(cls, vertex_nodes: Indices, regions: Indices, chains: list[Indices]) -> Topology:
        """Give middle nodes to triangles of three corners, and to chains of corners."""
        count = int(vertex_nodes.max()) + 1
        # As scikit-fem numbers them, which takes ten times as long.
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
        """The sides of elements on these edges, as rows of start, middle and end."""
        chains = [self.edge_nodes[edge] for edge in edges]
        return np.concatenate([np.column_stack([c[:-1:2], c[1::2], c[2::2]]) for c in chains])

    @property
    def node_count(self) -> int:
        return self.vertex_node_count + int(self.facets.shape[1])

    @cached_property
    def vertex_nodes(self) -> Indices:
        """(3, elements)."""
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
    layout: Layout
    topology: Topology
    nodes: Points
    """In the model's unit."""

    @cached_property
    def midside_offsets(self) -> Reals:
        """For each element, how far its sides stray from their chords, if by more than rounding."""
        topology = self.topology
        if not self.layout.is_curved:
            return np.zeros(len(topology.regions))
        first, second = self.nodes.take(topology.facets)
        offsets = abs(self.nodes[topology.vertex_node_count :] - (first + second) * 0.5)
        offsets[offsets < 1e-12 * self.layout.extent] = 0
        return np.asarray(
            offsets.take(topology.triangles.T[3:] - topology.vertex_node_count).max(axis=0)
        )

    def folded_elements(self) -> Indices:
        """The elements that a curved side cuts into so deeply that they nearly fold over."""
        (curved,) = self.midside_offsets.nonzero()
        if not len(curved):
            return curved
        nodes = self.nodes[self.topology.triangles[curved]]
        jacobians = cross(nodes @ AT_QUADRATURE[1], nodes @ AT_QUADRATURE[2])
        straight = cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0])
        return curved.compress(jacobians.min(axis=1) < 0.1 * straight)

    def laplacian(self, stiffening: float = 0, weights: Reals | float = 1.0) -> sparse.csr_array:
        """Laplace's operator on the corners, each element weighted by area to the -`stiffening`."""
        triangles = self.topology.vertex_nodes
        a, b, c = self.nodes[triangles] / self.layout.extent
        opposite = np.array([c - b, a - c, b - a])
        local = (opposite[:, None] * opposite.conj()).real / cross(b - a, c - a) ** (1 + stiffening)
        local *= weights
        rows, columns = np.broadcast_arrays(triangles[:, None], triangles)
        return sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
