"""Each limit of the solver warns where it matters, names its remedy, and is silent elsewhere."""

import re

import numpy as np
import pytest
from locations import INPUTS
from pytest import approx

import emdesign as em

RIGID = em.Material("rigid magnet", remanence=1.2)


def assert_warns_once(field, *phrases):
    (warning,) = field.warnings
    assert [phrase for phrase in phrases if phrase not in warning] == []
    return warning


def voice_coil(frequency, steel="low-carbon-steel"):
    model = em.Model("axisymmetric", unit="mm", frequency=frequency)
    yoke = em.polygon([(4, -24), (41, -24), (41, -18), (12.5, -18), (12.5, 3), (4, 3)])
    model.add("yoke", yoke | em.rectangle(13.9, -3, 41, 3), steel)
    model.add("magnet", em.rectangle(20, -18, 45, -3), "ferrite", magnetization=90)
    model.add_coil("coil", em.rectangle(12.9, -7, 13.5, 7), turns=100, current=0.5)
    return em.solve(model)


def test_an_alternating_field_says_that_it_leaves_out_a_magnets_bias():
    assert voice_coil(0).warnings == []
    assert_warns_once(voice_coil(0.001), "'magnet'", "bias", "inductances()")
    assert_warns_once(voice_coil(50, em.Material("iron", permeability=500)), "'magnet'", "force")


def pot_core(frequency, turns=20, fill=0.6491, **drive):
    model = em.Model("axisymmetric", unit="mm", frequency=frequency)
    core = em.rectangle(2.75, -8, 12.75, 8) - em.rectangle(5.65, -5.6, 10.8, 5.6)
    model.add("core", core - em.rectangle(0, -0.25, 6, 0.25), em.Material("N87", permeability=2200))
    winding = em.rectangle(6.25, -4.4, 8.01, 4.4)
    model.add_coil("w", winding, turns=turns, fill=fill, **(drive or {"current": 1}))
    return em.solve(model)


def test_a_coil_of_thick_wire_warns_of_its_proximity_loss():
    warning = assert_warns_once(pot_core(1e5), "'w'", "0.8 mm", "proximity", "add_conductor")
    # The same 20 wires, drawn one by one, have 983 mΩ where the coil has 30.7.
    assert float(re.search(r"roughly (\d+) times", warning)[1]) == approx(983 / 30.7, rel=0.3)


@pytest.mark.parametrize("ask", ["voltage", "joule_loss", "impedances"])
def test_a_smaller_proximity_loss_warns_only_those_who_ask_for_a_resistance(ask):
    field = pot_core(5e3)
    field.flux_linkage("w")
    assert field.warnings == []
    getattr(field, ask)("w")
    assert_warns_once(field, "proximity")


def test_the_impedance_of_an_open_winding_warns_of_its_proximity_loss():
    field = pot_core(1e5, current=0)
    assert field.warnings == []
    field.impedances("w")
    warning = assert_warns_once(field, "'w'", "proximity")
    assert float(re.search(r"roughly (\d+) times", warning)[1]) == approx(983 / 30.7, rel=0.3)


def test_the_loss_of_an_open_winding_in_another_coils_field_warns():
    def solve(turns):
        model = em.Model("axisymmetric", unit="mm", frequency=2e4)
        model.add_coil("primary", em.rectangle(10, -10, 11, 10), turns=2000, current=0.01)
        model.add_coil("open", em.rectangle(3, -8, 9, 8), turns=turns, current=0)
        field = em.solve(model)
        field.joule_loss()
        return field

    assert_warns_once(solve(100), "'open'", "times the loss")
    assert solve(50_000).warnings == []


def coil_in(domain, wall=False):
    model = em.Model("axisymmetric", unit="mm", domain=domain)
    model.add_coil("coil", em.rectangle(8, -4, 10, 4), turns=10, current=1)
    if wall:
        model.boundary("fixed")
    return em.solve(model)


@pytest.mark.parametrize("radius", [12, 15, 25, 40])
def test_a_domain_warns_if_it_is_so_tight_that_it_changes_the_field(radius):
    field = coil_in(em.circle((0, 0), radius))
    error = 1 - field.flux_linkage() / coil_in(None).flux_linkage()
    if error > 0.1:
        assert_warns_once(field, "edge of the domain", "open space")
    else:
        assert field.warnings == []
    assert coil_in(em.circle((0, 0), radius), wall=True).warnings == []


