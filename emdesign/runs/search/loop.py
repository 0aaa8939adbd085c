"""The search loop: ask for designs, evaluate or replay them, store them, and tell the outcomes."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers import METHODS, Optimizer, Outcome, Problem
from emdesign.optimizers.options import checked_options
from emdesign.optimizers.series import Series, create_search
from emdesign.optimizers.space import Array
from emdesign.runs.evaluation.aims import final_accuracy, first_accuracy
from emdesign.runs.records import Evaluation
from emdesign.runs.search.batch import DesignBatch, Dispatcher
from emdesign.runs.search.state import SearchState
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition
from emdesign.runs.spec.variables import Variables, starting_designs
from emdesign.runs.storage.store import Phase, Store
from emdesign.runs.versions import versions
from emdesign.runs.workers.interface import Workers
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.tasks import Job

Progress = Callable[[int, int, Evaluation | None], None]
"""A function that receives the evaluations counted, the budget and the best evaluation so far."""


def make_optimizer(
    definition: Definition, starts: Array, budget: int, seed_offset: int = 0, refinable: bool = True
) -> Optimizer | Series:
    """Create the study's optimizer with these starting designs, which have shape (starts, n)."""
    variables, table = Variables(definition.variables), definition.optimizer
    objectives = Objectives(definition)
    options = checked_options(table.name, METHODS[table.name], table.options)
    # The user gives the target with the objectives' own signs.
    if (target := options.get("target")) is not None:
        if objectives.mergers or len(target) != objectives.count:
            raise InputError(
                "a target needs one value for each objective, and no series of weights"
            )
        options["target"] = np.multiply(target, [axis.sign for axis in objectives.axes])
    bounds, integers, goals = variables.bounds, variables.integers, objectives.goals
    problem = Problem(bounds, integers, starts, objectives.count, budget, refinable, goals)
    return create_search(table.name, problem, table.seed + seed_offset, options, objectives.mergers)


