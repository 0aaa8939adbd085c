"""Evaluating a batch in parallel, with exactly the results of evaluating its designs in order."""

import json
from dataclasses import dataclass
from typing import Any

from emdesign.optimizers.space import Array
from emdesign.runs.evaluation.batch_anchors import BatchAnchors
from emdesign.runs.records import DeviceResult, Evaluation
from emdesign.runs.search.state import SearchState
from emdesign.runs.storage.store import Store
from emdesign.runs.workers.interface import Answer, Workers
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.tasks import SearchTask

# This heuristic limit on the designs that are sent ahead bounds the memory of a huge batch.
_MAX_PENDING = 4096


@dataclass
class DesignBatch:
    """The designs of one batch. The order in which workers finish them has no effect."""

    designs: list[dict[str, Any]]
    positions: Array
    refine: int
    base: int | None
    anchors: BatchAnchors


class Dispatcher:
    """Sends designs to the workers ahead of time, and returns their evaluations in order.

    A result that arrives early is stored in a table of its own. It therefore survives if the run is
    killed while an earlier design is still being solved.
    """

    def __init__(
        self, state: SearchState, workers: Workers, store: Store, interrupts: Interrupts
    ) -> None:
        self._state, self._workers, self._store = state, workers, store
        self._interrupts = interrupts
        self._early = store.early()
        self._has_early = bool(self._early)
        self._batch: DesignBatch | None = None
        self._sent = 0
        self._designs: set[tuple[object, ...]] = set()
        self._unsent: list[int] = []
        """The designs that are due to be sent as soon as they have anchors."""
        self._tasks: dict[int, SearchTask] = {}
        self._answers: dict[int, Answer] = {}

    def evaluate(self, batch: DesignBatch, index: int, budget_left: int) -> Evaluation:
        """Evaluate and store the batch's next design. No design beyond the budget is started."""
        state, store = self._state, self._store
        if batch is not self._batch:
            self._batch, self._sent, self._designs = batch, index, set()
            self._unsent = []
        # Until a design has succeeded, the anchors of those after it are not known.
        ahead = min(budget_left, _MAX_PENDING) if state.history.has_solved(batch.refine) else 1
        while self._sent < min(index + ahead, len(batch.designs)):
            if self._is_new(batch, self._sent):
                self._unsent.append(self._sent)
            self._sent += 1
        for ready in filter(batch.anchors.__contains__, self._unsent):
            self._send(batch, ready)
        self._unsent = [each for each in self._unsent if each not in batch.anchors]
        if index in self._tasks:
            answer = self._wait_for(index)
            task = self._tasks.pop(index)
            evaluation = state.evaluation(task, answer, batch.anchors[index], batch.base)
        else:
            evaluation = state.duplicate(store.find(batch.designs[index], batch.refine) or 0)
        store.add_evaluation(evaluation)
        if self._has_early and index + 1 == len(batch.designs):
            store.clear("early")
            self._early, self._has_early = {}, False
        return evaluation

    def _is_new(self, batch: DesignBatch, index: int) -> bool:
        """Note a design, and return whether it is the first of its kind in the run."""
        design = batch.designs[index]
        key = tuple(map(repr, design.values()))
        if key in self._designs or self._store.find(design, batch.refine) is not None:
            return False
        self._designs.add(key)
        return True

    def _send(self, batch: DesignBatch, index: int) -> None:
        """Submit a design, unless its result is already stored."""
        design = batch.designs[index]
        task = self._state.task(design, batch.anchors[index], batch.refine, batch.base)
        self._tasks[index] = task
        if self._early and (result := self._early.get(json.dumps(task))) is not None:
            self._answers[index] = result
        else:
            self._workers.submit(index, task)

    def _wait_for(self, index: int) -> Answer:
        while index not in self._answers:
            self._interrupts.check()
            for key, answer in self._workers.collect():
                self._answers[key] = answer
                if key != index and isinstance(answer, DeviceResult):
                    self._store.add_early(json.dumps(self._tasks[key]), answer)
                    self._has_early = True
        return self._answers.pop(index)
