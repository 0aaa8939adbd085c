"""Filling faces with triangles. This is the only module that calls gmsh."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from emdesign.errors import EmdesignError, GeometryError
from emdesign.mesh.faces import Face
from emdesign.mesh.features import Seeds
from emdesign.model.curves import Indices, Points

SYSTEM_LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"

_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.AutoCoherence": 0,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.LcIntegrationPrecision": 1e-2,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RecombineAll": 0,
}

_LOCK = threading.Lock()  # gmsh keeps one global state


def triangulate(
    points: Points, chains: list[Indices], faces: list[Face], clearings: list[Seeds]
) -> tuple[Points, list[Indices]]:
    """Fill faces whose edges are the `chains` of `points`, with a node at each clearing.

    Returns the given points followed by the new ones, and the triangles of each face.
    """
    origin = points.mean()
    scale = abs(points - origin).max()
    scaled = (points - origin) / scale
    embedded: dict[int, list[int]] = {}
    with _LOCK, _scratch_model() as model:
        try:
            surfaces = _draw(model.geo, scaled, chains, faces)
            for surface, (centres, sizes) in zip(surfaces, clearings, strict=True):
                places = zip(
                    ((centres - origin) / scale).tolist(), (sizes / scale).tolist(), strict=True
                )
                embedded[surface] = [
                    model.geo.addPoint(p.real, p.imag, 0, size) for p, size in places
                ]
            model.geo.synchronize()
            for surface, tags in embedded.items():
                if tags:
                    model.mesh.embed(0, tags, 2, surface)
            model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise GeometryError(f"gmsh could not mesh the shape: {error}") from None
        given = model.mesh.getNodes(0, -1, returnParametricCoord=False)[0]
        added, xyz, _ = model.mesh.getNodes(2, -1, returnParametricCoord=False)
        triangles = [model.mesh.getElementsByType(2, surface)[1] for surface in surfaces]

    nodes = np.append(given, added)
    index = np.zeros(int(nodes.max()) + 1, dtype=np.intp)
    index[nodes] = np.arange(len(nodes))
    inner = origin + scale * (xyz[0::3] + 1j * xyz[1::3])
    return np.concatenate([points, *(each.points for each in clearings), inner]), [
        index[face].reshape(-1, 3) for face in triangles
    ]


def _draw(geo: Any, points: Points, chains: list[Indices], faces: list[Face]) -> list[int]:
    """Each side of an element on an edge is a line of its own, so gmsh adds no node to it."""
    for tag, point in enumerate(points.tolist(), start=1):
        geo.addPoint(point.real, point.imag, 0, tag=tag)
    lines: dict[int, list[int]] = {}
    for edge, chain in enumerate(chains, start=1):
        lines[edge] = [geo.addLine(start, end) for start, end in pairwise((chain + 1).tolist())]
        lines[-edge] = [-line for line in reversed(lines[edge])]
        for line in lines[edge]:
            geo.mesh.setTransfiniteCurve(line, 2)
    return [
        geo.addPlaneSurface(
            [
                geo.addCurveLoop([line for edge in loop for line in lines[edge]])
                for loop in face.loops
            ]
        )
        for face in faces
    ]


@contextmanager
def _scratch_model() -> Iterator[Any]:
    """An empty gmsh model that leaves the user's own gmsh session, if any, as it was."""
    gmsh = _load()
    borrowed = gmsh.isInitialized()
    if borrowed:
        previous = gmsh.model.getCurrent()
        saved = {name: gmsh.option.getNumber(name) for name in _OPTIONS}
    else:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("emdesign")
    try:
        yield gmsh.model
    finally:
        gmsh.model.remove()
        if borrowed:
            gmsh.model.setCurrent(previous)
            for name, value in saved.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()


def _load() -> Any:
    try:
        import gmsh
    except OSError as error:
        raise EmdesignError(
            f"gmsh cannot load ({error}); on Debian or Ubuntu run: "
            f"sudo apt-get install {SYSTEM_LIBRARIES}"
        ) from None
    return gmsh
