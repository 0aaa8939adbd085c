"""Running a study in a folder: search, then distrust the answer and solve it again, finer."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from emdesign.errors import ConvergenceError, RejectedDesign
from emdesign.fields.snapshot import take_snapshot
from emdesign.runs.device import Device, load_device
from emdesign.runs.evaluator import BadOutput, call_device, status_of
from emdesign.runs.identity import claim
from emdesign.runs.loop import Progress, Search, make_optimizer
from emdesign.runs.records import Evaluation
from emdesign.runs.store import Store, Verification, open_store
from emdesign.runs.study import Definition, Study
from emdesign.runs.variables import fitted, starting_designs

VERIFICATION_REFINE = 1


def prepared(study: Study, definition: Definition) -> tuple[Device, Definition]:
    """The device, and the definition fitted to it. A mistake is named before any folder is made."""
    device = load_device(study.device, study._directory)
    definition = fitted(definition, device)
    make_optimizer(definition, starting_designs(definition, device), definition.budget)
    return device, definition


def run_study(study: Study, definition: Definition, directory: Path, progress: Progress) -> None:
    """Run, resume or extend. When interrupted, it verifies the best so far before it stops."""
    device, definition = prepared(study, definition)
    # Threads gain nothing on such small arrays, and would change the rounding.
    with threadpool_limits(1), open_store(directory, write=True) as store:
        claim(store, directory, study.name, definition, device)
        search = Search(definition, device, store)
        try:
            search.run(progress)
        except KeyboardInterrupt:
            _conclude(search, store, definition, device)
            raise
        _conclude(search, store, definition, device)


def _conclude(search: Search, store: Store, definition: Definition, device: Device) -> None:
    if not (solutions := search.solutions()):
        return
    first = next(evaluation.number for evaluation in store.evaluations() if evaluation.ok)
    for number in sorted({first, *solutions} - store.verifications().keys()):
        store.add_verification(number, *verify(store.evaluation(number), definition, device))
    store.set_solutions(solutions)


def verify(
    evaluation: Evaluation, definition: Definition, device: Device
) -> tuple[Verification, bytes | None]:
    """A design's outputs on a fresh, finer mesh, and its field as it is stored."""
    if not (evaluation.work.solves or evaluation.duplicate_of):  # no mesh to distrust
        return Verification(evaluation.outputs, []), None
    parameters = {**definition.settings, **evaluation.parameters}
    try:
        outputs, record = call_device(device, parameters, evaluation.refine + VERIFICATION_REFINE)
    except (RejectedDesign, ConvergenceError, BadOutput) as error:
        return Verification(None, [f"the check on a finer mesh failed, {status_of(error)}"]), None
    if record.shown is None:
        return Verification(outputs, []), None
    return Verification(outputs, record.shown.warnings), take_snapshot(record.shown).to_bytes()
