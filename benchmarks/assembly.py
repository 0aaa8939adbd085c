"""The cost of one design's assembly by the vectorized kernels, beside scikit-fem's weak forms.

Run it as `make benchmark-assembly`. The kernels are kept only where this shows that they pay.
"""

import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks.isolation import use_one_core
from benchmarks.tables import heading, row
from emdesign.fem.basis import cell_basis
from emdesign.mesh.element import QUADRATURE_ORDER
from emdesign.model.physics import CONDUCTION
from emdesign.physics.conduction import conductance_form
from emdesign.physics.magnetostatics import residual_form, tangent_form
from emdesign.physics.registry import discretize
from emdesign.physics.session import SolvedState
from emdesign.solve_context.context import open_context

DEVICES = "electromagnet", "clutch", "team25", "magnetizer", "microchannel"
REPEATS = 15


def median_seconds(function: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def by_kernels(solved: SolvedState) -> object:
    """Set up the operators of a morphed mesh, and assemble one residual and one tangent."""
    operators = solved.problem.operators
    problem = discretize(operators.mesh, operators.dof_map)
    return problem.tangent(problem.state(solved.potential))


def by_forms(solved: SolvedState) -> object:
    """Do the same with scikit-fem. Its time leaves out the material laws and the boundaries."""
    mesh = solved.problem.operators.mesh
    nodal = cell_basis(mesh, order=QUADRATURE_ORDER)
    basis, ones = nodal.basis, np.ones(solved.problem.operators.x.T.shape)
    given: dict[str, Any] = {"axisymmetric": int(mesh.layout.axisymmetric), "length": ones}
    if mesh.layout.physics is CONDUCTION:
        return conductance_form.assemble(basis, conductivity=ones, **given)
    field = basis.interpolate(solved.potential[nodal.nodes])
    residual_form.assemble(basis, H=field.grad, J=ones, **given)
    return tangent_form.assemble(basis, dH_dB=np.eye(2)[..., None, None] * ones, **given)


def measure(name: str) -> None:
    device = getattr(import_module(f"emdesign.geometries.{name}"), name)
    with open_context() as context:
        device()
    anchor = context.session.solved

    def design() -> None:
        with open_context(anchor):
            device()

    kernels, forms = (median_seconds(lambda f=f: f(anchor[0])) for f in (by_kernels, by_forms))
    unknowns = anchor[0].problem.operators.dof_map.size
    row(name, unknowns, 1e3 * kernels, 1e3 * forms, forms / kernels, 1e3 * median_seconds(design))


def main() -> None:
    use_one_core()
    heading("Device", "Nodes", "Kernels, ms", "Forms, ms", "Ratio", "Whole warm design, ms")
    for name in DEVICES:
        measure(name)


if __name__ == "__main__":
    main()
