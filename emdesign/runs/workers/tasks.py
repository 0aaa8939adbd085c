"""The tasks of a worker, and the code that carries them out."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from emdesign import files
from emdesign.adaptivity.outputs import Aim
from emdesign.errors import ConvergenceError, RejectedDesign
from emdesign.fields.packing import TOLERANCE
from emdesign.formats.export import exportable_snapshot
from emdesign.runs.devices.device import Device
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.devices.sources import OpenedFiles, track_opened_files
from emdesign.runs.evaluation import robust
from emdesign.runs.evaluation.aims import aim_of_study, aim_of_verification
from emdesign.runs.evaluation.calls import (
    BadOutput,
    Parameters,
    call_device,
    most_solves,
    status_of,
)
from emdesign.runs.evaluation.evaluator import BaseDesign, Evaluator
from emdesign.runs.records import DeviceResult, Work
from emdesign.runs.spec.study import Definition
from emdesign.runs.tracebacks import PackedError
from emdesign.runs.workers.channel import NEXT_CALL, flush

_KEPT_IN_MEMORY = (
    "the device made fewer solves than before, as if it kept results in a variable; "
    'keep them with functools.cache, or give the device as "file.py:function"'
)
_KEPT_ON_DISK = (
    "the device made fewer solves than before, as if it kept results in a file; "
    "keep them with functools.cache"
)
# A device may write a new file for every design, so this heuristic limit bounds the memory.
_MAX_REMEMBERED_FILES = 1000
# A stored field is rounded to the accuracy, down to the finest tolerance that its format allows.
_FINEST_FIELD_TOLERANCE = 1e-7


class Job(NamedTuple):
    """The data common to all designs. Files that the study names are sought in `folder`."""

    device: Device
    definition: Definition
    folder: Path
    sources: Mapping[Path, bytes] = MappingProxyType({})
    """The user's modules as they were when the run began."""


class SearchTask(NamedTuple):
    """A design to evaluate with a warm start. Most fields are arguments of `Evaluator.evaluate`."""

    design: Parameters
    mesh: Parameters | None = None
    start: Parameters | None = None
    refine: int = 0
    base: BaseDesign | None = None
    accuracy: float | None = None


class VerificationTask(NamedTuple):
    """A design to evaluate one level finer than in the search, with its field."""

    design: Parameters
    refine: int
    accuracy: float | None
    """The accuracy of the search's mesh, or None if that was graded."""
    most_solves: int = 0
    """The most solves that any design of the search has made."""
    scratch: frozenset[Path] = frozenset()
    """The files that the device has written during the search."""
    anchors: tuple[Parameters, Parameters] | None = None
    """The designs with the mesh and the warm start to refine. Without them the mesh is new."""


Task: TypeAlias = SearchTask | VerificationTask


class Reply(NamedTuple):
    """A worker's answer to one task."""

    answer: DeviceResult | PackedError
    opened: OpenedFiles
    """The opened files that this worker has not yet reported."""


