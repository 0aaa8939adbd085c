"""Tests of each algorithm against its paper. The long runs are in benchmarks/optimizers."""

import math
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.cluster import hierarchy

from emdesign.optimizers import Outcome, Problem, create, minimize
from emdesign.optimizers.functions import m3, m4, m5, m6, modified_rosenbrock, pahner, zdt1, zdt2
from emdesign.optimizers.measures import hypervolume, peaks_held, widest_gap
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.codings import GrayCoding
from emdesign.optimizers.space import SearchSpace

PARETO = pytest.mark.parametrize("method", ["spea", "pareto-tabu"])


def search(function, method, budget, seed=0, **options):
    """Return the solutions' designs, their objectives, and the objectives of all designs."""
    optimizer, all_values = create(method, Problem(function.bounds), seed=seed, options=options), []
    while len(all_values) < budget and not optimizer.finished:
        designs = optimizer.ask()[: budget - len(all_values)]
        values = function(designs).reshape(len(designs), -1).tolist()
        optimizer.tell(designs, [Outcome(tuple(row)) for row in values])
        all_values += values
    designs, outcomes = zip(*optimizer.solutions(), strict=True)
    return np.array(designs), np.array([o.objectives for o in outcomes]), np.array(all_values)


def step(optimizer, fun):
    designs = optimizer.ask()
    optimizer.tell(designs, [Outcome(tuple(np.atleast_1d(fun(x)))) for x in designs])
    return designs


def is_nondominated(values):
    return (values[:, None] <= values).all(axis=2).sum() == len(values)


@pytest.mark.parametrize("linkage", ["complete", "average"])
@pytest.mark.parametrize("count", [1, 2, 7, 40])
def test_clusters_are_those_of_scipy(linkage, count):
    points = np.random.default_rng(count).random((40, 3))
    ours = operators.clusters(points, count, linkage)
    theirs = hierarchy.cut_tree(hierarchy.linkage(points, linkage), count)[:, 0]
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


def test_selection_frequencies_match_their_probabilities():
    random, fitness = np.random.default_rng(0), np.array([1.0, 0.0, 3.0, 6.0])
    assert np.bincount(operators.universal_sampling(random, fitness, 20)).tolist() == [2, 0, 6, 12]
    drawn = np.bincount(operators.roulette(random, fitness, 40_000))
    assert drawn / 40_000 == approx(fitness / 10, abs=0.01)
    won = np.bincount(operators.tournament(random, np.arange(4), 40_000))
    assert won / 40_000 == approx(np.array([7, 5, 3, 1]) / 16, abs=0.01)


def test_neighbouring_gray_codes_differ_in_one_bit():
    coding, points = GrayCoding(SearchSpace([(0, 1)]), 5, None, False), np.arange(32)[:, None] / 31
    genes = coding.encode(points)
    assert ((genes[1:] != genes[:-1]).sum(axis=1) == 1).all()
    assert coding.decode(genes) == approx(points)


