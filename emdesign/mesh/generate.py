"""A fresh mesh of a layout."""

import numpy as np
from skfem import Dofs, MeshTri

from emdesign.errors import GeometryError
from emdesign.mesh.element import ELEMENT
from emdesign.mesh.faces import find_faces
from emdesign.mesh.mesh import EdgeNodes, Mesh, Topology
from emdesign.mesh.sizing import edge_divisions
from emdesign.mesh.triangulate import triangulate
from emdesign.model.curves import Indices, Points, Reals, cross, describe
from emdesign.model.layout import Layout


def generate_mesh(layout: Layout, refine: int = 0) -> Mesh:
    """Mesh a layout. Each level of `refine` halves the size of the elements."""
    divisions = edge_divisions(layout, 0.5**refine)
    chains, edge_corners = _number_edge_nodes(layout, divisions)
    fractions = np.concatenate(divisions)
    points = np.append(layout.vertices, edge_corners.placer(layout)(fractions))
    faces = find_faces(layout, [points[chain] for chain in chains])
    corners, by_face = triangulate(points, chains, faces)
    for face, triangles in zip(faces, by_face, strict=True):
        if not len(triangles):
            near = describe(points[chains[abs(face.loops[0][0]) - 1][0]])
            raise GeometryError(f"gmsh could not mesh the face that has a corner at {near}")
    regions = np.repeat([face.region for face in faces], [len(part) for part in by_face])
    triangles, sides = _add_middles(corners, np.concatenate(by_face))
    edge_middles = _edge_middles(chains, sides, len(corners))
    straightened = np.empty(0, dtype=np.intp)
    while True:
        topology = Topology(
            triangles,
            regions,
            sides,
            len(points),
            len(corners),
            edge_corners,
            edge_middles,
            straightened,
        )
        mesh = Mesh.from_corners(layout, topology, corners, fractions)
        if not len(folded := mesh.folded()):
            return mesh
        straightened = np.union1d(straightened, triangles[folded, 3:])


def _number_edge_nodes(layout: Layout, divisions: list[Reals]) -> tuple[list[Indices], EdgeNodes]:
    """The nodes along each edge from start to end, and those of them between the vertices."""
    counts = [len(fractions) for fractions in divisions]
    firsts = len(layout.vertices) + np.append(0, np.cumsum(counts))
    chains = [
        np.array([edge.start, *range(first, first + count), edge.end])
        for edge, first, count in zip(layout.edges, firsts, counts, strict=False)
    ]
    between = EdgeNodes(
        np.arange(firsts[0], firsts[-1]),
        np.repeat(np.arange(len(counts)), counts),
    )
    return chains, between


def _add_middles(corners: Points, triangles: Indices) -> tuple[Indices, Indices]:
    """Anticlockwise triangles of six nodes, and the ends of the side of each middle node."""
    a, b, c = corners[triangles.T]
    triangles = np.where(cross(b - a, c - a)[:, None] > 0, triangles, triangles[:, ::-1])
    linear = MeshTri(np.array([corners.real, corners.imag]), triangles.T.copy(), sort_t=False)
    nodes = Dofs(linear, ELEMENT).element_dofs
    return np.ascontiguousarray(nodes.T, dtype=np.intp), linear.facets.astype(np.intp)


def _edge_middles(chains: list[Indices], sides: Indices, corner_count: int) -> EdgeNodes:
    ends = np.concatenate([[chain[:-1], chain[1:]] for chain in chains], axis=1)
    keys, wanted = (pair.min(axis=0) * corner_count + pair.max(axis=0) for pair in (sides, ends))
    order = keys.argsort()
    return EdgeNodes(
        corner_count + order[keys.searchsorted(wanted, sorter=order)],
        np.repeat(np.arange(len(chains)), [len(chain) - 1 for chain in chains]),
    )
