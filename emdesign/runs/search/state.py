"""The state of a search that turns designs into tasks, and their results into evaluations."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from emdesign.errors import InputError, resolve_name
from emdesign.optimizers import Outcome
from emdesign.optimizers.space import Array
from emdesign.runs.evaluation.aims import LEVEL_RATIO
from emdesign.runs.evaluation.anchors import AnchorPolicy
from emdesign.runs.evaluation.batch_anchors import BatchAnchors
from emdesign.runs.evaluation.evaluator import BaseDesign
from emdesign.runs.records import Anchors, DeviceResult, Evaluation
from emdesign.runs.search.history import FREE_REJECTIONS, History
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.variables import Variables
from emdesign.runs.workers.tasks import Job, SearchTask, format_design


class SearchState:
    """The history and the anchor policies of a search, whichever optimizer drives it.

    The caller keeps the evaluations, and `stored` returns the evaluation with a given number.

    Attributes:
        accuracy: The accuracy of the evaluations at level 0, or None for graded meshes.
    """

    def __init__(self, job: Job, stored: Callable[[int], Evaluation]) -> None:
        self._name, self._stored = job.device.name, stored
        self.accuracy: float | None = job.definition.accuracy
        self.variables = Variables(job.definition.variables)
        self.objectives = Objectives(job.definition)
        self.history = History(self.objectives, job.definition.accuracy)
        self._absolute_errors = job.definition.absolute_errors
        self._dimension = len(job.definition.variables)
        self._policies: dict[int, AnchorPolicy] = defaultdict(self._new_policy)

    def anchors(self, positions: Array, refine: int = 0, base: int | None = None) -> BatchAnchors:
        """Begin to choose a batch's anchors. Finite-difference steps take those of their base."""
        common = None if base is None else own_anchors(self._stored(base))
        return BatchAnchors(self._policies[refine], positions, common)

    def task(
        self, design: dict[str, Any], anchors: Anchors, refine: int = 0, base: int | None = None
    ) -> SearchTask:
        """Return the task that evaluates a design from these anchors."""
        mesh, start = (self._stored(n).parameters if n else None for n in anchors)
        accuracy = self.accuracy and float(f"{self.accuracy / LEVEL_RATIO**refine:.12g}")
        task = SearchTask(design, mesh, start, refine, accuracy=accuracy)
        if base is not None and (origin := self._stored(base)).ok and origin.work.solves:
            return task._replace(base=BaseDesign(origin.parameters, origin.outputs))
        return task

    def evaluation(
        self,
        task: SearchTask,
        answer: DeviceResult | BaseException,
        anchors: Anchors,
        base: int | None = None,
    ) -> Evaluation:
        """Turn a worker's answer into the next evaluation, or raise it if it is an exception."""
        number = self.history.length + 1
        if isinstance(answer, BaseException):
            answer.add_note(f"in evaluation {number} of {self._name}, with {format_design(task)}")
            if isinstance(answer, Exception) and self.history.best is not None:
                answer.add_note("Mend it, and run again with --mended to keep the results so far.")
            raise answer
        outputs, status, work = answer[:3]
        try:
            self.objectives.outcome(outputs)
            for name in self._absolute_errors if outputs else ():
                resolve_name(name, outputs, "output")
        except InputError as error:
            # No design has had this output, so the study misspells it.
            if self.history.best is None:
                raise
            outputs, status = {}, f"bad output: {error}"
        is_free = status.startswith("rejected") and not (work.solves or work.new_meshes)
        outcome = outputs, status, self._must_count or not is_free
        return Evaluation(
            number,
            dict(task.design),
            *outcome,
            None,
            anchors,
            work,
            task.refine,
            base,
            task.accuracy,
        )

    def duplicate(self, first: int) -> Evaluation:
        """Return the next evaluation as a copy of an earlier one of the same design."""
        known = self._stored(first)
        outcome = known.parameters, known.outputs, known.status, self._must_count or known.counted
        return Evaluation(
            self.history.length + 1, *outcome, first, refine=known.refine, accuracy=known.accuracy
        )

    def record_evaluation(self, evaluation: Evaluation, position: Array) -> Outcome:
        """Add an evaluation to the history and the anchor policy, and return its outcome."""
        outcome = self.history.add(evaluation)
        # Finite-difference steps would crowd all other designs out of the policy's history.
        if evaluation.base is None:
            is_best = self.history.is_best_of_its_level(evaluation)
            self._policies[evaluation.refine].observe(evaluation, position, is_best)
        return outcome

    @property
    def _must_count(self) -> bool:
        return self.history.free_in_a_row >= FREE_REJECTIONS

    def _new_policy(self) -> AnchorPolicy:
        return AnchorPolicy(self._dimension)


def own_anchors(evaluation: Evaluation) -> Anchors:
    """Return the anchors that reproduce exactly the mesh of this evaluation."""
    number = evaluation.number
    return Anchors(number, number) if evaluation.work.new_meshes else evaluation.anchors
