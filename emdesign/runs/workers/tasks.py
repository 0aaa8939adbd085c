"""What a worker is asked to do, and how it does it."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from emdesign import files
from emdesign.errors import ConvergenceError, RejectedDesign
from emdesign.formats.export import exportable_snapshot
from emdesign.runs.devices.device import Device
from emdesign.runs.devices.references import Reach
from emdesign.runs.devices.sources import Opened, noting
from emdesign.runs.evaluation import robust
from emdesign.runs.evaluation.evaluator import (
    BadOutput,
    Base,
    Evaluator,
    Parameters,
    call_device,
    status_of,
)
from emdesign.runs.records import Result, Work
from emdesign.runs.spec.study import Definition
from emdesign.runs.tracebacks import Fault
from emdesign.runs.workers.child import NEXT_CALL, flush

_REMEMBERED = (
    "the device made fewer solves than in the search, as if it kept results in a dict; "
    "keep them with functools.cache"
)
_MOST_NAMED = 1000  # a device may write a new file for every design


class Job(NamedTuple):
    """What is the same for every design. The files that a study names are sought in `folder`."""

    device: Device
    definition: Definition
    folder: Path
    sources: Mapping[Path, bytes] = MappingProxyType({})
    """The user's modules as they were when the run began."""


class Trial(NamedTuple):
    """A design for the fast path; these are the arguments of `Evaluator.evaluate`."""

    design: Parameters
    mesh: Parameters | None = None
    start: Parameters | None = None
    refine: int = 0
    base: Base | None = None


class Check(NamedTuple):
    """A design for a fresh mesh, whose field is wanted too."""

    design: Parameters
    refine: int


Task: TypeAlias = Trial | Check


class Reply(NamedTuple):
    answer: Result | Fault
    opened: Opened
    """The files that this worker has not named before."""


class Bench:
    """Calls the device in this process."""

    def __init__(self, job: Job, before_call: Callable[[], None] | None = None) -> None:
        device = job.device
        if before_call is not None:
            device = replace(device, function=_announced(device.function, before_call))
        device = robust.wrapped(device, job.definition)
        self._device, self._settings, self._folder = device, job.definition.settings, job.folder
        self._evaluator = Evaluator(device, self._settings)
        self._function, self._most_solves = job.device.function, 0

    def do(self, task: Task) -> Result:
        with files.beside(self._folder):
            if isinstance(task, Check):
                return self._check(task)
            result = self._evaluator.evaluate(*task[:3], refine=task.refine, base=task.base)
        self._most_solves = max(self._most_solves, result.work.solves)
        return result

    def _check(self, task: Check) -> Result:
        dicts = Reach(self._function).written_dicts if self._most_solves else []
        sizes = list(map(len, dicts))
        result = check(self._device, {**self._settings, **task.design}, task.refine)
        has_kept = any(0 < size == len(each) for size, each in zip(sizes, dicts, strict=True))
        if has_kept and not result.doubts and result.work.solves < self._most_solves:
            return result._replace(doubts=[_REMEMBERED])
        return result

    def attempt(self, task: Task) -> Result | Exception:
        try:
            return self.do(task)
        except Exception as error:
            return error


def check(device: Device, parameters: Parameters, refine: int) -> Result:
    try:
        outputs, record = call_device(device, parameters, refine)
    except (RejectedDesign, ConvergenceError, BadOutput) as error:
        return Result({}, status_of(error), Work())
    field = None if record.shown is None else exportable_snapshot(record.shown).to_bytes()
    return Result(outputs, "ok", Work(record.solves), record.warnings(), field, record.doubts)


def serve(load: Callable[[], Job], channel: Connection) -> None:
    """Answer tasks until the parent is gone."""
    bench, calls = None, 0
    named: Opened = set()

    def before_call() -> None:
        nonlocal calls
        if calls:  # the parent has started the clock for the first
            channel.send_bytes(NEXT_CALL)
        calls += 1

    while True:
        task, calls = pickle.loads(channel.recv_bytes()), 0
        answer: Result | Fault
        with noting() as opened:
            try:
                if bench is None:
                    bench, calls = Bench(load(), before_call), 1
                answer = bench.do(task)
            except (Exception, KeyboardInterrupt) as error:
                answer = Fault.of(error)
        flush()
        channel.send_bytes(pickle.dumps(Reply(answer, opened - named)))
        named = named | opened if len(named) < _MOST_NAMED else opened


def spelt(task: Task) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in task.design.items())


def _announced(function: Callable[..., Any], announce: Callable[[], None]) -> Callable[..., Any]:
    def call(**parameters: Any) -> Any:
        announce()
        return function(**parameters)

    return call
