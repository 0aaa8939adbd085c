"""A study as a plain function, for an optimizer from another library."""

import math
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign import files
from emdesign.errors import InputError
from emdesign.optimizers.space import Array
from emdesign.runs.devices.device import load_device
from emdesign.runs.records import Evaluation
from emdesign.runs.search.state import SearchState
from emdesign.runs.spec.study import Study
from emdesign.runs.spec.variables import bind_to_device, starting_designs
from emdesign.runs.workers.tasks import Job, TaskRunner


class StudyFunction:
    """Call it with a row of numbers, one for each variable, to get what is to be minimized.

    That is a float, or an array for several objectives; it is infinite if the design fails. Designs
    take the fast path, and none is solved twice. Nothing is stored on disk or verified.

    Args:
        study: A `Study`, a study file, or the name of a shipped study.

    Attributes:
        names: The variables, in order.
        bounds: (lower, upper) for each. A choice is its index, and integers are rounded.
        integers: For each, whether it is an integer or a choice.
        x0: The study's first design.
        evaluations: Every design that was tried, in order.
    """

    def __init__(self, study: Study | str | os.PathLike[str]) -> None:
        study = Study._of(study)
        with files.beside(study._directory):
            device = load_device(study.device, study._directory)
        definition = bind_to_device(study._definition, device)
        job = Job(device, definition, study._directory)
        self.evaluations: list[Evaluation] = []
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._runner = TaskRunner(job)
        self._state = SearchState(job, lambda number: self.evaluations[number - 1])
        self._variables = self._state.variables
        self.names = list(definition.variables)
        self.bounds, self.integers = self._variables.reachable, self._variables.integers
        self.x0: Array = starting_designs(definition, device)[0]

    def __call__(self, x: ArrayLike) -> Any:
        objectives = self._state.objectives
        values = objectives.outcome(self.outputs(x)).objectives or (math.inf,) * objectives.count
        return values[0] if len(values) == 1 else np.array(values)

    def constraints(self, x: ArrayLike) -> Array:
        """For each `min` and `max` of the study, the excess as a share of it: ≤ 0 if it holds."""
        return np.array(self._state.objectives.constraint_values(self.outputs(x)))

    def parameters(self, x: ArrayLike) -> dict[str, Any]:
        """The variables by name. A design beyond the bounds is moved onto them."""
        return dict(self._variables.parameters(self._design(x)))

    def outputs(self, x: ArrayLike) -> dict[str, float]:
        """The device's outputs; there are none if the design fails."""
        state, design = self._state, self._design(x)
        parameters = self._variables.parameters(design)
        if (number := self._numbers.get(key := tuple(parameters.values()))) is None:
            position = self._variables.position(design)
            task = state.task(parameters, anchors := state.anchors(position))
            self.evaluations.append(state.evaluation(task, self._runner.attempt(task), anchors))
            state.record_evaluation(self.evaluations[-1], position)
            number = self._numbers[key] = len(self.evaluations)
        return dict(self.evaluations[number - 1].outputs)

    def _design(self, x: ArrayLike) -> Array:
        try:
            design = np.asarray(x, dtype=np.float64).reshape(len(self.names))
        except (TypeError, ValueError):
            design = np.array([np.nan])
        if np.isnan(design).any():
            raise InputError(f"a design is a number for each of {', '.join(self.names)}, not {x!r}")
        return self._variables.nearest(design)
