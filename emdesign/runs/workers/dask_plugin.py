"""The Dask worker's side of a run: each of its threads passes designs to a separate process.

A crash or a hang therefore costs one design, as it does locally, and never the Dask worker.
"""

import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import WorkerPlugin, get_worker

from emdesign.runs.versions import versions
from emdesign.runs.workers.process import POLL_INTERVAL, Worker, spawn

# Idle processes end after this many seconds, in case the run was killed. The heuristic value is
# long compared with the time that a process takes to start.
_IDLE_TIMEOUT = 60.0


class DaskPlugin(WorkerPlugin):  # type: ignore[misc]
    """The processes of one run on one Dask worker."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    def setup(self, worker: Any) -> None:
        """Prepare the plugin when Dask adds it to a worker."""
        self._scratch, self._loop = worker.local_directory, worker.loop
        self._lock = threading.Lock()
        self._idle: list[tuple[Worker, str]] = []
        self._last_use = time.monotonic()
        self._is_open = True
        self._running: set[str] = set()
        self._loop.call_later(_IDLE_TIMEOUT, self._end_if_unused)

    def teardown(self, worker: Any) -> None:
        """End the idle processes when Dask removes the plugin."""
        self._is_open = False
        self._end_idle()

    def transition(self, key: str, start: str, finish: str, **_: Any) -> None:
        """Note that Dask has stopped executing a task."""
        if start == "executing":  # The task is done, or was cancelled because its run has ended.
            self._running.discard(key)

    def perform(self, key: str, message: bytes, limit: float) -> bytes | str | None:
        """Return a task's reply or failure status, or None if it or the plugin was cancelled."""
        self._running.add(key)
        with self._worker() as worker:
            worker.begin(message, limit)
            while self._is_open and key in self._running and worker.started is not None:
                if (
                    reply := worker.poll(worker.started.connection.poll(POLL_INTERVAL))
                ) is not None:
                    return reply
            worker.stop()
        return None

    @contextmanager
    def _worker(self) -> Iterator[Worker]:
        with self._lock:
            if self._idle:
                worker, root = self._idle.pop()
            else:
                root = tempfile.mkdtemp(prefix="emdesign-", dir=self._scratch)
                worker = Worker(partial(spawn, self._payload, root))
        try:
            yield worker
        finally:
            with self._lock:
                self._idle.append((worker, root))
                self._last_use = time.monotonic()
            if not self._is_open:
                self._end_idle()

    def _end_if_unused(self) -> None:
        if time.monotonic() - self._last_use > _IDLE_TIMEOUT:
            self._end_idle()
        if self._is_open:
            self._loop.call_later(_IDLE_TIMEOUT, self._end_if_unused)

    def _end_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for worker, root in idle:
            worker.stop()
            shutil.rmtree(root, ignore_errors=True)


def perform(
    message: bytes, limit: float, plugin_name: str
) -> tuple[bytes | str, dict[str, str]] | None:
    """Carry out one task on this Dask worker, and return its reply with the worker's versions."""
    worker = get_worker()
    if (plugin := worker.plugins.get(plugin_name)) is None:  # The plugin is being replaced.
        time.sleep(POLL_INTERVAL)
        return None
    reply = plugin.perform(worker.get_current_task(), message, limit)
    return None if reply is None else (reply, versions())
