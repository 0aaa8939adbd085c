"""Runs of pymoo's algorithms, with their default operators, on the same test functions."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.es import ES
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.ga_niching import NicheGA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from emdesign.optimizers.functions import KnownFunction
from emdesign.optimizers.space import Array

SINGLE = {"ES": ES, "CMA-ES": CMAES, "GA": GA, "niching GA": NicheGA, "DE": DE}
PARETO = {
    f"{name} of {size}": partial(kind, pop_size=size)
    for name, kind in {"NSGA-II": NSGA2, "SPEA2": SPEA2, "SMS-EMOA": SMSEMOA}.items()
    for size in (20, 100)
}


class PeerSearch(NamedTuple):
    values: Array
    own_seconds: float


class _Recorded(Problem):
    def __init__(self, function: KnownFunction) -> None:
        lower, upper = np.transpose(function.bounds)
        super().__init__(n_var=len(lower), n_obj=function(lower).size, xl=lower, xu=upper)
        self.function, self.batches, self.seconds = function, [], 0.0

    def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
        began = time.perf_counter()
        out["F"] = self.function(x).reshape(len(x), -1)
        self.batches.append(out["F"])
        self.seconds += time.perf_counter() - began


def peer_search(
    function: KnownFunction, algorithm: Callable[[], Any], budget: int, seed: int
) -> PeerSearch:
    problem, instance = _Recorded(function), algorithm()
    with warnings.catch_warnings(action="ignore"):
        began = time.perf_counter()
        minimize(problem, instance, ("n_eval", budget), seed=seed + 1, copy_algorithm=False)
        seconds = time.perf_counter() - began
    return PeerSearch(np.vstack(problem.batches), seconds - problem.seconds)
