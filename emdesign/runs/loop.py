"""The loop of a study: ask, evaluate or replay, store, tell."""

from collections.abc import Callable
from functools import lru_cache
from itertools import islice

import numpy as np

from emdesign.errors import EmdesignError, InputError
from emdesign.optimizers import METHODS, Optimizer, Outcome, Problem
from emdesign.optimizers.options import checked_options
from emdesign.optimizers.series import Series, search
from emdesign.optimizers.space import Array
from emdesign.runs.device import Device
from emdesign.runs.identity import versions
from emdesign.runs.objectives import Objectives
from emdesign.runs.records import Evaluation, finest
from emdesign.runs.store import Phase, Store
from emdesign.runs.study import Definition
from emdesign.runs.trials import FREE_REJECTIONS, Trials
from emdesign.runs.variables import Variables, starting_designs

HOPELESS_FAILURES = 25  # with no success at all, besides the free rejections

Progress = Callable[[int, int, Evaluation | None], None]
"""Is told the evaluations counted, the budget, and the best evaluation so far."""


def make_optimizer(
    definition: Definition, starts: Array, budget: int, seed_offset: int = 0, refinable: bool = True
) -> Optimizer | Series:
    variables, table = Variables(definition.variables), definition.optimizer
    objectives = Objectives(definition)
    options = checked_options(table.name, METHODS[table.name], table.options)
    if (target := options.get("target")) is not None:  # given as the user reads the objectives
        if objectives.mergers or len(target) != objectives.count:
            raise InputError(
                "a target needs one value for each objective, and no series of weights"
            )
        options["target"] = np.multiply(target, [axis.sign for axis in objectives.axes])
    problem = Problem(
        variables.bounds, variables.integers, starts, objectives.count, budget, refinable
    )
    return search(table.name, problem, table.seed + seed_offset, options, objectives.mergers)


class Search:
    """Replays what the store holds through a fresh optimizer, then goes on to the budget."""

    def __init__(self, definition: Definition, device: Device, store: Store) -> None:
        self._definition, self._device, self._store = definition, device, store
        self._stored = lru_cache(maxsize=64)(store.evaluation)
        self._trials = trials = Trials(definition, device, self._stored)
        self._variables, self._history = trials.variables, trials.history
        self._budget = definition.budget
        self._stored_count = store.evaluation_count()
        self._phase_is_open = False
        self._notes = store.notes()
        # The optimizer plans for the budget with which it began, however far it is extended.
        beginnings = [p for n, p in enumerate(store.phases()) if p.restarted or not n]
        self._begin(*beginnings[-1][:2] if beginnings else (0, self._budget))

    def run(self, progress: Progress) -> None:
        history, budget = self._history, self._budget
        while self._is_replaying or (history.counted < budget and not self._optimizer.finished):
            try:
                self._run_batch(progress)
            except _ReplayDiffers:
                self._begin(self._stored_count, budget)
                self._open_phase(restarted=True)
            if history.best is None and (
                history.counted >= min(budget, HOPELESS_FAILURES)
                or history.free_in_a_row >= FREE_REJECTIONS
            ):
                status = history.commonest_failure()
                kind = EmdesignError if status.startswith("no convergence") else InputError
                raise kind(f"all {history.length} designs failed, most often as {status}")
        # An interrupted run that a lower budget ends would else seem to have met a stop rule.
        if any(budget <= history.counted < last.budget for last in self._store.phases()[-1:]):
            self._open_phase(restarted=False)

    def solutions(self) -> list[int]:
        """The evaluations to report, best first. There are none while stored ones are unread."""
        if self._is_replaying or self._history.best is None:
            return []
        found = (self._variables.parameters(design) for design, _ in self._optimizer.solutions())
        numbers = (self._history.find(each, self._history.best.refine) for each in found)
        return list(filter(None, numbers)) or self._leaders()

    @property
    def _is_replaying(self) -> bool:
        return self._history.length < self._stored_count

    def _run_batch(self, progress: Progress) -> None:
        history, trials = self._history, self._trials
        designs = self._optimizer.ask()
        positions = self._variables.position(designs)
        refine, base = max(self._optimizer.refine, self._least_refine), None
        if self._optimizer.base is not None:
            base = history.find(self._variables.parameters(self._optimizer.base), refine)
        # Chosen before any of the batch is evaluated, so that its order does not matter.
        anchors = [trials.anchors(position, refine, base) for position in positions]
        outcomes: list[Outcome] = []
        try:
            for index, design in enumerate(designs):
                parameters = self._variables.parameters(design)
                if self._is_replaying:
                    evaluation = self._stored(history.length + 1)
                    if (evaluation.parameters, evaluation.refine) != (parameters, refine):
                        raise _ReplayDiffers
                elif history.counted < self._budget:
                    if not self._phase_is_open:
                        self._open_phase(restarted=False)
                    evaluation = trials.evaluate(parameters, anchors[index], refine, base)
                    self._store.add_evaluation(evaluation)
                else:
                    break
                is_first = history.best is None and evaluation.ok
                outcomes.append(trials.absorb(evaluation, positions[index]))
                if is_first:  # the one exception: or else a whole population is meshed afresh
                    anchors = [trials.anchors(position, refine, base) for position in positions]
                progress(history.counted, self._budget, history.best)
        finally:  # also when interrupted, so that the batch counts for the solutions
            self._optimizer.tell(designs[: len(outcomes)], outcomes)
            if not self._is_replaying and self._optimizer.notes != self._notes:
                self._notes = list(self._optimizer.notes)
                self._store.set_notes(self._notes)

    def _begin(self, count: int, budget: int) -> None:
        """Start an optimizer from the best of the first evaluations, or as the study says."""
        variables = self._variables
        while self._history.length < count:
            evaluation = self._stored(self._history.length + 1)
            design = variables.design(evaluation.parameters)
            self._trials.absorb(evaluation, variables.position(design))
        if leaders := self._leaders():
            starts = np.array([variables.design(self._stored(n).parameters) for n in leaders])
        else:
            starts = starting_designs(self._definition, self._device)
        self._least_refine = self._history.best.refine if self._history.best else 0
        left = max(budget - self._history.counted, 0) or budget
        self._optimizer = make_optimizer(
            self._definition, starts, left, seed_offset=count, refinable=not self._least_refine
        )

    def _leaders(self) -> list[int]:
        absorbed = islice(self._store.evaluations(), self._history.length)
        return self._trials.objectives.leaders(finest(absorbed))

    def _open_phase(self, restarted: bool) -> None:
        self._store.add_phase(Phase(self._history.length, self._budget, restarted, versions()))
        self._store.set_solutions([])
        self._phase_is_open = True


class _ReplayDiffers(Exception):
    """As it may on another version or processor. All is kept, and the search goes on from it."""
