import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import emdesign as em
from emdesign.materials.library import MATERIAL_NAMES

rises = st.lists(st.tuples(st.floats(0.01, 0.5), st.floats(1, 2e4)), min_size=2, max_size=12)


@given(rises)
def test_any_rising_table_gives_a_consistent_curve(steps):
    B, H = np.cumsum(steps, axis=0).T
    curve = em.Material("any", B=B, H=H).curve
    b = np.linspace(1e-3, B[-1] + 1, 2001)
    above, below = b + 1e-9, b - 1e-9
    assert curve.field_strength(B) == approx(H)
    assert (curve.slope(b) > 0).all()
    for integral, derivative in [
        (curve.field_strength, curve.slope),
        (curve.energy_density, curve.field_strength),
    ]:
        difference = (integral(above) - integral(below)) / (above - below)
        rounding = 4 * np.spacing(integral(b)) / (above - below)
        assert (abs(difference - derivative(b)) < 1e-4 * derivative(b) + rounding).all()
    assert curve.energy_density(np.zeros(1)) == 0
    for knot in B:  # The pieces must join.
        assert np.ptp(curve.energy_density(knot + np.array([-1e-12, 1e-12]))) < 1e-6
    assert curve.slope(np.array([1e3])) == approx(1 / em.MU0)


@pytest.mark.parametrize(("name", "saturation"), [("low-carbon-steel", 2.16), ("m270-35a", 2.0)])
def test_the_polarisation_ends_at_saturation(name, saturation):
    assert 100 - em.MU0 * em.material(name).curve.field_strength(np.array(100.0)) == approx(
        saturation
    )


@pytest.mark.parametrize(
    ("B", "H", "message"),
    [
        ([1], [100], "at least two points"),
        ([0, 1, np.nan], [0, 100, 900], "row 3 .* not finite"),
        ([0.5, 1.2, 1.1], [50, 100, 900], "row 3 .* does not"),
        ([1, 2], [100], "equal length"),
        ([100, 1000], [1, 1.5], "exchanged"),
    ],
)
def test_a_bad_table_names_the_material_and_row(B, H, message):
    with pytest.raises(em.InputError, match=f"material 'mine': .*{message}"):
        em.Material("mine", B=B, H=H)


def test_published_figures():
    fluid = em.material("MRF-132")
    assert fluid.curve.field_strength(np.array(0.5186)) == approx(1e5, rel=1e-3)
    assert fluid.yield_stress(1e5) == approx(26810, rel=1e-3)
    assert em.material("m235-35a").iron_loss(1.5, 50) == approx(2.25, rel=0.12)
    assert em.material("m400-50a").iron_loss(1.5, 50) == approx(3.57, rel=0.12)


@pytest.mark.parametrize("name", MATERIAL_NAMES)
def test_every_built_in_material_has_a_source_and_a_density(name):
    assert em.material(name).source
    assert em.material(name).density is not None
