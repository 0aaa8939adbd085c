"""The steps after a search: verifying its results on a finer mesh, and analysing them."""

from collections.abc import Iterable, Sequence
from functools import partial

from emdesign.runs.analysis.convergence import is_still_improving
from emdesign.runs.analysis.design_analysis import analyse
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.evaluation.aims import final_accuracy
from emdesign.runs.evaluation.calls import Parameters
from emdesign.runs.evaluation.evaluator import BaseDesign
from emdesign.runs.records import DeviceResult, Evaluation
from emdesign.runs.search.state import own_anchors
from emdesign.runs.storage.store import Store, Verification
from emdesign.runs.workers.interface import Workers
from emdesign.runs.workers.tasks import Job, SearchTask, VerificationTask


class PostProcessor:
    """Verifies and analyses designs. It stores each result at once, and skips stored ones."""

    def __init__(self, job: Job, store: Store, workers: Workers) -> None:
        self._job, self._store, self._workers = job, store, workers

    def verify(self, solutions: Iterable[int], twin: bool = False) -> None:
        """Solve these designs and the starting design, or their twins, on a finer mesh."""
        store = self._store
        done = {n for n, known in store.verifications(twin).items() if known.outputs is not None}
        wanted = dict.fromkeys([*solutions, store.first_success()])
        changes = self._job.definition.twin if twin else {}
        # A design with no solve of its own may have got its results from the device's cache.
        device, most_solves, tasks = self._job.device, store.most_solves(), {}
        has_mesh = most_solves or device.solves_on_load or Dependencies(device.function).solutions
        for evaluation in (
            store.evaluation(number) for number in wanted if number and number not in done
        ):
            if twin or has_mesh:
                tasks[evaluation.number] = VerificationTask(
                    {**evaluation.parameters, **changes},
                    evaluation.halvings,
                    # Twins are not solved in the search, so their mesh need not be finer than the
                    # search's. Adapting a coarse mesh is faster than refining a graded one.
                    evaluation.accuracy or (final_accuracy(self._job.definition) if twin else None),
                    most_solves,
                    self._workers.scratch_files,
                    None if twin else self._adapted_anchors(evaluation),
                )
            else:  # The device uses no mesh, so there is nothing to refine.
                store.add_verification(
                    evaluation.number, Verification(evaluation.outputs, []), None
                )
        for number, result in self._workers.each(tasks):
            if not has_mesh:  # This is the twin of a device that solves nothing.
                result = result._replace(doubts=())
            store.add_verification(number, verification_of(result), result.field, twin)

    def analyse(self, solutions: Sequence[int]) -> None:
        """Analyse these designs, which must have been verified."""
        store, (device, definition, *_) = self._store, self._job
        done, verifications = store.analyses(), store.verifications()
        waiting = (store.evaluation(number) for number in solutions if number not in done)
        # Sorting by mesh lets a worker reuse each cached mesh before it is evicted.
        for evaluation in sorted(waiting, key=lambda each: own_anchors(each).mesh or 0):
            verified, solve = (
                verifications[evaluation.number].outputs,
                partial(self._solve_near, evaluation),
            )
            analysis = analyse(
                definition, device.defaults, evaluation, verified, solve, len(solutions)
            )
            if evaluation.number == solutions[0] and is_still_improving(store, definition):
                analysis["warnings"].append(
                    "the search was still improving when its budget ended; "
                    "run it again with a larger --budget to extend it"
                )
            store.add_analysis(evaluation.number, analysis)

    def _adapted_anchors(self, evaluation: Evaluation) -> tuple[Parameters, Parameters] | None:
        """Return the parameters of an evaluation's mesh anchor and warm-start anchor.

        The result is None unless its mesh was adapted to the study's final accuracy or better.
        """
        mesh, start = own_anchors(evaluation)
        if not (mesh and 0 < (evaluation.accuracy or 0) <= final_accuracy(self._job.definition)):
            return None
        return self._store.evaluation(mesh).parameters, self._store.evaluation(
            start or mesh
        ).parameters

    def _solve_near(
        self, evaluation: Evaluation, designs: Sequence[Parameters], tiny: bool
    ) -> list[dict[str, float]]:
        """Return the outputs of designs on this evaluation's mesh, empty where they fail."""
        store = self._store
        mesh, start = (
            store.evaluation(n).parameters if n else None for n in own_anchors(evaluation)
        )
        base = BaseDesign(evaluation.parameters, evaluation.outputs) if tiny else None
        outputs, tasks = {}, {}
        for index, design in enumerate(designs):
            if evaluation.work.solves:
                tasks[index] = SearchTask(
                    design,
                    mesh,
                    start if tiny else evaluation.parameters,
                    evaluation.refine,
                    base,
                    evaluation.accuracy,
                )
            elif known := store.find(
                dict(design), evaluation.refine
            ):  # Without a mesh, the stored outputs of the same design are exact.
                outputs[index] = store.evaluation(known).outputs
            else:
                tasks[index] = SearchTask(design, accuracy=evaluation.accuracy)
        # A finite difference across two meshes is noise.
        for index, result in self._workers.each(tasks):
            outputs[index] = {} if result.doubts else result.outputs
        return [outputs[index] for index in range(len(designs))]


def verification_of(result: DeviceResult) -> Verification:
    """Return the verified outputs, or None in their place with warnings that say why."""
    if result.status != "ok":
        return Verification(None, [f"the check on a finer mesh failed, {result.status}"])
    if result.doubts:
        doubts = [f"the values are not verified: {reason}" for reason in result.doubts]
        return Verification(None, [*doubts, *result.warnings])
    return Verification(result.outputs, list(result.warnings), result.errors)
