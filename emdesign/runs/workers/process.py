"""The parent's side of one worker process, which is replaced when it dies or hangs.

Messages are bytes here, so that a Dask worker can pass them on without loading the solver.
"""

import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

import psutil

from emdesign.errors import EmdesignError
from emdesign.runs.workers import channel, child

CAN_FORK = sys.platform == "linux"  # The system libraries of macOS do not survive a fork.
# The seconds between checks of time limits, signals and child processes. The heuristic value feels
# immediate to a user, and costs almost no processor time.
POLL_INTERVAL = 0.1

# A new worker gets this many extra seconds to load the device, which is a generous heuristic
# choice.
_START_ALLOWANCE = 300.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Forked:
    """A forked process, with the part of the interface of `Popen` that a worker needs."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._status: int | None = None

    def poll(self) -> int | None:
        """Return the exit status, or None if the process is still running."""
        return self._reap(os.WNOHANG)

    def wait(self) -> int | None:
        """Wait for the process to end, and return its exit status."""
        return self._reap(0)

    def kill(self) -> None:
        """Kill the process, unless it has already ended."""
        if self._status is None:
            os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> int | None:
        if self._status is None:
            try:
                pid, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # The calling program ignores SIGCHLD.
                pid, status = self.pid, 0
            self._status = os.waitstatus_to_exitcode(status) if pid else None
        return self._status


class Started(NamedTuple):
    """A running worker process with its connections."""

    process: "Forked | subprocess.Popen[bytes]"
    connection: Connection
    lifeline: socket.socket
    """The child exits when this socket closes, so it never outlives a parent that is killed."""


def has_other_threads() -> bool:
    """Return whether other threads run. In a fork, the locks that they hold stay locked forever."""
    return threading.active_count() > 1


def fork(serve: Callable[[Connection], None]) -> Started:
    """Start a worker as a copy of this process, with the solver and the device already loaded."""
    (ours, theirs), (lifeline, their_lifeline) = socket.socketpair(), socket.socketpair()
    channel.flush()
    with theirs, their_lifeline, warnings.catch_warnings():
        # Among threads, a run forks only a device that names no lock or pool.
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        if not (pid := os.fork()):
            ours.close()
            lifeline.close()
            child.serve_and_exit(serve, theirs, their_lifeline)
    return Started(Forked(pid), channel.connection(ours), lifeline)


def spawn(payload: bytes, root: str = "") -> Started:
    """Start a worker in a new interpreter. Unlike `multiprocessing`, do not rerun the script."""
    key = secrets.token_hex()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(POLL_INTERVAL)
        known = {child.KEY: key, "PYTHONPATH": os.pathsep.join(sys.path)}
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", child.__name__, str(server.getsockname()[1]), root],
            env={**os.environ, **_ONE_THREAD, **known},
            stdin=subprocess.DEVNULL,
            stdout=_output_stream(),
            stderr=_output_stream(),
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0) if not sys.stderr else 0,
        )
        try:
            ours, lifeline = (_accept(server, process, key.encode()) for _ in range(2))
        except BaseException:
            process.kill()
            process.wait()
            raise
    started = Started(process, channel.connection(ours), lifeline)
    with suppress(OSError):  # A dead worker is noticed at its first task.
        _send(started.connection, payload)
    return started


def _output_stream() -> int:
    """Return the stream for a device's prints: standard error, or nothing under pythonw."""
    with suppress(OSError):
        if sys.stderr is not None and os.fstat(2):
            return 2
    return subprocess.DEVNULL


def _send(connection: Connection, message: bytes) -> None:
    """Send a message. A dead worker causes an OSError, even if SIGPIPE is not ignored."""
    if sys.platform == "win32":
        connection.send_bytes(message)
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
    try:
        connection.send_bytes(message)
    except OSError:
        if signal.SIGPIPE in signal.sigpending():
            signal.sigwait([signal.SIGPIPE])
        raise
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _accept(server: socket.socket, process: "subprocess.Popen[bytes]", key: bytes) -> socket.socket:
    """Wait for a connection that presents the worker's secret key."""
    while process.poll() is None:
        with suppress(TimeoutError):
            caller, _ = server.accept()
            caller.settimeout(10)
            with suppress(OSError):
                if secrets.compare_digest(caller.recv(len(key)), key):
                    caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    return caller
            caller.close()
    raise EmdesignError(f"a worker could not start: it {_describe_exit(process.returncode)}")


class Worker:
    """One worker process. Give it a task with `begin`, and call `poll` until there is an answer."""

    def __init__(self, start: Callable[[], Started]) -> None:
        self._start = start
        self.started: Started | None = None
        self._message, self._limit = b"", 0.0
        self._has_died = False
        self._waited = self._last_poll = 0.0

    def begin(self, message: bytes, limit: float) -> None:
        """Send a task. The limit, in seconds, applies to each call of the device."""
        self._message, self._limit, self._has_died = message, limit, False
        if self.started is not None and self.started.process.poll() is not None:
            self.stop()  # The worker died while idle, which is not this design's fault.
        self._send()

    def poll(self, is_readable: bool) -> bytes | str | None:
        """Return the reply, the status of a design that crashed or timed out, or None if busy."""
        assert self.started is not None
        now = time.monotonic()
        self._waited += min(
            now - self._last_poll, 10 * POLL_INTERVAL
        )  # A longer gap means that the computer was suspended.
        self._last_poll = now
        if is_readable:
            try:
                if (reply := self.started.connection.recv_bytes()) != channel.NEXT_CALL:
                    return reply
            except (EOFError, OSError):
                return self._died()
            self._waited = 0.0
        # The worker has died, but a child of the worker keeps the connection open.
        elif self.started.process.poll() is not None:
            return self._died()
        elif self._waited > self._limit:
            self.stop()
            return f"timed out: no result within the time_limit of {self._limit:.3g} s"
        return None

    def stop(self) -> int | None:
        """End the process and all of its descendants, and return the exit status."""
        started, self.started = self.started, None
        if started is None:
            return None
        if sys.platform == "win32":
            with suppress(psutil.Error):
                for descendant in psutil.Process(started.process.pid).children(recursive=True):
                    with suppress(psutil.Error):
                        descendant.kill()
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(started.process.pid, signal.SIGKILL)
        started.process.kill()
        started.connection.close()
        started.lifeline.close()
        return started.process.wait()

    def _send(self) -> None:
        self._waited = 0.0
        if self.started is None:
            try:
                self.started = self._start()
            except OSError as error:
                raise EmdesignError(f"a worker could not start: {error.strerror}") from None
            self._waited = -_START_ALLOWANCE
        self._last_poll = time.monotonic()
        with suppress(OSError):  # `poll` will find that the worker is dead.
            _send(self.started.connection, self._message)

    def _died(self) -> str | None:
        status = self.stop()
        if self._has_died:
            return f"crashed: the device {_describe_exit(status or 0)}"
        self._has_died = True  # The cause may lie elsewhere, so the design is tried once more.
        self._send()
        return None


def _describe_exit(status: int) -> str:
    if -status not in signal.Signals.__members__.values():
        return f"exited with status {status}"
    cause = "perhaps for lack of memory" if status == -9 else signal.strsignal(-status)
    return f"was ended by {signal.Signals(-status).name} ({str(cause).lower()})"
