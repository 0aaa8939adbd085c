"""The overhead of each optimizer: the time that it spends itself on each evaluation."""

import time

import numpy as np

from benchmarks.optimizers.common import Seeds, table
from benchmarks.optimizers.peer import PARETO, SINGLE, peer_search
from emdesign.optimizers import minimize
from emdesign.optimizers.functions import KnownFunction, zdt1
from emdesign.optimizers.space import Array

BUDGET, LONG_BUDGET, STRETCHES = 5000, 20_000, 4
RASTRIGIN = KnownFunction(
    lambda *x: sum((v - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (v - 1)) for v in x),
    [(-5.0, 5.0)] * 5,
    np.ones((1, 5)),
)
COUNTERPARTS = {
    "one-plus-one-es": "ES",
    "es": "ES",
    "niching-es": "ES",
    "cma-es": "CMA-ES",
    "spea": "SPEA2 of 100",
    "pareto-tabu": "NSGA-II of 100",
    "ga": "GA",
    **dict.fromkeys(("sharing", "clearing", "crowding", "rts"), "niching GA"),
    "de": "DE",
}
WITH_SURFACE = "de-rbf", "rsm", "grsm"


def overheads(function: KnownFunction, method: str, budget: int, seed: int) -> Array:
    """Return the times in µs that `minimize` spends between successive calls of the function."""
    clock = [time.perf_counter()]

    def timed(x: Array) -> object:
        clock.append(time.perf_counter())
        value = function(x).tolist()
        clock.append(time.perf_counter())
        return value

    minimize(timed, function.bounds, method, budget=budget, seed=seed)
    return 1e6 * np.diff([*clock, time.perf_counter()])[::2]


def compare_with_peer(method: str, peer: str, seeds: range) -> list[object]:
    function = zdt1 if peer in PARETO else RASTRIGIN
    ours, theirs = [], []
    # The two alternate, so that a busy machine slows both. The median discards the import time.
    for seed in seeds:
        ours.append(overheads(function, method, BUDGET, seed).sum() / BUDGET)
        run = peer_search(function, (SINGLE | PARETO)[peer], BUDGET, seed)
        theirs.append(1e6 * run.own_seconds / len(run.values))
    own, other = np.median(ours), np.median(theirs)
    return [f"`{method}`", f"{own:.0f}", peer, f"{other:.0f}", f"{own / other:.2f}"]


def over_time(method: str, seed: int) -> list[object]:
    overheads(RASTRIGIN, method, 200, seed)  # This warm-up run pays for the imports.
    stretches = np.array_split(overheads(RASTRIGIN, method, LONG_BUDGET, seed), STRETCHES)
    return [f"`{method}`", *(f"{stretch.mean():.0f}" for stretch in stretches)]


def report(seeds: Seeds) -> None:
    table(
        f"Own time per evaluation in µs, for 5 variables: medians of 5 runs of {BUDGET}",
        ["", "emdesign", "Counterpart in pymoo", "pymoo", "Ratio"],
        (compare_with_peer(method, peer, seeds(5)) for method, peer in COUNTERPARTS.items()),
    )
    table(
        "Own time per evaluation in µs, as the history grows",
        ["", *(f"To {LONG_BUDGET * k // STRETCHES}" for k in range(1, STRETCHES + 1))],
        (over_time(method, seeds(1)[0]) for method in WITH_SURFACE),
    )
