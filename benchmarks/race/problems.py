"""The problems of the race, with their objectives, starting designs and fixed targets."""

import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers.problem import Array, Curve

Outputs = Mapping[str, float]
# Each seed's starting design lies within this fraction of each range from the default design.
_MAX_OFFSET = 0.1


class Mesh(NamedTuple):
    """The peer's discretisation."""

    size: float
    order: int
    tolerance: float


REFERENCE = Mesh(size=0.25, order=5, tolerance=1e-4)


class RaceProblem(NamedTuple):
    """An optimization problem with a fixed target, at which the clock stops.

    Attributes:
        device: The name of the built-in device and of its study.
        peer: The module and the class that solve the device in NGSolve.
        objective: The output to minimize.
        lower_limit: A constrained output and its least allowed value, if there is a constraint.
        meets_target: A function that tells whether a design's outputs meet the fixed target.
        accuracy_measure: A function of the outputs, whose error measures a solver's accuracy.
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
        """Return the starting design that all optimizers share for this seed.

        The start varies with the seed because COBYQA is deterministic and would repeat one run.
        """
        from emdesign.runs.devices.device import load_device

        ranges, defaults = self.ranges(), load_device(self.device).defaults
        lower, upper = np.transpose(list(ranges.values()))
        shift = np.random.default_rng(seed).uniform(-_MAX_OFFSET, _MAX_OFFSET, len(ranges))
        return np.clip([defaults[name] for name in ranges] + shift * (upper - lower), lower, upper)


# Each fixed target is a margin of 10 % or 1 % on the value that an independent solver gave for a
# good design. The targets are not optima: the project's own studies reach better values.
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
