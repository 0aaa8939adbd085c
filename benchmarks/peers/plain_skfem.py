"""The electromagnet with a new gmsh mesh for each design and textbook scikit-fem forms."""

from collections.abc import Sequence
from typing import Any

import gmsh
import numpy as np
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementTriP2, LinearForm, MeshTri, condense, solve
from skfem.helpers import dot

from . import problem
from .newton import default_tolerance, newton
from .problem import BOX, MM, NU0, REGIONS, SAMPLE_RADII, Array, Curve

# The element sizes in mm at some of `problem.vertices`, for size = 1. Elements grow by GRADING
# times the distance from those vertices. The values were tuned for this device.
SIZES = {0: 2.8, 1: 1.8, 2: 1.4, 3: 0.25, 4: 1.0, 5: 2.1, 14: 1.3, 15: 2.2, 16: 0.6}
GRADING = 0.43
IRON_SIZE = 13.0


def _curl(u: Any, r: Array) -> Array:
    """Return (Br, Bz) of the azimuthal potential u."""
    return np.array([-u.grad[1], u.grad[0] + u / r])


@BilinearForm  # type: ignore[untyped-decorator, unused-ignore]
def _air(u: Any, v: Any, w: Any) -> Any:
    r = w.x[0]
    return NU0 * dot(_curl(u, r), _curl(v, r)) * r


@BilinearForm  # type: ignore[untyped-decorator, unused-ignore]
def _iron_tangent(u: Any, v: Any, w: Any) -> Any:
    r = w.x[0]
    bu, bv = _curl(u, r), _curl(v, r)
    return (w.nu * dot(bu, bv) + w.dnu * dot(w.b, bu) * dot(w.b, bv)) * r


@LinearForm  # type: ignore[untyped-decorator, unused-ignore]
def _iron_residual(v: Any, w: Any) -> Any:
    r = w.x[0]
    return w.nu * dot(w.b, _curl(v, r)) * r


@LinearForm  # type: ignore[untyped-decorator, unused-ignore]
def _source(v: Any, w: Any) -> Any:
    return w.j * v * w.x[0]


def _symmetric_lu(matrix: Any, rhs: Array) -> Any:
    """Solve a small positive definite system with SuperLU, about twice as fast as `spsolve`."""
    lu = splu(
        matrix.T,  # The transpose is the same matrix in CSC form, without a copy.
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return lu.solve(rhs)


def _mesh(design: Sequence[float], size: float) -> tuple[Any, dict[str, Any]]:
    """Return a mesh of the design, and the elements of each region."""
    gmsh.clear()
    geo = gmsh.model.geo
    vertices = problem.vertices(design)
    points = [geo.addPoint(r, z, 0) for r, z in vertices]
    lines: dict[tuple[int, int], int] = {}

    def line(i: int, j: int) -> int:
        if (i, j) not in lines:
            lines[i, j] = geo.addLine(points[i], points[j])
            lines[j, i] = -lines[i, j]
        return lines[i, j]

    surfaces = [
        geo.addPlaneSurface([geo.addCurveLoop([line(*s) for s in problem.sides(k)]) for k in loops])
        for loops in REGIONS.values()
    ]
    geo.synchronize()

    # A size field gives less than half the error of sizes at the points, for as many unknowns.
    cones = []
    for i, h in SIZES.items():
        r, z = vertices[i]
        cones.append(f"{h * MM:.6f} + {GRADING} * Sqrt((x - {r:.6f})^2 + (y - {z:.6f})^2)")
    field = gmsh.model.mesh.field
    graded, iron, least = field.add("MathEval"), field.add("Constant"), field.add("Min")
    field.setString(graded, "F", f"{size} * Min({', '.join(cones)})")
    field.setNumbers(iron, "SurfacesList", surfaces[:1])
    field.setNumber(iron, "VIn", size * IRON_SIZE * MM)
    field.setNumbers(least, "FieldsList", [graded, iron])
    field.setAsBackgroundMesh(least)
    gmsh.model.mesh.generate(2)

    tags, xyz, _ = gmsh.model.mesh.getNodes()
    index = np.zeros(int(tags.max()) + 1, dtype=np.int32)
    index[tags] = np.arange(len(tags))
    blocks = [index[gmsh.model.mesh.getElementsByType(2, s)[1]].reshape(-1, 3) for s in surfaces]
    mesh = MeshTri(xyz.reshape(-1, 3)[:, :2].T.copy(), np.vstack(blocks).T.copy())
    ends = np.cumsum([len(block) for block in blocks])
    return mesh, dict(zip(REGIONS, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


class PlainScikitFem:
    """A gmsh and scikit-fem solver that remeshes each design and solves it from a cold start."""

    def __init__(
        self, curve: Curve, ampere_turns: float, size: float, tolerance: float | None = None
    ) -> None:
        self.unknowns = 0
        self._h = problem.field_strength(curve)
        self._j = problem.current_density(ampere_turns)
        self._size = size
        self._tolerance = tolerance or default_tolerance(ampere_turns)
        if not gmsh.isInitialized():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        # The default, 1e-9, evaluates the size field along each line far more than needed.
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)

    def evaluate(self, design: Sequence[float]) -> Array:
        """Return Bz at `SAMPLE_RADII` for the pole face heights p1 to p4 in mm."""
        mesh, regions = _mesh(design, self._size)
        element = ElementTriP2()
        # Three points keep the order of convergence of quadratic elements.
        whole = Basis(mesh, element, intorder=2)
        iron = whole.with_elements(regions["iron"])
        coil = whole.with_elements(regions["coil"])
        air = whole.with_elements(np.setdiff1d(np.arange(mesh.nelements), regions["iron"]))
        r, z = whole.doflocs
        free = np.flatnonzero((r > 1e-9) & (np.maximum(r, z) < BOX - 1e-9))
        self.unknowns = len(free)

        stiffness = _air.assemble(air)
        load = _source.assemble(coil, j=self._j)
        radius = iron.global_coordinates()[0]
        state: dict[str, Array] = {}

        def residual(a: Array) -> Any:
            b = _curl(iron.interpolate(a), radius)
            norm = np.hypot(*b) + 1e-12
            nu = self._h(norm) / norm
            state.update(b=b, nu=nu, dnu=(self._h(norm, 1) - nu) / norm**2)
            return stiffness @ a + _iron_residual.assemble(iron, **state) - load

        def solve_tangent(rhs: Array) -> Any:
            tangent = stiffness + _iron_tangent.assemble(iron, **state)
            return solve(*condense(tangent, rhs, I=free), solver=_symmetric_lu)

        a = newton(whole.zeros(), load, residual, solve_tangent, self._tolerance)

        # Probes give values only; a central difference is exact within a quadratic element.
        step = 1e-8
        radii = np.concatenate([SAMPLE_RADII - step, SAMPLE_RADII + step])
        probes = whole.probes(np.array([radii, np.full_like(radii, 1e-12)]))
        inner, outer = np.split(probes @ a, 2)
        return (outer - inner) / (2 * step) + (outer + inner) / (2 * SAMPLE_RADII)
