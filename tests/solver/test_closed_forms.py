"""The solver against formulas."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.special import ellipe, ellipk

import emdesign as em

MU0 = 4e-7 * math.pi


def round_wire(refine=0, mesh_size=None):
    """100 A in a wire of radius 2 mm, inside a flux wall of radius 20 mm, 0.5 m long."""
    model = em.Model("planar", unit="mm", depth=500, domain=em.circle((0, 0), 20))
    model.add_coil("wire", em.circle((0, 0), 2), current=100, mesh_size=mesh_size)
    return em.solve(model, refine=refine)


WIRE_INDUCTANCE = 0.5 * MU0 / (2 * math.pi) * (0.25 + math.log(10))


def wire_field(r):
    return MU0 * 100 / (2 * math.pi) * np.minimum(r / 2e-3**2, 1 / r)


def test_round_wire():
    field = round_wire()
    r, angle = np.array([0.5, 1.5, 2.5, 5, 12]), np.radians([10, 100, 200, 290, 45])
    B = field.B(r * np.cos(angle), r * np.sin(angle))
    anticlockwise = 1j * np.exp(1j * angle)
    assert B.x + 1j * B.y == approx(wire_field(r * 1e-3) * anticlockwise, rel=2e-3)
    assert field.H(5, 0).y == approx(100 / (2 * math.pi * 5e-3), rel=2e-3)
    assert field.A(5, 0) == approx(MU0 * 100 / (2 * math.pi) * math.log(4), rel=1e-3)
    assert field.energy() == approx(WIRE_INDUCTANCE * 100**2 / 2, rel=1e-4)
    assert field.energy("wire") == approx(0.5 * MU0 * 100**2 / (16 * math.pi), rel=1e-4)
    assert field.flux_linkage("wire") == approx(WIRE_INDUCTANCE * 100, rel=1e-4)
    assert field.volume("wire") == approx(math.pi * 4e-6 * 0.5, rel=1e-5)
    assert field.mass() == approx(8890 * math.pi * 4e-6 * 0.5, rel=1e-5)


def test_order_of_convergence_on_curved_boundaries():
    """Quadratic elements give h⁴ in energy and h² in B. Straight sides would give h² in energy."""
    energy_errors, field_errors = [], []
    for refine in range(3):
        field = round_wire(refine)
        energy_errors.append(abs(field.energy() / (WIRE_INDUCTANCE * 100**2 / 2) - 1))
        samples = field.over()
        error = abs(samples.B) - wire_field(abs(samples.position))
        field_errors.append(math.sqrt(samples.integral(error**2)))
    assert math.log2(energy_errors[0] / energy_errors[2]) / 2 > 3.5
    assert math.log2(field_errors[0] / field_errors[2]) / 2 > 1.8


def loop_field(a, dz, r):
    """Br + i Bz of one ampere in a loop of radius a, by Smythe's elliptic integrals."""
    far, near = (a + r) ** 2 + dz**2, (a - r) ** 2 + dz**2
    K, E = ellipk(4 * a * r / far), ellipe(4 * a * r / far)
    Bz = K + (a**2 - r**2 - dz**2) / near * E
    Br = dz / r * (-K + (a**2 + r**2 + dz**2) / near * E)
    return MU0 / (2 * math.pi * np.sqrt(far)) * (Br + 1j * Bz)


@pytest.fixture(scope="module", params=["whole", "half"])
def solenoid(request):
    """1e6 A/m² from r = 20 to 30 mm and z = -20 to 20 mm, in the default open space."""
    model = em.Model("axisymmetric", unit="mm")
    if request.param == "half":
        model.symmetry(z="natural")
    bottom = 0 if request.param == "half" else -20
    model.add_coil("coil", em.rectangle(20, bottom, 30, 20), current_density=1e6)
    return em.solve(model, refine=1)


@pytest.mark.parametrize("r", [0, 1e-12])
@pytest.mark.parametrize("z", [0, 10, 20, 35])
def test_thick_solenoid_on_its_axis(solenoid, r, z):
    def end(d):
        return d * math.log((0.03 + math.hypot(0.03, d)) / (0.02 + math.hypot(0.02, d)))

    B = solenoid.B(r, z)
    assert B.z == approx(MU0 * 1e6 / 2 * (end(0.02 + z / 1e3) + end(0.02 - z / 1e3)), rel=1e-3)
    assert abs(B.r) < 1e-12 * B.z


@pytest.mark.parametrize(("r", "z"), [(10, 5), (15, 25), (25, 30), (40, 10), (50, 0)])
def test_thick_solenoid_off_its_axis(solenoid, r, z):
    points, weights = np.polynomial.legendre.leggauss(40)
    loops = loop_field(0.025 + 0.005 * points[:, None], z / 1e3 - 0.02 * points, r / 1e3)
    expected = 1e6 * 0.005 * 0.02 * weights @ loops @ weights
    assert complex(*solenoid.B(r, z)) == approx(expected, rel=2e-3)


def froehlich(H):
    return MU0 * H + 1.8 * H / (H + 400)


