"""Running a study in a folder, from loading its device to the last check of its answer."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from threadpoolctl import threadpool_limits

from emdesign import files
from emdesign.errors import InputError
from emdesign.runs.analysis.postprocessing import VERIFICATION_REFINE, Conclusion, verification_of
from emdesign.runs.devices.device import Device, load_device
from emdesign.runs.devices.digests import attribute_edits_to_device
from emdesign.runs.devices.inputs import Inputs
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.devices.sources import is_users, noting
from emdesign.runs.devices.user_imports import from_text
from emdesign.runs.identity import claim
from emdesign.runs.records import Evaluation
from emdesign.runs.search.loop import Progress, Search, make_optimizer
from emdesign.runs.spec.study import Definition, Study
from emdesign.runs.spec.variables import fitted, starting_designs
from emdesign.runs.storage.store import Store, Verification, open_store
from emdesign.runs.workers import process
from emdesign.runs.workers.interface import Inline, Workers
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.pool import Pool
from emdesign.runs.workers.tasks import Job, check

_GRACE = 3.0  # seconds in which an interrupted run may still verify its best design
_SPAWN_GRACE = 20.0  # further seconds where a new worker must first load the solver
_MOST_WORKERS = 256


@dataclass(frozen=True)
class Resources:
    """Where a run's designs are solved. No result depends on it."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        count = self.workers
        if count is not None and not (isinstance(count, Integral) and 0 <= count <= _MOST_WORKERS):
            raise InputError(f"workers must be a whole number up to {_MOST_WORKERS}, not {count!r}")
        if count is not None and self.scheduler is not None:
            raise InputError("give a number of workers or a scheduler, not both")

    def hire(self, job: Job, inputs: Inputs, interrupts: Interrupts) -> Workers:
        if self.scheduler is not None:
            from emdesign.runs.workers.cluster import Cluster

            return Cluster(job, inputs, interrupts, str(self.scheduler))
        if self.workers == 0 or _needs_these_threads(job.device):
            return Inline(job, inputs, interrupts)
        return Pool(job, inputs, interrupts, self.workers)


def _needs_these_threads(device: Device) -> bool:
    """Whether a fork could wait for good on a pool or a lock that the device names."""
    is_forked = process.CAN_FORK and not device.reference
    return (
        is_forked and process.has_other_threads() and Dependencies(device.function).has_concurrency
    )


def prepared(study: Study, definition: Definition) -> tuple[Job, Inputs]:
    """The device with the definition fitted to it. A mistake is named before any folder is made."""
    began = time.time()
    with files.beside(study._directory), noting() as opened:
        device = load_device(study.device, study._directory)
    definition = fitted(definition, device)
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
    """Run, resume or extend. If `brief`, the solutions get no twins and no analysis."""
    job, inputs = prepared(study, definition)
    interrupts = Interrupts()
    with ExitStack() as stack:
        # Threads gain nothing on such small arrays, and would change the rounding.
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(interrupts.caught())
        stack.enter_context(from_text(is_users, job.sources))
        workers = stack.enter_context(closing(resources.hire(job, inputs, interrupts)))
        store = stack.enter_context(open_store(directory, write=True))
        claim(store, directory, study, job, inputs, mended)
        stack.enter_context(attribute_edits_to_device())
        stack.enter_context(_watching(inputs, store))
        workers.slowest = store.slowest_success()
        search, conclusion = (
            Search(job, store, workers, interrupts),
            Conclusion(job, store, workers),
        )
        try:
            search.run(progress)
        except KeyboardInterrupt:
            workers.cancel()
            is_forked = process.CAN_FORK and not process.has_other_threads()
            interrupts.allow(_GRACE if is_forked else _GRACE + _SPAWN_GRACE)
            if solutions := search.solutions():
                store.set_solutions(solutions)
                with suppress(Exception):  # it is met again when the run goes on
                    conclusion.verify(solutions[:1])
            raise
        store.set_solutions(solutions := search.solutions())
        conclusion.verify(solutions)
        if not brief:
            if job.definition.twin:
                conclusion.verify(solutions, twin=True)
            conclusion.analyse(solutions)
        store.update_study(finished=True)


@contextmanager
def _watching(inputs: Inputs, store: Store) -> Iterator[None]:
    try:
        yield
    finally:
        for name in inputs.changed():
            store.add_warning(f"{name} changed while the run was going, so results may be mixed")


def verify(
    evaluation: Evaluation, definition: Definition, device: Device
) -> tuple[Verification, bytes | None]:
    """A design's outputs on a fresh, finer mesh, and its field, solved in this process."""
    parameters = {**definition.settings, **evaluation.parameters}
    result = check(device, parameters, evaluation.refine + VERIFICATION_REFINE)
    return verification_of(result), result.field
