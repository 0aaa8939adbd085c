"""What a run needs of its workers, and the simplest of them: the calling process itself."""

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

# Without a `time_limit`, a design hangs if it takes this many times the slowest, and a minute.
TIME_LIMIT_FACTOR, MIN_TIME_LIMIT = 100, 60.0
_VERIFICATION_TIME_FACTOR = 10  # times the limit

Answer: TypeAlias = DeviceResult | BaseException
"""An exception is a mistake in the device or the study, and stops the run."""


class Workers(ABC):
    """
    Attributes:
        slowest: The seconds of the slowest design that has succeeded.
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
        self._queue.append((key, task))

    @abstractmethod
    def collect(self) -> list[tuple[int, Answer]]:
        """Work on what was submitted, and return what is ready within a moment, by its keys."""

    def cancel(self) -> None:
        """Drop the tasks that are waiting or running."""
        self._queue.clear()

    def close(self) -> None:
        self.cancel()

    def each(self, tasks: Mapping[int, Task]) -> Iterator[tuple[int, DeviceResult]]:
        """The key and the result of each task, as they finish."""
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
        limit = self._job.definition.optimizer.time_limit
        if limit is None:
            limit = (
                math.inf
                if self.slowest is None
                else max(TIME_LIMIT_FACTOR * self.slowest, MIN_TIME_LIMIT)
            )
        return limit * (_VERIFICATION_TIME_FACTOR if isinstance(task, VerificationTask) else 1)

    def _answer(self, message: bytes | str) -> Answer:
        """Read what `Worker.poll` gave."""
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
    """No worker at all, as a debugger needs it. Nothing then stops a hang or survives a crash."""

    def __init__(self, job: Job, inputs: Inputs, interrupts: Interrupts) -> None:
        super().__init__(job, inputs, interrupts)
        self._runner = TaskRunner(job)

    def collect(self) -> list[tuple[int, Answer]]:
        key, task = self._queue.popleft()
        with track_opened_files() as opened:
            answer = self._runner.attempt(task)
        self._inputs.add(opened)
        return [(key, answer)]
