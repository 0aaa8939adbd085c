"""Periodic sides, and a rotor that turns on one mesh."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.solve_context.context import open_context


def ring(inner, outer):
    return em.circle((0, 0), outer) - em.circle((0, 0), inner)


def wedge(degrees, reach=100):
    return em.polygon([(0, 0), (reach, 0), em.arc(polar(reach, degrees), center=(0, 0))])


def polar(radius, degrees):
    point = cmath.rect(radius, math.radians(degrees))
    return point.real, point.imag


def motor(angle=0.0, poles=4, current=300.0, sliding=True, thickness=3.0, frequency=0.0):
    """Four poles of surface magnets in four slots, of which `poles` poles are modelled."""
    disc = em.circle((0, 0), 40)
    domain = disc if poles == 4 else disc & wedge(90 * poles)
    model = em.Model("planar", unit="mm", depth=50, domain=domain, frequency=frequency)
    slots = [em.rectangle(22, -3, 32, 3).rotate(45 + 90 * k) for k in range(poles)]
    model.add("stator", ring(21, 40) & domain, "m400-50a")
    model.add("core", em.circle((0, 0), 20 - thickness) & domain, "m400-50a")
    model.add_circuit("phase", current=current)
    for k, slot in enumerate(slots):
        model.add(
            f"opening {k}", (em.rectangle(15, -2, 23, 2).rotate(45 + 90 * k)) & ring(21, 40), "air"
        )
        model.add_coil(f"slot {k}", slot, turns=(-1) ** k, circuit="phase")
        arc = (ring(20 - thickness, 20) & wedge(60)).rotate(15 + 90 * k + (0 if sliding else angle))
        model.add(f"magnet {k}", arc, "n42", magnetization=("outward", "inward")[k % 2])
    if poles < 4:
        model.periodic([(0, 0), (40, 0)], [(0, 0), polar(40, 90 * poles)], antiperiodic=poles % 2)
    if sliding:
        model.rotor(20.5, angle)
    field = em.solve(model)
    torque = field.torque("core", *(f"magnet {k}" for k in range(poles)))
    return np.array([torque, field.flux_linkage("phase"), field.coenergy()]) * 4 / poles, field


@pytest.mark.parametrize("angle", [8, 37, 131, -100])
def test_one_pole_and_two_give_the_whole_machine(angle):
    whole = motor(angle)[0]
    for poles in (1, 2):
        part = motor(angle, poles)[0]
        assert part[0] == approx(whole[0], abs=2e-3), "torque, whose peak is above 2 N·m"
        assert part[1:] == approx(whole[1:], rel=3e-3)


def test_a_turned_rotor_is_one_that_was_drawn_so():
    (turned, field), (drawn, reference) = motor(23), motor(23, sliding=False)
    assert turned == approx(drawn, rel=3e-3)
    for point in (polar(18.5, 70), polar(20.5, 60), polar(10, 200), polar(35, 10)):
        assert abs(field.B(*point) - reference.B(*point)) < 5e-3


def test_antiperiodic_sides_without_a_rotor():
    assert motor(9, 1, sliding=False)[0] == approx(motor(9, sliding=False)[0], rel=3e-3)


def test_torque_is_smooth_and_the_slope_of_the_coenergy():
    angles = np.linspace(10, 22, 25)
    with open_context() as record:
        torque, _, coenergy = np.array([motor(angle, 1)[0] for angle in angles]).T
    assert record.session.new_meshes == 1
    slope = np.diff(coenergy) / math.radians(0.5)
    assert (torque[1:] + torque[:-1]) / 2 == approx(slope, abs=5e-3 * abs(torque).max())
    assert abs(np.diff(torque, 4)).max() < 0.01 * abs(torque).max()


def test_torque_equals_its_reaction():
    (torque, *_), field = motor(30)
    assert field.torque("stator", *(f"slot {k}" for k in range(4))) == approx(-torque, rel=2e-3)


def test_a_rotor_changes_shape_and_angle_on_one_mesh():
    with open_context() as record:
        motor(0, 1)
        moved = motor(50, 1, thickness=3.4)[0]
    assert record.session.new_meshes == 1
    assert moved == approx(motor(50, 1, thickness=3.4)[0], rel=3e-3)


def test_alternating_current_in_one_pole():
    whole, part = (motor(20, poles, frequency=50)[1].voltage("phase") for poles in (4, 1))
    assert 4 * part == approx(whole, rel=2e-3)


@pytest.mark.parametrize("angle", [0, 25, 200])
def test_a_turned_magnet_in_a_uniform_field(angle):
    """T = m × B, and the magnet's own field turns with it."""
    model = em.Model("planar")
    model.add("magnet", em.circle((0, 0), 0.01), em.Material("m", remanence=1), magnetization=10)
    model.apply_field(0, 0.1)
    model.rotor(0.012, angle)
    field, way = em.solve(model), cmath.rect(1, math.radians(10 + angle))
    assert field.torque("magnet") == approx(math.pi * 1e-4 * 0.1 / em.MU0 * way.real, rel=1e-3)
    assert complex(*field.B(0.002, 0.003)) == approx(way / 2 + 0.1j, rel=1e-3)


@pytest.mark.parametrize("anti", [False, True])
def test_a_row_of_wires_by_translation(anti):
    """Their fields sum to a cotangent, or to a cosecant if they alternate."""
    model = em.Model("planar", domain=em.rectangle(-0.3, -4, 0.7, 4))
    model.add_coil("wire", em.circle((0, 0), 0.05), current=1)
    model.periodic([(-0.3, -4), (-0.3, 4)], [(0.7, -4), (0.7, 4)], antiperiodic=anti)
    B, z = em.solve(model, refine=1).B(0.4, 0.2), math.pi * (0.4 + 0.2j)
    expected = em.MU0 / 2 / (cmath.sin(z) if anti else cmath.tan(z))
    assert complex(B.y, B.x) == approx(expected, rel=2e-3)


def test_harmonics_in_the_bore_of_a_quadrupole():
    model = em.Model("planar", unit="mm")
    ideal = em.Material("ideal", remanence=1)
    model.add(
        "ring", ring(10, 20), ideal, magnetization=lambda x, y: np.degrees(3 * np.arctan2(y, x))
    )
    field = em.solve(model)
    profile = field.along(em.circle((0, 0), 5), points=64)
    expected = 2 * 0.5 * (1 - 10 / 20)
    assert profile.normal == approx(expected * np.cos(2 * profile.distance / 5e-3), abs=1e-3)
    assert em.harmonics(profile.tangential)[:4] == approx([0, 0, expected, 0], abs=1e-3)
    pole = field.along([(5, 0), em.arc((0, 5), center=(0, 0))], points=16)
    assert em.harmonics(pole.normal, antiperiodic=True)[1] == approx(expected, rel=1e-3)


def test_mistakes_are_named():
    def disc(**options):
        model = em.Model("planar", domain=em.circle((0, 0), 3) & wedge(90))
        model.add_coil("coil", em.rectangle(0.5, 0.5, 1, 1), current=1)
        return model

    crossing, unequal, unbounded = disc(), disc(), disc()
    crossing.rotor(1, 0)
    unequal.periodic([(0, 0), (3, 0)], [(3, 0), em.arc((0, 3), center=(0, 0))], antiperiodic=True)
    unbounded.rotor(2, 5)
    for model, message in [
        (crossing, "'coil' reaches the rotor's circle"),
        (unequal, "differ in length"),
        (unbounded, "periodic sides"),
    ]:
        with pytest.raises(em.GeometryError, match=message):
            em.solve(model)
