"""The speed-up from workers, the overhead of a run, and how both scale.

Run it as `make benchmark-runs`, on Linux and on idle cores. docs/measurements.md has the results.
"""

import argparse
import logging
import os
import resource
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import emdesign as em
from benchmarks.isolation import in_new_process
from benchmarks.tables import heading, row
from emdesign.optimizers import minimize


class Timing(NamedTuple):
    """The seconds from the call of `run` to its last evaluation, and to its return."""

    search: float
    total: float


def bowl(
    a: float = 1, b: float = 1, c: float = 1, d: float = 1, delay: float = 0
) -> dict[str, float]:
    """Return a quadratic with hashed noise, so that no search converges to duplicate designs."""
    if delay:
        time.sleep(delay)
    return {"f": a * a + b * b + c * c + d * d + hash((a, b, c, d)) % 1000}


def bowl_study(optimizer: str, delay: float = 0, **options: Any) -> em.Study:
    return em.Study(
        bowl,
        variables=dict.fromkeys("abcd", (-5, 5)),
        objectives={"f": "minimize"},
        settings={"delay": delay},
        optimizer={"name": optimizer, "options": options},
    )


def timed(study: em.Study | str, **arguments: Any) -> Timing:
    clock = [0.0]

    def note_time(*_: object) -> None:
        clock[0] = time.perf_counter()

    run = em.run  # This triggers the lazy imports before the clock starts.
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run(study, folder, figures=False, progress=note_time, **arguments)
        return Timing(clock[0] - began, time.perf_counter() - began)


def workers(scale: float) -> None:
    """Measure the speed-up from two workers and from the default number of workers."""
    heading("Study", "Workers", "Search, s", "Speed-up", "With verification, s", "Speed-up")
    for name, budget in (("clutch", round(600 * scale)), ("electromagnet", 240)):
        counts = 1, 2, None
        rounds = [[timed(name, budget=budget, workers=n) for n in counts] for _ in range(3)]
        medians = np.median(rounds, axis=0)
        for count, times in zip(counts, medians, strict=True):
            gains = medians[0] / times
            row(name, "default" if count is None else count, times[0], gains[0], times[1], gains[1])


def overhead(scale: float) -> None:
    """Measure the time that a run adds to the same optimizer on the same function."""
    heading("Optimizer", "Workers", "Storing and dispatching, ms an evaluation")
    budget = round(10_000 * scale)
    for optimizer in ("one-plus-one-es", "ga"):
        began = time.perf_counter()
        result = minimize(lambda x: bowl(*x)["f"], [(-5, 5)] * 4, method=optimizer, budget=budget)
        bare = (time.perf_counter() - began) / result.nfev
        for count in (0, 1, 2):
            study = bowl_study(optimizer)
            runs = (timed(study, budget=result.nfev, workers=count).search for _ in range(3))
            row(optimizer, count, 1e3 * (statistics.median(runs) / result.nfev - bare))


def _cost(step: str, folder: str, budget: int) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one step. Call this in a new process."""
    from emdesign.cli import main

    study, run = bowl_study("ga"), em.run
    began = time.perf_counter()
    if step in ("Run", "Resume"):
        assert len(run(study, folder, budget=budget, figures=False).evaluations) == budget
    else:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        assert main([step.lower(), folder, *[f"{folder}/all.csv"] * (step == "Export")]) == 0
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def length(scale: float) -> None:
    """Measure how the time and the memory grow with the number of evaluations."""
    budgets = round(10_000 * scale), round(100_000 * scale)
    heading("", *(f"{budget:,}: {unit}" for unit in ("s", "peak MB") for budget in budgets))
    with tempfile.TemporaryDirectory() as folder:
        for step in ("Run", "Resume", "Report", "Export"):
            costs = [
                in_new_process(_cost, step, f"{folder}/{budget}", budget) for budget in budgets
            ]
            row(step, *np.transpose(costs).ravel())


def cluster(scale: float) -> None:
    """Measure the throughput of single-threaded Dask workers, without their start-up time."""
    from distributed import LocalCluster

    count = max(round(32 * scale), 2)
    heading("Design, s", "Batch", "Designs a second", f"Speed-up on {count} workers")
    quiet = {"dashboard_address": None, "silence_logs": logging.ERROR, "memory_limit": 0}
    with LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", **quiet) as local:
        for delay, batches in ((0.02, 4), (0.2, 4), (2, 1), (2, 4)):
            batch = max(round(batches * count), 4)
            warm_up = batch * -(-3 * count // batch)
            clock: list[float] = []
            with tempfile.TemporaryDirectory() as folder:
                em.run(
                    bowl_study("de", delay, population=batch),
                    folder,
                    budget=warm_up + 3 * batch,
                    scheduler=local.scheduler_address,
                    figures=False,
                    progress=lambda *_, clock=clock: clock.append(time.perf_counter()),
                )
            rate = 3 * batch / (clock[-1] - clock[warm_up - 1])
            row(delay, batch, rate, rate * delay)


PARTS: dict[str, Callable[[float], None]] = {
    part.__name__: part for part in (workers, overhead, length, cluster)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--scale", type=float, default=1.0, help="a factor on the size of each part"
    )
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.scale)


if __name__ == "__main__":
    main()
