"""Each feature of a .fem file, checked against a closed form or an independent calculation."""

import cmath
import math

import numpy as np
import pytest
from fem_text import Fem, in_uniform_field
from pytest import approx
from scipy.integrate import solve_bvp
from scipy.interpolate import CubicSpline

import emdesign as em
from emdesign import MU0

CURVE = [(0, 0), (0.5, 200), (1.0, 500), (1.4, 1200), (1.6, 2000)]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def coaxial(block, turns=1, radius=1e-3, chord=1, **header):
    """Return a round conductor of 2 A, with A = 0 on a circle of ten times its radius."""
    fem = Fem(**header)
    fem.circle(radius, chord=chord)
    fem.circle(10 * radius, fem.zero)
    circuit = fem.add("Circuit", "go", TotalAmps_re=2, CircuitType=1)
    fem.label(0j, fem.add("Block", "core", **block), circuit, turns)
    fem.label(5j * radius, fem.air)
    return fem


@pytest.mark.parametrize(
    ("unit", "metres"),
    {
        "inches": 0.0254,
        "millimeters": 1e-3,
        "centimeters": 1e-2,
        "meters": 1,
        "mils": 2.54e-5,
        "microns": 1e-6,
    }.items(),
)
def test_a_coaxial_line_in_each_unit(unit, metres):
    field = coaxial({"Sigma": 58}, -3, 1e-3 / metres, LengthUnits=unit, Depth=2 / metres).solve()
    inductance = 9 * 2 * MU0 / math.tau * (0.25 + math.log(10))
    assert field.flux_linkage("go") == approx(2 * inductance, rel=1e-3)
    assert field.energy() == approx(2 * inductance, rel=1e-3)
    assert field.voltage("go") == approx(2 * 9 * 2 / (58e6 * math.pi * 1e-6), rel=1e-4)
    assert field.B(5e-3 / metres, 0).y == approx(-6 * MU0 / (math.tau * 5e-3), rel=5e-3)


@pytest.mark.parametrize("sides", [4, 12, 72])
def test_arcs_are_chords(sides):
    field = coaxial({}, radius=1, chord=360 / sides + 0.01).solve()
    assert field.area("core") == approx(sides / 2 * math.sin(math.tau / sides))


def test_fine_chords_stay_chords_across_a_narrow_gap():
    fem = Fem()
    fem.circle(1, chord=3)
    fem.circle(1.01, fem.zero, chord=0.01)
    fem.hole(0j)
    fem.label(1.005j, fem.add("Block", "gap"))
    polygon = 60 * math.sin(math.tau / 120)
    assert fem.solve().area("gap") == approx(math.pi * 1.01**2 - polygon, rel=1e-4)


def test_a_curve_is_a_natural_spline_that_goes_straight_on():
    spline = CubicSpline(*np.transpose(CURVE), bc_type="natural")
    assert in_uniform_field(1.2, 0, curve=CURVE).solve().H(0.5, 0.5).x == approx(spline(1.2))
    field = in_uniform_field(0, 2.6, curve=CURVE).solve()
    assert field.H(0.5, 0.5).y == approx(2000 + spline(1.6, 1))
    assert field.energy() == approx(spline.integrate(0, 1.6) + 2000 + spline(1.6, 1) / 2)


def test_a_curve_from_a_script_may_lack_its_origin_and_repeat_a_row():
    fields = [in_uniform_field(0.3, 0, curve=c).solve() for c in (CURVE, CURVE[1:] + CURVE[-1:])]
    assert fields[0].energy() == fields[1].energy()


def test_a_curve_whose_spline_falls_is_smoothed():
    knee = [(0, 0), (1, 100), (1.5, 150), (1.55, 20_000), (2, 300_000)]
    H = [in_uniform_field(B, 0, curve=knee).solve().H(0.5, 0.5).x for B in (0.3, 0.7, 1.2, 2)]
    assert (np.diff([0, *H]) > 0).all()
    assert H[-1] == approx(300_000)


