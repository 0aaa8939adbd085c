"""The evaluations that `auto`, `gradient` and other libraries need to reach an optimum."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.stats import gmean, ortho_group

from benchmarks.optimizers.common import Seeds, table
from benchmarks.optimizers.rivals import RIVALS, Function, Rival
from emdesign.optimizers import functions, minimize
from emdesign.optimizers.space import Array

PRECISION = 1e-6
HELD_OUT = range(2, 25, 2)
"""The numbers of the held-out BBOB functions. The odd-numbered ones were used to develop `auto`."""
_DIMENSIONS, _BUDGET_PER_VARIABLE = (2, 5), 400


class Task(NamedTuple):
    function: Function
    bounds: Array
    minimum: float
    budget: int


class _StopSearch(Exception):
    """Raised to end a search that has reached the target or spent its budget."""


def _run_emdesign(method: str, f: Function, bounds: Array, x0: Array, random: Generator) -> None:
    minimize(f, bounds, method, budget=10**6, seed=int(random.integers(2**31)), x0=x0)


CONTESTANTS = {name: partial(_run_emdesign, name) for name in ("auto", "gradient")} | RIVALS


def evaluations_to_target(contestant: Rival, task: Task, seed: int) -> float:
    """Return the evaluations needed to reach the precision, or infinity if the budget ends."""
    values: list[float] = []

    def counted(x: Array) -> float:
        values.append(float(task.function(np.asarray(x))))
        if values[-1] <= task.minimum + PRECISION or len(values) == task.budget:
            raise _StopSearch
        return values[-1]

    random = np.random.default_rng([seed, 1])
    with suppress(_StopSearch), warnings.catch_warnings(action="ignore"):
        contestant(counted, task.bounds, random.uniform(*task.bounds.T), random)
    return len(values) if values[-1] <= task.minimum + PRECISION else np.inf


def _published(function: functions.KnownFunction, seed: int) -> Task:
    return Task(function, np.array(function.bounds), float(function(function.optima[0])), 5000)


def _shifted(formula: Callable[[Array, Array], float], seed: int) -> Task:
    random = np.random.default_rng([seed, 2])
    optimum, rotation = random.uniform(-3, 3, 10), ortho_group.rvs(10, random_state=random)
    return Task(lambda x: formula(x - optimum, rotation), np.tile([-5.0, 5.0], (10, 1)), 0.0, 10000)


def _rosenbrock(x: Array, _: Array) -> float:
    return float((100 * (x[1:] + 1 - (x[:-1] + 1) ** 2) ** 2 + x[:-1] ** 2).sum())


def bbob_task(number: int, dimension: int, seed: int) -> Task:
    import cocoex  # of the `benchmark` extra

    problem = cocoex.BareProblem("bbob", number, dimension, seed + 1)
    bounds = np.tile([-5.0, 5.0], (dimension, 1))
    return Task(problem, bounds, problem.best_value(), _BUDGET_PER_VARIABLE * dimension)


CLASSICS = {
    "Pahner": partial(_published, functions.pahner),
    "modified Rosenbrock": partial(_published, functions.modified_rosenbrock),
    "sphere 10": partial(_shifted, lambda x, _: x @ x),
    "rotated ellipsoid 10": partial(_shifted, lambda x, q: np.logspace(0, 6, 10) @ (q @ x) ** 2),
    "Rosenbrock 10": partial(_shifted, _rosenbrock),
}


def median_evaluations(contestant: Rival, make: Callable[[int], Task], seeds: range) -> float:
    """Return the median of the evaluations to the target over the seeds.

    A run is cut short, or left out, once it can no longer change the median.
    """
    counts, middle = list[float](), len(seeds) // 2
    for seed in seeds:
        if counts.count(np.inf) > middle:
            return np.inf
        task = make(seed)
        budget = int(min([task.budget, *sorted(counts)[middle : middle + 1]]))
        counts.append(evaluations_to_target(contestant, task._replace(budget=budget), seed))
    return sorted(counts)[middle]


def _race(title: str, tasks: Mapping[str, Callable[[int], Task]], seeds: range) -> None:
    def rows() -> Iterable[list[object]]:
        medians, solved = [], np.zeros(len(CONTESTANTS), dtype=int)
        for name, make in tasks.items():
            middle = [median_evaluations(each, make, seeds) for each in CONTESTANTS.values()]
            medians.append(np.minimum(middle, make(0).budget))
            solved += np.isfinite(middle)
            yield [name, *(f"{count:.0f}" if count < np.inf else "–" for count in middle)]
        yield ["Geometric mean", *(f"{mean:.0f}" for mean in gmean(medians))]
        yield [f"Solved, of {len(tasks)}", *solved]

    method = f"median evaluations of {len(seeds)} runs; – counts as the budget in the mean"
    table(f"{title}: {method}", ["", *CONTESTANTS], rows())


def classics(seeds: Seeds) -> None:
    _race("Five functions", CLASSICS, seeds(11))


def bbob(seeds: Seeds) -> None:
    tasks = {
        f"f{k}, {n} variables": partial(bbob_task, k, n) for n in _DIMENSIONS for k in HELD_OUT
    }
    _race("BBOB functions that were held out", tasks, seeds(11))
