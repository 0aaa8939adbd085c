"""Single-objective optimizers of other libraries, each restarted until the caller stops it.

All get the bounds and the same start. Their stopping criteria are tight enough for the target.
"""

from collections.abc import Callable
from functools import partial

import cma
import numpy as np
from numpy.random import Generator
from scipy import optimize

from emdesign.optimizers.space import Array

Function = Callable[[Array], float]
Rival = Callable[[Function, Array, Array, Generator], None]
"""An optimizer that takes the function, bounds of shape (n, 2), a start and a random generator."""


def _cma(
    solve: Callable[..., object], f: Function, bounds: Array, x0: Array, random: Generator
) -> None:
    """Run pycma from a step of a quarter of the range, doubling the population at each restart."""
    starts = iter([x0])
    options = {"bounds": bounds.T.tolist(), "seed": int(random.integers(1, 2**31)), "verbose": -9}
    step = float(np.ptp(bounds[0])) / 4
    solve(f, lambda: next(starts, random.uniform(*bounds.T)), step, options, restarts=20)


def _evolution(f: Function, bounds: Array, x0: Array, random: Generator) -> None:
    """Run SciPy's differential evolution with its defaults, which end each run with L-BFGS-B."""
    while True:
        optimize.differential_evolution(f, bounds, x0=x0, rng=random)
        x0 = random.uniform(*bounds.T)


def _local(
    method: str, options: dict[str, float], f: Function, bounds: Array, x0: Array, random: Generator
) -> None:
    while True:
        optimize.minimize(f, x0, method=method, bounds=bounds, options=options)
        x0 = random.uniform(*bounds.T)


RIVALS: dict[str, Rival] = {
    "pycma": partial(_cma, cma.fmin2),
    "lq-CMA-ES": partial(_cma, cma.fmin_lq_surr2),
    "SciPy DE": _evolution,
    "COBYQA": partial(
        _local, "COBYQA", {"maxfev": 10**6, "maxiter": 10**6, "final_tr_radius": 1e-8}
    ),
    "L-BFGS-B": partial(_local, "L-BFGS-B", {"maxfun": 10**6, "ftol": 1e-14}),
}
