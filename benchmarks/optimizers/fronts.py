"""Pareto fronts: Sbalzarini's targeting, hypervolumes against pymoo, and Ho's four tabu cases."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from benchmarks.optimizers.common import Seeds, search, table
from benchmarks.optimizers.peer import PARETO, peer_search
from emdesign.optimizers.functions import KnownFunction, zdt1, zdt2, zdt3
from emdesign.optimizers.measures import distance_to_front, hypervolume, widest_gap
from emdesign.optimizers.space import Array

# The budget and the target are those of Sbalzarini's experiment.
BUDGET, TARGET = 12_500, (0.5, 0.7)
# The reference point of the hypervolume lies just beyond the ends of the ZDT fronts.
REFERENCE = (1.1, 1.1)
# This arbitrary shift moves the Pareto set of ZDT1 off the bounds.
INTERIOR_SHIFT = np.array([0, 0.3, 0.7, 0.45, 0.6])


def _shifted_zdt1(*x: Array) -> Array:
    """Evaluate ZDT1 with its Pareto set inside the bounds, so that clipping gives no advantage."""
    return zdt1(abs(np.transpose(x) - INTERIOR_SHIFT)).T


ZDT = {"ZDT1": zdt1, "ZDT2": zdt2, "ZDT3": zdt3}
FUNCTIONS = ZDT | {
    "ZDT1 inside": KnownFunction(_shifted_zdt1, zdt1.bounds, zdt1.optima + INTERIOR_SHIFT)
}
# Each of Ho's cases has its published number of iterations, and the options that reproduce it.
TABU_CASES = {
    "1: no sharing, count stop": (6500, {"sharing": False, "moves": 650}),
    "2: sharing, density stop": (8946, {"density": 6}),
    "3: sharing, count stop": (6500, {"moves": 650}),
    "4: sharing, half the density": (5841, {"density": 3}),
}


def targeting(seeds: range) -> None:
    runs = [search(zdt2, "spea", BUDGET, seed, target=TARGET) for seed in seeds]
    misses = [np.hypot(*(run.objectives[0] - TARGET)) for run in runs]
    table(
        f"Targeted `spea` on ZDT2: distance from the target in {len(seeds)} runs",
        ["Published", "Median", "Worst", "Least possible"],
        [[0.036287, f"{np.median(misses):.6f}", f"{max(misses):.6f}", 0.034914]],
    )


def hypervolumes(seeds: range, peer_seeds: range) -> None:
    def volume(values: Array) -> float:
        return hypervolume(values[:BUDGET], REFERENCE)

    rows: dict[str, list[str]] = {}
    for function in FUNCTIONS.values():
        peers = {
            name: np.median(
                [volume(peer_search(function, kind, BUDGET, s).values) for s in peer_seeds]
            )
            for name, kind in PARETO.items()
        }
        best = max(peers.values())
        front = function(function.optima)
        rows.setdefault("Best of pymoo", []).append(f"{best:.4f}")
        for method in ("spea", "pareto-tabu"):
            runs = [search(function, method, BUDGET, seed) for seed in seeds]
            shares = np.array([(volume(r.values), volume(r.objectives)) for r in runs]) / best
            distance = np.median([distance_to_front(run.objectives, front) for run in runs])
            for label, cell in {
                "all designs": f"{100 * np.median(shares[:, 0]):.1f} %",
                "all designs, worst run": f"{100 * shares[:, 0].min():.1f} %",
                "reported front": f"{100 * np.median(shares[:, 1]):.1f} %",
                "its distance to the true front": f"{distance:.4f}",
            }.items():
                rows.setdefault(f"`{method}`, {label}", []).append(cell)
    table(
        f"Hypervolume at {BUDGET} evaluations: medians of {len(seeds)} runs, "
        f"and of {len(peer_seeds)} for pymoo",
        ["", *FUNCTIONS],
        ([label, *cells] for label, cells in rows.items()),
    )


def few_evaluations(seeds: Seeds) -> None:
    def median(runs: Iterable[Array], budget: int) -> float:
        return float(np.median([hypervolume(values[:budget], REFERENCE) for values in runs]))

    rows: dict[str, list[str]] = {}
    for function in FUNCTIONS.values():
        peers = [
            [peer_search(function, kind, 1000, seed).values for seed in seeds(11)]
            for kind in PARETO.values()
        ]
        ours = [search(function, "auto", 1000, seed).values for seed in seeds(11)]
        for budget in (300, 1000):
            best = max(median(runs, budget) for runs in peers)
            rows.setdefault(f"Best of pymoo at {budget}", []).append(f"{best:.4f}")
            rows.setdefault(f"`auto` at {budget}", []).append(f"{median(ours, budget):.4f}")
    table(
        "Hypervolume of all designs after few evaluations: medians of 11 runs",
        ["", *FUNCTIONS],
        ([label, *cells] for label, cells in rows.items()),
    )


def sharing(seeds: range) -> None:
    def cell(function: KnownFunction, budget: int) -> str:
        gap = partial(widest_gap, front=function(function.optima))
        without, shared = (
            [gap(search(function, "pareto-tabu", budget, s, sharing=on).objectives) for s in seeds]
            for on in (False, True)
        )
        wins = np.less(shared, without).sum()
        return f"{np.median(without):.4f} / {np.median(shared):.4f} ({wins})"

    table(
        f"Widest gap in the tabu search's front: without / with sharing, medians of {len(seeds)} "
        "runs (the seeds on which sharing is better)",
        ["Evaluations", *ZDT],
        ([budget, *(cell(f, budget) for f in ZDT.values())] for budget in (3000, 6500, BUDGET)),
    )


def tabu_cases(seeds: range) -> None:
    def row(label: str, published: int, options: dict[str, object]) -> list[object]:
        runs = [
            search(zdt1, "pareto-tabu", 30_000, s, density_radius=0.1, **options) for s in seeds
        ]
        gap = np.median([widest_gap(run.objectives, zdt1(zdt1.optima)) for run in runs])
        return [label, published, f"{np.median([len(r.values) for r in runs]):.0f}", f"{gap:.4f}"]

    table(
        f"Ho's four cases, on ZDT1: medians of {len(seeds)} runs",
        ["Case", "Published iterations", "Evaluations", "Widest gap"],
        (row(label, *case) for label, case in TABU_CASES.items()),
    )


def report(seeds: Seeds) -> None:
    targeting(seeds(31))
    hypervolumes(seeds(21), seeds(3))
    sharing(seeds(31))
    tabu_cases(seeds(21))
