"""The loop of a study: ask, evaluate or replay, store, tell."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any

from emdesign import optimizers
from emdesign.errors import EmdesignError, InputError
from emdesign.optimizers import Optimizer, Outcome
from emdesign.optimizers.space import Array
from emdesign.runs.anchors import AnchorPolicy
from emdesign.runs.device import Device
from emdesign.runs.evaluator import Evaluator
from emdesign.runs.history import History
from emdesign.runs.identity import versions
from emdesign.runs.objectives import Objectives
from emdesign.runs.records import Anchors, Evaluation, Work
from emdesign.runs.store import Phase, Store
from emdesign.runs.study import Definition
from emdesign.runs.variables import Variables

FREE_REJECTIONS = 200  # since the last design that worked; further ones use up budget
HOPELESS_FAILURES = 25  # with no success at all, besides the free rejections

Progress = Callable[[int, int, Evaluation | None], None]
"""Is told the evaluations counted, the budget, and the best evaluation so far."""


def make_optimizer(definition: Definition, start: Array, seed_offset: int = 0) -> Optimizer:
    variables, table = Variables(definition.variables), definition.optimizer
    count = Objectives(definition).count
    problem = optimizers.Problem(variables.bounds, variables.integers, start.tolist(), count)
    return optimizers.create(
        table.name, problem, seed=table.seed + seed_offset, options=table.options
    )


class Search:
    """Replays what the store holds through a fresh optimizer, then goes on to the budget."""

    def __init__(self, definition: Definition, device: Device, store: Store) -> None:
        self._definition, self._device, self._store = definition, device, store
        self._variables = Variables(definition.variables)
        self._objectives = Objectives(definition)
        self._evaluator = Evaluator(device, definition.settings)
        self._policy = AnchorPolicy(len(definition.variables))
        self._stored_evaluation = lru_cache(maxsize=64)(store.evaluation)
        self._optimizer: Optimizer | None = None
        self.history = History(self._objectives)

    def run(self, progress: Progress) -> None:
        phases, budget, history = self._store.phases(), self._definition.budget, self.history
        stored = self._store.evaluations()
        restart = max((phase.after_evaluation for phase in phases if phase.restarted), default=0)
        optimizer = self._begin(islice(stored, restart))
        upcoming = next(stored, None)
        phase_is_open = bool(phases) and (phases[-1].budget, phases[-1].versions) == (
            budget,
            versions(),
        )
        while upcoming is not None or history.counted < budget:
            designs = optimizer.ask()
            positions = self._variables.position(designs)
            # Chosen before any of the batch is evaluated, so that its order does not matter.
            anchors = [self._policy.choose(position) for position in positions]
            outcomes: list[Outcome] = []
            for design, anchor in zip(designs, anchors, strict=True):
                parameters = self._variables.parameters(design)
                if upcoming is not None:
                    if upcoming.parameters != parameters:
                        optimizer = self._restart(iter([upcoming, *stored]))
                        upcoming, phase_is_open, outcomes = None, True, []
                        break
                    evaluation, upcoming = upcoming, next(stored, None)
                elif history.counted < budget:
                    if not phase_is_open:
                        self._store.add_phase(Phase(history.length, budget, False, versions()))
                        self._store.set_solutions([])
                        phase_is_open = True
                    evaluation = self._evaluate(parameters, anchor)
                    self._store.add_evaluation(evaluation)
                else:
                    break
                outcomes.append(self._absorb(evaluation, positions[len(outcomes)]))
                progress(history.counted, budget, history.best)
            if outcomes:
                optimizer.tell(designs[: len(outcomes)], outcomes)
            if history.best is None and (
                history.counted >= min(budget, HOPELESS_FAILURES)
                or history.free_in_a_row >= FREE_REJECTIONS
            ):
                raise self._hopeless()

    def solutions(self) -> list[int]:
        """The evaluations to report, best first."""
        found = self._optimizer.solutions() if self._optimizer else []
        numbers = (self.history.find(self._variables.parameters(design)) for design, _ in found)
        best = [] if self.history.best is None else [self.history.best.number]
        return [number for number in numbers if number is not None] or best

    def _begin(self, past: Iterator[Evaluation]) -> Optimizer:
        """An optimizer that starts from the best of `past`, or else from the device's defaults."""
        for evaluation in past:
            design = self._variables.design(evaluation.parameters)
            self._absorb(evaluation, self._variables.position(design))
        best = self.history.best
        start = self._variables.design(self._device.defaults if best is None else best.parameters)
        self._optimizer = make_optimizer(self._definition, start, self.history.length)
        return self._optimizer

    def _restart(self, rest: Iterator[Evaluation]) -> Optimizer:
        """The replay differs, as it may on another version or processor: keep all, and go on."""
        optimizer = self._begin(rest)
        self._store.add_phase(Phase(self.history.length, self._definition.budget, True, versions()))
        self._store.set_solutions([])
        return optimizer

    def _absorb(self, evaluation: Evaluation, position: Array) -> Outcome:
        outcome = self.history.add(evaluation)
        self._policy.observe(evaluation, position, self.history.best is evaluation)
        return outcome

    def _evaluate(self, parameters: dict[str, Any], anchors: Anchors) -> Evaluation:
        number = self.history.length + 1
        may_be_free = self.history.free_in_a_row < FREE_REJECTIONS
        if (first := self.history.find(parameters)) is not None:
            earlier = self._stored_evaluation(first)
            counted = earlier.counted or not may_be_free
            return replace(
                earlier,
                number=number,
                counted=counted,
                duplicate_of=first,
                anchors=Anchors(),
                work=Work(),
            )
        mesh, start = (self._stored_evaluation(n).parameters if n else None for n in anchors)
        try:
            outputs, status, work = self._evaluator.evaluate(parameters, mesh, start)
        except Exception as error:
            values = ", ".join(f"{name}={value!r}" for name, value in parameters.items())
            error.add_note(f"in evaluation {number} of {self._device.name}, with {values}")
            raise
        if status == "ok":
            try:
                self._objectives.outcome(outputs)
            except InputError as error:
                if self.history.best is None:  # no design has had it: the study misspells it
                    raise
                outputs, status = {}, f"bad output: {error}"
        is_free = (
            may_be_free and status.startswith("rejected") and not (work.solves or work.new_meshes)
        )
        return Evaluation(number, parameters, outputs, status, not is_free, None, anchors, work)

    def _hopeless(self) -> EmdesignError:
        status = self.history.commonest_failure()
        kind = EmdesignError if status.startswith("no convergence") else InputError
        return kind(f"all {self.history.length} designs failed, most often as {status}")
