"""Filling faces with triangles, through gmsh."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from emdesign._types import Indices, Points
from emdesign.errors import GeometryError
from emdesign.mesh.faces import Face
from emdesign.mesh.gmsh_session import scratch_model
from emdesign.mesh.sizing.features import SizeSources


class Algorithm(IntEnum):
    """The values of gmsh's option Mesh.Algorithm."""

    MESH_ADAPT = 1
    DELAUNAY = 5
    FRONTAL = 6


_OPTIONS: dict[str, float] = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.AutoCoherence": 0,
    "Mesh.Algorithm": Algorithm.FRONTAL,
    "Mesh.ElementOrder": 1,
    "Mesh.LcIntegrationPrecision": 1e-2,  # Lines are never subdivided, so a rough value serves.
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RecombineAll": 0,
}


class FaceMesh(NamedTuple):
    """The triangles of one face.

    Attributes:
        inner: The nodes inside the face.
        triangles: Node indices of shape (elements, 3), into the edges' nodes followed by `inner`.
    """

    inner: Points
    triangles: Indices


def triangulate(
    points: Points, chains: list[Indices], faces: list[Face], interior_points: list[SizeSources]
) -> list[FaceMesh]:
    """Fill faces with triangles.

    gmsh interpolates the element size between the nodes that it is given.

    Args:
        points: The nodes on all edges, as complex numbers.
        chains: The indices of the nodes along each edge.
        faces: The faces, whose loops refer to the edges.
        interior_points: The points inside each face that get a node, with their element sizes.
    """
    with _gmsh_faces(points, chains, faces, {}) as gmsh_faces:
        for surface, sources in zip(gmsh_faces.surfaces, interior_points, strict=True):
            gmsh_faces.embed(surface, sources)
        return gmsh_faces.generate()


def triangulate_graded(
    points: Points,
    chains: list[Indices],
    face: Face,
    growth: float,
    largest: float,
    algorithm: Algorithm,
) -> FaceMesh:
    """Fill one face with elements that grow by `growth` per unit of distance from its edges."""
    options = {"Mesh.Algorithm": algorithm, "Mesh.MeshSizeExtendFromBoundary": 0}
    with _gmsh_faces(points, chains, [face], options) as gmsh_faces:
        gmsh_faces.grade(growth, largest)
        return gmsh_faces.generate()[0]


class _GmshFaces:
    """Faces in a gmsh model, scaled to unit size since gmsh's tolerances are absolute."""

    def __init__(self, model: Any, points: Points, chains: list[Indices], faces: list[Face]):
        self._model, self._point_count = model, len(points)
        self._origin = complex(points.mean())
        self._scale = float(abs(points - self._origin).max())
        self._embedded: dict[int, tuple[list[int], Points]] = {}
        edges = sorted({abs(edge) for face in faces for loop in face.loops for edge in loop})
        self._used = np.unique(np.concatenate([chains[edge - 1] for edge in edges]))
        geo = model.geo
        for index, point in zip(self._used.tolist(), self._scaled(points[self._used]), strict=True):
            geo.addPoint(point.real, point.imag, 0, tag=index + 1)
        # Each facet on an edge is a line of its own, so gmsh adds no node to it.
        lines: dict[int, list[int]] = {}
        for edge in edges:
            ends = pairwise((chains[edge - 1] + 1).tolist())
            lines[edge] = [geo.addLine(start, end) for start, end in ends]
            lines[-edge] = [-line for line in reversed(lines[edge])]
            for line in lines[edge]:
                geo.mesh.setTransfiniteCurve(line, 2)
        self._lines = [line for edge in edges for line in lines[edge]]
        self.surfaces = [
            geo.addPlaneSurface(
                [
                    geo.addCurveLoop([line for edge in loop for line in lines[edge]])
                    for loop in face.loops
                ]
            )
            for face in faces
        ]

    def embed(self, surface: int, sources: SizeSources) -> None:
        """Put a node at each of these points inside a surface, with its element size."""
        places = zip(
            self._scaled(sources.points), (sources.sizes / self._scale).tolist(), strict=True
        )
        if tags := [self._model.geo.addPoint(p.real, p.imag, 0, size) for p, size in places]:
            self._embedded[surface] = tags, sources.points

    def grade(self, growth: float, largest: float) -> None:
        """Let the element size grow with the distance from the edges, up to `largest`."""
        fields = self._model.mesh.field
        field = fields.add("Extend")
        fields.setNumbers(field, "CurvesList", self._lines)
        fields.setNumber(field, "SizeMax", largest / self._scale)
        fields.setNumber(field, "DistMax", largest / self._scale / growth)
        fields.setNumber(field, "Power", 1)
        fields.setAsBackgroundMesh(field)

    def generate(self) -> list[FaceMesh]:
        """Mesh the faces, and return their triangles in the original coordinates."""
        mesh = self._model.mesh
        try:
            self._model.geo.synchronize()
            for surface, (tags, _) in self._embedded.items():
                mesh.embed(0, tags, 2, surface)
            mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific.
            raise GeometryError(f"gmsh could not mesh the shape: {error}") from None
        # gmsh lists the nodes of points in order of tag: edge nodes, then embedded nodes.
        given = mesh.getNodes(0, -1, returnParametricCoord=False)[0]
        index = np.zeros(int(mesh.getMaxNodeTag()) + 1, dtype=np.intp)
        index[given[: len(self._used)]] = self._used
        filled, first = [], len(self._used)
        for surface in self.surfaces:
            _, embedded = self._embedded.get(surface, ([], np.empty(0, dtype=np.complex128)))
            added, xyz, _ = mesh.getNodes(2, surface, returnParametricCoord=False)
            nodes = np.append(given[first : first + len(embedded)], added)
            first += len(embedded)
            index[nodes] = self._point_count + np.arange(len(nodes))
            inner = np.append(embedded, self._origin + self._scale * (xyz[0::3] + 1j * xyz[1::3]))
            triangles = index[mesh.getElementsByType(2, surface)[1]].reshape(-1, 3)
            filled.append(FaceMesh(inner, triangles))
        return filled

    def _scaled(self, points: Points) -> list[complex]:
        return list(((points - self._origin) / self._scale).tolist())


@contextmanager
def _gmsh_faces(
    points: Points, chains: list[Indices], faces: list[Face], options: dict[str, Any]
) -> Iterator[_GmshFaces]:
    with scratch_model(_OPTIONS | options) as session:
        try:
            gmsh_faces = _GmshFaces(session.gmsh.model, points, chains, faces)
        except Exception as error:  # gmsh raises nothing more specific.
            raise GeometryError(f"gmsh could not mesh the shape: {error}") from None
        yield gmsh_faces
