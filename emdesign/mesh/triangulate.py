"""Filling faces with triangles. This is the only module that calls gmsh."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from emdesign.errors import EmdesignError, GeometryError
from emdesign.mesh.faces import Face
from emdesign.model.curves import Indices, Points

SYSTEM_LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"

_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.AutoCoherence": 0,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.Renumber": 0,
}

_LOCK = threading.Lock()  # gmsh keeps one global state


def triangulate(
    points: Points, vertex_count: int, chains: list[Indices], faces: list[Face]
) -> tuple[Points, list[Indices]]:
    """Fill faces whose edges are the `chains` of `points`, which start and end at vertices.

    Returns the given points followed by the new ones, and the triangles of each face.
    """
    origin = points.mean()
    scale = abs(points - origin).max()
    scaled = (points - origin) / scale
    xyz = np.column_stack([scaled.real, scaled.imag, np.zeros(len(points))])
    with _LOCK, _scratch_model() as model:
        for vertex in range(vertex_count):
            model.addDiscreteEntity(0, vertex + 1)
            model.setCoordinates(vertex + 1, *xyz[vertex])
            model.mesh.addNodes(0, vertex + 1, [vertex + 1], xyz[vertex])
        for tag, chain in enumerate(chains, start=1):
            model.addDiscreteEntity(1, tag, [chain[0] + 1, chain[-1] + 1])
            model.mesh.addNodes(1, tag, chain[1:-1] + 1, xyz[chain[1:-1]].ravel())
            model.mesh.addElementsByType(tag, 1, [], np.repeat(chain + 1, 2)[1:-1])
        try:
            surfaces = [
                model.geo.addPlaneSurface([model.geo.addCurveLoop(loop) for loop in face.loops])
                for face in faces
            ]
            model.geo.synchronize()
            model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise GeometryError(f"gmsh could not mesh the shape: {error}") from None
        tags, coordinates, _ = model.mesh.getNodes(2, -1, returnParametricCoord=False)
        triangles = [model.mesh.getElementsByType(2, surface)[1] for surface in surfaces]

    index = np.arange(-1, max(len(points), int(tags.max(initial=0))))
    index[tags] = len(points) + np.arange(len(tags))
    inner = origin + scale * (coordinates[0::3] + 1j * coordinates[1::3])
    return np.append(points, inner), [index[face].reshape(-1, 3) for face in triangles]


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