@pytest.mark.parametrize("current", [5, 200, 20_000])
def test_saturated_ring_by_amperes_law(current):
    """H = I / 2πr whatever the material, so B follows from the curve alone."""
    H = np.geomspace(1, 1e6, 200)
    model = em.Model("planar", unit="mm")
    ring = em.circle((0, 0), 20) - em.circle((0, 0), 10)
    model.add("ring", ring, material=em.Material("iron", B=froehlich(H), H=H))
    model.add_coil("wire", em.circle((0, 0), 3), current=current)
    field = em.solve(model, refine=1)

    def strength(r):
        return current / (2 * math.pi * r)

    def energy_density(H):
        return MU0 * H**2 / 2 + 1.8 * (400 * math.log1p(H / 400) - 400 * H / (H + 400))

    r = np.array([11.0, 15, 19])
    assert field.B(0, r).x == approx(-froehlich(strength(r / 1e3)), rel=5e-4)
    assert abs(field.H(0, r)) == approx(strength(r / 1e3), rel=5e-3)
    flux, _ = quad(lambda r: froehlich(strength(r)), 0.01, 0.02)
    assert field.A(10, 0) - field.A(20, 0) == approx(flux, rel=2e-4)
    energy, _ = quad(lambda r: energy_density(strength(r)) * 2 * math.pi * r, 0.01, 0.02)
    assert field.energy("ring") == approx(energy, rel=1e-3)
    assert field.energy("ring") + field.coenergy("ring") == approx(current * flux, rel=1e-3)


def test_force_between_two_wires():
    """A flux wall of radius R adds an opposite image of each wire at R²/d."""
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 50))
    model.add_coil("go", em.circle((-5, 0), 1), current=100)
    model.add_coil("back", em.circle((5, 0), 1), turns=-1, current=100)
    field = em.solve(model)
    assert field.force("back") == approx((2 * (1 / 10 - 1 / 495 - 1 / 505), 0), abs=2e-4)
    inductance = MU0 / math.pi * (0.25 + math.log(10 * 495 / 505))
    assert field.flux_linkage() == approx(100 * inductance, rel=1e-3)


def test_force_on_a_permeable_cylinder_beside_a_wire():
    """The cylinder acts as two images of the wire: one on its axis, one at the inverse point."""
    model = em.Model("planar", unit="mm")
    model.add("rod", em.circle((0, 0), 10), material=em.Material("iron", permeability=50))
    model.add_coil("wire", em.circle((15, 0), 1), current=100)
    field = em.solve(model, refine=1)
    pull = 2e-7 * 100**2 * 49 / 51 * (1 / (0.015 - 0.01**2 / 0.015) - 1 / 0.015)
    assert field.force("rod").x == approx(pull, rel=2e-3)
    assert field.force("wire").x == approx(-pull, rel=2e-3)


def test_force_between_two_loops():
    model = em.Model("axisymmetric", unit="mm")
    model.add_coil("lower", em.circle((20, 0), 0.3), current=100)
    model.add_coil("upper", em.circle((15, 10), 0.3), current=50)
    expected = -2 * math.pi * 0.015 * 50 * 100 * loop_field(0.02, 0.01, 0.015).real
    assert em.solve(model).force("upper") == approx((0, expected), rel=2e-3)


@pytest.mark.parametrize(("kind", "factor"), [("planar", 1 / 2.05), ("axisymmetric", 2 / 3.05)])
def test_magnetized_cylinder_and_sphere(kind, factor):
    model = em.Model(kind, unit="mm")
    model.add("magnet", em.circle((0, 0), 10), material="n35", magnetization=90)
    field = em.solve(model)
    assert field.B(3, 4) == approx((0, 1.2 * factor), abs=1e-3)
    assert field.H(3, 4).y == approx(1.2 * (factor - 1) / (1.05 * MU0), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gap", "force", "inductance"), [(0.5, -58.47, 0.1077), (3, -6.411, 0.05135)]
)
def test_plunger_against_an_independent_solver(gap, force, inductance):
    """The solenoid of the Modelica Standard Library's FluxTubes examples."""
    B = np.linspace(0.02, 2.6, 130)
    x = B / 1.488
    steel = em.Material("9SMnPb28", B=B, H=B / MU0 / (1 + (399 + 1200 * x) / (1 + 3 * x + x**12.5)))
    yoke = [(0, 0), (15, 0), (15, 35), (5.65, 35), (5.65, 31.5), (13.5, 31.5), (13.5, 3.5)]
    model = em.Model("axisymmetric", unit="mm")
    model.add("yoke", em.polygon([*yoke, (5, 3.5), (5, 10), (0, 10)]), material=steel)
    model.add("plunger", em.rectangle(0, 10 + gap, 5, 36 + gap), material=steel)
    model.add_coil("coil", em.rectangle(5, 3.5, 13.5, 31.5), turns=957, current=1.2)
    field = em.solve(model)
    assert field.force("plunger").z == approx(force, rel=5e-3)
    assert field.flux_linkage() / 1.2 == approx(inductance, rel=5e-3)
    assert field.force("yoke", "coil").z == approx(-force, rel=5e-3)
    # The coil touches the plunger, which must not cost the force its accuracy.
    finer = em.solve(model, refine=1).force("plunger").z
    assert field.force("plunger").z == approx(finer, rel=1e-3)