@pytest.mark.parametrize(("selection", "survives"), [("plus", True), ("comma", False)])
def test_only_plus_selection_keeps_a_parent(selection, survives):
    options = {"parents": 1, "children": 2, "selection": selection, "step": 1e-3, "factor": 0.999}
    optimizer = create("es", Problem([(-1, 1)] * 400, x0=[0] * 400), options=options)
    for _ in range(17):  # The start is the optimum, so no child improves on it.
        children = step(optimizer, lambda x: x @ x)
    assert np.std(children) == approx(2e-3 * (1 if survives else math.sqrt(16)), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_niching_es_reports_the_three_minima_in_order(seed):
    designs, values, _ = search(modified_rosenbrock, "niching-es", 4000, seed)
    found = abs(designs[:, None] - modified_rosenbrock.optima).max(axis=2) < 0.1
    assert found.any(axis=0).all()
    assert values[0] == approx(-1296.448, abs=0.05)
    assert len(designs) <= 5
    assert (np.diff(values[:, 0]) > 0).all()


def test_the_niching_es_gives_up_clusters_that_it_does_not_need():
    optimizer = create("niching-es", Problem([(-5, 5)] * 2))
    counts = []
    for _ in range(80):
        step(optimizer, lambda x: x @ x)
        counts.append(optimizer._cluster_count)
    assert counts[0] == 10
    assert np.mean(counts[-20:]) < 9
    assert set(np.diff(counts)) == {-1, 0, 1}


@pytest.mark.slow
def test_cma_es_learns_a_rotated_valley_with_the_population_given():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    optimizer = create("cma-es", Problem([(-5, 5)] * 5), options={"parents": 3, "children": 12})
    for _ in range(250):
        children = step(optimizer, lambda x: (rotation @ (x - 1)) ** 2 @ np.logspace(0, 5, 5))
        if optimizer.solutions()[0][1].objectives[0] < 1e-6:
            break
    assert len(children) == 12
    assert optimizer.solutions()[0][0] == approx(1, abs=1e-3)


@PARETO
@pytest.mark.parametrize(("function", "area"), [(zdt1, 2 / 3), (zdt2, 1 / 3)])
def test_a_front_is_found_and_kept_within_the_archive(method, function, area):
    designs, values, all_values = search(function, method, 12_500, archive=40)
    assert 35 <= len(values) <= 40
    assert is_nondominated(values)
    assert function(designs) == approx(values)
    assert hypervolume(all_values, [1.1, 1.1]) > 0.98 * (area + 0.21)
    assert widest_gap(values, function(function.optima)) < 0.06


@PARETO
def test_a_front_stops_at_a_constraint_whatever_fails_and_whatever_the_units(method):
    def fun(x):
        return math.nan if x[1] > 0.5 else (1e9 * x[0], 1e-9 * (1 - x[0] + x[1]))

    result = minimize(fun, [(0, 1)] * 2, method, budget=3003, constraints=lambda x: x[0] - 0.6)
    designs, values = map(np.array, zip(*result.solutions, strict=True))
    assert is_nondominated(values)
    assert values.tolist() == [list(fun(x)) for x in designs]
    assert 0.58 < designs[:, 0].max() <= 0.6
    assert widest_gap(designs, np.linspace([0, 0], [0.6, 0], 100)) < 0.04


@PARETO
def test_three_objectives_cover_their_triangle(method):
    def fun(x):
        return np.array([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]]) * (1 + (x[2] - 0.5) ** 2)

    values = [fun for _, fun in minimize(fun, [(0, 1)] * 3, method, budget=4000).solutions]
    assert widest_gap(values, np.random.default_rng(0).dirichlet([1, 1, 1], 500)) < 0.17


@pytest.mark.parametrize("seed", range(3))
def test_targeted_spea_comes_as_near_as_the_paper(seed):
    _, values, _ = search(zdt2, "spea", 12_500, seed, target=[0.5, 0.7])
    assert 0.0349137 <= math.dist(values[0], (0.5, 0.7)) <= 0.036287
    assert is_nondominated(values)


def test_tabu_neighbours_lie_in_shells_of_equal_volume_and_outside_the_tabu_ball():
    options = {"neighbours": 8, "radius": 0.1, "least_radius": 0.1, "tabu_radius": 0}
    problem = Problem([(0, 1)] * 3, x0=[0.5] * 3)

    def distances(**more):
        optimizer = create("pareto-tabu", problem, options=options | more)
        step(optimizer, lambda x: abs(x - 0.5).sum())
        moves = [step(optimizer, lambda x: 1.0) for _ in range(100)]  # Each returns to the start.
        return np.linalg.norm(np.array(moves) - 0.5, axis=2) / 0.1

    assert (np.floor(8 * distances() ** 3) == np.arange(8)).all()
    assert (distances(tabu_radius=0.3) < 0.3).sum() == 0 < (distances() < 0.3).sum()


def test_the_tabu_search_has_both_stop_rules():
    assert len(search(zdt1, "pareto-tabu", 10_000, moves=30)[2]) == 300
    _, values, all_values = search(zdt1, "pareto-tabu", 30_000, archive=30, density=3)
    scaled = (values - values.min(axis=0)) / np.ptp(values, axis=0)
    others = (np.linalg.norm(scaled[:, None] - scaled, axis=2) < 5 / 30).sum(axis=1) - 1
    assert len(all_values) < 30_000
    assert len(values) == 30
    assert others.min() >= 3


@pytest.mark.slow
def test_sharing_evens_out_the_front_of_the_tabu_search():
    def gap(sharing):
        fronts = (search(zdt1, "pareto-tabu", 3000, s, sharing=sharing)[1] for s in range(9))
        return np.median([widest_gap(front, zdt1(zdt1.optima)) for front in fronts])

    assert gap(True) < gap(False)


