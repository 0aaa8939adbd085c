"""Circuits, saturation and motion, against circuit theory and the balance of power."""

import math

import meshio
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_bvp

import emdesign as em
from emdesign.solve_context.context import open_context

COPPER = 58e6


def pair(frequency=2000.0, solid=True, **circuit):
    """Two unequal rings over a plate, in one circuit."""
    model = em.Model("axisymmetric", unit="mm", frequency=frequency)
    model.add("plate", em.rectangle(0, -6, 25, -4), "copper")
    if circuit:
        model.add_circuit("both", **circuit)
    for name, shape in (("inner", em.circle((10, 0), 2)), ("outer", em.rectangle(15, 0, 20, 2))):
        drive = {"circuit": "both"} if circuit else {"current": 1}
        (model.add_conductor if solid else model.add_coil)(name, shape, **drive)
    with open_context():  # This gives the same mesh for every drive.
        return em.solve(model)


@pytest.mark.parametrize("solid", [True, False])
@pytest.mark.parametrize("parallel", [True, False])
@pytest.mark.parametrize("drive", ["current", "voltage"])
def test_circuits_follow_from_the_impedance_matrix(solid, parallel, drive):
    Z, outside = pair(solid=solid).impedances("inner", "outer"), 2e-4 + 1e-4j
    assert Z[0, 1] == approx(Z[1, 0], rel=1e-8)
    shares = np.linalg.solve(Z, [1, 1]) if parallel else np.ones(2)
    inside = 1 / shares.sum() if parallel else Z.sum()
    field = pair(solid=solid, parallel=parallel, impedance=outside, **{drive: 3 - 1j})
    current = 3 - 1j if drive == "current" else (3 - 1j) / (inside + outside)
    assert field.current("both") == approx(current, rel=1e-7)
    assert field.voltage("both") == approx(current * (inside + outside), rel=1e-7)
    assert field.impedances()[0, 0] == approx(inside + outside, rel=1e-7)
    assert field.current("outer") == approx(
        current * shares[1] * (inside if parallel else 1), rel=1e-7
    )
    power = inside * abs(current) ** 2 / 2
    assert field.joule_loss() == approx(power.real, rel=1e-6)
    assert 2 * math.tau * 2000 * field.energy() == approx(power.imag, rel=1e-6)


def test_steady_currents_divide_by_conductance():
    field = pair(frequency=0, voltage=1e-3, parallel=True)
    assert field.current("outer") == approx(
        1e-3 * COPPER * 2e-3 * math.log(20 / 15) / math.tau, rel=1e-5
    )
    assert field.J(17, 1) == approx(1e-3 * COPPER / (math.tau * 17e-3), rel=1e-3)
    assert field.joule_loss() == approx(1e-3 * field.current("both"))
    assert field.joule_loss("plate") == 0


def test_the_resistance_and_mass_of_a_coil_follow_its_fill():
    model = em.Model("axisymmetric", unit="mm")
    model.add_coil("coil", em.rectangle(10, 0, 20, 10), turns=100, voltage=2, fill=0.5)
    field, length = em.solve(model), 100 * math.tau * 0.015
    assert field.current("coil") == approx(2 * COPPER * 0.5e-6 / length)
    assert field.mass() == approx(8890 * 0.5e-6 * length)


def test_a_conductor_in_no_circuit_carries_no_net_current_unless_it_is_shorted():
    def net_current(add):
        model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 50), frequency=5000)
        model.add_coil("wire", em.circle((0, 0), 1), current=1)
        add(model, em.circle((0, 0), 6) - em.circle((0, 0), 3))
        field = em.solve(model)
        tube = field.over("tube")
        return tube.integral(tube.J)

    assert abs(net_current(lambda model, tube: model.add("tube", tube, "copper"))) < 1e-9
    shorted = net_current(lambda model, tube: model.add_conductor("tube", tube, voltage=0))
    assert shorted == approx(-1, abs=0.02)


def slab(material, frequency, half=2e-3):
    strip = em.rectangle(0, 0, half, half)
    model = em.Model("planar", domain=strip, frequency=frequency)
    model.add("slab", strip, material)
    model.boundary("natural")
    model.boundary("fixed", [(0, 0), (0, half)])
    return model


