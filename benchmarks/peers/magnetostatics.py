"""Nonlinear magnetostatics in NGSolve, planar or axisymmetric, tuned for small models."""

from collections.abc import Mapping
from typing import Any

import ngsolve as ng
import numpy as np

from . import problem
from .newton import newton
from .problem import NU0, Array, Curve

# Three points keep the order of convergence of quadratic elements. NGSolve's own three lie on
# the edges, and so on the axis, where A / r cannot be evaluated.
THREE_POINTS = ng.IntegrationRule([(1 / 6, 1 / 6), (2 / 3, 1 / 6), (1 / 6, 2 / 3)], [1 / 6] * 3)


def spline(curve: Curve) -> Any:
    """Convert H(B) exactly to a BSpline, with triple knots and Bezier points as coefficients."""
    h = problem.field_strength(curve)
    width = np.diff(h.x)
    _, c2, c1, c0 = h.c
    bezier = np.column_stack([c0, c0 + c1 * width / 3, c0 + (2 * c1 + c2 * width) * width / 3])
    knots = [h.x[0], *np.repeat(h.x, 3), h.x[-1]]
    return ng.BSpline(4, knots, [*bezier.ravel(), float(h(h.x[-1]))])


class Magnetostatics:
    """The forms and the factorisation on one mesh, whose points may move between solves.

    `laws` holds H(B) for each magnetic region. The region "coil" carries the current and must not
    move. The potential is zero on the boundary "fixed".
    """

    def __init__(
        self,
        mesh: Any,
        laws: Mapping[str, Any],
        current_density: float,
        order: int,
        *,
        axisymmetric: bool,
    ) -> None:
        # NGSolve otherwise starts threads of its own, whatever OMP_NUM_THREADS says.
        ng.SetNumThreads(1)
        space = ng.H1(mesh, order=order, dirichlet="fixed")
        self.potential = ng.GridFunction(space)
        self._free = space.FreeDofs()
        self.unknowns: int = self._free.NumSet()
        u, v = space.TnT()
        r = ng.x if axisymmetric else 1
        rule = THREE_POINTS if order == 2 else ng.IntegrationRule(ng.TRIG, 2 * order - 2)

        def flux(a: Any) -> Any:
            return ng.grad(a) + ng.CF((1 / r, 0)) * a if axisymmetric else ng.grad(a)

        def dx(*regions: str) -> Any:
            return ng.dx("|".join(regions), intrules={ng.TRIG: rule})

        def form() -> Any:
            return ng.BilinearForm(
                space, symmetric=True, symmetric_storage=True, check_unused=False
            )

        self._air = form()
        self._air += NU0 * r * (flux(u) * flux(v)) * dx(*set(mesh.GetMaterials()) - set(laws))
        # This zero term reserves the iron's entries in the matrix's sparsity pattern.
        self._air += ng.Parameter(0) * u * v * dx(*laws)

        self.rotated_flux_density = b = flux(self.potential)
        """B rotated by 90°, which assembles faster: (Bz, -Br), or (-By, Bx) if planar."""
        norm = ng.Norm(b) + 1e-12
        self._iron_tangent = form()
        self._iron_residual = ng.LinearForm(space)
        for region, h in laws.items():
            # The tangent written out, with the material cached at each point, assembles in about
            # half the time of AssembleLinearization.
            nu = h(norm) / norm
            dnu = (h.Differentiate()(norm) - nu) / (norm * norm)
            tensor = ng.CacheCF((r * (nu * ng.Id(2) + dnu * ng.OuterProduct(b, b))).Compile())
            self._iron_tangent += (tensor * flux(u)) * flux(v) * dx(region)
            self._iron_residual += ng.CacheCF((r * nu * b).Compile()) * flux(v) * dx(region)

        self._load = ng.LinearForm(space)
        self._load += current_density * r * v * dx("coil")
        self._load.Assemble()

        self._rhs = self.potential.vec.CreateVector()
        self._result = self.potential.vec.CreateVector()
        self._inverse: Any = None

    @property
    def values(self) -> Any:
        """A writable view of the potential's coefficients."""
        return self.potential.vec.FV().NumPy()

    def solve(self, tolerance: float) -> None:
        """Solve, starting from the present potential."""
        self._air.Assemble()
        load = self._load.vec.FV().NumPy()
        start = self.values.copy()
        self.values[:] = newton(start, load, self._residual, self._solve_tangent, tolerance)

    def _residual(self, a: Array) -> Any:
        self.values[:] = a
        self._iron_residual.Assemble()
        air = self._air.mat * self.potential.vec
        self._result.data = air + self._iron_residual.vec - self._load.vec
        return self._result.FV().NumPy().copy()

    def _solve_tangent(self, rhs: Array) -> Any:
        air, iron = self._air.mat, self._iron_tangent.Assemble().mat
        if self._inverse is None:
            self._tangent = air.CreateMatrix()
            self._iron_entries = np.searchsorted(_entries(air), _entries(iron))
        entries = self._tangent.AsVector().FV().NumPy()
        entries[:] = air.AsVector().FV().NumPy()
        entries[self._iron_entries] += iron.AsVector().FV().NumPy()
        if self._inverse is None:
            self._inverse = self._tangent.Inverse(self._free, inverse="sparsecholesky")
        else:
            self._inverse.Update()  # This reuses the ordering and the symbolic factorisation.
        self._rhs.FV().NumPy()[:] = rhs
        self._result.data = self._inverse * self._rhs
        return self._result.FV().NumPy().copy()


def _entries(matrix: Any) -> Any:
    """Return an ascending key for each stored entry of a sparse matrix."""
    _, columns, starts = matrix.CSR()
    bounds = np.array(starts, dtype=np.int64)
    rows = np.repeat(np.arange(matrix.height), bounds[1:] - bounds[:-1])
    return rows * matrix.height + np.array(columns, dtype=np.int64)