def test_a_name_that_is_both_a_coil_and_its_larger_circuit_warns():
    model = em.Model("axisymmetric", unit="mm")
    model.add_circuit("coil", current=1)
    model.add_coil("coil", em.rectangle(8, 1, 10, 4), circuit="coil")
    model.add_coil("lower", em.rectangle(8, -4, 10, -1), circuit="coil")
    field = em.solve(model)
    field.joule_loss("lower")
    assert field.warnings == []
    field.joule_loss("coil")
    assert_warns_once(field, "both a region and a circuit")


def test_a_resistance_that_sets_the_current_warns_at_once():
    assert_warns_once(pot_core(5e3, voltage=1), "proximity")


@pytest.mark.parametrize(("frequency", "turns"), [(50, 20), (50, 1), (5e3, 2000)])
def test_thin_wire_and_low_frequencies_are_silent(frequency, turns):
    field = pot_core(frequency, turns)
    field.voltage("w")
    assert field.warnings == []


def two_pole_machine(rotor=True):
    model = em.Model("planar", unit="mm", depth=50, domain=em.circle((0, 0), 40))
    model.add("stator", em.circle((0, 0), 40) - em.circle((0, 0), 22), "m400-50a")
    model.add("magnet", em.circle((0, 0), 20), "n42", magnetization=0)
    model.add("core", em.circle((0, 0), 16), "m400-50a")
    if rotor:
        model.rotor(21, 0)
    return model


@pytest.mark.parametrize(("rotor", "cause"), [(True, "one position"), (False, "steady flux")])
def test_the_iron_loss_of_one_snapshot_of_a_machine_warns(rotor, cause):
    field = em.solve(two_pole_machine(rotor))
    field.torque("core", "magnet", about=(0, 0))
    field.mass()
    assert not any("iron loss" in warning for warning in field.warnings)
    field.iron_loss("core", frequency=400)
    field.iron_loss("stator", frequency=400)
    assert_warns_once(field, cause, "several positions")


def transformer(frequency, ampere_turns=20, yoke="m400-50a"):
    model = em.Model("planar", unit="mm", depth=20, frequency=frequency)
    model.add("core", em.rectangle(-30, -30, 30, 15) - em.rectangle(-15, -15, 15, 20), "m400-50a")
    model.add("yoke", em.rectangle(-30, 15, 30, 30), yoke)
    side = em.rectangle(-14, -12, -6, 12)
    model.add_circuit("coil", current=ampere_turns / 5000)
    model.add_coil("go", side, turns=5000, circuit="coil")
    model.add_coil("back", side.mirror(x=-22.5), turns=-5000, circuit="coil")
    return em.solve(model)


@pytest.mark.parametrize("frequency", [0, 50])
def test_an_ordinary_transformer_answers_everything_in_silence(frequency):
    field = transformer(frequency)
    field.iron_loss(frequency=50)
    field.joule_loss()
    field.voltage("coil")
    field.impedances() if frequency else field.inductances()
    field.lorentz_force("go")
    field.force("go")
    field.A(0, 0)
    field.B([0, 22, 30], [0, 0, 0])
    assert field.warnings == []


def test_the_iron_loss_names_the_iron_that_it_leaves_out():
    field = transformer(0, yoke="m800-50a")
    field.iron_loss(frequency=50)
    assert_warns_once(field, "leaves out 'yoke'", "loss_coefficients")


def test_a_phasor_in_deep_saturation_warns_of_harmonics():
    assert_warns_once(transformer(50, ampere_turns=5000), "harmonics", "static model")


def test_sheets_far_above_their_frequency_warn():
    assert_warns_once(transformer(5000), "sheets of 'core' and 'yoke'", "5000 Hz")


def test_the_field_at_a_corner_of_iron_warns():
    field = transformer(0)
    field.B(-14, -12)  # a corner of a coil
    assert field.warnings == []
    field.H(15, 15)
    assert_warns_once(field, "singular", "(15, 15)")


