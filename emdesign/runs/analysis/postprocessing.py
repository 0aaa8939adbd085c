"""What follows a search: its answers are distrusted and solved again, finer, and then analysed."""

from collections.abc import Iterable, Sequence
from functools import partial

from emdesign.runs.analysis.convergence import is_still_improving
from emdesign.runs.analysis.design_analysis import analyse
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.evaluation.evaluator import Base, Parameters
from emdesign.runs.records import Evaluation, Result
from emdesign.runs.search.trials import own_anchors
from emdesign.runs.storage.store import Store, Verification
from emdesign.runs.workers.interface import Workers
from emdesign.runs.workers.tasks import Check, Job, Trial

VERIFICATION_REFINE = 1


class Conclusion:
    """Each step stores its results as they come, and skips those that are stored."""

    def __init__(self, job: Job, store: Store, workers: Workers) -> None:
        self._job, self._store, self._workers = job, store, workers

    def verify(self, solutions: Iterable[int], twin: bool = False) -> None:
        """These, and the start."""
        store = self._store
        done = {n for n, known in store.verifications(twin).items() if known.outputs is not None}
        wanted = dict.fromkeys([*solutions, store.first_success()])
        changes = self._job.definition.twin if twin else {}
        # A design with no solve of its own may have got its results from the device's cache.
        device, most_solves, checks = self._job.device, store.most_solves(), {}
        has_mesh = most_solves or device.solves_on_load or Dependencies(device.function).solutions
        for e in (store.evaluation(number) for number in wanted if number and number not in done):
            if twin or has_mesh:
                design, refine = {**e.parameters, **changes}, e.refine + VERIFICATION_REFINE
                checks[e.number] = Check(design, refine, most_solves, self._workers.scratch_files)
            else:  # no mesh to distrust
                store.add_verification(e.number, Verification(e.outputs, []), None)
        for number, result in self._workers.each(checks):
            if not has_mesh:  # the twin of a device that solves nothing
                result = result._replace(doubts=())
            store.add_verification(number, verification_of(result), result.field, twin)

    def analyse(self, solutions: Sequence[int]) -> None:
        store, (device, definition, *_) = self._store, self._job
        done, verifications = store.analyses(), store.verifications()
        for e in (store.evaluation(number) for number in solutions if number not in done):
            verified, solve = verifications[e.number].outputs, partial(self._solve_near, e)
            analysis = analyse(definition, device.defaults, e, verified, solve, len(solutions))
            if e.number == solutions[0] and is_still_improving(store, definition):
                analysis["warnings"].append(
                    "the search was still improving when its budget ended; "
                    "run it again with a larger --budget to extend it"
                )
            store.add_analysis(e.number, analysis)

    def _solve_near(
        self, e: Evaluation, designs: Sequence[Parameters], tiny: bool
    ) -> list[dict[str, float]]:
        store = self._store
        mesh, start = (store.evaluation(n).parameters if n else None for n in own_anchors(e))
        base = Base(e.parameters, e.outputs) if tiny else None
        outputs, tasks = {}, {}
        for index, design in enumerate(designs):
            if e.work.solves:
                tasks[index] = Trial(design, mesh, start if tiny else e.parameters, e.refine, base)
            elif known := store.find(dict(design), e.refine):  # with no mesh, its value is the same
                outputs[index] = store.evaluation(known).outputs
            else:
                tasks[index] = Trial(design)
        for index, result in self._workers.each(tasks):  # a tiny step across meshes is noise
            outputs[index] = {} if result.doubts else result.outputs
        return [outputs[index] for index in range(len(designs))]


def verification_of(result: Result) -> Verification:
    if result.status != "ok":
        return Verification(None, [f"the check on a finer mesh failed, {result.status}"])
    if result.doubts:
        doubts = [f"the values are not verified: {doubt}" for doubt in result.doubts]
        return Verification(None, [*doubts, *result.warnings])
    return Verification(result.outputs, list(result.warnings))
