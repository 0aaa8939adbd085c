"""The run's side of evaluating designs on a Dask cluster."""

import logging
import pickle
import queue
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from emdesign.errors import EmdesignError, InputError
from emdesign.runs.devices.inputs import Inputs
from emdesign.runs.versions import versions
from emdesign.runs.workers.interface import Answer, Workers
from emdesign.runs.workers.interrupts import Interrupts
from emdesign.runs.workers.payload import pack
from emdesign.runs.workers.pool import Pool
from emdesign.runs.workers.process import POLL_INTERVAL
from emdesign.runs.workers.tasks import Job, Task

try:
    import distributed

    from emdesign.runs.workers.dask_plugin import DaskPlugin, perform
except ImportError:
    raise InputError("a scheduler needs Dask: pip install distributed") from None

# The seconds to wait for the scheduler, and the seconds without an answer after which it is asked
# whether it has workers. Both are heuristic choices that favour prompt messages.
_CONNECT_TIMEOUT = 3
_STATUS_INTERVAL = 2.0

_log = logging.getLogger("emdesign")


class _Sent(NamedTuple):
    key: int
    task: Task
    future: Any
    shipped: frozenset[Path]


class Cluster(Workers):
    """Workers on a Dask cluster. Dask runs a task again if its worker is lost.

    The files that a device reads are known only once it has been called. A design that raises an
    exception on the cluster is therefore tried locally. If it reads files there that were not sent,
    they are sent and the design is submitted again.
    """

    def __init__(self, job: Job, inputs: Inputs, interrupts: Interrupts, address: str) -> None:
        super().__init__(job, inputs, interrupts)
        self._address, self._name = address, f"emdesign-{uuid.uuid4().hex}"
        self._local = Pool(job, inputs, interrupts, 1)
        self._sent: dict[str, _Sent] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._shipped: frozenset[Path] | None = None
        self._lost_tasks: list[Task] = []
        self._warned: set[str] = set()
        self._last_contact = time.monotonic()
        self._client = _connect(address)

    def collect(self) -> list[tuple[int, Answer]]:
        """Send the waiting tasks, and return the answers that are ready, with their keys."""
        try:
            self._send()
            futures = self._finished()
            outcomes = self._outcomes(futures)
        except OSError as error:
            raise self._lost(error) from None
        except Exception:  # Dask reports a closed connection with many kinds of exception.
            self._check_connection()
            raise
        answers = []
        for future, outcome in zip(futures, outcomes, strict=True):
            sent = self._sent.pop(future.key)
            if (answer := self._read(sent, outcome)) is None:
                self.submit(sent.key, sent.task)
            else:
                answers.append((sent.key, answer))
        return answers

    def cancel(self) -> None:
        """Drop the tasks that are waiting or running."""
        super().cancel()
        self._local.cancel()
        futures, self._sent = [sent.future for sent in self._sent.values()], {}
        if futures and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(futures)

    def close(self) -> None:
        """Remove the plugin from the cluster, and disconnect."""
        self.cancel()
        self._local.close()
        with suppress(Exception):  # The scheduler may be gone, or may never have had the plugin.
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._name)
        with suppress(TimeoutError):
            self._client.close(timeout=_CONNECT_TIMEOUT)

    def _send(self) -> None:
        if not self._queue:
            return
        self._check_connection()
        if (shipped := frozenset(self._inputs.paths)) != self._shipped:
            self._register(shipped)
        entries = [self._queue.popleft() for _ in range(len(self._queue))]
        futures = self._client.map(
            perform,
            [pickle.dumps(task) for _, task in entries],
            [self._limit(task) for _, task in entries],
            plugin_name=self._name,
            key=[f"design-{uuid.uuid4().hex}" for _ in entries],
        )
        for (key, task), future in zip(entries, futures, strict=True):
            self._sent[future.key] = _Sent(key, task, future, shipped)
            future.add_done_callback(self._done.put)

    def _register(self, shipped: frozenset[Path]) -> None:
        """Send the job to the present workers, and to those that join later."""
        try:
            self._client.register_plugin(DaskPlugin(pack(self._job, shipped)), name=self._name)
        except ImportError as error:
            raise EmdesignError(
                f"the cluster at {self._address} needs this version of emdesign installed: {error}"
            ) from None
        self._shipped = shipped

    def _finished(self) -> list[Any]:
        futures = []
        with suppress(queue.Empty):
            futures.append(self._done.get(timeout=POLL_INTERVAL))
            while True:
                futures.append(self._done.get_nowait())
        self._check_connection()
        if futures:
            self._last_contact = time.monotonic()
        elif time.monotonic() - self._last_contact > _STATUS_INTERVAL:
            self._last_contact = time.monotonic()
            if not self._client.nthreads():
                self._warn(f"the scheduler at {self._address} has no workers; waiting for one")
        return [future for future in futures if future.key in self._sent]

    def _outcomes(self, futures: list[Any]) -> list[Any]:
        """Return the result of `perform` for each future, or None to send the task again."""
        outcomes = {}
        for future in futures:
            if future.status == "error":
                if not isinstance(error := future.exception(), distributed.KilledWorker):
                    raise EmdesignError(f"a Dask worker could not run a design: {error!r}")
                # A batch queue has probably ended those workers, so the task is tried once more.
                if (task := self._sent[future.key].task) in self._lost_tasks:
                    outcomes[future.key] = "crashed: each Dask worker that took it died", versions()
                self._lost_tasks.append(task)
        # A worker may die between finishing a task and handing it over; `gather` then waits.
        finished = {future.key: future for future in futures if future.status == "finished"}
        outcomes |= self._client.gather(finished, errors="skip") if finished else {}
        return [outcomes.get(future.key) for future in futures]

    def _read(self, sent: _Sent, outcome: Any) -> Answer | None:
        """Return a task's answer, or None if the task must be sent again."""
        if outcome is None:
            return None
        message, theirs = outcome
        for name, version in versions().items():
            if (other := theirs.get(name)) != version:
                self._warn(f"a worker has {name} {other}, not {version}, so its values may differ")
        answer = self._answer(message)
        if not isinstance(answer, Exception):
            return answer
        if sent.shipped != self._inputs.paths:
            return None
        try:
            list(self._local.each({sent.key: sent.task}))
        # The error is the device's own, unless the device has now read more files.
        except Exception:
            pass
        else:
            answer.add_note("This happens only on the cluster, not on this machine.")
        return answer if sent.shipped == self._inputs.paths else None

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost("the connection closed") from None

    def _lost(self, cause: object) -> EmdesignError:
        return EmdesignError(
            f"lost the scheduler at {self._address} ({cause}); the same command resumes the run"
        )

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            _log.warning("%s", warning)


def _connect(address: str) -> Any:
    is_file = address.endswith(".json")
    if is_file and not Path(address).is_file():  # Dask would wait for the file forever.
        raise InputError(f"there is no scheduler file {address}")
    try:
        return distributed.Client(
            **{"scheduler_file" if is_file else "address": address},
            timeout=_CONNECT_TIMEOUT,
            set_as_default=False,
        )
    except OSError:
        raise InputError(f"no Dask scheduler answers at {address}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{address!r} is not like tcp://host:8786: {error}") from None
