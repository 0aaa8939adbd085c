"""Grids and Latin hypercubes."""

from itertools import product

import numpy as np
import pytest

import emdesign as em
from emdesign.optimizers import Outcome, Problem, create, minimize
from emdesign.optimizers.registry import SWEEPS


def swept(method, bounds, budget, integers=(), count=None, **options):
    """The designs of a sweep without objectives."""
    problem = Problem(bounds, integers, np.transpose(bounds)[1], objectives=0, budget=budget)
    sweep, designs = create(method, problem, options=options), []
    while not sweep.finished and len(designs) < (count or budget):
        designs += (batch := sweep.ask()).tolist()
        sweep.tell(batch, [Outcome()] * len(batch))
    assert sweep.solutions() == []
    return designs


def test_a_grid_of_one_variable_has_round_values_from_bound_to_bound():
    assert swept("grid", [(0.1, 2.1)], 21) == [[k / 10] for k in range(1, 22)]


def test_a_grid_has_every_combination_once():
    designs = swept("grid", [(0, 1), (5, 5), (1, 3)], 100, [2], points=[5, 2, 9])
    assert designs == list(map(list, product([0, 0.25, 0.5, 0.75, 1], [5], [1, 2, 3])))


@pytest.mark.parametrize(
    ("integers", "budget", "counts"),
    [([], 125, [5, 5, 5]), ([], 99, [4, 4, 6]), ([1], 50, [5, 2, 5])],
)
def test_a_grid_fits_its_budget(integers, budget, counts):
    designs = swept("grid", [(0, 1)] * 3, budget, integers)
    assert [len(set(column)) for column in zip(*designs, strict=True)] == counts
    assert len(designs) == np.prod(counts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "budget of 8 or more"), ({"points": [2, 2]}, "3 counts"), ({"points": 2.5}, "a count")],
)
def test_a_grid_that_cannot_be_laid_out_says_why(options, cause):
    with pytest.raises(em.InputError, match=cause):
        swept("grid", [(0, 1)] * 3, 7, **options)


def test_a_hypercube_has_a_design_in_every_interval_and_so_has_its_extension():
    designs = np.reshape(swept("latin-hypercube", [(0, 40)] * 3, 40, count=80), (2, 40, 3))
    assert (np.sort(designs.astype(int), axis=1) == np.arange(40)[:, None]).all()
    assert len(swept("latin-hypercube", [(0, 1)], 40, samples=19)) == 19


@pytest.mark.parametrize("method", SWEEPS)
def test_a_sweep_reports_its_best_feasible_design_or_its_front(method):
    best = minimize(np.sum, [(0, 1)], method, budget=21, constraints=lambda x: 0.5 - x[0])
    assert len(best.solutions) == 1
    assert 0.5 <= best.fun < 0.6
    front = minimize(lambda x: (x[0], abs(x[0] - 0.5)), [(0, 1)], method, budget=21).solutions
    assert len(front) in (10, 11, 12)
    assert all(x[0] < 0.55 for x, _ in front)
