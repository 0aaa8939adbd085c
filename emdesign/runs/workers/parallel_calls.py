"""Jobs that only leave files behind, shared out among forks of this process."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection

from emdesign.runs.workers import process
from emdesign.runs.workers.pool import usable_cores

Call = Callable[[], object]


def call_in_parallel(errands: Sequence[Call]) -> None:
    """What a fork fails to do is done again here, so that its error is raised as usual."""
    can_fork = process.CAN_FORK and not process.has_other_threads()
    count = min(usable_cores(), len(errands)) if can_fork else 1
    own, *others = (errands[first::count] for first in range(max(count, 1)))
    with ExitStack() as stack:
        forks = [stack.enter_context(_Fork(share)) for share in others]
        for errand in own:
            errand()
        for fork, share in zip(forks, others, strict=True):
            for errand in () if fork.succeeds() else share:
                errand()


class _Fork:
    def __init__(self, errands: Sequence[Call]) -> None:
        self._started = process.fork(partial(_run, errands))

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


def _run(errands: Sequence[Call], channel: Connection) -> None:
    with suppress(Exception):
        for errand in errands:
            errand()
        channel.send_bytes(b"done")