@pytest.mark.parametrize(("build", "across"), [(0, ""), (1, "y"), (2, "x")])
def test_linear_sheets(build, across):
    H = in_uniform_field(1, 1, Mu_x=100, Mu_y=200, LamType=build, LamFill=0.9).solve().H(0.3, 0.6)
    for axis, mu in (("x", 100), ("y", 200)):
        expected = 1 / (0.9 / mu + 0.1) if axis == across else 0.9 * mu + 0.1
        assert 1 / (MU0 * getattr(H, axis)) == approx(expected)


def test_saturating_sheets_on_edge_act_as_sheets_that_are_drawn():
    def linkage(drawn):
        fem = Fem()
        fem.box(0j, 1 + 1j, [fem.zero, 0, 0, fem.zero])
        fem.line(0.8 + 0j, 0.8 + 1j)
        circuit = fem.add("Circuit", "coil", TotalAmps_re=1500, CircuitType=1)
        fem.label(0.9 + 0.5j, fem.air, circuit)
        if drawn:
            iron = fem.add("Block", "iron", CURVE)
            for k in range(40):
                fem.box(complex(0, k + 0.005) / 40, complex(32, k + 0.995) / 40)
                fem.label(complex(1, k + 0.5) / 40, iron)
            fem.label(0.5 + 0.5j, fem.air, flags=2)
        else:
            fem.label(0.5 + 0.5j, fem.add("Block", "iron", CURVE, LamType=1, LamFill=0.99))
        field = fem.solve()
        return field.flux_linkage("coil"), field.energy()

    assert linkage(False) == approx(linkage(True), rel=0.02)


def test_the_loss_in_thin_sheets_and_by_a_lag():
    sheets = {"Mu_x": 1000, "Mu_y": 1000, "Sigma": 2, "d_lam": 0.2, "LamFill": 0.95}
    field, omega = in_uniform_field(0.95, 0, 50, **sheets).solve(), math.tau * 50
    assert field.iron_loss() == approx(0.95 * 2e6 * (omega * 0.2e-3) ** 2 / 24, rel=1e-3)
    assert field.joule_loss() == 0
    field = in_uniform_field(0, 1, 50, Mu_x=7, Mu_y=500, Phi_hx=5, Phi_hy=20).solve()
    assert field.iron_loss() == approx(omega * math.sin(math.radians(20)) / (2 * 500 * MU0))


def test_a_straight_curve_in_thick_sheets_is_the_linear_material():
    sheets = {"Sigma": 5, "d_lam": 1, "LamFill": 0.9}
    line = [(B, B / (1000 * MU0)) for B in (0, 1, 2, 3)]
    curved = in_uniform_field(0.1, 0, 2000, curve=line, Phi_h=15, **sheets).solve()
    linear = in_uniform_field(0.1, 0, 2000, Mu_x=1000, Mu_y=1000, Phi_hx=15, **sheets).solve()
    assert curved.H(0.5, 0.5).x == approx(linear.H(0.5, 0.5).x, rel=5e-3)


def test_saturating_sheets_against_a_solve_through_their_thickness():
    def H_at(B, **sheets):
        return in_uniform_field(B, 0, 400, curve=CURVE, **sheets).solve().H(0.5, 0.5).x

    B = np.linspace(0.01, 2.4, 12)
    reluctivity = np.array([H_at(b).real for b in B]) / B

    def slopes(x, y):
        # The unknowns are the flux between the middle and x, and H; x is in half thicknesses.
        flux, H = y[0] + 1j * y[1], y[2] + 1j * y[3]
        b = H * np.interp(abs(H), reluctivity * B, B) / abs(H)
        rise = 1j * math.tau * 400 * 5e6 * 0.5e-3**2 * flux
        return np.array([b.real, b.imag, rise.real, rise.imag])

    x = np.linspace(0, 1, 50)
    guess = np.array([1.2 * x, 0 * x, 500 + 0 * x, 0 * x])
    sheet = solve_bvp(slopes, lambda a, b: [a[0], a[1], b[0] - 1.2, b[1]], x, guess, tol=1e-2)
    assert H_at(1.2, Sigma=5, d_lam=1) == approx(complex(*sheet.y[2:, -1]), rel=0.03)


