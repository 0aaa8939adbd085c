"""The electromagnet in NGSolve: remeshed, on one moved mesh, and as the accurate reference."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from netgen.meshing import Mesh

from . import problem
from .magnetostatics import Magnetostatics, spline
from .newton import default_tolerance
from .problem import BOX, FACE_RADII, MM, REGIONS, SAMPLE_RADII, Array, Curve

# The element size in mm at each of `problem.vertices`, the grading and the size in the iron, for
# size = 1. They were tuned for this device.
SIZES = [2.2, 2.2, 1.3, 0.18, 0.7, 1.4, 9, 10, 4, 6, 7, 7, 7, 7, 2, 1.3, 0.5, 60, 60, 50]
GRADING = 0.33
IRON_SIZE = 10
# The mesh is regenerated once an element is stretched this much more in one direction than in
# another. This heuristic trades accuracy against the number of new meshes.
MAX_DISTORTION = 2.0


def _geometry(design: Sequence[float], sizes: Sequence[float]) -> Any:
    """Return the Netgen geometry, with an element size in mm at each vertex."""
    geometry = SplineGeometry()
    points = problem.vertices(design)
    for point, h in zip(points, sizes, strict=True):
        geometry.AppendPoint(*point, maxh=h * MM)
    left = {}
    for domain, (name, loops) in enumerate(REGIONS.items(), start=1):
        geometry.SetMaterial(domain, name)
        left.update({side: domain for loop in loops for side in problem.sides(loop)})
    for (i, j), domain in left.items():
        right = left.get((j, i), 0)
        if domain < right:
            continue
        (r0, z0), (r1, z1) = points[i], points[j]
        fixed = r0 == r1 == 0 or r0 == r1 == BOX or z0 == z1 == BOX
        name = "fixed" if fixed else "free"
        # Netgen can miss a small size at the end of a long line and leave a sliver there,
        # so the line is cut into pieces that lengthen away from such an end.
        length = np.hypot(r1 - r0, z1 - z0)
        near, far = (sizes[k] * MM / length * 6.0 ** np.arange(1, 6) for k in (i, j))
        cuts = [*near[near < 0.25], *(1 - far[far < 0.25])[::-1]]
        inner = [geometry.AppendPoint(r0 + t * (r1 - r0), z0 + t * (z1 - z0)) for t in cuts]
        for piece in pairwise([i, *inner, j]):
            geometry.Append(["line", *piece], leftdomain=domain, rightdomain=right, bc=name)
    return geometry


def _mesh(design: Sequence[float], size: float, passes: int) -> Any:
    """Return a graded mesh, improved by this many passes of Netgen's optimiser."""
    geometry = _geometry(design, [size * h for h in SIZES])
    geometry.SetDomainMaxH(1, size * IRON_SIZE * MM)
    return ng.Mesh(geometry.GenerateMesh(grading=min(size * GRADING, 1), optsteps2d=passes))


class _Model(Magnetostatics):
    """The electromagnet on one mesh."""

    def __init__(self, mesh: Any, h: Any, ampere_turns: float, order: int = 2) -> None:
        density = problem.current_density(ampere_turns)
        super().__init__(mesh, {"iron": h}, density, order, axisymmetric=True)
        # The midplane never moves.
        self._probes = mesh(SAMPLE_RADII, np.zeros_like(SAMPLE_RADII))

    def gap_field(self, tolerance: float) -> Array:
        """Solve, starting from the present potential, and return Bz at `SAMPLE_RADII`."""
        self.solve(tolerance)
        return self.rotated_flux_density[0](self._probes).ravel()


class NgsolveRemeshed:
    """A Netgen and NGSolve solver that remeshes each design and solves it from a cold start."""

    def __init__(
        self, curve: Curve, ampere_turns: float, size: float, tolerance: float | None = None
    ) -> None:
        self.unknowns = 0
        self._h = spline(curve)
        self._ampere_turns = ampere_turns
        self._size = size
        self._tolerance = tolerance or default_tolerance(ampere_turns)

    def evaluate(self, design: Sequence[float]) -> Array:
        """Return Bz at `SAMPLE_RADII` for the pole face heights p1 to p4 in mm."""
        # More passes cost more time than the unknowns that they save.
        model = _Model(_mesh(design, self._size, passes=1), self._h, self._ampere_turns)
        self.unknowns = model.unknowns
        return model.gap_field(self._tolerance)


class Electromagnet:
    """A remeshing solver of any order at the default current, which returns the outputs."""

    def __init__(self, steel: Curve, size: float, order: int = 2, tolerance: float = 1e-2) -> None:
        self.unknowns = 0
        self._h, self._size, self._order, self._tolerance = spline(steel), size, order, tolerance

    def evaluate(self, design: Sequence[float]) -> dict[str, float]:
        model = _Model(_mesh(design, self._size, passes=1), self._h, 340.0, self._order)
        self.unknowns = model.unknowns
        return problem.outputs(model.gap_field(self._tolerance), 0.02)