def test_a_circuits_name_stands_for_its_regions():
    field = transformer(0)
    for ask in (field.joule_loss, field.mass, field.area, field.volume, field.energy):
        assert ask("coil") == ask("go", "back") == ask("coil", "go")
    assert field.area("coil") == approx(2 * 8e-3 * 24e-3)
    assert field.over("coil").integral(1) == approx(field.volume("go", "back"))
    assert field.lorentz_force("coil") == field.lorentz_force("go", "back")


def test_a_femm_groups_number_stands_for_its_coils():
    field = em.solve(em.read_femm(INPUTS / "gap_torque.fem"))
    assert field.flux_linkage(0) == approx(field.flux_linkage("coil"))
    assert field.area(np.int64(0)) == field.area(0)


def test_a_second_rotor_is_refused_but_the_first_may_be_turned_again():
    model = two_pole_machine()
    with pytest.raises(em.InputError, match="already has a rotor of radius 21"):
        model.rotor(21.5, 10)
    model.rotor(21, 90)
    B = em.solve(model).B(0, 0)
    assert abs(B.x) < 1e-3 * B.y


def test_a_floating_potential_leaves_only_the_difference_of_linkages():
    field = em.solve(em.read_femm(INPUTS / "floating_potential.fem"))
    assert_warns_once(field, "no boundary fixes A", "'go' and 'back'", "difference")
    assert field.flux_linkage("go") - field.flux_linkage("back") == approx(1.11e-5, rel=0.01)


def test_the_torque_across_an_air_gap():
    field = em.solve(em.read_femm(INPUTS / "gap_torque.fem"))
    # The magnet's moment in the field of two wires and of their images in the wall at 30 mm.
    B = em.MU0 * 500 / np.pi * (1 / 0.018 - 0.018 / 0.03**2)
    assert field.torque("air gap") == approx(-800e3 * np.pi * 0.008**2 * 0.02 * B, rel=2e-3)
    assert field.warnings == []
    assert abs(field.torque(0)) < 1e-5
    assert_warns_once(field, "whole device", "'air gap'")


def test_the_command_line_gives_the_torque_across_an_air_gap(cli):
    B = em.MU0 * 500 / np.pi * (1 / 0.018 - 0.018 / 0.03**2)
    torque = cli("solve", INPUTS / "gap_torque.fem", "--json").json["torque"]
    assert torque == approx(-800e3 * np.pi * 0.008**2 * 0.02 * B, rel=2e-3)
    assert "torque" in cli("solve", INPUTS / "gap_torque.fem").out


def test_the_command_line_prints_each_warning_once(cli):
    answer = cli("solve", INPUTS / "overfilled_ac.fem", "--json")
    assert answer.json["warnings"]
    assert answer.err.splitlines() == [f"warning: {text}" for text in answer.json["warnings"]]


def magnets(distance):
    model = em.Model("axisymmetric", unit="mm")
    model.add("lower", em.circle((0, 0), 5), RIGID, magnetization=90)
    model.add("upper", em.circle((0, distance), 5), RIGID, magnetization=90)
    model.add("probe", em.rectangle(8, -2, 12, 2), "air")
    return em.solve(model)


@pytest.mark.parametrize(
    ("ask", "body", "phrase"),
    [
        ("force", ["probe"], "is air"),
        ("force", ["lower", "upper"], "whole device"),
        ("lorentz_force", ["upper"], "use force"),
    ],
)
def test_a_body_on_which_nothing_acts_warns(ask, body, phrase):
    field = magnets(15)
    getattr(field, ask)(*body)
    assert_warns_once(field, phrase)


@pytest.mark.parametrize("distance", [15, 25, 40, 80, 160])
def test_the_force_between_distant_magnets_is_right_or_warns(distance):
    field, moment = magnets(distance), 1.2 / em.MU0 * 4 / 3 * np.pi * 0.005**3
    exact = 3 * em.MU0 * moment**2 / (2 * np.pi * (distance / 1e3) ** 4)
    force = field.force("lower").z
    if distance < 100:
        assert (force, field.warnings) == (approx(exact, rel=0.01), [])
    else:
        assert_warns_once(field, "may not resolve", "refine")