@pytest.mark.parametrize(
    ("method", "published"),
    [
        ("sharing", (4.8, 4.8, 4, 15.5)),
        ("clearing", (5.0, 4.8, 4, 16.4)),
        ("crowding", (5.0, 4, 4, 8.0)),
        ("rts", (4.8, 5, 4, 7.9)),
    ],
)
def test_niching_gas_report_as_many_peaks_as_the_paper(method, published):
    cases = zip(
        (m3, m4, m5, m6), (0.1, 0.1, 0.05, 0.05), published, (0.3,) * 3 + (1.5,), strict=True
    )
    for function, radius, peaks, margin in cases:
        options = {"radius": radius} if method in ("sharing", "clearing") else {}
        if (method, function) == ("sharing", m5):
            # The peaks are so flat that sharing spreads over them, so any distance counts.
            radius = 1
        runs = [search(function, method, 900, seed, **options)[0] for seed in range(15)]
        assert np.mean([peaks_held(function, run, radius) for run in runs]) >= peaks - margin


@pytest.mark.parametrize("coding", ["binary", "real"])
def test_the_simple_ga_ends_on_one_peak_where_crowding_keeps_them(coding):
    def peaks(method):
        optimizer = create(method, Problem(m4.bounds), options={"coding": coding, "mutation": 0})
        for _ in range(60):
            step(optimizer, m4)
        return peaks_held(m4, optimizer._population.designs, 0.1)

    assert peaks("ga") == 1
    assert peaks("crowding") >= 4


def test_de_adds_a_weighted_difference_to_the_best_in_one_run_of_variables():
    starts = np.random.default_rng(0).uniform(-1, 1, (20, 6))
    options = {"population": 20, "crossover": 0.5, "weight": 0.3}
    optimizer = create("de", Problem([(-9, 9)] * 6, x0=starts), options=options)
    step(optimizer, lambda x: x @ x)
    members = starts[(starts**2).sum(axis=1).argsort()]
    mutants = (members[0] + 0.3 * (members[:, None] - members)).reshape(-1, 6)
    for member, trial in zip(members, optimizer.ask(), strict=True):
        changed = ~np.isclose(trial, member)
        assert changed.all() or (changed != np.roll(changed, 1)).sum() == 2
        assert np.isclose(mutants[:, changed], trial[changed]).all(axis=1).any()


@pytest.mark.parametrize(("scheme", "fraction"), [("inject", 0.43), ("mortal", 1)])
def test_the_surface_saves_evaluations(scheme, fraction):
    def needed(method, **options):
        runs = (search(pahner, method, 250, s, restart=False, **options)[2] for s in range(12))
        return [hits.argmax() for run in runs if (hits := run < -5.232758005 + 1e-6).any()]

    assert np.median(needed("de-rbf", scheme=scheme)) <= fraction * np.median(needed("de"))


def test_rsm_lands_on_the_minimum_of_a_quadratic_after_one_sample():
    def fun(x):
        return (x[0] - 1) ** 2 + (x[0] - 1) * (x[1] + 2) + 3 * (x[1] + 2) ** 2

    result = minimize(fun, [(-6, 6)] * 2, "rsm", budget=7, options={"samples": 6})
    assert result.x == approx([1, -2], abs=1e-5)


@pytest.mark.parametrize("method", ["de-rbf", "rsm", "grsm"])
def test_a_surface_holds_a_bounded_number_of_samples(method):
    optimizer = create(method, Problem([(0, 1)] * 2), options={"tolerance": 0})
    noise, held = np.random.default_rng(0), []
    for _ in range(120):
        step(optimizer, lambda x: noise.random())
        held.append(len(optimizer._samples))
    assert max(held) <= 60


def test_a_series_of_weights_reports_each_optimum_and_the_front_between():
    weights = [(1, 1), (3, 1), (1, 3)]
    result = minimize(
        lambda x: (x @ x, (x - 1) @ (x - 1)), [(-2, 2)] * 2, "cma-es", budget=900, weights=weights
    )
    designs, values = map(np.array, zip(*result.solutions, strict=True))
    assert designs[:3] == approx(np.array([[b / (a + b)] * 2 for a, b in weights]), abs=1e-3)
    assert 10 < len(values) <= 40
    assert is_nondominated(values)
    assert all(a[0] < b[0] for a, b in pairwise(values[3:]))