class _Motion:
    """A mesh morpher that moves the points along z to follow the pole face.

    Writing to the points keeps the elements affine, which assembles faster than SetDeformation.
    """

    def __init__(self, mesh: Any, design: Array) -> None:
        self._design = design
        self._points = mesh.ngmesh.Coordinates()
        self._triangles = mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1
        r, z = self._points.T.copy()
        self._z = z
        self._to_reference = np.linalg.inv(self._jacobians())

        # Each of p1 to p4 has a harmonic displacement mode. Small elements are stiffer, so they
        # move with the pole's edge. Points may slide along the axis and the pole's side.
        space = ng.H1(mesh, order=1)
        u, v = space.TnT()
        stiffness = ng.grad(u) * ng.grad(v) / ng.specialcf.mesh_size**2
        laplace = ng.BilinearForm(stiffness * ng.dx).Assemble().mat
        eps = 1e-9
        face = (r < FACE_RADII[-1] + eps) & (abs(z - np.interp(r, FACE_RADII, design * MM)) < eps)
        beside_coil = (r > problem.COIL[0][0] - eps) & (z > problem.COIL[0][1] - eps)
        fixed = face | beside_coil | (z < eps) | (z > 60 * MM - eps) | (r > 105 * MM - eps)
        inverse = laplace.Inverse(ng.BitArray((~fixed).tolist()), inverse="sparsecholesky")
        mode = laplace.CreateColVector()
        modes = []
        for unit in np.eye(4):
            mode.FV().NumPy()[:] = face * np.interp(r, FACE_RADII, unit * MM)
            mode.data -= inverse * (laplace * mode).Evaluate()
            modes.append(mode.FV().NumPy().copy())
        self._modes = np.array(modes)

    def _jacobians(self) -> Any:
        corners = self._points[self._triangles]
        return (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)

    def move(self, design: Array) -> bool:
        """Move the points to the design, and return whether the distortion is acceptable."""
        self._points[:, 1] = self._z + (design - self._design) @ self._modes
        # Radii are fixed, so each element's deformation gradient is [[1, 0], [shear, stretch]].
        shear, stretch = np.einsum("ek,ekj->je", self._jacobians()[:, 1], self._to_reference)
        # |F|² / det F = k + 1/k for the ratio k of F's singular values; inverted elements fail.
        limit = MAX_DISTORTION + 1 / MAX_DISTORTION
        return bool(np.all(1 + shear**2 + stretch**2 < limit * stretch))


class NgsolveMoved:
    """An NGSolve solver that morphs one mesh and warm-starts from the nearest earlier solution."""

    def __init__(
        self, curve: Curve, ampere_turns: float, size: float, tolerance: float | None = None
    ) -> None:
        self.unknowns = 0
        self.meshes = 0
        self._h = spline(curve)
        self._ampere_turns = ampere_turns
        self._size = size
        self._tolerance = tolerance or default_tolerance(ampere_turns, warm=True)
        self._designs = np.empty((0, 4))
        self._solutions: list[Array] = []

    def evaluate(self, design: Sequence[float]) -> Array:
        """Return Bz at `SAMPLE_RADII` for the pole face heights p1 to p4 in mm."""
        p = np.array(design, dtype=float)
        if self._solutions and self._motion.move(p):
            nearest = np.linalg.norm(self._designs - p, axis=1).argmin()
            self._model.values[:] = self._solutions[nearest]
        else:
            self._remesh(p)
        bz = self._model.gap_field(self._tolerance)
        self._designs = np.vstack([self._designs, p])
        self._solutions.append(self._model.values.copy())
        return bz

    def _remesh(self, design: Array) -> None:
        mesh = _mesh(design.tolist(), self._size, passes=3)
        self._model: _Model = _Model(mesh, self._h, self._ampere_turns)
        self._motion: _Motion = _Motion(mesh, design)
        self._designs, self._solutions = np.empty((0, 4)), []
        self.unknowns = self._model.unknowns
        self.meshes += 1


def imported_mesh(points: Array, regions: dict[str, Any], fixed: Any) -> Any:
    """Build a mesh from points in metres, triangles by region, and the facets on which A = 0."""
    mesh = Mesh(dim=2)
    mesh.AddPoints(np.column_stack([points, np.zeros(len(points))]))
    for name, triangles in regions.items():
        mesh.AddElements(2, mesh.AddRegion(name, dim=2), triangles.astype(np.int32))
    mesh.AddElements(1, mesh.AddRegion("fixed", dim=1), fixed.astype(np.int32))
    return ng.Mesh(mesh)


def solve_cold(mesh: Any, curve: Curve, ampere_turns: float) -> Array:
    """Solve from a zero potential, and return Bz at `SAMPLE_RADII`."""
    return _Model(mesh, spline(curve), ampere_turns).gap_field(default_tolerance(ampere_turns))


def reference(
    curve: Curve, ampere_turns: float, design: Sequence[float], order: int = 5, size: float = 1.0
) -> Array:
    """Return Bz at `SAMPLE_RADII` to about 1e-5. Raise `order` or lower `size` to check that."""
    # The field is singular at the iron's corners.
    sizes = [1, 0.1, 0.02, 0.005, 0.03, 0.03, 5, 5, 0.5, 5, 5, 5, 5, 5, 3, 1, 0.6, 60, 60, 60]
    geometry = _geometry(design, [size * h for h in sizes])
    geometry.SetDomainMaxH(1, size * 4 * MM)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size * 60 * MM, grading=size * 0.5))
    h = spline(curve)
    # Most Newton steps are taken at order 2, where they are cheap.
    coarse = _Model(mesh, h, ampere_turns)
    coarse.solve(1e-2)
    model = _Model(mesh, h, ampere_turns, order)
    model.potential.Set(coarse.potential)
    return model.gap_field(1e-5)
