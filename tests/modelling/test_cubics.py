"""Piecewise cubics beside SciPy's."""

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline, PchipInterpolator

from emdesign.geometry.cubics import Cubics, monotone_slopes, spline_slopes


@pytest.mark.parametrize("count", [2, 3, 12])
@pytest.mark.parametrize("first", [None, 2 - 1j])
@pytest.mark.parametrize("last", [None, 3j])
def test_splines(count, first, last):
    random = np.random.default_rng(count)
    knots, values = random.uniform(0.1, 1, count).cumsum(), random.normal(size=(count, 2)) @ [1, 1j]
    ends = [(2, 0) if slope is None else (1, slope) for slope in (first, last)]
    expected = CubicSpline(knots, values, bc_type=ends)
    cubics = Cubics.through(knots, values, spline_slopes(knots, values, first, last))
    places = np.append(knots, np.linspace(knots[0] - 0.1, knots[-1] + 0.1, 30))
    assert cubics.value(places) == approx(expected(places))
    assert cubics.slope(places) == approx(expected(places, 1))
    assert [cubics.value(place) for place in places.tolist()] == approx(expected(places))


@pytest.mark.parametrize("count", [2, 3, 4, 20])
def test_monotone_slopes(count):
    knots, values = np.random.default_rng(count).lognormal(0, 2, (2, count)).cumsum(axis=1)
    assert monotone_slopes(knots, values) == approx(PchipInterpolator(knots, values)(knots, 1))
