"""Users' own scikit-fem forms on `solution.basis` and `solution.dofs`, against closed forms."""

import runpy

import numpy as np
import pytest
import skfem
from locations import ROOT
from pytest import approx
from skfem.helpers import dot, grad

import emdesign as em


@skfem.Functional
def squared_gradient(w):
    return dot(grad(w.u), grad(w.u))


@skfem.Functional
def measure(w):
    return np.ones_like(w.x[0])


def integrate(form, solution, basis):
    return form.assemble(basis, u=basis.interpolate(solution.dofs))


def test_a_functional_is_the_objective_of_a_study_on_one_mesh(tmp_path):
    study = runpy.run_path(str(ROOT / "docs/examples/functional_objective.py"))["study"]
    run = em.run(study, tmp_path, figures=False)
    # The air of a coaxial line stores μ0 I² ln(b / a) / 4π.
    radius = 10 * np.exp(-0.005 / (1e-7 * 200**2))
    assert run.best.parameters["radius"] == approx(radius, rel=1e-3)
    assert run.best.verified["energy"] == approx(0.005, rel=1e-3)
    assert sum(each.work.new_meshes for each in run.evaluations) <= 3


@pytest.mark.parametrize(("unit", "scale"), [("m", 1), ("mm", 1e-3), ("um", 1e-6)])
def test_the_basis_is_in_metres_with_curved_named_subdomains(unit, scale):
    model = em.Model("planar", unit=unit, domain=em.circle((0, 0), 10))
    model.add_circuit("line", current=1)
    model.add_coil("go", em.circle((-3, 0), 1), circuit="line")
    model.add_coil("back", em.circle((3, 0), 2), turns=-1, circuit="line")
    solution = em.solve(model)
    for name, area in {"go": 1, "back": 4, "line": 5, "air": 95}.items():
        found = measure.assemble(solution.basis.with_elements(name))
        assert found == approx(np.pi * area * scale**2, rel=1e-4)
    x, y = solution.basis.doflocs / scale
    inside = np.hypot(x, y) < 9
    assert solution.dofs[inside] == approx(solution.A(x[inside], y[inside]), abs=1e-14)


def test_electrodes_are_named_boundaries_even_far_from_the_origin():
    model = em.ConductionModel("planar", unit="mm")
    model.add("bar", em.rectangle(1000, 0, 1000.4, 0.1), em.Material("brine", conductivity=5))
    model.add_electrode("left", [(1000, 0), (1000, 0.1)], 2)
    model.add_electrode("right", [(1000.4, 0), (1000.4, 0.1)], 0)
    solution = em.solve(model)
    flow = skfem.Functional(lambda w: 5 * dot(grad(w.u), w.n))
    assert integrate(flow, solution, solution.basis.boundary("left")) == approx(5 * 2 / 4)
    assert integrate(squared_gradient, solution, solution.basis) == approx(2**2 / 4)


def test_phasors_round_an_axis():
    model = em.Model("axisymmetric", unit="mm", frequency=1)
    model.apply_field(0, 0.1)
    model.add("sphere", em.circle((0, 0), 5), "copper")
    solution = em.solve(model)
    omega, sigma = 2 * np.pi, 58e6
    loss = skfem.Functional(lambda w: sigma * omega**2 * abs(w.u) ** 2 / 2 * 2 * np.pi * w.x[0])
    # At a low frequency, a sphere of radius a loses π σ ω² B² a⁵ / 15.
    expected = np.pi * sigma * omega**2 * 0.1**2 * 0.005**5 / 15
    found = integrate(loss, solution, solution.basis.with_elements("sphere"))
    assert found == approx(expected, rel=1e-3)


def test_a_turned_rotor_is_where_it_was_turned_to():
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 30))
    model.add("magnet", em.rectangle(4, -1, 8, 1), "n42", magnetization=0)
    model.rotor(12, 90)
    magnet = em.solve(model).basis.with_elements("magnet")
    height = skfem.Functional(lambda w: w.x[1]).assemble(magnet) / measure.assemble(magnet)
    assert height == approx(0.006)


def test_changing_the_dofs_does_not_change_the_solution():
    model = em.Model("axisymmetric", unit="mm")
    model.add_coil("coil", em.rectangle(8, -4, 10, 4), current=1)
    solution = em.solve(model)
    solution.dofs[:] = 0
    assert solution.dofs.any()
