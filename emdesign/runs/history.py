"""What the loop needs to remember of a run's evaluations."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from emdesign.optimizers import Outcome
from emdesign.runs.objectives import Objectives
from emdesign.runs.records import Evaluation


class History:
    def __init__(self, objectives: Objectives) -> None:
        self._objectives = objectives
        self._numbers: dict[tuple[object, ...], int] = {}
        self._failures: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.length = 0
        self.counted = 0
        self.free_in_a_row = 0
        self.best: Evaluation | None = None
        self.best_outcome = Outcome()

    def add(self, evaluation: Evaluation) -> Outcome:
        key = evaluation.refine, *evaluation.parameters.values()
        self._numbers.setdefault(key, evaluation.number)
        self.length += 1
        self.counted += evaluation.counted
        if not evaluation.counted:
            self.free_in_a_row += 1
        elif evaluation.ok:
            self.free_in_a_row = 0
        if not evaluation.ok:
            kind = re.sub(r"[-+]?\d[\d.e+-]*", "#", evaluation.status)
            self._failures[kind] += 1
            self._examples.setdefault(kind, evaluation.status)
            return Outcome()
        outcome = self._objectives.outcome(evaluation.outputs)
        rank = -evaluation.refine, outcome.rank
        if self.best is None or rank < (-self.best.refine, self.best_outcome.rank):
            self.best, self.best_outcome = evaluation, outcome
        return outcome

    def find(self, parameters: Mapping[str, Any], refine: int = 0) -> int | None:
        """The first evaluation of this design at this refinement."""
        return self._numbers.get((refine, *parameters.values()))

    def commonest_failure(self) -> str:
        """The first of the commonest statuses that differ only in their numbers."""
        return self._examples[self._failures.most_common(1)[0][0]]
