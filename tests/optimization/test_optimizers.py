"""The contract that every optimizer must satisfy."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import NonlinearConstraint

import emdesign as em
from emdesign.optimizers import Outcome, Problem, create, minimize, registry

METHODS = [method for method in registry.METHODS if method not in registry.SWEEPS]
BOX = [(-5, 5), (-5, 5)]

# These methods converge to one optimum. The others spend their budget on keeping designs diverse.
CONVERGING = "auto", "gradient", "one-plus-one-es", "es", "cma-es", "de", "de-rbf", "rsm", "grsm"
VARIANTS = [
    *((method, {}) for method in METHODS),
    ("es", {"parents": 1, "children": 1, "selection": "plus", "adaptation": "three-way"}),
    ("es", {"mates": 4, "mating": "tournament"}),
    ("niching-es", {"clusters": 2, "parents": 1, "children": 3}),
    ("cma-es", {"parents": 3, "children": 12}),
    ("spea", {"population": 4, "pool": 1, "archive": 1}),
    ("pareto-tabu", {"neighbours": 1, "archive": 1, "sharing": False}),
    ("sharing", {"coding": "real", "population": 7}),
    ("clearing", {"capacity": 2, "elitist": False}),
    *((method, {"coding": "binary", "population": 9}) for method in ("ga", "crowding", "rts")),
    ("de", {"strategy": "rand/1", "population": 4}),
    ("de-rbf", {"scheme": "mortal"}),
    ("rsm", {"samples": 1}),
]

every_method = pytest.mark.parametrize("method", METHODS)
every_variant = pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)
converging = pytest.mark.parametrize("method", CONVERGING)


def sphere(x):
    return float(x @ x)


def visited(method, bounds=BOX, fun=sphere, budget=60, **arguments):
    """Return the designs that a search evaluates, and its result."""
    designs = []

    def recorded(x):
        designs.append(x.copy())
        return fun(x)

    result = minimize(recorded, bounds, method, budget=budget, **arguments)
    return np.array(designs), result


@pytest.mark.slow
@every_method
@settings(max_examples=15)
@given(
    ranges=st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(0, 1e6)), min_size=1, max_size=4),
    seed=st.integers(0, 100),
)
def test_designs_stay_within_bounds(method, ranges, seed):
    bounds = [(low, low + width) for low, width in ranges]
    designs, _ = visited(method, bounds, np.sum, budget=150, seed=seed)  # The optimum is a corner.
    lower, upper = np.transpose(bounds)
    assert ((lower <= designs) & (designs <= upper)).all()


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("integers", [[0], [True, False], np.array([True, False])])
def test_integer_variables_take_every_integer_value_and_no_other(method, integers):
    designs, _ = visited(method, [(0.5, 4.5), (0, 1)], lambda x: 0, 300, integers=integers)
    assert set(designs[:, 0]) == {1, 2, 3, 4}
    assert (designs[:, 1] % 1).any()


@every_method
def test_x0_comes_first_exactly_as_given(method):
    designs, _ = visited(method, x0=[0.1, -1 / 3])
    assert designs[0].tolist() == [0.1, -1 / 3]


@every_method
@pytest.mark.parametrize("count", [3, 120])
def test_several_starts_come_first_and_the_best_of_them_counts(method, count):
    starts = np.random.default_rng(0).uniform(-5, 5, (count, 2))
    designs, result = visited(method, fun=lambda x: sphere(x - starts[2]), budget=250, x0=starts)
    assert np.array_equal(designs[:count], starts)
    assert (result.fun, result.x.tolist()) == (0, starts[2].tolist())


@every_variant
def test_the_seed_alone_decides_the_designs(method, options):
    def designs(seed):
        return visited(method, budget=250, seed=seed, options=options)[0]

    first, other, again = map(designs, (3, 4, 3))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@every_method
def test_neither_the_budget_nor_a_look_at_the_solutions_changes_the_designs(method):
    optimizer, designs = create(method, Problem(BOX)), []
    while len(designs) < 250:
        designs.extend(batch := optimizer.ask())
        optimizer.tell(batch, [Outcome((sphere(x),)) for x in batch])
        optimizer.solutions()
    assert np.array_equal(designs[:233], visited(method, budget=233)[0])


@every_variant
@pytest.mark.parametrize(
    ("bounds", "integers"),
    [
        ([(-5, 5)], []),
        ([(-5, 5), (3, 3), (0, 1)], []),
        ([(3, 3)], []),
        ([(0, 1)], [0]),
        ([(0, 1), (-2, 2), (-1, 1)], [0, 1]),
    ],
    ids=["one", "fixed", "all-fixed", "switch", "mixed"],
)
def test_small_and_fixed_problems_work(method, options, bounds, integers):
    designs, result = visited(method, bounds, budget=300, integers=integers, options=options)
    lower, upper = np.transpose(bounds)
    assert ((lower <= designs) & (designs <= upper)).all()
    assert not (designs[:, integers] % 1).any()
    assert result.nfev == 300
    assert result.fun == min(map(sphere, designs))


def sphere_with_failures(x):
    """Return the sphere function, scattered with every kind of failure and with huge penalties."""
    kind = int(abs(x[0] * 1e4)) % 10
    if kind == 0:
        reject()
    return {1: math.nan, 2: math.inf, 3: -math.inf, 4: 1e308}.get(kind, sphere(x))


@every_variant
def test_solutions_are_feasible_and_were_evaluated_whatever_fails(method, options):
    def limit(x):
        return math.nan if x[1] > 4 else 1 - x[0]

    designs, result = visited(
        method, BOX, sphere_with_failures, 457, constraints=limit, options=options
    )
    assert result.solutions[0][1] == result.fun
    assert result.fun == min(
        sphere(x) for x in designs if limit(x) <= 0 and int(abs(x[0] * 1e4)) % 10 > 4
    )
    for x, fun in result.solutions:
        assert x.tolist() in designs.tolist()
        assert fun == sphere_with_failures(x)
        assert limit(x) <= 0


@every_variant
def test_a_search_survives_when_all_fail_for_a_while(method, options):
    calls = iter(range(1000))

    def failing_at_intervals(x):
        return math.nan if next(calls) // 130 % 2 == 0 else sphere(x)

    designs, result = visited(method, BOX, failing_at_intervals, 520, options=options)
    assert result.fun == min(map(sphere, [*designs[130:260], *designs[390:]]))


@every_method
def test_every_method_beats_random_search(method):
    box = [(-5, 5)] * 4
    _, result = visited(method, box, lambda x: sphere(x - 1), budget=2000)
    # The bound is half the median of a random search: a 4-ball of radius √f has volume π² f² / 2.
    assert result.fun < math.sqrt(2 * 10**4 * math.log(2) / 2000) / math.pi / 2


@every_method
@pytest.mark.parametrize("budget", [1, 2, 7, 101])
def test_the_budget_is_never_exceeded(method, budget):
    designs, result = visited(method, budget=budget)
    assert len(designs) == result.nfev <= budget
    assert result.fun == sphere(result.x) == min(map(sphere, designs))
    assert result.solutions[0][1] == result.fun


@every_method
def test_ask_repeats_itself_until_it_is_told(method):
    optimizer = create(method, Problem(BOX))
    designs = optimizer.ask()
    optimizer.ask()[:] = 99
    assert np.array_equal(optimizer.ask(), designs)
    optimizer.tell(designs, [Outcome((sphere(x),)) for x in designs])
    assert not np.array_equal(optimizer.ask(), designs)


@every_method
def test_tell_takes_only_what_was_asked(method):
    optimizer = create(method, Problem(BOX))
    with pytest.raises(em.InputError, match="ask"):
        optimizer.tell(np.zeros((1, 2)), [Outcome((0.0,))])
    designs = optimizer.ask()
    with pytest.raises(em.InputError, match="ask"):
        optimizer.tell(designs + 1, [Outcome((0.0,))] * len(designs))


@pytest.mark.parametrize("outcome", [1.0, Outcome(1.0)])
def test_tell_rejects_a_bare_number(outcome):
    optimizer = create("one-plus-one-es", Problem(BOX))
    with pytest.raises(em.InputError, match="takes an Outcome"):
        optimizer.tell(optimizer.ask(), [outcome])


@pytest.mark.parametrize("values", [[0.0], [1.0, 2.0]])
def test_objectives_may_be_an_array(values):
    assert Outcome(np.array(values)).rank == (0, *values)


@pytest.mark.parametrize("seed", range(10))
def test_differential_evolution_frees_an_integer_on_which_all_agree(seed):
    arguments = {"budget": 600, "seed": seed, "integers": [0], "x0": [[1, y] for y in range(-5, 5)]}
    result = minimize(lambda x: sphere(x - 3), BOX, "de", options={"restart": False}, **arguments)
    assert result.x[0] == 3


def test_spea_selects_by_a_single_objective():
    # This is the median result of a random search: a 4-ball of radius √f has volume π² f² / 2.
    by_chance = math.sqrt(2 * 10**4 * math.log(2) / 1000) / math.pi
    box = [(-5, 5)] * 4
    ends = [minimize(sphere, box, "spea", budget=1000, seed=seed).fun for seed in range(5)]
    assert np.median(ends) < by_chance / 20


def test_feasible_ranks_before_infeasible_before_failed():
    in_order = [Outcome((1.0,)), Outcome((1e9,)), Outcome((9.0,), 0.1), Outcome((0.0,), 1e9)]
    assert all(a.rank < b.rank for a, b in pairwise(in_order))
    for failed in (Outcome(), Outcome((math.nan,)), Outcome((-math.inf,)), Outcome((0,), math.nan)):
        assert in_order[-1].rank < failed.rank


def reject():
    raise em.RejectedDesign("too small")


@every_method
@pytest.mark.parametrize("fail", [lambda: math.nan, lambda: -math.inf, reject])
def test_a_search_leaves_a_failing_region_and_reports_nothing_from_it(method, fail):
    result = minimize(
        lambda x: fail() if x[0] < 1 else x[0],
        [(-5, 5)],
        method,
        x0=[-4],
        budget=100 if method == "one-plus-one-es" else 1000,
    )
    assert 1 <= result.fun < 1.05


@every_method
def test_a_search_in_which_all_fail_says_so(method):
    with pytest.raises(em.EmdesignError, match="all 20 designs failed"):
        minimize(lambda x: math.nan, BOX, method, budget=20)


@converging
def test_the_optimum_lies_on_the_active_constraint(method):
    limits = [lambda x: 2 - x.sum(), lambda x: x - 4]
    result = minimize(sphere, BOX, method, budget=1000, constraints=limits, x0=[0, 0])
    assert result.feasible
    assert result.x.sum() >= 2
    assert result.fun == approx(2, rel=0.05)


@every_method
def test_constraints_that_cannot_be_met_give_no_solution(method):
    result = minimize(sphere, [(-5, 5)], method, budget=1500, constraints=lambda x: 6 - x[0])
    assert (result.feasible, result.solutions) == (False, [])
    assert result.x[0] == approx(5, abs=0.01)


@every_method
def test_a_function_may_overwrite_its_argument(method):
    def overwriting(x):
        value, x[:] = sphere(x), 99
        return value

    assert np.array_equal(visited(method, fun=overwriting)[0], visited(method)[0])


@converging
@pytest.mark.parametrize(
    ("fun", "bounds", "integers", "optimum"),
    [
        (lambda x: sphere(x - [1, -2, 3]), [(-5, 5)] * 3, [], [1, -2, 3]),
        (lambda x: (x[0] + 2 * x[1] - 7) ** 2 + (2 * x[0] + x[1] - 5) ** 2, BOX, [], [1, 3]),
        (lambda x: x[0] - x[1], BOX, [], [-5, 5]),
        (lambda x: sphere(x - [2.3, 0.7]), BOX, [0], [2, 0.7]),
        (lambda x: sphere(x - 1), [(-5, 5), (3, 3)], [], [1, 3]),
        (lambda x: sphere(x / [1e-6, 1e6] - 1), [(0, 5e-6), (0, 5e6)], [], [1e-6, 1e6]),
    ],
    ids=["sphere", "booth", "corner", "mixed", "fixed", "scaled"],
)
def test_known_minima_are_found(method, fun, bounds, integers, optimum):
    found = [
        minimize(fun, bounds, method, budget=1000, seed=seed, integers=integers).x
        for seed in range(3)
    ]
    assert np.median(found, axis=0) == approx(optimum, rel=1e-3)


@pytest.mark.parametrize(("one_in", "growth"), [(2, 1 / 0.5), (5, 1), (10, 0.5)])
def test_steps_grow_above_one_success_in_five_and_shrink_below(one_in, growth):
    n = 400  # With so many variables, one mutation gives a good estimate of the step size.
    options = {"step": 1e-3, "factor": 0.5}
    optimizer = create("one-plus-one-es", Problem([(-1, 1)] * n, x0=[0] * n), options=options)
    for mutation in range(n + 1):  # The start and n mutations lead to the first adaptation.
        designs, succeeds = optimizer.ask(), mutation % one_in == 0
        optimizer.tell(designs, [Outcome((-mutation if succeeds else 1,))])
    parent, _ = optimizer.solutions()[0]
    assert np.std(optimizer.ask() - parent) == approx(2e-3 * growth, rel=0.15)


@pytest.mark.parametrize("method", CONVERGING[3:])
def test_a_converged_search_restarts_or_stops(method):
    options = {"tolerance": 1e-4, "restart": False}
    stopped, result = visited(method, budget=2000, options=options)
    assert result.nfev == len(stopped) < 2000
    assert result.fun < 1e-4
    restarted, _ = visited(method, budget=len(stopped) + 20, options=options | {"restart": True})
    assert np.array_equal(restarted[: len(stopped)], stopped)
    assert np.ptp(restarted[len(stopped) :]) > 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "one-plus-one"}, "did you mean 'one-plus-one-es'"),
        ({"options": {"stepp": 0.1}}, "did you mean 'step'"),
        ({"options": {"step": "big"}}, "'step' .* must be a number"),
        ({"options": {"step": True}}, "'step' .* must be a number"),
        ({"options": {"step": 0.1, "STEP": 0.2}}, "'step' .* twice"),
        ({"options": {"step": math.nan}}, "step"),
        ({"options": {"factor": 1.2}}, "factor"),
        ({"options": {"period": 1.5}}, "whole number"),
        ({"budget": 0}, "budget"),
        ({"budget": 2.5}, "budget"),
        ({"seed": -1}, "seed"),
        ({"x0": [0]}, "2 values"),
        ({"x0": [0, 6]}, "outside the bounds"),
        ({"integers": [2]}, "indices below 2"),
        ({"integers": 0}, "indices below 2"),
        ({"bounds": [(0, 5)] * 3, "integers": [0, 0, 1]}, "use True and False"),
        ({"fun": 3.0}, "fun must be a function"),
        ({"constraints": None}, "constraints must be functions"),
        ({"constraints": NonlinearConstraint(sphere, 0, 1)}, "constraints must be functions"),
        ({"constraints": lambda x: x[0] > 1}, "not a boolean"),
        ({"constraints": lambda x: [x[0] > 1, x[1] > 1]}, "not a boolean"),
        ({"bounds": []}, "at least one"),
        ({"bounds": [(1, 0)]}, "in order"),
        ({"bounds": [(0, math.inf)]}, "finite"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"bounds": [(0.2, 0.8)], "integers": [0]}, "no integer"),
        ({"fun": lambda x: x}, "one objective"),
        ({"fun": lambda x: x[: 1 + (x[0] > 0)], "method": "spea"}, "fun must return . objectives"),
        ({"fun": lambda x: x, "weights": [(1, 1, 1)]}, "3 objectives, not 2"),
        ({"weights": [(1, 1), (1,)]}, "weights must be"),
        ({"weights": [(1, -1)]}, "weights must be"),
        ({"options": [1]}, "options must be a dict"),
        ({"x0": [[0, 0], [0]]}, "2 values"),
        ({"x0": [[0, 0], [0, 7]]}, r"7.0\] lies outside"),
        ({"constraints": lambda x: None}, "a constraint must return"),
        ({"method": "es", "options": {"mating": "rulette"}}, "'mating'.*did you mean 'roulette'"),
        ({"method": "es", "options": {"children": 3}}, "3 children cannot replace 4 parents"),
        ({"method": "es", "options": {"mates": 5}}, "5 mates among 4 parents"),
        ({"method": "es", "options": {"restart": 1}}, "'restart' .* true or false"),
        ({"method": "cma-es", "options": {"parents": 6, "children": 6}}, "more children"),
        ({"method": "de", "options": {"population": 3}}, "'population' .* from 4"),
        ({"method": "rts", "options": {"population": 10**9}}, "'population' .* to 5000"),
        ({"method": "rts", "options": {"radius": 0.1}}, "unknown option of rts 'radius'"),
        ({"method": "spea", "options": {"target": "low"}}, "'target' .* list of numbers"),
        ({"method": "spea", "options": {"target": [1, 2]}}, "target .* one per objective"),
        ({"fun": lambda x: None}, "fun must return .* not None"),
        ({"fun": lambda x: {"f": 1}}, "fun must return"),
        ({"constraints": {"type": "ineq", "fun": sphere}}, "constraints must be functions"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(em.InputError, match=cause):
        minimize(**{"fun": sphere, "bounds": BOX, "method": "one-plus-one-es", **arguments})