@pytest.mark.parametrize(("build", "strands", "diameter"), [(3, 1, 1), (4, 25, 0.2), (5, 16, 0.25)])
def test_the_proximity_loss_of_thin_wires(build, strands, diameter):
    fem = in_uniform_field(0.01, 0, 200, Sigma=58, LamType=build, NStrands=strands, WireD=diameter)
    fem.labels[0][7] = 500_000
    width, count = (1e-3, 1) if build == 4 else (diameter * 1e-3, strands)
    per_strand = math.pi * 58e6 * (math.tau * 200 * 0.01) ** 2 * width**4 / 128
    assert fem.solve().joule_loss() == approx(500_000 * count * per_strand, rel=2e-3)


@pytest.mark.parametrize("build", [3, 6])
def test_a_winding_has_the_impedance_of_its_wires(build):
    """Three layers lie in a slot of ideal iron, and each wire is two skin depths thick."""
    drawn = em.Model("planar", "mm", domain=em.rectangle(0, 0, 1.2, 3.6), frequency=20_000)
    drawn.boundary("natural")
    drawn.boundary("fixed", [(0, 3.6), (1.2, 3.6)])
    drawn.add_circuit("coil", current=1)
    wire = em.circle((0.6, 0.6), 0.5) if build == 3 else em.rectangle(0.1, 0.1, 1.1, 1.1)
    for k in range(3):
        drawn.add_conductor(f"wire {k}", wire.translate(0, 1.2 * k), circuit="coil")
    fem = Fem(LengthUnits="millimeters", Depth=1000, Frequency=20_000)
    fem.box(0j, 1.2 + 3.6j, [0, 0, fem.zero, 0])
    block = fem.add("Block", "wire", Sigma=58, LamType=build, NStrands=1, WireD=1)
    fem.label(0.5 + 1j, block, fem.add("Circuit", "coil", TotalAmps_re=1, CircuitType=1), 3)
    field = fem.solve()
    assert field.voltage("coil") == approx(em.solve(drawn).voltage("coil"), rel=0.02)
    assert field.joule_loss() == approx(field.voltage("coil").real / 2, rel=1e-4)
    assert field.energy() == approx(field.flux_linkage("coil").real / 4, rel=1e-4)


@pytest.mark.parametrize(("sigmas", "share"), [((10, 30), 1 / 7), ((0, 0), 1 / 3), ((5, 0), 1)])
def test_a_parallel_circuit_divides_by_conductance_or_else_by_area(sigmas, share):
    fem = Fem()
    fem.box(0j, 3 + 1j, [fem.zero] * 4)
    fem.line(1 + 0j, 1 + 1j)
    circuit = fem.add("Circuit", "both", TotalAmps_re=7, CircuitType=0)
    for at, sigma, turns in zip((0.5, 2), sigmas, (1, -1), strict=True):
        fem.label(at + 0.5j, fem.add("Block", f"bar {at}", Sigma=sigma), circuit, turns)
    field = fem.solve()
    assert (field.J(0.5, 0.5), 2 * field.J(2, 0.5)) == approx((7 * share, 7 - 7 * share))
    assert field.current("both") == 7


def test_a_conductor_in_no_circuit_carries_a_net_current():
    fem = coaxial({}, Frequency=1e6)
    fem.circle(2e-3)
    fem.circle(3e-3)
    fem.label(1.5e-3j, fem.air)
    fem.label(2.5e-3j, fem.add("Block", "screen", Sigma=58))
    screen = fem.solve().over("screen")
    assert screen.integral(screen.J) == approx(-2, rel=1e-3)