class Search:
    """Replays the stored evaluations through a new optimizer, and continues to the budget."""

    def __init__(self, job: Job, store: Store, workers: Workers, interrupts: Interrupts) -> None:
        self._job, self._store, self._interrupts = job, store, interrupts
        self._stored = lru_cache(maxsize=64)(store.evaluation)
        self._state = state = SearchState(job, self._stored)
        self._dispatcher = Dispatcher(state, workers, store, interrupts)
        self._variables, self._history = state.variables, state.history
        self._budget = job.definition.budget
        self._stored_count = store.evaluation_count()
        # A run goes on with the meshes with which it began.
        is_new = not self._stored_count
        state.accuracy = (
            first_accuracy(job.definition, job.device) if is_new else self._stored(1).accuracy
        )
        self._begins_coarse = state.accuracy != job.definition.accuracy
        self._phase_is_open = False
        self._notes = store.study().get("notes", [])
        # The optimizer plans for the budget with which it began, however far the run is extended.
        restarts = [p for n, p in enumerate(store.phases()) if p.restarted or not n]
        self._begin(*restarts[-1][:2] if restarts else (0, self._budget))

    def run(self, progress: Progress) -> None:
        """Search until the budget is spent or the optimizer stops."""
        history, budget = self._history, self._budget
        while self._is_replaying or (history.counted < budget and not self._optimizer.finished):
            try:
                self._run_batch(progress)
            except _ReplayDiffers:
                self._begin(self._stored_count, budget)
                self._open_phase(restarted=True)
            if history.should_give_up(budget):
                self._store.update_study(hopeless=True)
                raise history.failure()
        # Record a lower budget that ends an interrupted run. Otherwise the run would seem to have
        # met a stopping criterion.
        if any(budget <= history.counted < last.budget for last in self._store.phases()[-1:]):
            self._open_phase(restarted=False)

    def solutions(self) -> list[int]:
        """Return the numbers of the evaluations to report, best first, or none during a replay."""
        if self._is_replaying or (best := self._history.best) is None:
            return []
        found = (self._variables.parameters(design) for design, _ in self._optimizer.solutions())
        numbers = (self._store.find(parameters, best.refine) for parameters in found)
        return list(filter(None, numbers)) or self._best_evaluations()

    @property
    def _is_replaying(self) -> bool:
        return self._history.length < self._stored_count

    def _run_batch(self, progress: Progress) -> None:
        history, designs = self._history, self._optimizer.ask()
        batch = self._batch(designs)
        outcomes: list[Outcome] = []
        try:
            for index, position in enumerate(batch.positions):
                self._interrupts.check()
                if (evaluation := self._next(batch, index)) is None:
                    break
                is_first = evaluation.ok and not history.has_solved(batch.refine)
                outcomes.append(self._state.record_evaluation(evaluation, position))
                # Choose the anchors again after the first success, or the whole first population
                # would be meshed afresh.
                batch.anchors.update(index + 1, restart=is_first)
                progress(history.counted, self._budget, history.best)
        # After an interrupt too, the evaluated part of the batch counts for the solutions.
        finally:
            best = history.best
            if self._begins_coarse and not self._min_refine and best and best.work.solves:
                assert isinstance(self._optimizer, Optimizer)
                self._optimizer.final_accuracy = final_accuracy(self._job.definition)
            self._optimizer.tell(designs[: len(outcomes)], outcomes)
            if not self._is_replaying and self._optimizer.notes != self._notes:
                self._notes = list(self._optimizer.notes)
                self._store.update_study(notes=self._notes)

    def _batch(self, designs: Array) -> DesignBatch:
        optimizer, variables = self._optimizer, self._variables
        refine, base = max(optimizer.refine, self._min_refine), None
        if (best := self._history.best) is not None and not best.work.solves:
            refine = best.refine  # The device has no mesh to refine.
        if optimizer.base is not None:
            base = self._store.find(variables.parameters(optimizer.base), refine)
        positions = variables.position(designs)
        anchors = self._state.anchors(positions, refine, base)
        return DesignBatch(
            list(map(variables.parameters, designs)), positions, refine, base, anchors
        )

    def _next(self, batch: DesignBatch, index: int) -> Evaluation | None:
        """Return this design's evaluation, stored or new, or None if the budget is spent."""
        history = self._history
        if self._is_replaying:
            evaluation = self._stored(history.length + 1)
            if (evaluation.parameters, evaluation.refine) != (batch.designs[index], batch.refine):
                raise _ReplayDiffers
            return evaluation
        if history.counted >= self._budget:
            return None
        if not self._phase_is_open:
            self._open_phase(restarted=False)
        return self._dispatcher.evaluate(batch, index, self._budget - history.counted)

    def _begin(self, count: int, budget: int) -> None:
        """Start an optimizer from the best of the first `count` evaluations, or from the starts."""
        variables, history, definition = self._variables, self._history, self._job.definition
        while history.length < count:
            evaluation = self._stored(history.length + 1)
            design = variables.design(evaluation.parameters)
            self._state.record_evaluation(evaluation, variables.position(design))
        if best_evaluations := self._best_evaluations():
            starts = np.array(
                [variables.design(self._stored(n).parameters) for n in best_evaluations]
            )
        else:
            starts = starting_designs(definition, self._job.device)
        self._min_refine = history.best.refine if history.best else 0
        left = max(budget - history.counted, 0) or budget
        self._optimizer = make_optimizer(
            definition, starts, left, seed_offset=count, refinable=not self._min_refine
        )

    def _best_evaluations(self) -> list[int]:
        successes = self._store.ranked_successes(
            self._history.length, self._job.definition.accuracy
        )
        return self._state.objectives.best_evaluations(successes)

    def _open_phase(self, restarted: bool) -> None:
        self._store.add_phase(Phase(self._history.length, self._budget, restarted, versions()))
        self._phase_is_open = True


class _ReplayDiffers(Exception):
    """The optimizer asked for a design other than the stored one.

    This can happen with another version or processor. All evaluations are kept, and a new optimizer
    continues from the best of them.
    """
