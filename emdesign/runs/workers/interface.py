"""The interface of a run's workers, and its simplest implementation: the calling process."""

import math
import pickle
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from emdesign.runs.devices.inputs import Inputs
from emdesign.runs.devices.sources import track_opened_files
from emdesign.runs.records import DeviceResult, Work
from emdesign.runs.tracebacks import PackedError
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.tasks import (
    Job,
    Reply,
    Task,
    TaskRunner,
    VerificationTask,
    format_design,
)

# Without a `time_limit`, a design is stopped once it has taken this many times as long as the
# slowest success, and at least this many seconds. These heuristic values are generous, because
# stopping a sound design is worse than waiting for one that hangs.
TIME_LIMIT_FACTOR, MIN_TIME_LIMIT = 100, 60.0
# A verification has about four times as many unknowns and no warm start, so it gets more time.
_VERIFICATION_TIME_FACTOR = 10

Answer: TypeAlias = DeviceResult | BaseException
"""A worker's answer. An exception is a mistake in the device or the study, and stops the run."""


class Workers(ABC):
    """A queue of tasks, and the means to carry them out.

    Attributes:
        slowest: The seconds that the slowest successful design took.
    """

    def __init__(self, job: Job, inputs: Inputs, interrupts: Interrupts) -> None:
        self._job, self._inputs, self._interrupts = job, inputs, interrupts
        self.slowest: float | None = None
        self._queue: deque[tuple[int, Task]] = deque()

    @property
    def scratch_files(self) -> frozenset[Path]:
        """The files that the device has written."""
        return self._inputs.scratch

    def submit(self, key: int, task: Task) -> None:
        """Queue a task under a key, which identifies its answer."""
        self._queue.append((key, task))

    @abstractmethod
    def collect(self) -> list[tuple[int, Answer]]:
        """Work on the queue for a moment, and return the ready answers with their keys."""

    def cancel(self) -> None:
        """Drop the tasks that are waiting or running."""
        self._queue.clear()

    def close(self) -> None:
        """Cancel all tasks, and release the workers."""
        self.cancel()

    def each(self, tasks: Mapping[int, Task]) -> Iterator[tuple[int, DeviceResult]]:
        """Carry out these tasks, and yield each key with its result as it finishes."""
        for key, task in tasks.items():
            self.submit(key, task)
        left = len(tasks)
        while left:
            self._interrupts.check()
            for key, answer in self.collect():
                if isinstance(answer, BaseException):
                    answer.add_note(f"in {self._job.device.name}, with {format_design(tasks[key])}")
                    raise answer
                left -= 1
                yield key, answer

    def _limit(self, task: Task) -> float:
        """Return the seconds allowed for each call of the device in this task."""
        limit = self._job.definition.optimizer.time_limit
        if limit is None:
            limit = (
                math.inf
                if self.slowest is None
                else max(TIME_LIMIT_FACTOR * self.slowest, MIN_TIME_LIMIT)
            )
        return limit * (_VERIFICATION_TIME_FACTOR if isinstance(task, VerificationTask) else 1)

    def _answer(self, message: bytes | str) -> Answer:
        """Decode a reply or a failure status from `Worker.poll`."""
        if isinstance(message, str):
            return DeviceResult({}, message, Work())
        reply: Reply = pickle.loads(message)
        self._inputs.add(reply.opened)
        if isinstance(answer := reply.answer, PackedError):
            return answer.error()
        if answer.status == "ok":
            self.slowest = max(self.slowest or 0.0, answer.work.seconds)
        return answer


class Inline(Workers):
    """Calls the device in this process, as a debugger needs. A hang or a crash is not caught."""

    def __init__(self, job: Job, inputs: Inputs, interrupts: Interrupts) -> None:
        super().__init__(job, inputs, interrupts)
        self._runner = TaskRunner(job)

    def collect(self) -> list[tuple[int, Answer]]:
        """Carry out the next task, and return its answer with its key."""
        key, task = self._queue.popleft()
        with track_opened_files() as opened:
            answer = self._runner.attempt(task)
        self._inputs.add(opened)
        return [(key, answer)]
