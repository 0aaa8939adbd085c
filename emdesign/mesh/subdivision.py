"""Subdivisions of a generated mesh, which are recorded so that they apply to its morphed copies.

Each new element has fixed local coordinates in its parent, the generated element that contains it.
It therefore follows curved facets, and moves smoothly when the mesh is morphed.

Refinement halves facets. An element with a marked facet also has its longest facet halved, which
bounds the smallest angle (Rivara, "Algorithms for refining triangular grids suitable for adaptive
and multigrid techniques"). A thin element whose short facet is marked becomes thinner still, as a
skin needs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Mask, Points, Reals
from emdesign.geometry.curves import cross
from emdesign.mesh.curved_facets import CurveShifts
from emdesign.mesh.element import BARYCENTRIC_NODES, shape_functions
from emdesign.mesh.mesh import Mesh, Topology, facet_keys

REFERENCE_VERTICES = 0j, 1 + 0j, 1j

# These are the children of an element whose longest facet is 01, in the numbering of its six nodes.
# The row is 0 if no facet is halved, and otherwise 1, plus 1 for facet 12, plus 2 for facet 20.
_CHILDREN = np.array(
    [
        [[0, 1, 2], [0, 0, 0], [0, 0, 0], [0, 0, 0]],
        [[0, 3, 2], [3, 1, 2], [0, 0, 0], [0, 0, 0]],
        [[0, 3, 2], [3, 1, 4], [3, 4, 2], [0, 0, 0]],
        [[0, 3, 5], [3, 2, 5], [3, 1, 2], [0, 0, 0]],
        [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    ]
)
_CHILD_COUNTS = np.array([1, 2, 3, 3, 4])
# Row k renumbers the nodes of an element so that its facet k becomes facet 01.
_ROTATIONS = np.array([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3], [2, 0, 1, 5, 3, 4]])
_NEXT = np.array([1, 2, 0])


class Halvings(NamedTuple):
    """How often to halve each facet of each element, as arrays (elements, 3).

    Attributes:
        whole: The number of times that the whole facet is halved.
        at_corner: The number of times that the part at a singular corner is halved.
        corners: The vertex nodes at which the field is singular.
    """

    whole: Indices
    at_corner: Indices
    corners: Indices

    @classmethod
    def uniform(cls, topology: Topology, times: int = 1) -> Halvings:
        """Return the halvings that divide the size of every element by 2 to the power `times`."""
        whole = np.full((len(topology.regions), 3), times)
        return cls(whole, 0 * whole, np.empty(0, dtype=np.intp))


@dataclass(frozen=True, eq=False)
class Subdivision:
    """A finer topology within the elements of a generated mesh.

    Attributes:
        coarse: The topology of the generated mesh.
        topology: The finer topology.
        parents: The generated element that contains each element.
        local_points: The coordinates ξ + iη of each element's vertices in its parent (elements, 3).
        shifts: The shifts of the nodes onto the true curves. Without them the nodes lie on the
            parabolas of the generated mesh.
    """

    coarse: Topology
    topology: Topology
    parents: Indices
    local_points: Points
    shifts: CurveShifts | None = None

    @classmethod
    def none(cls, topology: Topology) -> Subdivision:
        """Return the subdivision that leaves every element whole."""
        count = len(topology.regions)
        return cls(topology, topology, np.arange(count), np.tile(REFERENCE_VERTICES, (count, 1)))

    def apply(self, mesh: Mesh) -> Mesh:
        """Return the subdivided version of the generated mesh, or of a morphed copy."""
        if self.topology is self.coarse:
            return mesh
        nodes = np.asarray(self._interpolation @ mesh.nodes)
        if self.shifts is not None:
            self.shifts.apply(mesh, nodes)
        return Mesh(mesh.layout, self.topology, nodes)

    def refined(self, mesh: Mesh, halvings: Halvings) -> tuple[Subdivision, Transfer]:
        """Halve facets, and return the finer subdivision with the transfer of fields onto it.

        The lengths of the facets are those in the generated `mesh`.
        """
        triangles = _LinearTriangles(self.apply(mesh), self.local_points, halvings)
        while triangles.halve():
            pass
        origins = triangles.origins
        topology = Topology.of(triangles.nodes, self.topology.regions[origins], triangles.chains())
        parents = self.parents[origins]
        shifts = None
        if mesh.layout.is_curved:
            shifts = CurveShifts.of(
                mesh, *Transfer(parents, triangles.local_points).places(topology)
            )
        finer = Subdivision(self.coarse, topology, parents, triangles.local_points, shifts)
        a, b, c = self.local_points[origins].T[..., None]
        offsets = triangles.local_points - a
        in_origins = (cross(offsets, c - a) + 1j * cross(b - a, offsets)) / cross(b - a, c - a)
        return finer, Transfer(origins, in_origins)

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        return Transfer(self.parents, self.local_points).matrix(self.coarse, self.topology)


class Transfer(NamedTuple):
    """The place of each element of a finer topology within a coarser one.

    Attributes:
        origins: The coarser element that contains each element.
        local_points: The coordinates ξ + iη of each element's vertices there, (elements, 3).
    """

    origins: Indices
    local_points: Points

    def places(self, fine: Topology) -> tuple[Indices, Points]:
        """Return a coarser element that contains each node of `fine`, and ξ + iη in it."""
        places = np.empty(fine.node_count, dtype=np.intp)
        places[fine.triangles.ravel()] = np.arange(fine.triangles.size)
        return self.origins[places // 6], (self.local_points @ BARYCENTRIC_NODES).ravel()[places]

    def matrix(self, coarse: Topology, fine: Topology) -> sparse.csr_array:
        """Return the matrix that interpolates nodal values exactly from `coarse` to `fine`."""
        elements, at = self.places(fine)
        weights = shape_functions(np.array([at.real, at.imag]))[0].T
        columns = coarse.triangles[elements]
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), 6 * np.arange(len(at) + 1)),
            shape=(len(at), coarse.node_count),
        )


class _LinearTriangles:
    """The triangles of a refinement in progress, with the halvings that are still due."""

    def __init__(self, mesh: Mesh, local_points: Points, halvings: Halvings) -> None:
        topology = mesh.topology
        self.nodes, self.local_points = topology.triangles[:, :3], local_points
        self.origins = np.arange(len(local_points))
        self._points = mesh.nodes[: topology.vertex_node_count]
        self._whole, self._at_corner, self._corners = halvings
        chains = [chain[::2] for chain in topology.edge_nodes]
        self._chain_nodes = np.concatenate(chains)
        self._chain_edges = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])

    def chains(self) -> list[Indices]:
        """Return the vertex nodes along each edge of the layout."""
        return np.split(self._chain_nodes, np.flatnonzero(np.diff(self._chain_edges)) + 1)

    def halve(self) -> bool:
        """Halve the facets that are due once, and return whether there were any."""
        is_due = (self._whole > 0) | (self._at_corner > 0)
        if not is_due.any():
            return False
        ends = self.nodes[:, _NEXT]
        keys, facets = np.unique(facet_keys(self.nodes, ends), return_inverse=True)
        facets = facets.reshape(ends.shape)
        longest = abs(self._points[ends] - self._points[self.nodes]).argmax(axis=1)
        is_halved = _closure(facets, facets[is_due], longest, len(keys))
        middles = len(self._points) - 1 + np.cumsum(is_halved)
        first, second = np.divmod(keys[is_halved], 1 << 32)
        self._points = np.append(self._points, (self._points[first] + self._points[second]) / 2)
        self._extend_chains(keys, is_halved, middles)
        self._split(is_halved[facets], middles[facets], longest)
        return True

    def _extend_chains(self, keys: Indices, is_halved: Mask, middles: Indices) -> None:
        nodes, edges = self._chain_nodes, self._chain_edges
        (starts,) = np.nonzero(edges[:-1] == edges[1:])
        facets = keys.searchsorted(facet_keys(nodes[starts], nodes[starts + 1]))
        starts, facets = starts[is_halved[facets]], facets[is_halved[facets]]
        self._chain_nodes = np.insert(nodes, starts + 1, middles[facets])
        self._chain_edges = np.insert(edges, starts + 1, edges[starts])

    def _split(self, is_halved: Mask, middles: Indices, longest: Indices) -> None:
        rotations = _ROTATIONS[longest]
        patterns = np.take_along_axis(is_halved, rotations[:, :3], axis=1) @ np.array([1, 1, 2])
        owners, child = np.nonzero(np.arange(4) < _CHILD_COUNTS[patterns, None])
        rows = owners[:, None]
        chosen = rotations[rows, _CHILDREN[patterns[owners], child]]
        self.nodes = np.hstack([self.nodes, middles])[rows, chosen]
        self.local_points = (self.local_points @ BARYCENTRIC_NODES)[rows, chosen]
        self.origins = self.origins[owners]
        # Each facet of a child inherits from the facet of its owner to which it is most parallel.
        inherited = _MOST_PARALLEL[chosen, chosen[:, _NEXT]]
        self._whole = self._whole[rows, inherited] - 1
        at_corner = np.isin(self.nodes, self._corners)
        remaining = self._at_corner.max(axis=1)[rows] - 1
        self._at_corner = remaining * (at_corner | at_corner[:, _NEXT])


def _closure(facets: Indices, marked: Indices, longest: Indices, count: int) -> Mask:
    """Return the marked facets, with the longest facet of every element that has a marked one."""
    is_halved = np.zeros(count, dtype=bool)
    is_halved[marked] = True
    longest_facets = facets[np.arange(len(facets)), longest]
    first, second, third = facets.T
    while True:
        is_split = is_halved[first] | is_halved[second] | is_halved[third]
        if not len(missing := longest_facets[is_split & ~is_halved[longest_facets]]):
            return is_halved
        is_halved[missing] = True


def _most_parallel_facets() -> Indices:
    """Return the facet that is most parallel to the line between each pair of nodes."""
    vertices = np.exp(2j * np.pi * np.arange(3) / 3)
    nodes = np.asarray(vertices @ BARYCENTRIC_NODES, dtype=np.complex128)
    sines: Reals = abs(cross((nodes[:, None] - nodes)[..., None], vertices[_NEXT] - vertices))
    # A line from a vertex to the middle of the opposite facet belongs to the facet that it halves.
    table = sines.round(9).argmin(axis=-1)
    for facet in range(3):
        table[3 + facet, facet - 1 if facet else 2] = facet
        table[facet - 1 if facet else 2, 3 + facet] = facet
    return np.asarray(table)


_MOST_PARALLEL = _most_parallel_facets()
