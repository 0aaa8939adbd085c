"""The factorizations of eddy-current models, beside a plain call of SciPy's SuperLU.

Run it as `make benchmark-eddy_currents`. PARDISO is measured if the extra `large` is installed.
"Again" is the factor of another matrix of the same pattern, as in Newton's method or a study.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import emdesign as em
from benchmarks.isolation import use_one_core
from benchmarks.tables import heading, row
from emdesign.factorization import OrderedLU, Pardiso, complex_symmetric, has_pardiso, lu_solver
from emdesign.fem.dofs import Factor, SolverPool
from emdesign.mesh.reference import ReferenceMesh
from emdesign.model.resolve import build_layout
from emdesign.physics.registry import discretize

HOT_STEEL = em.Material("hot steel", conductivity=1e6)
CASES = [("linear", HOT_STEEL, (0, 1, 2)), ("saturating", "low-carbon-steel", (0, 1))]


class Recorder(SolverPool):
    """A pool that keeps the matrix instead of factoring it."""

    def factor(self, matrix: Any, kind: Any) -> Factor:
        self.matrix, self.is_symmetric = matrix, kind is complex_symmetric
        return Factor(lambda load: load)


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def billet_in_coil(material: str | em.Material) -> em.Model:
    model = em.Model("axisymmetric", unit="mm", frequency=5e3)
    model.add("billet", em.rectangle(0, -30, 15, 30), material)
    model.add_circuit("coil", current=1000)
    for turn in range(6):
        model.add_conductor(f"turn {turn}", em.circle((24, 10 * turn - 25), 3), circuit="coil")
    return model


def measure(name: str, material: str | em.Material, refine: int) -> None:
    mesh = ReferenceMesh(build_layout(billet_in_coil(material)), refine).mesh
    problem = discretize(mesh)
    problem.operators.dof_map.solvers = recorder = Recorder()
    # This field of about 1 T has a phase that varies along the axis.
    r, z = mesh.nodes.real * 1e-3, mesh.nodes.imag * 1e-3
    _, assembly = timed(problem.factor, problem.state(r / 2 * np.exp(30j * z)))
    matrix = recorder.matrix
    wanted = np.random.default_rng(0).normal(size=matrix.shape[0])
    load = matrix @ wanted
    _, plain = timed(lu_solver, matrix)
    kinds: dict[str, Any] = {"SuperLU, order kept": OrderedLU}
    if has_pardiso():
        kinds["PARDISO"] = lambda matrix: Pardiso(matrix, recorder.is_symmetric)
    for label, kind in kinds.items():
        solver, first = timed(kind, matrix)
        _, again = timed(solver.update, matrix)
        error = float(abs(solver.solve(load) - wanted).max())
        row(name, matrix.shape[0], assembly, plain, label, plain / first, plain / again, error)


def main() -> None:
    use_one_core()
    columns = "Assembly, s", "Plain SuperLU, s", "Solver", "Gain, first", "Gain, again", "Error"
    heading("Model", "Unknowns", *columns)
    for name, material, levels in CASES:
        for refine in levels:
            measure(name, material, refine)


if __name__ == "__main__":
    main()
