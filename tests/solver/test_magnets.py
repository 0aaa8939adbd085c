"""Magnets, stacks and the remaining boundaries, on bodies whose fields are uniform."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import emdesign as em

H = np.linspace(-120e3, 0, 40)


def alnico(H):
    return 1.1 * (H + 120e3) / (0.8 * H + 120e3)


def rod(material, applied=0.0, kind="planar"):
    model = em.Model(kind, unit="mm")
    model.add("magnet", em.circle((0, 0), 10), material, magnetization=90)
    if applied:
        model.apply_field(0, applied)
    return em.solve(model)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("kind", "permeance"), [("planar", 1), ("axisymmetric", 2)])
def test_a_curved_magnet_sits_on_its_load_line(kind, permeance, order):
    material = em.Material("alnico", B=alnico(H)[::order], H=H[::order])
    assert material.remanence == approx(1.1)
    working = brentq(lambda H: alnico(H) + permeance * em.MU0 * H, -120e3, 0)
    field = rod(material, kind=kind)
    assert (field.B(2, 3).y, field.H(2, 3).y) == approx((alnico(working), working), rel=2e-3)


def test_a_straight_curve_is_a_linear_magnet():
    strengths = np.array([-800e3, -400e3, 0])
    table = rod(em.Material("table", B=1.2 + 1.05 * em.MU0 * strengths, H=strengths))
    linear = rod("n35")
    assert (table.B(1, 1).y, table.energy()) == approx(
        (linear.B(1, 1).y, linear.energy()), rel=1e-4
    )


@pytest.mark.parametrize(("celsius", "applied"), [(20, 0), (80, 0), (80, -0.4)])
def test_temperature_and_the_margin_to_demagnetization(celsius, applied):
    field = rod(em.material("n42").at_temperature(150).at_temperature(celsius), applied)
    Br, coercivity = 1.31 * (1 - 0.0012 * (celsius - 20)), 955e3 * (1 - 0.006 * (celsius - 20))
    opposing = (Br - 2 * applied) / (2.05 * em.MU0)
    assert field.demagnetization_margin("magnet") == approx(1 - opposing / coercivity, abs=3e-3)


def test_a_hot_curve_keeps_its_shape():
    cold = em.Material("alnico", B=alnico(H), H=H, remanence_drift=-0.002, coercivity_drift=-0.002)
    assert rod(cold.at_temperature(70)).B(0, 0).y == approx(0.9 * rod(cold).B(0, 0).y, rel=1e-4)


@pytest.mark.parametrize(
    "material", [em.material("m270-35a"), em.Material("linear", permeability=900)]
)
def test_a_stack_carries_its_share_of_the_flux(material):
    def flux(material):
        model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 20))
        model.add("ring", em.circle((0, 0), 20) - em.circle((0, 0), 10), material)
        model.add_coil("wire", em.circle((0, 0), 3), current=100)
        return em.solve(model).A(10, 0)

    assert flux(material.stacked(0.8)) == approx(0.8 * flux(material) + 0.2 * flux("air"), rel=1e-3)


def test_a_mixed_boundary_is_exact_for_a_dipole():
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 15))
    model.add("magnet", em.circle((0, 0), 10), "n35", magnetization=90)
    model.boundary("mixed", coefficients=(1 / (em.MU0 * 0.015), 0))
    assert em.solve(model).B(1, 2).y == approx(1.2 / 2.05, rel=1e-4)


def test_an_open_boundary_may_be_close():
    model = em.Model("planar", unit="mm", domain=em.circle((1, 2), 12))
    model.add_coil("go", em.circle((-6, 0), 1), current=100)
    model.add_coil("back", em.circle((6, 0), 1), current=-100)
    model.boundary("open")
    field, z = em.solve(model), 30 + 40j
    assert field.energy() == approx(2e-7 * 100**2 * (0.25 + math.log(12)), rel=2e-4)
    B = field.B(z.real, z.imag)
    assert complex(B.y, B.x) == approx(2e-2 * (1 / (z + 6) - 1 / (z - 6)), rel=1e-3)
    assert field.A(z.real, z.imag) == approx(2e-5 * math.log(abs((z - 6) / (z + 6))), rel=1e-3)
    assert field.warnings == []


def test_a_fixed_edge_takes_a_formula():
    model = em.Model("planar", domain=em.rectangle(-1, -1, 1, 1))
    model.add("space", em.circle((0, 0), 0.5), "air")
    model.boundary("fixed", potential=lambda x, y: x * y)
    assert em.solve(model).B(0.3, 0.2) == approx((0.3, -0.2), abs=1e-4)


@pytest.mark.parametrize("current", [0, 0.02])
def test_a_weak_coil_feels_only_its_lorentz_force_beside_a_magnet(current):
    """On a thin ring in a dipole's field."""
    model = em.Model("axisymmetric", unit="mm")
    model.add("magnet", em.circle((0, 0), 5), "n35", magnetization=90)
    model.add_coil("coil", em.circle((8, 6), 0.3), current=current)
    field, Br = em.solve(model), 1.2 / 3.05 * 0.5**3 * 3 * 0.8 * 0.6
    expected = approx(-math.tau * 8e-3 * current * Br, rel=3e-3, abs=1e-15)
    assert field.force("coil").z == expected
    assert field.lorentz_force("coil").z == expected


def test_negative_turns_reverse_a_current_density_and_a_net_current_is_reported():
    model = em.Model("planar")
    model.add_coil("back", em.circle((0, 0), 1), turns=-5, current_density=2)
    field = em.solve(model)
    assert field.J(0, 0) == approx(-2)
    assert "do not sum to zero" in field.warnings[0]


def test_vectors_do_arithmetic():
    a, b = em.Vector(1, 2), em.Vector(10, 20)
    assert (2 * a + b - a / 2, -a) == (em.Vector(11.5, 23), em.Vector(-1, -2))
    inside = rod("n35").over("magnet")
    assert inside.mean(inside.B) == approx((0, 1.2 / 2.05), abs=1e-4)


def test_the_force_on_a_coil_that_a_mirror_plane_cuts():
    def force(half):
        model = em.Model("axisymmetric", unit="mm")
        if half:
            model.symmetry(z="natural")
        else:
            model.add_coil("lower", em.rectangle(10, -5, 15, 0), current=1000)
        model.add_coil("upper", em.rectangle(10, 0, 15, 5), current=1000)
        return em.solve(model).force("upper").z

    assert force(True) == approx(force(False), rel=3e-3)