def test_field_and_current_within_a_skin():
    model = slab("copper", 50_000)
    model.boundary("fixed", [(2e-3, 0), (2e-3, 2e-3)], potential=1e-6j)
    field, x = em.solve(model), np.array([1.0, 1.5, 1.8, 1.9, 2]) * 1e-3
    k = np.sqrt(1j * math.tau * 50_000 * em.MU0 * COPPER)
    A = 1e-6j * np.sinh(k * x) / np.sinh(k * 2e-3)
    J, B = -1j * math.tau * 50_000 * COPPER * A, -k * A / np.tanh(k * x)
    assert field.J(x, 1e-3) == approx(J, abs=3e-3 * abs(J[-1]))
    assert field.B(x, 1e-3).y == approx(B, abs=0.02 * abs(B[-1]))


@pytest.mark.parametrize("surface", [300, 20_000])
def test_a_saturating_slab_against_a_one_dimensional_solver(surface):
    """B = 1.2 atan(H / 500), whose fundamental under a sinusoidal H has a closed form."""
    table = np.geomspace(5, 1e6, 150)
    steel = em.Material(
        "steel", B=1.2 * np.arctan(table / 500) + em.MU0 * table, H=table, conductivity=5e6
    )
    model = slab(steel, 200)
    model.boundary("mixed", [(2e-3, 0), (2e-3, 2e-3)], coefficients=(0, surface))

    def slopes(x, y):
        H = y[0] + 1j * y[1]
        permeability = 2.4 / 500 / (1 + np.sqrt(1 + abs(H / 500) ** 2)) + em.MU0
        curvature = 1j * math.tau * 200 * 5e6 * 1e-6 * permeability * H
        return np.array([y[2], y[3], curvature.real, curvature.imag])

    def ends(middle, outer):
        return np.array([middle[2], middle[3], outer[0] - surface, outer[1]])

    x = np.linspace(0, 2, 200)
    guess = np.array([surface * np.exp(3 * (x - 2)), 0 * x, 0 * x, 0 * x])
    exact = solve_bvp(slopes, ends, x, guess, tol=1e-5, max_nodes=20_000)
    assert exact.success
    loss = quad(lambda x: np.sum(exact.sol(x)[2:] ** 2), 0, 2)[0] * 1e3 * 2e-3 / (2 * 5e6)
    assert em.solve(model).joule_loss() == approx(loss, rel=3e-3)


def choke(voltage, frequency=50.0, gap=1.0):
    model = em.Model("axisymmetric", unit="mm", frequency=frequency)
    pot = em.rectangle(0, -15, 20, 15) - em.rectangle(8, -10, 17, 10)
    model.add("core", pot - em.rectangle(0, -gap / 2, 9, gap / 2), "m400-50a")
    model.add("ring", em.rectangle(8.5, -1, 9.5, 1), "copper")
    model.add_coil("coil", em.rectangle(10, -9, 16, 9), turns=200, voltage=voltage, fill=0.6)
    return em.solve(model)


@pytest.mark.parametrize("voltage", [0.02, 20, 60, 5000])
def test_a_saturating_choke_converges_and_balances_its_power(voltage):
    field = choke(voltage)
    assert field.joule_loss() == approx(
        (voltage * field.current("coil").conjugate()).real / 2, rel=1e-4
    )
    assert field.impedances()[0, 0] == approx(voltage / field.current("coil"), rel=1e-4)


def test_an_alternating_field_takes_the_fast_path():
    with open_context() as record:
        choke(25)
        factorisations = record.session.factorisations
        moved = choke(25.2, 50.5, 1.01)
        assert (record.session.new_meshes, record.session.factorisations) == (1, factorisations)
        choke(25, 500)
        assert record.session.new_meshes == 2, "a much thinner skin needs its own layers"
    assert moved.current("coil") == approx(choke(25.2, 50.5, 1.01).current("coil"), rel=1e-3)