def test_a_skin_depth_boundary():
    fem = coaxial({}, Frequency=1e4)
    wall = fem.add("Bdry", "wall", BdryType=1, Mu_ssd=100, Sigma_ssd=5)
    for arc in fem.arcs[2:]:
        arc[4] = wall
    omega = math.tau * 1e4
    surface = cmath.sqrt(1j * omega * 100 * MU0 / 5e6) / (math.tau * 1e-2)
    inside = 1j * omega * MU0 / math.tau * (0.25 + math.log(10))
    assert fem.solve().voltage("go") == approx(2 * (surface + inside), rel=1e-3)


def test_a_mixed_boundary_is_in_si_units():
    fem = Fem(LengthUnits="centimeters")
    fem.box(
        0j, 100 + 50j, [0, fem.add("Bdry", "m", BdryType=2, c0=2 / MU0, c1=3 / MU0), 0, fem.zero]
    )
    fem.label(5 + 5j, fem.air)
    assert fem.solve().A(100, 10) == approx(-1)


@pytest.mark.parametrize(("frequency", "factor"), [(0, 0.5), (1, cmath.rect(1, math.pi / 3))])
def test_a_prescribed_potential_in_polar_coordinates(frequency, factor):
    fem = Fem(Coordinates="polar", LengthUnits="inches", Frequency=frequency)
    given = fem.add("Bdry", "given", BdryType=0, A_0=1, A_1=2, A_2=0.1, Phi=60)
    fem.box(1 + 1j, 3 + 4j, [given] * 4)
    fem.label(2 + 2j, fem.air)
    expected = 1 + 2 * 5 + 0.1 * math.degrees(math.atan2(4, 3))
    assert fem.solve().A(3, 4) == approx(factor * expected)


def test_line_currents_and_a_prescribed_point_with_no_boundary():
    fem = Fem()
    fem.circle(50)
    for x, current in ((-1, 3), (1, -3)):
        fem.node(x, fem.add("Point", f"wire {x}", I_re=current))
    fem.node(7j, fem.add("Point", "held", A_re=0.25))
    fem.label(5j, fem.air)
    field = fem.solve()
    assert field.B(0, 0).y == approx(2 * 3 * MU0 / math.tau, rel=0.01)
    assert field.A(0, -20) == approx(0.25, abs=1e-9)


def test_with_no_boundary_at_all_the_level_of_A_keeps_the_symmetry():
    fem = Fem()
    fem.box(-3 - 1j, 3 + 1j)
    for x in (-1, 1):
        fem.line(x - 1j, x + 1j)
        fem.label(2 * x + 0j, fem.air, fem.add("Circuit", x, TotalAmps_re=x, CircuitType=1))
    fem.label(0j, fem.air)
    field = fem.solve()
    assert (field.flux_linkage("1"), field.flux_linkage("-1")) == approx(
        (5 / 6 * MU0, -5 / 6 * MU0)
    )
    assert ["no boundary fixes A" in warning for warning in field.warnings] == [True]


def test_a_current_with_no_return_path_is_flagged():
    fem = coaxial({})
    for arc in fem.arcs:
        arc[4] = 0
    assert "no boundary lets them return" in fem.solve().warnings[0]


def test_holes_a_default_label_and_dangling_lines():
    fem = Fem()
    fem.box(0j, 9 + 3j, [fem.zero] * 4)
    for x in (1, 4, 7):
        fem.box(x + 1j, x + 1 + 2j)
    fem.line(2 + 1j, 4 + 2j)
    fem.line(6 + 0.5j, 6 + 2.5j)
    fem.hole(1.5 + 1.5j)
    fem.label(4.5 + 1.5j, fem.add("Block", "source", J_re=2e-6))
    fem.label(0.5 + 0.5j, fem.air, flags=2)
    field = fem.solve()
    assert (field.area("Air"), field.area("source"), field.J(4.5, 1.5)) == approx((25, 1, 2))


