"""Forces on bodies that touch other magnetic material, against closed forms and narrow gaps."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import dblquad

import emdesign as em

MAGNET = em.Material("rigid magnet", remanence=1.2)


def cut_ring(permeability, frequency=0.0):
    """A ring of iron in two halves, around a wire with 50 A and inside its return."""
    model = em.Model(
        "planar", unit="mm", depth=10, domain=em.circle((0, 0), 40), frequency=frequency
    )
    ring, upper = em.circle((0, 0), 30) - em.circle((0, 0), 20), em.rectangle(-50, 0, 50, 50)
    iron = em.Material("iron", permeability=permeability)
    model.add("upper", ring & upper, iron)
    model.add("lower", ring - upper, iron)
    model.add_coil("wire", em.circle((0, 0), 5), current=50)
    return em.solve(model)


@pytest.mark.parametrize(("frequency", "mean"), [(0, 1), (1, 0.5)])
def test_the_halves_of_a_ring_attract_by_the_pressure_in_their_joints(frequency, mean):
    field, mu = cut_ring(200, frequency), 200
    # The pull of the two joints, less the pressure of the air's field on the two curved faces.
    per_area = em.MU0 * (50 / (2 * np.pi)) ** 2 / 2
    pull = 2 * (mu**2 - 1) * per_area * (1 / 0.02 - 1 / 0.03) * 0.01
    assert field.force("upper").y == approx(-mean * pull, rel=2e-3)
    assert field.force("lower").y == approx(mean * pull, rel=2e-3)
    assert abs(field.force("upper").x) < 1e-3 * pull


def test_a_contact_is_noted_once_its_force_is_asked_for():
    field = cut_ring(200)
    assert field.warnings == []
    field.force("upper")
    (note,) = field.warnings
    assert "touches 'lower'" in note
    assert "vanishing air gap" in note


def sheets_force(first, second):
    """Fx + i Fy per metre on one horizontal sheet of magnetic charge (x0, x1, y) from another."""
    if (height := first[2] - second[2]) == 0:  # in contact, the first lies just above
        overlap = min(first[1], second[1]) - max(first[0], second[0])

        def primitive(u):
            return u * np.log(abs(u)) if u else 0.0

        ends = [(-1) ** (i + j + 1) * primitive(first[i] - second[j]) for i, j in np.ndindex(2, 2)]
        return (sum(ends) + 1j * np.pi * overlap) / (2 * np.pi * em.MU0)
    parts = [
        dblquad(lambda s, t, part=part: part(1 / (t - s - 1j * height)), *first[:2], *second[:2])[0]
        for part in (np.real, np.imag)
    ]
    return complex(*parts) / (2 * np.pi * em.MU0)


def test_stacked_magnets_pull_and_shear_as_their_charges_do():
    model = em.Model("planar", unit="mm")
    model.add("lower", em.rectangle(0, -10, 20, 0), MAGNET, magnetization=90)
    model.add("upper", em.rectangle(6, 0, 26, 8), MAGNET, magnetization=90)
    expected = 1.2**2 * sum(
        a * b * sheets_force((0.006, 0.026, y), (0, 0.02, other))
        for a, y in ((-1, 0), (1, 0.008))
        for b, other in ((1, 0), (-1, -0.01))
    )
    # The field is singular where the contact ends, so the error only halves with the elements.
    assert complex(*em.solve(model).force("upper")) == approx(expected, rel=0.03)
    assert complex(*em.solve(model, refine=2).force("upper")) == approx(expected, rel=0.01)


def test_touching_magnets_that_repel_are_within_the_stated_error():
    model = em.Model("planar", unit="mm")
    model.add("lower", em.rectangle(0, -5, 10, 0), MAGNET, magnetization=-90)
    model.add("upper", em.rectangle(0, 0, 10, 5), MAGNET, magnetization=90)

    def sheets(gap, width=0.01):  # the force between two facing sheets of unit charge
        spread = gap * np.log(1 + (width / gap) ** 2) if gap else 0
        return (2 * width * np.arctan2(width, gap) - spread) / (2 * np.pi * em.MU0)

    field = em.solve(model)
    expected = 1.2**2 * (sheets(0) - 2 * sheets(0.005) + sheets(0.01))
    assert field.force("upper").y == approx(expected, rel=0.1)
    assert "may be 10 % off" in field.warnings[0]


def holding_magnet(gap, kind="axisymmetric"):
    model = em.Model(kind, unit="mm")
    model.add("magnet", em.rectangle(0, gap, 10, gap + 5), "n42", magnetization=90)
    model.add("plate", em.rectangle(0, -4, 20, 0), "low-carbon-steel")
    return em.solve(model).force("magnet").y


@pytest.mark.parametrize("kind", ["axisymmetric", "planar"])
def test_a_magnet_on_saturating_steel_has_the_limit_of_narrow_gaps(kind):
    narrow, wider = holding_magnet(0.01, kind), holding_magnet(0.02, kind)
    assert holding_magnet(0, kind) == approx(2 * narrow - wider, rel=0.01)


def relay(hinge_gap):
    model = em.Model("planar", unit="mm", depth=10)
    frame = (
        em.rectangle(0, -20, 2, 0) | em.rectangle(0, -20, 14, -18) | em.rectangle(10, -20, 14, 0)
    )
    armature = em.rectangle(0, hinge_gap, 17, hinge_gap + 1.5).rotate(4, about=(0, hinge_gap))
    side = em.rectangle(2.5, -17.5, 9.5, -2)
    model.add("frame", frame, "low-carbon-steel")
    model.add("armature", armature, "low-carbon-steel")
    model.add_coil("go", side, turns=1000, current=0.2)
    model.add_coil("back", side.mirror(x=12), turns=-1000, current=0.2)
    return em.solve(model)


def test_an_armature_that_touches_at_its_hinge_has_the_torque_of_a_tiny_gap():
    touching = relay(0).torque("armature")
    assert touching == approx(relay(0.001).torque("armature"), rel=0.015)
    assert touching == approx(-0.0143, rel=0.015)


def test_a_body_on_a_mirror_plane_is_pulled_by_its_image():
    model = em.Model("planar", unit="mm")
    model.symmetry(y="natural")
    model.add("upper", em.rectangle(0, 0, 20, 8), MAGNET, magnetization=90)
    expected = 1.2**2 * sum(
        a * b * sheets_force((0, 0.02, y), (0, 0.02, other))
        for a, y in ((-1, 0), (1, 0.008))
        for b, other in ((1, 0), (-1, -0.008))
    )
    field = em.solve(model)
    assert complex(*field.force("upper")) == approx(expected, rel=0.01)
    assert field.warnings == []
