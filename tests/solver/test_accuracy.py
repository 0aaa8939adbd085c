"""Solves and evaluations reach the accuracy asked for and state their errors, by closed forms."""

import logging
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy.special import jv

import emdesign as em

MU0 = 4e-7 * math.pi
ACCURACIES = 1e-2, 1e-3, 1e-4
IRON = em.Material("iron", permeability=1000)


def coaxial(radius=2.0, frequency=0.0, **options):
    """A round wire in a perfectly conducting tube of radius 20 mm, 1 m long."""
    tube = em.circle((0, 0), 20)
    model = em.Model("planar", unit="mm", depth=1000, domain=tube, frequency=frequency, **options)
    copper = em.Material("copper", conductivity=5.8e7)
    model.add_conductor("wire", em.circle((0, 0), radius), material=copper, current=1)
    return model


def coaxial_energy(radius=2.0):
    return MU0 / (4 * math.pi) * (math.log(20 / radius) + 0.25)


def bend(**options):
    """Two arms of 5 squares, and a corner, which counts as 1 - 2 ln 2 / π squares."""
    model = em.ConductionModel("planar", unit="m", depth=1, **options)
    shape = em.rectangle(0, 0, 6, 1) | em.rectangle(0, 0, 1, 6)
    model.add("strip", shape, em.Material("unit", conductivity=1))
    model.add_electrode("in", [(6, 0), (6, 1)], 1)
    model.add_electrode("out", [(0, 6), (1, 6)], 0)
    return model


BEND_RESISTANCE = 10 + 1 - 2 * math.log(2) / math.pi


def wire_beside_cylinder(distance=15.0):
    """A wire and its return on opposite sides of an iron cylinder, which acts by its images."""
    model = em.Model("planar", unit="mm", depth=1000)
    model.add("cylinder", em.circle((0, 0), 10), IRON)
    model.add_coil("go", em.circle((distance, 0), 1), turns=1, current=100)
    model.add_coil("back", em.circle((-40, 0), 1), turns=1, current=-100)
    field = em.solve(model)
    return {"pull": field.force("cylinder").x, "side": field.force("cylinder").y}


def pull_by_images(distance=15.0):
    ratio, wires = 999 / 1001, {distance: 100, -40: -100}
    images = {100 / x: ratio * current for x, current in wires.items()}
    pairs = ((i * j, x - y) for x, i in wires.items() for y, j in images.items())
    return sum(MU0 * product / (2 * math.pi * offset * 1e-3) for product, offset in pairs)


@pytest.mark.parametrize("accuracy", ACCURACIES)
def test_energy_linkage_and_points_of_a_lone_solve(accuracy):
    field = em.solve(coaxial(), accuracy=accuracy)
    assert field.energy() == pytest.approx(coaxial_energy(), rel=accuracy)
    assert field.flux_linkage() == pytest.approx(2 * coaxial_energy(), rel=accuracy)
    radii = np.linspace(2.2, 19.5, 40)
    B = abs(field.B(radii * np.cos(radii), radii * np.sin(radii)))
    assert pytest.approx(MU0 / (2e-3 * math.pi * radii), rel=10 * accuracy) == B
    assert not field.warnings


@pytest.mark.parametrize("accuracy", ACCURACIES)
@pytest.mark.parametrize("frequency", [2e3, 2e5])
def test_skin_loss_of_a_lone_solve(accuracy, frequency):
    k = np.sqrt(-2j * math.pi * frequency * MU0 * 5.8e7)
    resistance = (k * jv(0, 2e-3 * k) / jv(1, 2e-3 * k)).real / (2 * math.pi * 2e-3 * 5.8e7)
    field = em.solve(coaxial(frequency=frequency), accuracy=accuracy)
    assert field.joule_loss() == pytest.approx(resistance / 2, rel=accuracy)


@pytest.mark.parametrize("accuracy", [*ACCURACIES, 1e-5])
def test_resistance_around_a_singular_corner(accuracy):
    field = em.solve(bend(), accuracy=accuracy)
    assert 1 / field.current("in") == pytest.approx(BEND_RESISTANCE, rel=accuracy)


