"""Checking the triangles that gmsh generates, and meshing a face again if they are poor.

gmsh is fastest when it interpolates element sizes between the nodes on the edges. Where those sizes
differ a hundredfold, its advancing front may stop early and leave a fan of needle-shaped elements,
without an error. The field in such a fan can be wrong by a large factor.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError
from emdesign.geometry.curves import cross, format_point
from emdesign.mesh.faces import Face
from emdesign.mesh.sizing.sizes import Sizes
from emdesign.mesh.triangulate import Algorithm, FaceMesh, triangulate, triangulate_graded

# A triangle with this aspect ratio has an angle of about 10°. In sound meshes of some thirty
# devices and FEMM models the worst ratio was 2 to 4.4, and failed fronts gave 25 to 1,400.
MAX_ASPECT_RATIO = 6.0
# Up to this ratio, a triangle is worth another try but does not spoil the field.
_HARMLESS_ASPECT_RATIO = 2 * MAX_ASPECT_RATIO
# A face keeps its mesh if at most this share of its triangles is poor, and all are harmless. A very
# large face would otherwise nearly always be meshed again. The share is a heuristic choice.
_POOR_SHARE = 1e-4
# In a face that is meshed with graded sizes, the size grows by at most this much per unit of
# distance. The value is a heuristic choice: slower growth gives better shapes and more elements.
_MAX_GROWTH = 0.3
# A face that is wider than this many of its longest facets would take over 5,000 such elements.
_WIDE_FACE_RATIO = 50


class Triangulation(NamedTuple):
    """The linear triangles of all faces.

    Attributes:
        vertex_points: The positions of the nodes on the edges, followed by the interior nodes.
        by_face: The anticlockwise triangles of each face, as an array (elements, 3).
        warnings: One warning if needle-shaped elements remain after every method was tried.
    """

    vertex_points: Points
    by_face: list[Indices]
    warnings: tuple[str, ...]


class _CheckedMesh(NamedTuple):
    """The mesh of a face, with the aspect ratio and the centroid of its worst triangle."""

    mesh: FaceMesh
    worst_ratio: float
    worst_point: complex
    is_acceptable: bool


def fill_faces(
    points: Points, chains: list[Indices], faces: list[Face], sizes: Sizes, scale: float
) -> Triangulation:
    """Triangulate and check each face. The factor `scale` multiplies every element size."""
    spacing = edge_spacing(points, chains)
    interpolated = _triangulate_by_interpolation(points, chains, faces, sizes, scale)
    results = []
    for index, face in enumerate(faces):
        mesh = interpolated.get(index)
        best = mesh and _check(face, mesh, points, spacing)
        for algorithm in (Algorithm.FRONTAL, Algorithm.DELAUNAY, Algorithm.MESH_ADAPT):
            if best and best.is_acceptable:
                break
            growth = scale * min(_MAX_GROWTH, sizes.growth)
            largest = scale * min(sizes.limit(face), _MAX_GROWTH * _diameter(face))
            with suppress(GeometryError):
                mesh = triangulate_graded(points, chains, face, growth, largest, algorithm)
                checked = _check(face, mesh, points, spacing)
                if checked and not (best and best.worst_ratio <= checked.worst_ratio):
                    best = checked
        if not best:
            near = format_point(face.rings[0][0])
            raise GeometryError(f"gmsh could not mesh the face that has a corner at {near}")
        results.append(best)
    return _join_faces(points, results)


def edge_spacing(points: Points, chains: list[Indices]) -> Reals:
    """Return, for each node on the edges, the longest facet along an edge that ends at the node."""
    ends = np.concatenate([[chain[:-1], chain[1:]] for chain in chains], axis=1)
    spacing = np.zeros(len(points))
    np.maximum.at(spacing, ends.ravel(), np.tile(abs(points[ends[1]] - points[ends[0]]), 2))
    return spacing


def aspect_ratios(vertex_points: Points, triangles: Indices, spacing: Reals) -> Reals:
    """Return each triangle's longest facet divided by its height.

    Along a narrow gap or in a cusp, triangles are meant to be as long as the facets on the edges.
    The height therefore counts as at least the largest `spacing` at the triangle's nodes.
    """
    a, b, c = vertex_points[triangles.T]
    longest = np.max([abs(b - a), abs(c - b), abs(a - c)], axis=0)
    on_edges = np.append(spacing, 0).take(triangles.T, mode="clip").max(axis=0)
    with np.errstate(divide="ignore"):
        return np.asarray(longest / np.maximum(abs(cross(b - a, c - a)) / longest, on_edges))


def _check(face: Face, mesh: FaceMesh, points: Points, spacing: Reals) -> _CheckedMesh | None:
    """Return the mesh with its worst triangle, or None if its area is not that of the face."""
    # The face's own nodes are numbered afresh, so the cost does not depend on the other faces.
    used, numbers = np.unique(mesh.triangles, return_inverse=True)
    on_edges, inner = np.split(used, [used.searchsorted(len(points))])
    vertex_points = np.append(points[on_edges], mesh.inner[inner - len(points)])
    triangles = numbers.reshape(-1, 3)
    a, b, c = vertex_points[triangles.T]
    areas = cross(b - a, c - a) / 2
    if not math.isclose(abs(areas).sum(), face.area, rel_tol=1e-6):
        return None
    ratios = aspect_ratios(vertex_points, triangles, spacing[on_edges])
    anticlockwise = np.where(areas[:, None] > 0, mesh.triangles, mesh.triangles[:, ::-1])
    centroid = vertex_points[triangles[ratios.argmax()]].mean()
    worst, poor_share = float(ratios.max()), float((ratios > MAX_ASPECT_RATIO).mean())
    is_acceptable = worst <= _HARMLESS_ASPECT_RATIO and poor_share <= _POOR_SHARE
    return _CheckedMesh(
        FaceMesh(mesh.inner, anticlockwise), worst, complex(centroid), is_acceptable
    )


def _triangulate_by_interpolation(
    points: Points, chains: list[Indices], faces: list[Face], sizes: Sizes, scale: float
) -> dict[int, FaceMesh]:
    """Mesh the faces with interpolated sizes, and return the meshes by the index of the face.

    Faces that need graded sizes are left out, and so are all faces if gmsh fails.
    """
    interior_points = [sizes.interior_sources(face, scale) for face in faces]
    chosen = [
        index
        for index, (face, sources) in enumerate(zip(faces, interior_points, strict=True))
        if len(sources.points) or not _is_wide(face, sizes, scale)
    ]
    with suppress(GeometryError):
        if chosen:
            meshes = triangulate(
                points, chains, [faces[i] for i in chosen], [interior_points[i] for i in chosen]
            )
            return dict(zip(chosen, meshes, strict=True))
    return {}


def _is_wide(face: Face, sizes: Sizes, scale: float) -> bool:
    """Return whether a face's facets are all so short that interpolating sizes wastes elements."""
    longest = max(abs(np.roll(ring, 1) - ring).max() for ring in face.rings) / scale
    return bool(face.area > (_WIDE_FACE_RATIO * longest) ** 2 and sizes.limit(face) > 2 * longest)


def _diameter(face: Face) -> float:
    outline = face.rings[0]
    return math.hypot(np.ptp(outline.real), np.ptp(outline.imag))


def _join_faces(points: Points, results: list[_CheckedMesh]) -> Triangulation:
    """Number the interior nodes of all faces consecutively, and warn of needle-shaped elements."""
    by_face, offset = [], 0
    for inner, triangles in (result.mesh for result in results):
        by_face.append(triangles + offset * (triangles >= len(points)))
        offset += len(inner)
    vertex_points = np.concatenate([points, *(result.mesh.inner for result in results)])
    worst = max(results, key=lambda result: result.worst_ratio)
    if worst.worst_ratio <= _HARMLESS_ASPECT_RATIO:
        return Triangulation(vertex_points, by_face, ())
    warning = (
        f"the mesh has needle-shaped elements near {format_point(worst.worst_point)}, where the "
        "field may be wrong; compare with refine=1, or give the region there a smaller mesh_size"
    )
    return Triangulation(vertex_points, by_face, (warning,))
