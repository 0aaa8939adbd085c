"""One timed run by emdesign or by a rival. Each function here is run in a process of its own."""

import math
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers.problem import Array, Curve
from benchmarks.race.courses import COURSES, Course, Mesh, Outputs

_BUDGET = 2000
_FAILURE = 1e3  # in units of the start's objective


class Finish(NamedTuple):
    """`seconds` is infinite for a run that was stopped first."""

    seconds: float
    evaluations: int
    design: list[float]


class _Over(Exception):
    """A design is good enough, or the time is up."""


def our_run(device: str, seed: int) -> tuple[Finish, list[tuple[list[float], Outputs]]]:
    """From the call of `run`, with the default optimizer. Also gives the designs on the way."""
    import emdesign as em

    course = COURSES[device]
    clock: list[float] = []

    def watch(_: int, __: int, best: Any) -> None:
        clock.append(time.perf_counter())
        if best is not None and course.has_arrived(best.outputs):
            raise _Over

    with tempfile.TemporaryDirectory() as folder:
        em.evaluate(device)  # nobody is timed on imports
        em.run(_study(course, seed + 1000), f"{folder}/warm", budget=30, figures=False)
        study, began = _study(course, seed), time.perf_counter()
        with suppress(_Over):
            em.run(study, f"{folder}/timed", budget=_BUDGET, figures=False, progress=watch)
        evaluations = em.Run(f"{folder}/timed").evaluations
    path = []
    for evaluation, moment in zip(evaluations, clock, strict=True):
        if evaluation.ok:
            path.append((list(evaluation.parameters.values()), evaluation.outputs))
            if course.has_arrived(evaluation.outputs):
                return Finish(moment - began, evaluation.number, path[-1][0]), path
    return Finish(math.inf, len(evaluations), []), path


def _study(course: Course, seed: int) -> Any:
    import emdesign as em

    ranges = course.ranges()
    return em.Study(
        course.device,
        variables=ranges,
        starts=[dict(zip(ranges, course.start(seed).tolist(), strict=True))],
        objectives={course.objective: "minimize"},
        constraints={course.least[0]: {"min": course.least[1]}} if course.least else {},
        optimizer={"seed": seed},
    )


def rival_run(
    rival: str, device: str, steel: Curve, mesh: Mesh, seed: int, patience: float
) -> Finish:
    """It is stopped after `patience` seconds."""
    from benchmarks.race.rivals import RIVALS

    course = COURSES[device]
    solver, start = course.solver(steel, mesh), course.start(seed)
    lower, upper = np.transpose(list(course.ranges().values()))
    scale = solver.evaluate(start)[course.objective]  # which also warms it up
    finish, count, began = Finish(math.inf, 0, []), 0, time.perf_counter()

    @cache
    def solved(point: tuple[float, ...]) -> tuple[float, list[float]]:
        nonlocal finish, count
        design = (lower + np.clip(point, 0, 1) * (upper - lower)).tolist()
        count += 1
        try:
            outputs = solver.evaluate(design)
        except Exception:  # a shape that cannot be meshed
            return _FAILURE, [_FAILURE] * bool(course.least)
        finally:
            if (seconds := time.perf_counter() - began) > patience:
                finish = Finish(math.inf, count, [])
                raise _Over
        if course.has_arrived(outputs):
            finish = Finish(seconds, count, design)
            raise _Over
        excesses = [1 - outputs[course.least[0]] / course.least[1]] if course.least else []
        return outputs[course.objective] / scale, excesses

    def function(point: Array) -> tuple[float, list[float]]:
        return solved(tuple(point))

    with suppress(_Over), warnings.catch_warnings(action="ignore"):
        RIVALS[rival](function, (start - lower) / (upper - lower), np.random.default_rng(seed))
    return finish


def peer_outputs(
    device: str, steel: Curve, mesh: Mesh, designs: list[list[float]]
) -> tuple[list[Outputs], float]:
    """And the seconds for a design."""
    solver = COURSES[device].solver(steel, mesh)
    solver.evaluate(designs[0])
    began = time.perf_counter()
    return list(map(solver.evaluate, designs)), (time.perf_counter() - began) / len(designs)
