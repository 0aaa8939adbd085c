"""The start and the end of a worker process. A spawned worker runs this module as its program."""

import gc
import os
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import NoReturn

from emdesign.runs.workers.channel import connection, flush

KEY = "EMDESIGN_WORKER_KEY"
_OBJECTS_PER_COLLECTION = 2000  # This is the default of Python 3.13.


def serve_and_exit(
    serve: Callable[[Connection], None], end: socket.socket, lifeline: socket.socket
) -> NoReturn:
    """Serve tasks, and exit without cleaning up, since a fork shares its parent's open files."""
    status = 1
    try:
        if sys.platform != "win32":
            # In its own process group, the worker does not receive Ctrl-C, and one signal ends it
            # with its children.
            os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_IGN if sys.platform == "win32" else signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        # This variable may belong to an evaluation in another thread of the parent.
        os.environ.pop("EMDESIGN_CALLER", None)
        _exit_with_parent(lifeline)
        # A device may leave arrays in cycles, so garbage is collected often. The inherited objects
        # are left out, which keeps a collection quick and their memory shared.
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        channel = connection(end)  # The name keeps the connection open until the process exits.
        serve(channel)
    except SystemExit as error:
        status = error.code if isinstance(error.code, int) else int(error.code is not None)
    except (EOFError, ConnectionError):
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        flush()
        os._exit(status & 0xFF)


def _exit_with_parent(lifeline: socket.socket) -> None:
    """Arrange for this process group to be killed when the parent's end of the socket closes."""
    lifeline.setblocking(True)
    # The kernel sends the signal, even to a device that hangs in C code.
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    else:
        threading.Thread(target=_wait_and_end, args=(lifeline,), daemon=True).start()


def _wait_and_end(lifeline: socket.socket) -> None:
    with suppress(OSError):
        lifeline.recv(1)
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _serve_payload(root: str, channel: Connection) -> None:
    payload = channel.recv_bytes()
    from emdesign.runs.workers.payload import unpack
    from emdesign.runs.workers.tasks import serve

    serve(partial(unpack, payload, root), channel)


def _connect_to_parent(port: int, key: str) -> socket.socket:
    end = socket.create_connection(("127.0.0.1", port))
    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    end.sendall(key.encode())
    return end


if __name__ == "__main__":
    call = partial(_connect_to_parent, int(sys.argv[1]), os.environ.pop(KEY))
    serve_and_exit(partial(_serve_payload, sys.argv[2]), call(), call())
