"""What a worker is asked to do, and how it does it."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from emdesign.errors import ConvergenceError, RejectedDesign
from emdesign.fields.snapshot import take_snapshot
from emdesign.model import files
from emdesign.runs import robust
from emdesign.runs.device import Device
from emdesign.runs.evaluator import (
    BadOutput,
    Base,
    Evaluator,
    Parameters,
    call_device,
    status_of,
)
from emdesign.runs.faults import Fault
from emdesign.runs.records import Result, Work
from emdesign.runs.sources import Opened, noting
from emdesign.runs.study import Definition
from emdesign.runs.workers.child import NEXT_CALL, flush

_MOST_NAMED = 1000  # a device may write a new file for every design


class Job(NamedTuple):
    """What is the same for every design. The files that a study names are sought in `folder`."""

    device: Device
    definition: Definition
    folder: Path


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

    def do(self, task: Task) -> Result:
        with files.beside(self._folder):
            if isinstance(task, Check):
                return check(self._device, {**self._settings, **task.design}, task.refine)
            return self._evaluator.evaluate(*task[:3], refine=task.refine, base=task.base)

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
    if (shown := record.shown) is None:
        return Result(outputs, "ok", Work())
    return Result(outputs, "ok", Work(), shown.warnings, take_snapshot(shown).to_bytes())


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
