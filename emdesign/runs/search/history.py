"""What the loop needs to remember of a run's evaluations. It does not grow with them."""

import re
from collections import Counter

from emdesign.errors import EmdesignError, InputError
from emdesign.optimizers import Outcome
from emdesign.runs.records import Evaluation
from emdesign.runs.spec.objectives import Objectives

FREE_REJECTIONS = 200  # since the last design that worked; further ones use up budget
MAX_INITIAL_FAILURES = 25  # with no success at all, besides the free rejections


class History:
    def __init__(self, objectives: Objectives) -> None:
        self._objectives = objectives
        self._failures: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.length = 0
        self.counted = 0
        self.free_in_a_row = 0
        self.best: Evaluation | None = None
        """At the refinement of the last success."""
        self._best_evaluations: dict[int, tuple[Evaluation, Outcome]] = {}

    def add(self, evaluation: Evaluation) -> Outcome:
        self.length += 1
        self.counted += evaluation.counted
        if not evaluation.counted:
            self.free_in_a_row += 1
        elif evaluation.ok:
            self.free_in_a_row = 0
        if not evaluation.ok:
            if self.best is None:
                kind = re.sub(r"[-+]?\d[\d.e+-]*", "#", evaluation.status)
                self._failures[kind] += 1
                self._examples.setdefault(kind, evaluation.status)
            return Outcome()
        outcome = self._objectives.outcome(evaluation.outputs)
        best = self._best_evaluations.get(evaluation.refine)
        if best is None or outcome.rank < best[1].rank:
            best = self._best_evaluations[evaluation.refine] = evaluation, outcome
        self.best = best[0]
        return outcome

    def has_solved(self, refine: int) -> bool:
        return refine in self._best_evaluations

    def should_give_up(self, budget: int) -> bool:
        return self.best is None and (
            self.counted >= min(budget, MAX_INITIAL_FAILURES)
            or self.free_in_a_row >= FREE_REJECTIONS
        )

    def failure(self) -> EmdesignError:
        """It names the first of the commonest statuses that differ only in their numbers."""
        status = self._examples[self._failures.most_common(1)[0][0]]
        kind = InputError if status.startswith(("rejected", "bad output")) else EmdesignError
        return kind(f"all {self.length} designs failed, most often as {status}")