@pytest.mark.parametrize(("gap", "count"), [(1e-3, 0), (2e-5, 1)])
def test_a_force_across_a_gap_too_narrow_for_the_mesh_warns(gap, count):
    model = em.Model("planar", unit="mm")
    model.add("magnet", em.rectangle(0, gap, 20, 8), "n42", magnetization=90)
    model.add("plate", em.rectangle(-5, -6, 30, 0), em.Material("iron", permeability=1000))
    field = em.solve(model)
    field.force("magnet")
    assert ["let the parts touch" in warning for warning in field.warnings] == [True] * count


def test_many_regions_past_one_table_give_one_warning():
    steel = em.Material("short table", B=[0.2, 0.4], H=[50, 120])
    model = em.Model("planar", unit="mm")
    model.add("magnet", em.circle((0, 0), 10), "n42", magnetization="outward")
    for k in range(12):
        model.add(f"pole {k}", em.rectangle(11, -1, 20, 1).rotate(30 * k), steel)
    model.apply_field(0.5, 0.5)
    (warning,) = [each for each in em.solve(model).warnings if "table" in each]
    assert "'pole 0', 'pole 1' and 10 others" in warning


def test_a_magnet_that_is_driven_past_its_coercivity_warns():
    def solved(opposing):
        model = em.Model("axisymmetric", unit="mm")
        model.add("magnet", em.circle((0, 0), 5), "n42", magnetization=90)
        model.apply_field(0, -opposing)
        return em.solve(model)

    # In a sphere H is 3 / (μr + 2) of the applied field, and a third of M besides.
    limit = em.MU0 * 955e3 * 3.05 / 3 - 1.31 / 3
    assert solved(0.95 * limit).warnings == []
    assert_warns_once(solved(1.05 * limit), "coercivity", "'magnet'")


def test_the_self_inductance_of_a_conductor_with_no_return_warns():
    model = em.Model("planar", unit="mm")
    model.add_coil("go", em.circle((0, 0), 2), current=1)
    model.add_coil("back", em.circle((20, 0), 2), current=-1)
    field = em.solve(model)
    field.flux_linkage("go")
    assert field.warnings == []
    field.inductances("go")
    assert_warns_once(field, "'go'", "no return")


def test_a_device_that_is_not_small_beside_the_wavelength_warns():
    model = em.Model("axisymmetric", frequency=13.56e6)  # the unit was meant to be mm
    model.add_coil("loop", em.circle((20, 0), 2), current=1, material="air")
    assert_warns_once(em.solve(model), "wavelengths", "unit")


@pytest.mark.parametrize(
    ("plane", "angle", "count"),
    [("natural", 90, 0), ("natural", 0, 1), ("fixed", 180, 0), ("fixed", 90, 1)],
)
def test_a_magnet_across_a_mirror_plane_must_have_its_symmetry(plane, angle, count):
    model = em.Model("planar", unit="mm")
    model.symmetry(y=plane)
    model.add("magnet", em.rectangle(0, -5, 10, 5), RIGID, magnetization=angle)
    assert ["mirror plane" in warning for warning in em.solve(model).warnings] == [True] * count


def sector(angle, antiperiodic, reverse=False):
    way = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    arcs = em.arc(40 * way, center=(0, 0)), 10 * way, em.arc((10, 0), center=(0, 0))
    model = em.Model("planar", unit="mm", domain=em.polygon([(10, 0), (40, 0), *arcs]))
    second = [10 * way, 40 * way][:: -1 if reverse else 1]
    model.periodic([(10, 0), (40, 0)], second, antiperiodic=antiperiodic)
    model.add_coil("slot", em.circle((25, 0), 3).rotate(angle / 2), current=100)
    return em.solve(model)


def test_periodic_sides_that_make_no_machine_warn():
    assert sector(45, True).warnings == sector(120, False).warnings == []
    assert_warns_once(sector(45, True, reverse=True), "opposite senses", "reverse")
    assert_warns_once(sector(120, True), "120°", "even number")
    assert_warns_once(sector(50, False), "50°", "whole number")


def test_the_loss_in_a_thin_spinning_skin_warns_only_with_a_frequency():
    def solved(frequency):
        model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 40), frequency=frequency)
        iron = em.Material("iron", permeability=500, conductivity=5e6)
        model.add("drum", em.circle((0, 0), 20), iron, angular_speed=500)
        model.apply_field(0.1, 0)
        field = em.solve(model)
        field.joule_loss()
        return field

    assert solved(0).warnings == []
    assert_warns_once(solved(50), "'drum'", "refine")
