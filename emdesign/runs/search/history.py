"""A summary of a run's evaluations for the search loop, whose size does not grow with them."""

import re
from collections import Counter

from emdesign.errors import EmdesignError, InputError
from emdesign.optimizers import Outcome
from emdesign.runs.records import Evaluation, is_preliminary
from emdesign.runs.spec.objectives import Objectives

# The rejected designs since the last success that do not count toward the budget. This heuristic
# limit lets a search cross an infeasible region, and still ends one that never leaves it.
FREE_REJECTIONS = 200
# A run without any success gives up after this many counted failures, a heuristic choice.
MAX_INITIAL_FAILURES = 25


class History:
    """The counts and the best evaluation of a run so far.

    Attributes:
        length: The number of evaluations.
        counted: The number of evaluations that count toward the budget.
        free_in_a_row: The number of uncounted rejections since the last success.
        best: The best evaluation at the refinement of the last success. Preliminary evaluations
            count only while there are no others.
    """

    def __init__(self, objectives: Objectives, accuracy: float | None) -> None:
        self._objectives, self._accuracy = objectives, accuracy
        self._failures: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.length = 0
        self.counted = 0
        self.free_in_a_row = 0
        self.best: Evaluation | None = None
        self._best_evaluations: dict[int, tuple[Evaluation, Outcome]] = {}

    def add(self, evaluation: Evaluation) -> Outcome:
        """Add an evaluation, and return its outcome for the optimizer."""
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
        if not (is_preliminary(evaluation, self._accuracy) and self.best and self.best.refine):
            self.best = best[0]
        return outcome

    def is_best_of_its_level(self, evaluation: Evaluation) -> bool:
        """Return whether no evaluation at the same refinement is better."""
        return evaluation.ok and self._best_evaluations[evaluation.refine][0] is evaluation

    def has_solved(self, refine: int) -> bool:
        """Return whether any design has succeeded at this refinement."""
        return refine in self._best_evaluations

    def should_give_up(self, budget: int) -> bool:
        """Return whether so many designs have failed, without any success, that the run ends."""
        return self.best is None and (
            self.counted >= min(budget, MAX_INITIAL_FAILURES)
            or self.free_in_a_row >= FREE_REJECTIONS
        )

    def failure(self) -> EmdesignError:
        """Return an error that quotes the commonest status, ignoring the numbers in statuses."""
        status = self._examples[self._failures.most_common(1)[0][0]]
        kind = InputError if status.startswith(("rejected", "bad output")) else EmdesignError
        return kind(f"all {self.length} designs failed, most often as {status}")
