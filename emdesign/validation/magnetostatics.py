"""Magnetostatic problems with closed-form solutions."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import ellipe, ellipk

import emdesign as em
from emdesign.validation.check import Check

MU0 = em.MU0


def ring(inner: float, outer: float) -> em.Shape:
    """Return an annulus about the origin with these radii."""
    return em.circle((0, 0), outer) - em.circle((0, 0), inner)


def round_wire() -> Iterator[Check]:
    """Check the field outside a round wire and the energy inside it."""
    model = em.Model("planar", unit="mm")
    model.add_coil("wire", em.circle((0, 0), 2), current=100)
    field = em.solve(model, refine=1)
    yield Check("round wire: B outside", field.B(5, 0).y, MU0 * 100 / (math.tau * 5e-3))
    yield Check("round wire: inner energy", field.energy("wire"), MU0 * 100**2 / (16 * math.pi))


def coaxial_inductance(refine: int) -> Check:
    """Check the inductance of a coaxial line with a thick sheath, at one level of refinement."""
    a, b, c = 1.0, 4.0, 5.0
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), c))
    model.add_circuit("line", current=1)
    model.add_coil("core", em.circle((0, 0), a), circuit="line")
    model.add_coil("sheath", ring(b, c), turns=-1, circuit="line")
    wall = c * c - b * b
    sheath = c**4 / wall**2 * math.log(c / b) - (3 * c * c - b * b) / (4 * wall)
    expected = MU0 / math.tau * (0.25 + math.log(b / a) + sheath)
    return Check(
        "coaxial line: inductance", em.solve(model, refine=refine).flux_linkage(), expected
    )


def coaxial_line() -> Iterator[Check]:
    """Check the coaxial line on the default mesh."""
    yield coaxial_inductance(0)


def thick_solenoid() -> Iterator[Check]:
    """Check the field on the axis of a solenoid with a rectangular cross-section."""
    model = em.Model("axisymmetric", unit="mm")
    model.add_coil("coil", em.rectangle(20, -20, 30, 20), current_density=1e6)
    field = em.solve(model, refine=1)

    def end(d: float) -> float:
        return d * math.log((0.03 + math.hypot(0.03, d)) / (0.02 + math.hypot(0.02, d)))

    for z, where in ((0, "at its centre"), (500, "far along its axis")):
        expected = MU0 * 1e6 / 2 * (end(0.02 + z / 1e3) + end(0.02 - z / 1e3))
        yield Check(f"thick solenoid: B {where}", field.B(0, z).z, expected)


def two_loops() -> Iterator[Check]:
    """Check two coaxial loops against Maxwell's mutual inductance and its derivative."""
    a, b, d = 0.02, 0.015, 0.01
    model = em.Model("axisymmetric")
    model.add_coil("lower", em.circle((a, 0), 2e-4), current=100)
    model.add_coil("upper", em.circle((b, d), 2e-4), current=50)
    field = em.solve(model)

    def mutual(d: float) -> float:
        m = 4 * a * b / ((a + b) ** 2 + d * d)
        return float(MU0 * math.sqrt(a * b / m) * ((2 - m) * ellipk(m) - 2 * ellipe(m)))

    yield Check("two loops: mutual inductance", field.inductances()[0, 1], mutual(d))
    slope = (mutual(d + 1e-6) - mutual(d - 1e-6)) / 2e-6
    yield Check("two loops: force", field.force("upper").z, 100 * 50 * slope)


def two_wires() -> Iterator[Check]:
    """Check the force between two parallel wires with opposite currents."""
    model = em.Model("planar", unit="mm")
    model.add_coil("go", em.circle((-5, 0), 1), current=100)
    model.add_coil("back", em.circle((5, 0), 1), current=-100)
    yield Check(
        "two wires: force", em.solve(model).force("back").x, MU0 * 100**2 / (math.tau * 0.01)
    )


