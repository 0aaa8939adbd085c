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
    """A study as a plain function to minimize, for an optimizer from another library.

    Each design is warm-started from earlier ones, and none is solved twice. Nothing is stored on
    disk, and nothing is verified on a finer mesh.

    Args:
        study: A `Study`, a study file, or the name of a shipped study.

    Attributes:
        names: The names of the n variables, in order.
        bounds: The lower and the upper bound of each variable, in the variable's unit. A choice is
            represented by its index.
        integers: For each variable, whether it is an integer or a choice. Such values are rounded.
        x0: The study's first design, with shape (n,).
        evaluations: Every design that was evaluated, in order.

    Raises:
        InputError: The study or its device cannot be loaded, or they do not fit each other.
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
        """Evaluate a design's objectives, with the signs of maximized outputs reversed.

        Args:
            x: One number for each variable, with shape (n,), in the variables' units.

        Returns:
            A float for one objective, or an array of shape (m,) for m objectives. The values are
            infinite if the design fails.

        Raises:
            InputError: `x` is not one number for each variable, or the study names an unknown
                output.
        """
        objectives = self._state.objectives
        values = objectives.outcome(self.outputs(x)).objectives or (math.inf,) * objectives.count
        return values[0] if len(values) == 1 else np.array(values)

    def constraints(self, x: ArrayLike) -> Array:
        """Evaluate a design's constraints.

        Args:
            x: One number for each variable, with shape (n,), in the variables' units.

        Returns:
            An array with one value for each `min` and `max` of the study: the amount by which the
            output exceeds the limit, as a fraction of the limit, or in the output's unit if the
            limit is zero. A value is at most 0 if the constraint is met, and infinite if the design
            fails.

        Raises:
            InputError: `x` is not one number for each variable, or the study names an unknown
                output.
        """
        return np.array(self._state.objectives.constraint_values(self.outputs(x)))

    def parameters(self, x: ArrayLike) -> dict[str, Any]:
        """Convert a design to the device's parameters. A design is clipped to the bounds.

        Args:
            x: One number for each variable, with shape (n,), in the variables' units.

        Returns:
            The value of each variable by name.

        Raises:
            InputError: `x` is not one number for each variable.
        """
        return dict(self._variables.parameters(self._design(x)))

    def outputs(self, x: ArrayLike) -> dict[str, float]:
        """Evaluate all outputs of a design.

        Args:
            x: One number for each variable, with shape (n,), in the variables' units.

        Returns:
            The outputs by name, in the device's own units. The dict is empty if the design fails.

        Raises:
            InputError: `x` is not one number for each variable, or the study names an unknown
                output.
        """
        state, design = self._state, self._design(x)
        parameters = self._variables.parameters(design)
        if (number := self._numbers.get(key := tuple(parameters.values()))) is None:
            position = self._variables.position(design)
            task = state.task(parameters, anchors := state.anchors(position[None])[0])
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
