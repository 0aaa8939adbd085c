"""What a run needs of its workers, and the simplest of them: the calling process itself."""

import math
import pickle
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from emdesign.runs.devices.inputs import Inputs
from emdesign.runs.devices.sources import noting
from emdesign.runs.records import Result, Work
from emdesign.runs.tracebacks import Fault
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.tasks import Bench, Check, Job, Reply, Task, spelt

# Without a `time_limit`, a design hangs if it takes this many times the slowest, and a minute.
PATIENCE, LEAST_LIMIT = 100, 60.0
_FINER_MESH = 10  # times the limit

Answer: TypeAlias = Result | BaseException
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

    def each(self, tasks: Mapping[int, Task]) -> Iterator[tuple[int, Result]]:
        """The key and the result of each task, as they finish."""
        for key, task in tasks.items():
            self.submit(key, task)
        left = len(tasks)
        while left:
            self._interrupts.check()
            for key, answer in self.collect():
                if isinstance(answer, BaseException):
                    answer.add_note(f"in {self._job.device.name}, with {spelt(tasks[key])}")
                    raise answer
                left -= 1
                yield key, answer

    def _limit(self, task: Task) -> float:
        limit = self._job.definition.optimizer.time_limit
        if limit is None:
            limit = math.inf if self.slowest is None else max(PATIENCE * self.slowest, LEAST_LIMIT)
        return limit * (_FINER_MESH if isinstance(task, Check) else 1)

    def _answer(self, message: bytes | str) -> Answer:
        """Read what `Worker.poll` gave."""
        if isinstance(message, str):
            return Result({}, message, Work())
        reply: Reply = pickle.loads(message)
        self._inputs.add(reply.opened)
        if isinstance(answer := reply.answer, Fault):
            return answer.error()
        if answer.status == "ok":
            self.slowest = max(self.slowest or 0.0, answer.work.seconds)
        return answer


class Inline(Workers):
    """No worker at all, as a debugger needs it. Nothing then stops a hang or survives a crash."""

    def __init__(self, job: Job, inputs: Inputs, interrupts: Interrupts) -> None:
        super().__init__(job, inputs, interrupts)
        self._bench = Bench(job)

    def collect(self) -> list[tuple[int, Answer]]:
        key, task = self._queue.popleft()
        with noting() as opened:
            answer = self._bench.attempt(task)
        self._inputs.add(opened)
        return [(key, answer)]