def permeable_bodies() -> Iterator[Check]:
    """Check the field inside a permeable cylinder and sphere in a uniform applied field."""
    iron = em.Material("iron", permeability=50)
    for name, model, gain in (
        ("cylinder", em.Model("planar"), 2 * 50 / 51),
        ("sphere", em.Model("axisymmetric"), 3 * 50 / 52),
    ):
        model.add(name, em.circle((0, 0), 1), iron)
        model.apply_field(0, 0.1)
        yield Check(f"permeable {name}: B inside", em.solve(model).B(0.3, 0.4).y, 0.1 * gain)


def cylindrical_shield() -> Iterator[Check]:
    """Check the field inside a permeable tube in a uniform transverse field."""
    model = em.Model("planar", unit="mm")
    model.add("shield", ring(9, 10), em.Material("alloy", permeability=1000))
    model.apply_field(1e-3, 0)
    expected = 1e-3 * 4000 / (1001**2 - 999**2 * 0.81)
    yield Check("cylindrical shield: B inside", em.solve(model).B(2, 3).x, expected)


def anisotropic_cylinder() -> Iterator[Check]:
    """Check the torque that turns the easy axis of a cylinder toward a uniform applied field.

    The cylinder is magnetized independently along each of its principal axes.
    """
    sheets = em.Material("sheets", permeability=40, cross_permeability=4)
    model = em.Model("planar")
    model.add("rod", em.circle((0, 0), 0.01), sheets, axis=30)
    model.apply_field(0.1, 0)
    anisotropy = 2 * (39 / 41 - 3 / 5) * math.pi * 0.01**2 * 0.1**2 / MU0
    expected = -anisotropy * math.sin(math.radians(60)) / 2
    yield Check("anisotropic cylinder: torque", em.solve(model, refine=1).torque("rod"), expected)


def magnetized_sphere() -> Iterator[Check]:
    """Check the uniform field inside a spherical magnet and the dipole field far from it."""
    model = em.Model("axisymmetric", unit="mm")
    model.add("magnet", em.circle((0, 0), 10), "n35", magnetization=90)
    field, inside = em.solve(model), 1.2 * 2 / 3.05
    yield Check("magnetized sphere: B inside", field.B(3, 4).z, inside)
    yield Check("magnetized sphere: B far away", field.B(0, 200).z, inside / 20**3)


def halbach_ring() -> Iterator[Check]:
    """Check the field in the bore of an ideal Halbach dipole, Br ln(outer / inner radius)."""

    def twice_the_angle(x: Any, y: Any) -> Any:
        return 2 * np.degrees(np.arctan2(y, x))

    model = em.Model("planar", unit="mm")
    ideal = em.Material("ideal magnet", remanence=1.2)
    model.add("ring", ring(10, 20), ideal, magnetization=twice_the_angle)
    yield Check("Halbach ring: B in the bore", em.solve(model).B(2, 3).x, 1.2 * math.log(2))


def ring_flux(refine: int) -> Check:
    """Check the flux in a saturated ring around a wire, at one level of refinement.

    By symmetry H = I / (2πr) in any material, so B follows from the B-H curve alone.
    """

    def froehlich(H: Any) -> Any:
        return MU0 * H + 1.8 * H / (H + 400)

    H = np.geomspace(1, 1e6, 200)
    model = em.Model("planar", unit="mm")
    model.add("ring", ring(10, 20), em.Material("iron", B=froehlich(H), H=H))
    model.add_coil("wire", em.circle((0, 0), 3), current=400)
    field = em.solve(model, refine=refine)
    flux = quad(lambda r: froehlich(400 / (math.tau * r)), 0.01, 0.02)[0]
    return Check("saturated ring: flux", field.A(10, 0) - field.A(20, 0), flux)


def saturated_ring() -> Iterator[Check]:
    """Check the saturated ring on the default mesh."""
    yield ring_flux(0)


CASES = (
    round_wire,
    coaxial_line,
    thick_solenoid,
    two_loops,
    two_wires,
    permeable_bodies,
    cylindrical_shield,
    anisotropic_cylinder,
    magnetized_sphere,
    halbach_ring,
    saturated_ring,
)
