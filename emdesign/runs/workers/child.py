"""The life of a worker process. It is the program that a spawned one runs."""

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


def serve_and_exit(
    serve: Callable[[Connection], None], end: socket.socket, lifeline: socket.socket
) -> NoReturn:
    """Serve, and then exit without tidying up: a fork's files and stack are its parent's."""
    status = 1
    try:
        if sys.platform != "win32":
            os.setsid()  # a group of its own, which Ctrl-C passes by and one signal ends
        signal.signal(signal.SIGINT, signal.SIG_IGN if sys.platform == "win32" else signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.environ.pop("EMDESIGN_CALLER", None)  # of an evaluation in another thread of the parent
        _exit_with_parent(lifeline)
        channel = connection(end)  # kept open until the exit status is set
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
    lifeline.setblocking(True)
    if sys.platform == "linux":  # the kernel does it, even to a device that hangs in C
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
