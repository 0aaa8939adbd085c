"""A pool of worker processes on this machine."""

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

# The constants below are heuristic choices that affect only speed. Below this many seconds for each
# design, the run's own bookkeeping dominates and more workers do not help.
_MIN_PARALLEL_SECONDS = 0.001
# The seconds until a forked or a spawned worker is as fast as the others.
_FORK_COST, _SPAWN_COST = 0.1, 1.5
# The number of queued tasks among which a worker seeks one whose anchors it has cached.
_LOOKAHEAD = 64
_REMEMBERED_ANCHORS = 64  # This is as many as an `Evaluator` caches.
_MAX_CORES = 60  # Windows can wait on only about this many connections at once.


class _WorkerSlot(Worker):
    """A worker with its current task."""

    def __init__(self, start: Callable[[], Started]) -> None:
        super().__init__(start)
        self.task: tuple[int, Task] | None = None
        self.anchors: deque[object] = deque(maxlen=_REMEMBERED_ANCHORS)
        """The designs that the worker has recently solved as anchors, and has probably cached."""


class Pool(Workers):
    """Worker processes on this machine.

    Without a `count`, the pool starts with one worker. It doubles their number, up to one for each
    core, whenever designs have waited for as long as a new worker takes to start.
    """

    def __init__(self, job: Job, inputs: Inputs, interrupts: Interrupts, count: int | None) -> None:
        super().__init__(job, inputs, interrupts)
        # Forking among threads is unsafe, so a device that can be loaded again is then spawned.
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
        """Assign the waiting tasks, and return the answers that are ready, with their keys."""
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
        # Assign tasks now, so that no worker waits while the answers are stored.
        self._assign_tasks()
        return answers

    def cancel(self) -> None:
        """Drop the waiting tasks, and end the workers that are busy."""
        super().cancel()
        for slot in self._slots:
            if slot.task is not None:
                slot.task = None
                slot.stop()

    def close(self) -> None:
        """End all workers."""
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
        """Take the task that needs the fewest new anchors, since anchors are costly to solve."""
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
        """Return how many workers as large as the first fit into half of the memory."""
        with suppress(OSError, ZeroDivisionError, psutil.Error):
            if (started := self._slots[0].started) is not None:
                # On Windows, this process may be only a launcher, so its children count too.
                first = psutil.Process(started.process.pid)
                size = sum(p.memory_info().rss for p in (first, *first.children(recursive=True)))
                return int(psutil.virtual_memory().total // (2 * size))
        return self._max_workers


def usable_cores() -> int:
    """Return the number of cores that a batch queue or a container allows this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores or 1, quota // period)
    return min(cores or 1, _MAX_CORES)


def _anchors(task: Task) -> list[object]:
    return (
        [each for each in (task.mesh, task.start) if each] if isinstance(task, SearchTask) else []
    )