def test_a_looser_accuracy_takes_fewer_unknowns():
    loose, middle, tight = (em.solve(bend(), accuracy=a).unknowns for a in ACCURACIES)
    assert loose < middle < tight
    assert loose < em.solve(bend()).unknowns / 3


def test_refine_halves_every_element_of_an_adapted_mesh():
    coarse, fine = (em.solve(bend(), accuracy=0.01, refine=level) for level in (0, 1))
    assert fine.basis.mesh.nelements == 4 * coarse.basis.mesh.nelements


def test_points_on_a_coarse_arc_belong_to_the_right_side():
    model = em.Model("planar", unit="mm", depth=1)
    model.add("rod", em.circle((0, 0), 10), IRON)
    model.apply_field(0, 0.1)
    field, angles = em.solve(model, accuracy=0.03), np.linspace(-0.3, 0.3, 61)
    x, y = 10 * np.cos(angles), 10 * np.sin(angles)
    assert abs(field.B(x, y, region="rod")) == pytest.approx(0.2, rel=0.05)
    assert abs(field.B(x, y)).max() < 0.1  # Outside, the field is 0.2 T times the sine.


@pytest.mark.parametrize("accuracy", ACCURACIES)
@pytest.mark.parametrize("distance", [12, 25])
def test_a_force_is_within_the_request_and_twice_its_stated_error(accuracy, distance):
    exact = pull_by_images(distance)
    outputs = em.evaluate(
        wire_beside_cylinder,
        {"distance": distance},
        accuracy=accuracy,
        absolute_errors={"side": accuracy * exact},
    )
    assert abs(outputs["pull"] - exact) < 2 * outputs.errors["pull"] <= 2 * accuracy * exact
    assert abs(outputs["side"]) < accuracy * exact


def test_a_small_difference_reaches_the_accuracy_too():
    def gain():
        energies = [em.solve(coaxial(radius)).energy() for radius in (2.0, 2.02)]
        return {"gain": energies[0] - energies[1], "constant": 3.0}

    outputs = em.evaluate(gain, accuracy=1e-3)
    assert outputs["gain"] == pytest.approx(coaxial_energy(2) - coaxial_energy(2.02), rel=1e-3)
    assert outputs.errors["constant"] == 0


def test_the_accuracy_reaches_threads_and_functools_caches():
    @cache
    def resistance():
        return 1 / em.solve(bend()).current("in")

    def device():
        with ThreadPoolExecutor(1) as pool:
            threaded = pool.submit(lambda: em.solve(coaxial()).energy()).result()
        return {"cached": resistance(), "threaded": threaded}

    em.evaluate(device)
    outputs = em.evaluate(device, accuracy=2e-5)
    assert outputs["cached"] == pytest.approx(BEND_RESISTANCE, rel=2e-5)
    assert outputs["threaded"] == pytest.approx(coaxial_energy(), rel=2e-5)


def test_a_device_that_keeps_its_results_gets_a_warning_and_no_errors(caplog):
    kept = {}

    def device():
        if not kept:
            kept["resistance"] = 1 / em.solve(bend()).current("in")
        return kept

    with caplog.at_level(logging.WARNING, "emdesign"):
        assert em.evaluate(device, accuracy=1e-4).errors == {}
    assert "functools.cache" in caplog.text


def test_the_peak_at_a_corner_ends_with_a_warning_that_says_why(caplog):
    def device():
        field = em.solve(bend())
        return {"peak": abs(field.J(1, 1)), "resistance": 1 / field.current("in")}

    with caplog.at_level(logging.WARNING, "emdesign"):
        outputs = em.evaluate(device, accuracy=1e-3)
    (message,) = caplog.messages
    assert message.startswith("peak")
    assert "corner" in message
    assert outputs.errors["peak"] > 0.05 * outputs["peak"]
    assert outputs["resistance"] == pytest.approx(BEND_RESISTANCE, rel=1e-3)


