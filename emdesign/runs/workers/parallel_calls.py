"""Running functions that only write files in parallel, in forks of this process."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection

from emdesign.runs.workers import process
from emdesign.runs.workers.pool import usable_cores

Call = Callable[[], object]


def call_in_parallel(calls: Sequence[Call]) -> None:
    """Make these calls. If a fork fails, repeat its calls here, so that the error is raised."""
    can_fork = process.CAN_FORK and not process.has_other_threads()
    count = min(usable_cores(), len(calls)) if can_fork else 1
    own, *others = (calls[first::count] for first in range(max(count, 1)))
    with ExitStack() as stack:
        forks = [stack.enter_context(_Fork(portion)) for portion in others]
        for call in own:
            call()
        for fork, portion in zip(forks, others, strict=True):
            for call in () if fork.succeeds() else portion:
                call()


class _Fork:
    def __init__(self, calls: Sequence[Call]) -> None:
        self._started = process.fork(partial(_run, calls))

    def succeeds(self) -> bool:
        with suppress(EOFError, ConnectionError):
            return bool(self._started.connection.recv_bytes())
        return False

    def __enter__(self) -> "_Fork":
        return self

    def __exit__(self, *_: object) -> None:
        forked, connection, lifeline = self._started
        forked.kill()
        forked.wait()
        connection.close()
        lifeline.close()


def _run(calls: Sequence[Call], channel: Connection) -> None:
    with suppress(Exception):
        for call in calls:
            call()
        channel.send_bytes(b"done")
