"""Tests of the test functions against their published optima, and of the quality measures."""

import math

import numpy as np
import pytest
from pymoo.problems import get_problem
from pytest import approx
from scipy.optimize import minimize

from emdesign.optimizers import functions, measures
from emdesign.optimizers.functions import m3, m4, m5, m6, modified_rosenbrock, pahner


def test_the_optima_have_the_published_values():
    assert modified_rosenbrock(modified_rosenbrock.optima) == approx(
        [-1296.44, -955.71, -328.75], abs=0.01
    )
    assert pahner(pahner.optima[0]) == approx(-5.232758005)
    assert [len(f.optima) for f in (pahner, m3, m4, m5, m6)] == [4, 5, 5, 4, 25]
    assert np.concatenate([m3(m3.optima), m5(m5.optima)]) == approx(-1)
    assert m4(m4.optima) == approx([-1, -0.948689, -0.770815, -0.504112, -0.251610], abs=1e-6)
    assert m6(m6.optima[[0, -1]]) == approx([-499.002, -476.191], abs=2e-3)


@pytest.mark.parametrize("function", [modified_rosenbrock, pahner, m3, m4, m5, m6])
def test_no_optimum_can_be_improved(function):
    for x in function.optima:
        simplex = x + 1e-3 * np.vstack([np.zeros(len(x)), np.eye(len(x))])
        polished = minimize(function, x, method="Nelder-Mead", options={"initial_simplex": simplex})
        assert function(x) == approx(polished.fun, rel=1e-5)


@pytest.mark.parametrize(("name", "volume"), [("zdt1", 0.8767), ("zdt2", 0.5433), ("zdt3", 1.3315)])
def test_the_zdt_functions_are_those_of_pymoo(name, volume):
    function, designs = getattr(functions, name), np.random.default_rng(0).random((20, 5))
    assert function(designs) == approx(get_problem(name, n_var=5).evaluate(designs))
    assert function(designs[0]) == approx(function(designs)[0])
    assert measures.hypervolume(function(function.optima), [1.1, 1.1]) == approx(volume, abs=1e-3)


def test_a_peak_is_held_from_near_by_and_at_four_fifths_of_its_height():
    high, low = (
        (0.15 + 0.2 * k + math.acos(h ** (1 / 6)) / (5 * math.pi)) ** (4 / 3)
        for k, h in ((1, 0.81), (2, 0.79))
    )
    designs = [m3.optima[0], m3.optima[0], [high], [low]]
    assert measures.peaks_held(m3, designs, radius=0.1) == 2
    assert measures.peaks_held(m3, designs, radius=0.01) == 1
    assert measures.peak_ratio(m3, designs, radius=0.1) == approx(1.81 / 5)


def test_chi_square_is_zero_for_a_proportional_population():
    assert measures.chi_square(m3, m3.optima.repeat(6, axis=0), 0.1) == approx(0, abs=1e-9)
    variance = 6 * (1 - 6 / 30)
    on_one_peak, in_a_valley = np.full((30, 1), m3.optima[0]), np.zeros((30, 1))
    assert measures.chi_square(m3, on_one_peak, 0.1) ** 2 == approx((24**2 + 4 * 6**2) / variance)
    assert measures.chi_square(m3, in_a_valley, 0.1) ** 2 == approx(
        (5 * 6**2 + 30**2 / 5) / variance
    )


def test_the_measures_of_a_front():
    assert measures.hypervolume([(1, 3), (2, 1), (3, 3), (0, 9)], (4, 4)) == 1 * 1 + 2 * 3
    assert measures.hypervolume([], (4, 4)) == 0
    front, values = np.linspace([0, 0], [10, 0], 11), [(0, 1), (6, 3)]
    assert measures.distance_to_front(values, front) == 2
    assert measures.widest_gap(values, front) == 5
