"""Running a study in a folder, from loading its device to verifying its results."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from threadpoolctl import threadpool_limits

from emdesign import files
from emdesign.errors import InputError
from emdesign.runs.analysis.postprocessing import PostProcessor, verification_of
from emdesign.runs.devices.device import Device, load_device
from emdesign.runs.devices.digests import attribute_edits_to_device
from emdesign.runs.devices.inputs import Inputs
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.devices.sources import is_user_path, track_opened_files
from emdesign.runs.devices.user_imports import from_text
from emdesign.runs.evaluation.aims import aim_of_verification
from emdesign.runs.identity import open_or_resume
from emdesign.runs.records import Evaluation
from emdesign.runs.search.loop import Progress, Search, make_optimizer
from emdesign.runs.spec.study import Definition, Study
from emdesign.runs.spec.variables import bind_to_device, starting_designs
from emdesign.runs.storage.store import Store, Verification, open_store
from emdesign.runs.workers import process
from emdesign.runs.workers.interface import Inline, Workers
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.pool import Pool
from emdesign.runs.workers.tasks import Job, check

# The seconds in which an interrupted run may still verify its best design, and the further seconds
# allowed where a new worker must first load the solver. Both are heuristic choices between a prompt
# exit and a verified result.
_GRACE_PERIOD = 3.0
_SPAWN_GRACE_PERIOD = 20.0
# This limit only catches a mistyped number.
_MAX_WORKERS = 256


@dataclass(frozen=True)
class Resources:
    """Where a run's designs are solved. The choice does not affect any result."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        count = self.workers
        if count is not None and not (isinstance(count, Integral) and 0 <= count <= _MAX_WORKERS):
            raise InputError(f"workers must be a whole number up to {_MAX_WORKERS}, not {count!r}")
        if count is not None and self.scheduler is not None:
            raise InputError("give a number of workers or a scheduler, not both")

    def create_workers(self, job: Job, inputs: Inputs, interrupts: Interrupts) -> Workers:
        """Return a Dask cluster, a pool of processes, or this process itself."""
        if self.scheduler is not None:
            from emdesign.runs.workers.cluster import Cluster

            return Cluster(job, inputs, interrupts, str(self.scheduler))
        if self.workers == 0 or _could_deadlock_in_fork(job.device):
            return Inline(job, inputs, interrupts)
        return Pool(job, inputs, interrupts, self.workers)


def _could_deadlock_in_fork(device: Device) -> bool:
    """Return whether a forked process could wait forever on a pool or lock of the device."""
    is_forked = process.CAN_FORK and not device.reference
    return (
        is_forked and process.has_other_threads() and Dependencies(device.function).has_concurrency
    )


def prepare_job(study: Study, definition: Definition) -> tuple[Job, Inputs]:
    """Load the device and check the study against it, before any folder is created."""
    began = time.time()
    with files.beside(study._directory), track_opened_files() as opened:
        device = load_device(study.device, study._directory)
    definition = bind_to_device(definition, device)
    make_optimizer(definition, starting_designs(definition, device), definition.budget)
    inputs = Inputs(device.home or study._directory, began)
    modules = device.modules()
    inputs.add_modules(modules - {device.file})
    inputs.add(opened)
    sources = {path: path.read_bytes() for path in modules}
    return Job(device, definition, study._directory, sources), inputs


def run_study(
    study: Study,
    definition: Definition,
    directory: Path,
    progress: Progress,
    resources: Resources,
    *,
    mended: bool = False,
    brief: bool = False,
) -> None:
    """Run, resume or extend a study. If `brief`, the solutions get no twins and no analysis."""
    job, inputs = prepare_job(study, definition)
    interrupts = Interrupts()
    with ExitStack() as stack:
        # Threads gain nothing on such small arrays, and would change the rounding.
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(interrupts.caught())
        stack.enter_context(from_text(is_user_path, job.sources))
        workers = stack.enter_context(closing(resources.create_workers(job, inputs, interrupts)))
        store = stack.enter_context(open_store(directory, write=True))
        open_or_resume(store, directory, study, job, inputs, mended)
        stack.enter_context(attribute_edits_to_device())
        stack.enter_context(_warning_of_changed_inputs(inputs, store))
        workers.slowest = store.slowest_success()
        search, postprocessor = (
            Search(job, store, workers, interrupts),
            PostProcessor(job, store, workers),
        )
        try:
            search.run(progress)
        except KeyboardInterrupt:
            workers.cancel()
            is_forked = process.CAN_FORK and not process.has_other_threads()
            interrupts.allow(_GRACE_PERIOD if is_forked else _GRACE_PERIOD + _SPAWN_GRACE_PERIOD)
            if solutions := search.solutions():
                store.set_solutions(solutions)
                with suppress(Exception):  # The error will recur when the run is resumed.
                    postprocessor.verify(solutions[:1])
            raise
        store.set_solutions(solutions := search.solutions())
        postprocessor.verify(solutions)
        if not brief:
            if job.definition.twin:
                postprocessor.verify(solutions, twin=True)
            postprocessor.analyse(solutions)
        store.update_study(finished=True)


@contextmanager
def _warning_of_changed_inputs(inputs: Inputs, store: Store) -> Iterator[None]:
    try:
        yield
    finally:
        for name in inputs.changed():
            store.add_warning(f"{name} changed while the run was going, so results may be mixed")


def verify(
    evaluation: Evaluation, definition: Definition, device: Device
) -> tuple[Verification, bytes | None]:
    """Solve a design on a fresh, finer mesh in this process, and return its outputs and field."""
    parameters = {**definition.settings, **evaluation.parameters}
    aim = aim_of_verification(definition, evaluation.accuracy)
    result = check(device, parameters, evaluation.halvings, aim)
    return verification_of(result), result.field
