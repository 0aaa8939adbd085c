"""Writing models as FEMM files, and reading them back."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.runs.devices.device import load_device
from emdesign.runs.evaluation.calls import call_device


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_survives(field, regions=()):
    field.export("written.fem")
    again = em.solve(em.read_femm("written.fem"))
    assert again.energy(*(f"group {k + 1}" for k in range(len(regions)))) == approx(
        field.energy(*regions), rel=5e-3
    )
    names = [circuit.name for circuit in field._layout.circuits]
    linkages = [field.flux_linkage(name) for name in names]
    least = 1e-4 * max(map(abs, linkages), default=0)  # By symmetry, a coil may link no flux.
    assert [again.flux_linkage(name) for name in names] == approx(linkages, rel=5e-3, abs=least)
    assert again.joule_loss() == approx(field.joule_loss(), rel=5e-3)
    return again


MAGNETIC = "electromagnet clutch shunt magnetizer hydro-generator team22 team25 team35"


@pytest.mark.slow
@pytest.mark.parametrize("name", MAGNETIC.split())
def test_a_shipped_device_survives_being_written(name):
    # A device's mesh serves its outputs, and its energy needs a finer one.
    assert_survives(call_device(load_device(name), {}, refine=1).context.shown)


@pytest.mark.parametrize(
    "mirrors", [{}, {"x": "natural"}, {"y": "fixed"}, {"x": "fixed", "y": "natural"}]
)
def test_open_space_is_written_as_a_kelvin_boundary(mirrors):
    model = em.Model("planar", "inch", depth=2)
    model.symmetry(**mirrors)
    model.add_coil("coil", em.rectangle(1, 1, 2, 3), turns=20, current=3)
    grained = em.Material("grained", permeability=90, cross_permeability=4)
    model.add("plate", em.rectangle(2.5, 0.5, 3, 2), grained, axis=90)
    assert_survives(em.solve(model))


@pytest.mark.parametrize(
    "direction",
    [33, "inward", lambda x, y: 3 * np.degrees(np.arctan2(y, x)) + 5, lambda x, y: 40 * x - y],
)
def test_magnets_in_an_applied_field_are_written(direction):
    model = em.Model("planar", "cm")
    model.add(
        "magnet", em.circle((0, 0), 2) - em.circle((0.2, 0), 1), "n42", magnetization=direction
    )
    model.apply_field(0.1, -0.3)
    field = em.solve(model)
    assert tuple(assert_survives(field, ["magnet"]).B(0.3, 0.2)) == approx(
        field.B(0.3, 0.2), abs=2e-3
    )


@pytest.mark.parametrize("angle", [0, 25, 130, -20])
def test_a_turned_sector_is_written(angle):
    pole = em.circle((0, 0), 30) & em.rectangle(0, 0, 50, 50)
    model = em.Model("planar", "mm", domain=pole)
    model.periodic([(0, 0), (30, 0)], [(0, 0), (0, 30)], antiperiodic=True)
    model.add_coil("slot", em.rectangle(22, -3, 27, 3).rotate(30), turns=7, current=300)
    model.add("magnet", em.rectangle(4, 5, 12, 10), "ferrite", magnetization=60)
    model.rotor(19, angle)
    field = em.solve(model)
    assert assert_survives(field).torque(2) == approx(field.torque("magnet"), rel=5e-3)


def test_circuits_that_femm_lacks_are_written_with_their_currents():
    model = em.Model("planar", "mm", frequency=500, domain=em.circle((0, 0), 40))
    model.boundary("mixed", coefficients=(2e7, 0))
    model.add_circuit("pair", voltage=0.1, parallel=True)
    model.add_coil("a", em.circle((-9, 0), 3), turns=2, circuit="pair", fill=0.5)
    model.add_coil("b", em.circle((9, 0), 2) | em.circle((9, 9), 3), turns=-2.5, circuit="pair")
    model.add_conductor("bars", em.circle((0, 9), 2) | em.circle((0, -9), 3), current=20j)
    model.add("plates", em.rectangle(-9, 14, 9, 16) | em.rectangle(-9, -16, 9, -14), "copper")
    model.export("written.fem")
    field, again = em.solve(model), em.solve(em.read_femm("written.fem"))
    assert (again.energy(), again.joule_loss()) == approx(
        (field.energy(), field.joule_loss()), rel=5e-3
    )


def test_what_femm_cannot_hold_is_refused_by_name():
    spinning, waved = em.Model("planar"), em.Model("planar")
    spinning.add("disc", em.circle((0, 0), 1), "copper", angular_speed=1)
    waved.add("bar", em.circle((0, 0), 1), "n42", magnetization=lambda x, y: 50 * x * y)
    for model, cause in ((spinning, "'disc' spins"), (waved, "direction of region 'bar'")):
        with pytest.raises(em.InputError, match=cause):
            model.export("written.fem")
    assert not Path("written.fem").exists()