class TaskRunner:
    """Carries out tasks by calling the device in this process."""

    def __init__(self, job: Job, before_call: Callable[[], None] | None = None) -> None:
        self._job, self._before_call = job, before_call
        self._evaluators: dict[float | None, Evaluator] = {}
        self._most_solves = 0

    def execute(self, task: Task) -> DeviceResult:
        """Carry out a task. An error in the device is raised."""
        with files.beside(self._job.folder):
            if isinstance(task, VerificationTask):
                return self._verify(task)
            # On an adapted mesh, the level is already part of the accuracy.
            refine = 0 if task.accuracy else task.refine
            result = self._evaluator(task.accuracy).evaluate(
                *task[:3], refine=refine, base=task.base
            )
        self._most_solves = max(self._most_solves, result.work.solves)
        return result

    def attempt(self, task: Task) -> DeviceResult | Exception:
        """Carry out a task, and return an error in the device instead of raising it."""
        try:
            return self.execute(task)
        except Exception as error:
            return error

    def _evaluator(self, accuracy: float | None) -> Evaluator:
        if accuracy not in self._evaluators:
            device, definition = self._job[:2]
            aim = aim_of_study(definition, accuracy) if accuracy else None
            self._evaluators[accuracy] = Evaluator(device, definition.settings, aim, self._wrapped)
        return self._evaluators[accuracy]

    def _wrapped(self, device: Device) -> Device:
        if self._before_call is not None:
            device = replace(device, function=_announced(device.function, self._before_call))
        return robust.wrapped(device, self._job.definition)

    def _verify(self, task: VerificationTask) -> DeviceResult:
        """Solve a design on a finer mesh, and make sure that no coarse result is used again.

        A device is taken to reuse results if it makes fewer solves than it has made before, and
        either leaves a value that it wrote earlier untouched or reads a file that it wrote earlier.
        """
        device, parameters = self._job.device, {**self._job.definition.settings, **task.design}
        expected_solves = max(task.most_solves, self._most_solves, most_solves(device))
        aim = aim_of_verification(self._job.definition, task.accuracy)
        starts = self._evaluator(aim.results).starts(*task.anchors) if task.anchors else ()
        kept = Dependencies(device.function).kept if expected_solves else {}
        with track_opened_files() as opened:
            result = check(device, parameters, task.refine, aim, wrap=self._wrapped, starts=starts)
        has_fewer_solves = result.work.solves < expected_solves
        if result.status != "ok" or not (has_fewer_solves or result.doubts):
            return result
        is_kept = kept and not kept.items().isdisjoint(Dependencies(device.function).kept.items())
        if is_kept and device.file:
            with track_opened_files() as opened:
                result = check(
                    device, parameters, task.refine, aim, wrap=self._wrapped, reload=True
                )
        elif is_kept and not result.doubts:
            return result._replace(doubts=[_KEPT_IN_MEMORY])
        only_read = {Path(name) for name, _ in opened if (name, True) not in opened}
        is_on_disk = only_read & task.scratch or not result.work.solves
        is_trusted = result.status == "ok" and not result.doubts
        if is_trusted and is_on_disk and result.work.solves < expected_solves:
            return result._replace(doubts=[_KEPT_ON_DISK])
        return result


def check(
    device: Device, parameters: Parameters, refine: int, aim: Aim, **options: Any
) -> DeviceResult:
    """Evaluate a design one level finer than `refine`, with its field and its errors.

    The options are those of `call_device`.
    """
    try:
        call = call_device(device, parameters, refine, aim, verify=True, **options)
    except (RejectedDesign, ConvergenceError, BadOutput) as error:
        return DeviceResult({}, status_of(error), Work())
    context = call.context
    shown, tolerance = context.shown, min(TOLERANCE, max(aim.results, _FINEST_FIELD_TOLERANCE))
    field = None if shown is None else exportable_snapshot(shown).to_bytes(tolerance)
    work, warnings = (
        Work(context.solves - context.solves_on_load),
        [*call.misses, *context.warnings()],
    )
    return DeviceResult(call.outputs, "ok", work, warnings, field, context.doubts, call.errors)


def serve(load: Callable[[], Job], channel: Connection) -> None:
    """Answer tasks until the parent closes the connection."""
    runner, calls = None, 0
    reported: OpenedFiles = set()

    def before_call() -> None:
        nonlocal calls
        if calls:  # The parent has already started the clock for the first call.
            channel.send_bytes(NEXT_CALL)
        calls += 1

    while True:
        task, calls = pickle.loads(channel.recv_bytes()), 0
        answer: DeviceResult | PackedError
        with track_opened_files() as opened:
            try:
                if runner is None:
                    runner, calls = TaskRunner(load(), before_call), 1
                answer = runner.execute(task)
            except (Exception, KeyboardInterrupt) as error:
                answer = PackedError.of(error)
        flush()
        channel.send_bytes(pickle.dumps(Reply(answer, opened - reported)))
        reported = reported | opened if len(reported) < _MAX_REMEMBERED_FILES else opened


def format_design(task: Task) -> str:
    """Return a task's design as text, such as `gap=1.5, turns=40`."""
    return ", ".join(f"{name}={value!r}" for name, value in task.design.items())


def _announced(function: Callable[..., Any], announce: Callable[[], None]) -> Callable[..., Any]:
    def call(**parameters: Any) -> Any:
        announce()
        return function(**parameters)

    return call
