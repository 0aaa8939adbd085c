"""The connection between a worker process and its parent, as both ends use it."""

import socket
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

NEXT_CALL = b"."
"""The message that restarts the parent's time limit before a further call of the device."""


def connection(end: socket.socket) -> Connection:
    """Turn one end of a socket into a blocking connection for whole messages."""
    end.setblocking(True)
    return Connection(end.detach())


def flush() -> None:
    """Flush the standard streams, so that a fork or an exit neither repeats nor loses output."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # It may be absent, full or closed.
            stream.flush()