@pytest.mark.parametrize("formula", ["2*theta", "deg(2*atan2(y, x))", "arg((x+I*y)^2)*180/PI"])
def test_a_halbach_ring_by_formula(formula):
    fem = Fem()
    for radius in (1, 2):
        fem.circle(radius)
    fem.circle(3, fem.zero)
    fem.label(1.5j, fem.add("Block", "magnet", H_c=1 / MU0), formula=formula)
    fem.label(0j, fem.air, flags=2)
    assert fem.solve().B(0.1, 0.2).x == approx(math.log(2), rel=1e-3)


@pytest.mark.parametrize("curve", [(), [(0, 0), (0.6, 4e5), (1.2, 8e5)]])
def test_a_magnetized_sphere_within_a_kelvin_boundary(curve):
    fem = Fem(ProblemType="axisymmetric", extZo=5, extRo=0.5, extRi=1.5)
    pair = fem.add("Bdry", "outside", BdryType=4)
    for radius, center, boundary in ((1, 0, 0), (1.5, 0, pair), (0.5, 5j, pair)):
        fem.arc(radius, -90, 90, boundary, center)
        fem.line(center - 1j * radius, center + 1j * radius)
    mu = 1.2 / 8e5 / MU0
    fem.label(0.5 + 0j, fem.add("Block", "magnet", curve, Mu_x=mu, Mu_y=mu, H_c=8e5), direction=90)
    fem.label(1.2 + 0j, fem.air)
    fem.label(0.2 + 5j, fem.air, flags=1)
    field, B = fem.solve(), 2 * 1.2 / (mu + 2)
    assert field.B(0.2, 0.3).z == approx(B, rel=1e-3)
    assert field.energy("magnet") == approx(
        (1.2 - B) ** 2 / (2 * mu * MU0) * 4 / 3 * math.pi, rel=2e-3
    )


def dipole_in_a_gap(sweep, offset=0):
    """Return a round magnet within an air gap, in a field of 1 T along x."""
    fem = Fem()
    gap = fem.add("Bdry", "band", BdryType=6 if sweep == 360 else 7, outerangle=10)
    field = fem.add("Bdry", "field", BdryType=0, A_2=1)
    for radius, boundary, start in (
        (1, 0, 0),
        (1.2, gap, 0),
        (1.3, gap, offset),
        (2, field, offset),
    ):
        for first in range(start, start + sweep, 180):
            fem.arc(radius, first, first + 180, boundary)
    for low, high, start in ((0, 1, 0), (1, 1.2, 0), (1.3, 2, offset)) if sweep < 360 else ():
        pair, way = fem.add("Bdry", f"side {low}", BdryType=5), cmath.rect(1, math.radians(start))
        for sense in (way, -way):
            fem.line(low * sense, high * sense, pair)
    fem.hole(1.25j)
    fem.label(0.5j, fem.add("Block", "magnet", H_c=1e5), group=1)
    fem.label(1.1j, fem.air, flags=2)
    return fem


@pytest.mark.parametrize(("sweep", "offset"), [(360, 0), (180, 0), (180, 35)])
def test_the_torque_across_an_air_gap(sweep, offset):
    model = dipole_in_a_gap(sweep, offset).read()
    for angle in (40, 255):
        model.set_rotor_angle(angle)
        field = em.solve(model)
        torque = -1e5 * math.pi * sweep / 360 * math.sin(math.radians(angle - 10))
        assert field.torque("band") == field.torque(1) == approx(torque, rel=2e-3)
    assert field.energy() == approx(field.energy("Air", "magnet"))
    assert field.H(0, 0.5, region="magnet").y == approx(
        -math.sin(math.radians(245)) / MU0, rel=2e-3
    )
