"""The problems of the race: what is minimized, from where, and when a design is good enough."""

import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers.problem import Array, Curve

Outputs = Mapping[str, float]
_MAX_OFFSET = 0.1  # of each range: how far a seed's start lies from the default design


class Mesh(NamedTuple):
    """The peer's discretisation."""

    size: float
    order: int
    tolerance: float


REFERENCE = Mesh(size=0.25, order=5, tolerance=1e-4)


class RaceProblem(NamedTuple):
    """
    Attributes:
        peer: The module and the class that solve it in NGSolve.
        least: A constraint: the output, and its least value.
        has_arrived: Whether these outputs are near enough to those of the best known design.
        gauge: The quantity whose error says how accurate a solver is.
    """

    device: str
    peer: tuple[str, str]
    objective: str
    lower_limit: tuple[str, float] | None
    meets_target: Callable[[Outputs], bool]
    accuracy_measure: Callable[[Outputs], float]

    def solver(self, steel: Curve, mesh: Mesh) -> Any:
        module, name = self.peer
        return getattr(importlib.import_module(f"benchmarks.peers.{module}"), name)(steel, *mesh)

    def ranges(self) -> dict[str, tuple[float, float]]:
        import emdesign as em

        variables = em.Study.load(self.device)._definition.variables
        return {name: (variable.min, variable.max) for name, variable in variables.items()}

    def start(self, seed: int) -> Array:
        """The same for every runner. From one start, COBYQA would repeat one run."""
        from emdesign.runs.devices.device import load_device

        ranges, defaults = self.ranges(), load_device(self.device).defaults
        lower, upper = np.transpose(list(ranges.values()))
        shift = np.random.default_rng(seed).uniform(-_MAX_OFFSET, _MAX_OFFSET, len(ranges))
        return np.clip([defaults[name] for name in ranges] + shift * (upper - lower), lower, upper)


# The best known designs are those that independent solvers had found before this race.
PROBLEMS = {
    problem.device: problem
    for problem in (
        RaceProblem(
            "electromagnet",
            ("ngsolve_peers", "Electromagnet"),
            "field_error",
            None,
            lambda outputs: outputs["field_error"] <= 1.1 * 0.00071,
            lambda outputs: outputs["field_error"],
        ),
        RaceProblem(
            "clutch",
            ("clutch", "Clutch"),
            "steel_volume",
            ("torque", 600.0),
            lambda out: out["torque"] >= 0.99 * 600 and out["torque_per_mass"] >= 0.99 * 67.9,
            lambda outputs: math.log(outputs["torque"]),
        ),
        RaceProblem(
            "team25",
            ("team25", "Team25"),
            "objective",
            None,
            lambda outputs: outputs["objective"] <= 1.01 * 3.92e-4,
            lambda outputs: math.sqrt(outputs["objective"]),
        ),
    )
}
