"""The loop of a study: ask, evaluate or replay, store, tell."""

from collections.abc import Callable
from functools import lru_cache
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
from emdesign.runs.records import Anchors, Evaluation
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
        self._history = History(self._objectives)
        self._stored = lru_cache(maxsize=64)(store.evaluation)
        self._stored_count = store.evaluation_count()
        self._phase_is_open = False
        restarts = [phase.after_evaluation for phase in store.phases() if phase.restarted]
        self._optimizer = self._optimizer_after(max(restarts, default=0))

    def run(self, progress: Progress) -> None:
        history = self._history
        while self._is_replaying or history.counted < self._definition.budget:
            try:
                self._run_batch(progress)
            except _ReplayDiffers:
                self._optimizer = self._optimizer_after(self._stored_count)
                self._open_phase(restarted=True)
            if history.best is None and (
                history.counted >= min(self._definition.budget, HOPELESS_FAILURES)
                or history.free_in_a_row >= FREE_REJECTIONS
            ):
                status = history.commonest_failure()
                kind = EmdesignError if status.startswith("no convergence") else InputError
                raise kind(f"all {history.length} designs failed, most often as {status}")

    def solutions(self) -> list[int]:
        """The evaluations to report, best first. There are none while stored ones are unread."""
        if self._is_replaying or self._history.best is None:
            return []
        found = (self._variables.parameters(design) for design, _ in self._optimizer.solutions())
        return list(filter(None, map(self._history.find, found))) or [self._history.best.number]

    @property
    def _is_replaying(self) -> bool:
        return self._history.length < self._stored_count

    def _run_batch(self, progress: Progress) -> None:
        history, budget = self._history, self._definition.budget
        designs = self._optimizer.ask()
        positions = self._variables.position(designs)
        # Chosen before any of the batch is evaluated, so that its order does not matter.
        anchors = [self._policy.choose(position) for position in positions]
        outcomes: list[Outcome] = []
        for design, position, anchor in zip(designs, positions, anchors, strict=True):
            parameters = self._variables.parameters(design)
            if self._is_replaying:
                evaluation = self._stored(history.length + 1)
                if evaluation.parameters != parameters:
                    raise _ReplayDiffers
            elif history.counted < budget:
                if not self._phase_is_open:
                    self._open_phase(restarted=False)
                evaluation = self._evaluate(parameters, anchor)
                self._store.add_evaluation(evaluation)
            else:
                break
            outcomes.append(self._absorb(evaluation, position))
            progress(history.counted, budget, history.best)
        self._optimizer.tell(designs[: len(outcomes)], outcomes)

    def _optimizer_after(self, count: int) -> Optimizer:
        """An optimizer that starts from the best of the first evaluations, or from the defaults."""
        while self._history.length < count:
            evaluation = self._stored(self._history.length + 1)
            design = self._variables.design(evaluation.parameters)
            self._absorb(evaluation, self._variables.position(design))
        best = self._history.best
        start = self._variables.design(self._device.defaults if best is None else best.parameters)
        return make_optimizer(self._definition, start, seed_offset=count)

    def _open_phase(self, restarted: bool) -> None:
        self._store.add_phase(
            Phase(self._history.length, self._definition.budget, restarted, versions())
        )
        self._store.set_solutions([])
        self._phase_is_open = True

    def _absorb(self, evaluation: Evaluation, position: Array) -> Outcome:
        outcome = self._history.add(evaluation)
        self._policy.observe(evaluation, position, self._history.best is evaluation)
        return outcome

    def _evaluate(self, parameters: dict[str, Any], anchors: Anchors) -> Evaluation:
        number = self._history.length + 1
        must_count = self._history.free_in_a_row >= FREE_REJECTIONS
        if (first := self._history.find(parameters)) is not None:
            known = self._stored(first)
            counted = known.counted or must_count
            return Evaluation(number, parameters, known.outputs, known.status, counted, first)
        mesh, start = (self._stored(n).parameters if n else None for n in anchors)
        try:
            outputs, status, work = self._evaluator.evaluate(parameters, mesh, start)
        except Exception as error:
            values = ", ".join(f"{name}={value!r}" for name, value in parameters.items())
            error.add_note(f"in evaluation {number} of {self._device.name}, with {values}")
            raise
        try:
            self._objectives.outcome(outputs)
        except InputError as error:
            if self._history.best is None:  # no design has had this output: the study misspells it
                raise
            outputs, status = {}, f"bad output: {error}"
        is_free = status.startswith("rejected") and not (work.solves or work.new_meshes)
        counted = must_count or not is_free
        return Evaluation(number, parameters, outputs, status, counted, None, anchors, work)


class _ReplayDiffers(Exception):
    """As it may on another version or processor. All is kept, and the search goes on from it."""
