"""Trying a study's designs on the fast path, whoever proposes them."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from emdesign.errors import InputError
from emdesign.optimizers import Outcome
from emdesign.optimizers.space import Array
from emdesign.runs.anchors import AnchorPolicy
from emdesign.runs.device import Device
from emdesign.runs.evaluator import Base, Evaluator
from emdesign.runs.history import History
from emdesign.runs.objectives import Objectives
from emdesign.runs.records import Anchors, Evaluation
from emdesign.runs.study import Definition
from emdesign.runs.variables import Variables

FREE_REJECTIONS = 200  # since the last design that worked; further ones use up budget


class Trials:
    """The caller keeps the evaluations, and `stored` gives back the one with a number."""

    def __init__(
        self, definition: Definition, device: Device, stored: Callable[[int], Evaluation]
    ) -> None:
        self._device, self._stored = device, stored
        self._evaluator = Evaluator(device, definition.settings)
        self.variables = Variables(definition.variables)
        self.objectives = Objectives(definition)
        self._policies: dict[int, AnchorPolicy] = defaultdict(
            lambda: AnchorPolicy(len(definition.variables))
        )
        self.history = History(self.objectives)

    def absorb(self, evaluation: Evaluation, position: Array) -> Outcome:
        outcome = self.history.add(evaluation)
        if evaluation.base is None:  # steps would crowd all else out of the policy's memory
            is_best = self.history.best is evaluation
            self._policies[evaluation.refine].observe(evaluation, position, is_best)
        return outcome

    def anchors(self, position: Array, refine: int = 0, base: int | None = None) -> Anchors:
        if base is None:
            return self._policies[refine].choose(position)
        origin = self._stored(base)
        return Anchors(base, base) if origin.work.new_meshes else origin.anchors

    def evaluate(
        self, parameters: dict[str, Any], anchors: Anchors, refine: int = 0, base: int | None = None
    ) -> Evaluation:
        number = self.history.length + 1
        must_count = self.history.free_in_a_row >= FREE_REJECTIONS
        if (first := self.history.find(parameters, refine)) is not None:
            known = self._stored(first)
            counted = known.counted or must_count
            return Evaluation(
                number, parameters, known.outputs, known.status, counted, first, refine=refine
            )
        origin = None
        if base is not None and (known := self._stored(base)).ok and known.work.solves:
            origin = Base(known.parameters, known.outputs)
        mesh, start = (self._stored(n).parameters if n else None for n in anchors)
        try:
            outputs, status, work = self._evaluator.evaluate(
                parameters, mesh, start, refine=refine, base=origin
            )
        except Exception as error:
            values = ", ".join(f"{name}={value!r}" for name, value in parameters.items())
            error.add_note(f"in evaluation {number} of {self._device.name}, with {values}")
            raise
        try:
            self.objectives.outcome(outputs)
        except InputError as error:
            if self.history.best is None:  # no design has had this output: the study misspells it
                raise
            outputs, status = {}, f"bad output: {error}"
        is_free = status.startswith("rejected") and not (work.solves or work.new_meshes)
        counted = must_count or not is_free
        return Evaluation(
            number, parameters, outputs, status, counted, None, anchors, work, refine, base
        )
