"""One timed run by emdesign or by a rival. The benchmark calls each in a new process."""

import math
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers.problem import Array, Curve
from benchmarks.race.problems import PROBLEMS, Mesh, Outputs, RaceProblem

_BUDGET = 2000
# A rival sees this value for a design that fails, as a multiple of the starting objective.
_FAILURE_PENALTY = 1e3


class RunResult(NamedTuple):
    """The time and evaluations to reach the target. `seconds` is infinite if it was not reached."""

    seconds: float
    evaluations: int
    design: list[float]


class _StopSearch(Exception):
    """The signal that a design meets the target or that the time limit has passed."""


def our_run(device: str, seed: int) -> tuple[RunResult, list[tuple[list[float], Outputs]]]:
    """Time the default optimizer from the call of `run`, and also return the designs it tried."""
    import emdesign as em

    problem = PROBLEMS[device]
    clock: list[float] = []

    def watch(_: int, __: int, best: Any) -> None:
        clock.append(time.perf_counter())
        if best is not None and _counts(best) and problem.meets_target(best.outputs):
            raise _StopSearch

    with tempfile.TemporaryDirectory() as folder:
        em.evaluate(device)  # This warm-up keeps imports out of the timing.
        em.run(_study(problem, seed + 1000), f"{folder}/warm", budget=30, figures=False)
        study, began = _study(problem, seed), time.perf_counter()
        with suppress(_StopSearch):
            em.run(study, f"{folder}/timed", budget=_BUDGET, figures=False, progress=watch)
        evaluations = em.Run(f"{folder}/timed").evaluations
    path = []
    for evaluation, moment in zip(evaluations, clock, strict=True):
        if _counts(evaluation):
            path.append((list(evaluation.parameters.values()), evaluation.outputs))
            if problem.meets_target(evaluation.outputs):
                return RunResult(moment - began, evaluation.number, path[-1][0]), path
    return RunResult(math.inf, len(evaluations), []), path


def _counts(evaluation: Any) -> bool:
    """Return whether a design was solved at the full accuracy, and not on a first coarse mesh."""
    from emdesign.runs.records import is_preliminary

    return bool(evaluation.ok and not is_preliminary(evaluation, None))


def _study(problem: RaceProblem, seed: int) -> Any:
    import emdesign as em

    ranges = problem.ranges()
    return em.Study(
        problem.device,
        variables=ranges,
        starts=[dict(zip(ranges, problem.start(seed).tolist(), strict=True))],
        objectives={problem.objective: "minimize"},
        constraints={problem.lower_limit[0]: {"min": problem.lower_limit[1]}}
        if problem.lower_limit
        else {},
        optimizer={"seed": seed},
    )


def rival_run(
    rival: str, device: str, steel: Curve, mesh: Mesh, seed: int, time_limit: float
) -> RunResult:
    """Time a rival optimizer on the NGSolve peer, and stop it after `time_limit` seconds."""
    from benchmarks.race.rivals import RIVALS

    problem = PROBLEMS[device]
    solver, start = problem.solver(steel, mesh), problem.start(seed)
    lower, upper = np.transpose(list(problem.ranges().values()))
    scale = solver.evaluate(start)[problem.objective]  # This also warms up the solver.
    result, count, began = RunResult(math.inf, 0, []), 0, time.perf_counter()

    @cache
    def solved(point: tuple[float, ...]) -> tuple[float, list[float]]:
        nonlocal result, count
        design = (lower + np.clip(point, 0, 1) * (upper - lower)).tolist()
        count += 1
        try:
            outputs = solver.evaluate(design)
        except Exception:  # The shape cannot be meshed.
            return _FAILURE_PENALTY, [_FAILURE_PENALTY] * bool(problem.lower_limit)
        finally:
            if (seconds := time.perf_counter() - began) > time_limit:
                result = RunResult(math.inf, count, [])
                raise _StopSearch
        if problem.meets_target(outputs):
            result = RunResult(seconds, count, design)
            raise _StopSearch
        constraint_values = (
            [1 - outputs[problem.lower_limit[0]] / problem.lower_limit[1]]
            if problem.lower_limit
            else []
        )
        return outputs[problem.objective] / scale, constraint_values

    def function(point: Array) -> tuple[float, list[float]]:
        return solved(tuple(point))

    with suppress(_StopSearch), warnings.catch_warnings(action="ignore"):
        RIVALS[rival](function, (start - lower) / (upper - lower), np.random.default_rng(seed))
    return result


def peer_outputs(
    device: str, steel: Curve, mesh: Mesh, designs: list[list[float]]
) -> tuple[list[Outputs], float]:
    """Return the peer's outputs for the designs, and its mean seconds per design."""
    solver = PROBLEMS[device].solver(steel, mesh)
    solver.evaluate(designs[0])
    began = time.perf_counter()
    return list(map(solver.evaluate, designs)), (time.perf_counter() - began) / len(designs)