def test_an_output_that_is_zero_ends_with_a_warning_that_names_the_remedy(caplog):
    with caplog.at_level(logging.WARNING, "emdesign"):
        outputs = em.evaluate(wire_beside_cylinder, accuracy=1e-3)
    (message,) = caplog.messages
    assert message.startswith("side")
    assert "absolute error" in message
    assert outputs["pull"] == pytest.approx(pull_by_images(), rel=1e-3)


@pytest.mark.parametrize(("accuracy", "limit"), [(1e-5, 1500), (1e-12, 600_000)])
def test_an_accuracy_beyond_max_elements_warns_with_the_error_reached(accuracy, limit):
    field = em.solve(bend(max_elements=limit), accuracy=accuracy)
    (warning,) = field.warnings
    assert "max_elements" in warning
    assert "the estimated error is" in warning
    assert field.basis.mesh.nelements <= min(limit, 50_000)
    assert 1 / field.current("in") == pytest.approx(BEND_RESISTANCE, rel=1e-3)


@pytest.mark.parametrize("accuracy", [0, 1, -0.1, 5, math.nan, math.inf, "0.01", True, 1e-2j])
def test_an_accuracy_outside_0_to_1_is_refused(accuracy):
    calls = (
        lambda: em.solve(bend(), accuracy=accuracy),
        lambda: em.evaluate("electromagnet", accuracy=accuracy),
        lambda: em.gradient("electromagnet", accuracy=accuracy),
        lambda: em.run("electromagnet", accuracy=accuracy),
        lambda: em.Study(bend, variables={"x": (0, 1)}, accuracy=accuracy),
    )
    for call in calls:
        with pytest.raises(em.InputError, match="between 0 and 1"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absolute_errors": {"side": 1}}, "need an accuracy"),
        ({"accuracy": 0.1, "absolute_errors": {"side": 0}}, "above zero"),
        ({"accuracy": 0.1, "absolute_errors": 0.1}, "a dict"),
        ({"accuracy": 0.1, "absolute_errors": {"sied": 1, "side": 1}}, "sied"),
    ],
)
def test_bad_absolute_errors_are_refused(options, message):
    with pytest.raises(em.InputError, match=message):
        em.evaluate(wire_beside_cylinder, **options)


def test_the_estimate_takes_memory_in_proportion_to_the_regions():
    def peak_per_unknown(columns):
        model = em.Model("planar", unit="mm", frequency=2e3)
        for x, y in np.ndindex(columns, columns):
            wire = em.rectangle(2 * x, 2 * y, 2 * x + 1, 2 * y + 1)
            model.add_conductor(f"wire {x} {y}", wire, current=(-1) ** (x + y))
        tracemalloc.start()
        try:
            unknowns = em.solve(model, accuracy=0.03).unknowns
            return tracemalloc.get_traced_memory()[1] / unknowns
        finally:
            tracemalloc.stop()

    assert peak_per_unknown(12) < 1.5 * peak_per_unknown(4)


def test_the_default_mesh_is_refined_where_many_corners_made_it_coarse():
    """Ampère's law gives H in a saturating ring, whatever is drawn beside it."""
    model = em.Model("planar", unit="mm", depth=10, domain=em.circle((0, 0), 400))
    model.add("ring", em.circle((0, 0), 40) - em.circle((0, 0), 4), "m400-50a")
    model.add_coil("wire", em.circle((0, 0), 2), turns=1, current=30)
    for k in range(30):
        model.add(f"tag {k}", em.rectangle(300, -1, 302, 1).rotate(12 * k), IRON)
    radii = np.linspace(5, 39, 18)
    B = em.solve(model).B(radii * np.cos(radii), radii * np.sin(radii))
    curve, table = em.material("m400-50a").curve, np.linspace(0, 2, 2001)
    exact = np.interp(30 / (2e-3 * math.pi * radii), curve.field_strength(table), table)
    assert abs(B) == pytest.approx(exact, rel=0.01)
