"""Workers on this machine."""

import os
import pickle
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from multiprocessing.connection import wait
from pathlib import Path

import psutil

from emdesign.runs.devices.inputs import Inputs
from emdesign.runs.workers import process
from emdesign.runs.workers.interface import Answer, Workers
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.payload import pack
from emdesign.runs.workers.process import POLL_INTERVAL, Started, Worker
from emdesign.runs.workers.tasks import Job, SearchTask, Task, serve

_MIN_PARALLEL_SECONDS = 0.001  # seconds a design; below it the run itself is what takes the time
_FORK_COST, _SPAWN_COST = 0.1, 1.5  # seconds, until a new worker is as quick as the others
_LOOKAHEAD = 64  # tasks among which a worker seeks one whose anchors it has


class _WorkerSlot(Worker):
    def __init__(self, start: Callable[[], Started]) -> None:
        super().__init__(start)
        self.task: tuple[int, Task] | None = None
        self.anchors: deque[object] = deque(maxlen=64)
        """The designs that it has lately solved as anchors, and most likely still holds."""


class Pool(Workers):
    """With no `count`, it starts with one worker, and doubles them, up to one for each core,
    whenever designs have been kept waiting for as long as a new worker takes to start."""

    def __init__(self, job: Job, inputs: Inputs, interrupts: Interrupts, count: int | None) -> None:
        super().__init__(job, inputs, interrupts)
        # Among threads, a device that can be loaded afresh is not forked.
        if process.CAN_FORK and not (job.device.reference and process.has_other_threads()):
            self._start, self._cost = partial(process.fork, partial(serve, lambda: job)), _FORK_COST
        else:
            self._start, self._cost = (
                partial(process.spawn, pack(job, inputs.paths, is_local=True)),
                _SPAWN_COST,
            )
        self._slots = [_WorkerSlot(self._start) for _ in range(count or 1)]
        self._max_workers = count or usable_cores()
        self._backlog = 0.0

    def collect(self) -> list[tuple[int, Answer]]:
        self._assign_tasks()
        busy = [
            (slot, slot.started.connection) for slot in self._slots if slot.task and slot.started
        ]
        began = time.monotonic()
        readable = wait([connection for _, connection in busy], POLL_INTERVAL)
        if self._queue and len(self._slots) < self._max_workers:
            self._grow_if_backlogged(time.monotonic() - began)
        answers = []
        for slot, connection in busy:
            if slot.task and (message := slot.poll(connection in readable)) is not None:
                (key, task), slot.task = slot.task, None
                answers.append((key, answer := self._answer(message)))
                if not isinstance(answer, BaseException) and answer.work.new_meshes:
                    slot.anchors.append(task.design)
        self._assign_tasks()  # before the answers are stored, so that no worker waits for that
        return answers

    def cancel(self) -> None:
        super().cancel()
        for slot in self._slots:
            if slot.task is not None:
                slot.task = None
                slot.stop()

    def close(self) -> None:
        self.cancel()
        for slot in self._slots:
            slot.stop()

    def _assign_tasks(self) -> None:
        for slot in self._slots:
            if not self._queue:
                return
            if slot.task is None:
                if slot.started is None:
                    slot.anchors.clear()
                slot.task = _, task = self._choose_task(slot)
                slot.anchors.extend([each for each in _anchors(task) if each not in slot.anchors])
                slot.begin(pickle.dumps(task), self._limit(task))

    def _choose_task(self, slot: _WorkerSlot) -> tuple[int, Task]:
        """Deriving an anchor costs several designs, so a worker keeps to those that it has."""
        if len(self._slots) == 1:
            return self._queue.popleft()
        chosen, least = 0, 2.0 * _LOOKAHEAD
        for index, (_, task) in enumerate(islice(self._queue, _LOOKAHEAD)):
            lacking = [each for each in _anchors(task) if each not in slot.anchors]
            cost = sum(1 + any(each in s.anchors for s in self._slots) for each in lacking)
            if cost < least:
                chosen, least = index, cost
            if not cost:
                break
        entry = self._queue[chosen]
        del self._queue[chosen]
        return entry

    def _grow_if_backlogged(self, waited: float) -> None:
        self._backlog += waited - _MIN_PARALLEL_SECONDS / len(self._slots)
        self._backlog = max(self._backlog, 0.0)
        if self._backlog > self._cost:
            self._backlog = 0.0
            count = min(2 * len(self._slots), self._max_workers, self._workers_that_fit())
            self._slots += [_WorkerSlot(self._start) for _ in range(count - len(self._slots))]

    def _workers_that_fit(self) -> int:
        """How many workers as large as the first fit into half of the memory, if that is known."""
        with suppress(OSError, ZeroDivisionError, psutil.Error):
            if (started := self._slots[0].started) is not None:
                first = psutil.Process(started.process.pid)  # on Windows, perhaps only a launcher
                size = sum(p.memory_info().rss for p in (first, *first.children(recursive=True)))
                return int(psutil.virtual_memory().total // (2 * size))
        return self._max_workers


def usable_cores() -> int:
    """Those that a batch queue or a container has left to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores or 1, quota // period)
    return min(cores or 1, 60)  # Windows can wait for no more at once


def _anchors(task: Task) -> list[object]:
    return (
        [each for each in (task.mesh, task.start) if each] if isinstance(task, SearchTask) else []
    )