@pytest.mark.parametrize(
    "metal", ["copper", em.Material("iron", permeability=500, conductivity=5e6)]
)
def test_a_spinning_cylinder_is_a_still_one_in_a_turning_field(metal):
    def cylinder(frequency, speed, applied):
        model = em.Model("planar", frequency=frequency)
        model.add("rod", em.circle((0, 0), 0.02), metal, angular_speed=speed)
        model.apply_field(*applied)
        return em.solve(model)

    brake, turning = cylinder(0, 300, (0.1, 0)), cylinder(300 / math.tau, 0, (0.1, 0.1j))
    assert brake.torque("rod") == approx(turning.torque("rod"), rel=1e-3)
    assert brake.joule_loss() == approx(turning.joule_loss(), rel=1e-3)
    assert brake.torque("rod") < 0


def test_iron_loss_in_a_uniform_field():
    steel = em.material("m400-50a")
    model = slab(steel.stacked(0.9), 0, half=0.1)
    model.boundary("fixed", [(0.1, 0), (0.1, 0.1)], potential=0.1 * 1.5 * 0.9)
    per_kilogram = 0.019915 * 50 * 1.5**2 + 1.4877e-4 * 75**2 + 7.0358e-4 * 75**1.5
    assert em.solve(model).iron_loss(frequency=50) == approx(per_kilogram * 7650 * 0.9 * 0.01)


def test_phasors_are_stored_drawn_and_exported(tmp_path):
    def device(height: float = 3.0):
        model = em.Model("axisymmetric", unit="mm", frequency=1000)
        model.add("plate", em.rectangle(0, height, 20, height + 2), "copper")
        model.add_coil("coil", em.rectangle(5, -5, 15, 0), current=100j)
        field = em.solve(model)
        return {"lift": field.force("plate").z, "B": abs(field.B([0, 1, 2], 0)).mean()}

    study = em.Study(device, variables={"height": (2, 4)}, objectives={"lift": "maximize"})
    run = em.run(study, tmp_path, budget=8)
    assert sum(e.work.new_meshes for e in run.evaluations) == 1
    assert (tmp_path / "profile.png").exists()
    em.export(tmp_path, tmp_path / "best.vtu")
    data = meshio.read(tmp_path / "best.vtu").point_data
    assert abs(data["A_imag"]).max() > abs(data["A_real"]).max() > 0


def test_a_brake_turns_its_work_into_heat():
    model = em.Model("planar", unit="mm")
    model.add("drum", em.circle((0, 0), 30), "copper", angular_speed=3000)
    model.add("magnet", em.rectangle(-8, 33, 8, 43), "n42", magnetization=90)
    field = em.solve(model)
    assert field.joule_loss() == approx(-3000 * field.torque("drum"), rel=5e-3)


def loss_in(*shapes, shift=0, walls=False):
    domain = em.rectangle(shift - 40, -40, shift + 20, 40) if walls else None
    model = em.Model("planar", unit="mm", frequency=1, domain=domain)
    for index, shape in enumerate(shapes):
        model.add(f"part {index}", shape.translate(shift, 0), "copper")
    model.apply_field(0, 0.01)
    return em.solve(model).joule_loss()


def test_it_is_connected_metal_that_has_no_net_current_whatever_its_names():
    """A thin strip in a slow field loses σ ω² B² w³ t / 24."""
    left, right = em.rectangle(0, 0, 10, 1), em.rectangle(10, 0, 20, 1)
    strip = COPPER * math.tau**2 * 0.01**2 * 0.01**3 * 1e-3 / 24
    assert loss_in(left, right) == approx(8 * strip, rel=1e-3)
    assert loss_in(left | right.translate(5, 0)) == approx(2 * strip, rel=1e-3)
    assert loss_in(right, shift=100, walls=True) == approx(strip, rel=1e-3)


@pytest.mark.slow
def test_a_start_from_a_far_stronger_field_converges():
    def billet(current):
        model = em.Model("axisymmetric", unit="mm", frequency=1e5)
        model.symmetry(z="natural")
        model.add("billet", em.rectangle(0, 0, 5, 8), "low-carbon-steel")
        model.add_coil("coil", em.rectangle(7, 0, 9, 5), current=current)
        return em.solve(model).joule_loss("billet")

    with open_context():
        billet(2500)
        warm = billet(250)
    assert warm == approx(billet(250), rel=1e-3)
