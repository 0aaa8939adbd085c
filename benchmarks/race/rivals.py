"""Other libraries' optimizers on a problem in the unit cube, restarted until they are stopped."""

from collections.abc import Callable
from typing import Any

import cma
import numpy as np
from numpy.random import Generator
from pymoo.algorithms.soo.nonconvex.pattern import PatternSearch
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize as pymoo_minimize
from scipy import optimize

from benchmarks.peers.problem import Array

Function = Callable[[Array], tuple[float, list[float]]]
"""A cached function that returns the objective and the constraint values, feasible if at most 0."""


def cobyqa(function: Function, start: Array, random: Generator) -> None:
    """Run SciPy's COBYQA, with an initial radius of a tenth of the ranges as SciPy advises."""
    limits = optimize.NonlinearConstraint(lambda x: function(x)[1], -np.inf, 0)
    while True:
        optimize.minimize(
            lambda x: function(x)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(start),
            constraints=[limits] if function(start)[1] else [],
            # Below the final radius, the noise of remeshing would dominate the model.
            options={"initial_tr_radius": 0.1, "final_tr_radius": 1e-4},
        )
        start = random.random(len(start))


def pycma(function: Function, start: Array, random: Generator) -> None:
    """Run pycma, with its augmented Lagrangian if there are constraints or else its surrogate."""
    while True:
        options = {"bounds": [0, 1], "seed": int(random.integers(1, 2**31)), "verbose": -9}
        objective, constraint_values = (lambda x: function(x)[0]), (lambda x: function(x)[1])
        if constraint_values(start):
            cma.fmin_con2(
                objective,
                start,
                0.2,
                constraint_values,
                options=options,
                kwargs_confit={"logging": 0},
            )
        else:
            cma.fmin_lq_surr2(objective, start, 0.2, options | {"tolx": 1e-4})
        start = random.random(len(start))


def pymoo(function: Function, start: Array, random: Generator) -> None:
    """Run pymoo's pattern search. Its GA and DE would spend the whole time on initial samples."""

    class Problem(ElementwiseProblem):
        def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"], constraint_values = function(x)
            if constraint_values:
                out["G"] = constraint_values

    problem = Problem(n_var=len(start), n_ieq_constr=len(function(start)[1]), xl=0.0, xu=1.0)
    while True:
        pymoo_minimize(problem, PatternSearch(x0=start), seed=int(random.integers(2**31)))
        start = random.random(len(start))


RIVALS = {"COBYQA": cobyqa, "pycma": pycma, "pymoo": pymoo}
