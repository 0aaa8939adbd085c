"""Timed evaluations of one list of designs by emdesign and by its peers.

The benchmark calls each timed function in a new process.
"""

import importlib
import tempfile
import time
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers import problem

PEERS = {
    "gmsh + scikit-fem": ("plain_skfem", "PlainScikitFem"),
    "NGSolve, remeshed": ("ngsolve_peers", "NgsolveRemeshed"),
    "NGSolve, moved mesh": ("ngsolve_peers", "NgsolveMoved"),
}
# This design is solved before the clock starts, so that imports are not timed. No study visits it.
WARM_UP = [12.0, 11.0, 12.0, 11.0]

Outputs = dict[str, float]


class Case(NamedTuple):
    ampere_turns: float
    target_field: float


class Replay(NamedTuple):
    outputs: list[Outputs]
    seconds: float
    unknowns: int


class Search(NamedTuple):
    designs: list[list[float]]
    replay: Replay
    seconds_with_check: float
    new_meshes: int


def search(case: Case, seed: int) -> Search:
    """Run the shipped study, timed from the call of `run` to its last stored evaluation."""
    import emdesign as em
    from emdesign.runs.devices.device import load_device
    from emdesign.runs.evaluation.calls import call_device

    shipped = em.Study.load("electromagnet")._definition.model_dump()
    study = em.Study("electromagnet", **shipped | {"settings": case._asdict()})
    with tempfile.TemporaryDirectory() as folder:
        warm_up = shipped | {"variables": {"p1": (11, 12)}}
        em.run(em.Study("electromagnet", **warm_up), f"{folder}/warm", budget=2, figures=False)
        clock = [time.perf_counter()]
        run = em.run(
            study,
            f"{folder}/timed",
            seed=seed,
            figures=False,
            progress=lambda *_: clock.append(time.perf_counter()),
        )
        total = time.perf_counter() - clock[0]
    field = call_device(load_device("electromagnet"), case._asdict())[1].shown
    assert field is not None
    return Search(
        [list(e.parameters.values()) for e in run.evaluations],
        Replay([e.outputs for e in run.evaluations], clock[-1] - clock[0], field.unknowns),
        total,
        sum(e.work.new_meshes for e in run.evaluations),
    )


def replay(
    peer: str, curve: problem.Curve, case: Case, size: float, designs: list[list[float]]
) -> Replay:
    """Time a peer on the designs, with its element sizes scaled by `size`."""
    module, name = PEERS[peer]
    kind: Any = getattr(importlib.import_module(f"benchmarks.peers.{module}"), name)
    kind(curve, case.ampere_turns, size).evaluate(WARM_UP)
    began = time.perf_counter()
    solver = kind(curve, case.ampere_turns, size)
    outputs = [problem.outputs(solver.evaluate(design), case.target_field) for design in designs]
    return Replay(outputs, time.perf_counter() - began, solver.unknowns)


def references(curve: problem.Curve, case: Case, designs: list[list[float]]) -> list[Outputs]:
    """Return the outputs of the designs from the accurate NGSolve reference."""
    from benchmarks.peers.ngsolve_peers import reference

    fields = (reference(curve, case.ampere_turns, design) for design in designs)
    return [problem.outputs(bz, case.target_field) for bz in fields]


def steel() -> problem.Curve:
    """Return the steel's B-H table, extended by emdesign's extrapolation so all solvers agree."""
    import emdesign as em

    curve = em.material("low-carbon-steel").curve
    assert curve is not None
    beyond = np.array([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1, 2, 4])
    B = np.append(curve.B, curve.B[-1] + beyond)
    return B, curve.field_strength(B)
