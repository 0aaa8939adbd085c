"""Solves in processes that a device starts, or to which it sends work.

Such a process reads the refinement from an environment variable, and appends a line for each solve
to a log in the temporary folder. The process that called the device reads the log. It removes the
log and the variable when the call ends.
"""

# This runs for every design, and os.path is several times as quick as pathlib.
# ruff: noqa: PTH108, PTH118, PTH123, PTH202

import json
import multiprocessing
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

_VARIABLE = "EMDESIGN_CALLER"
_APPEND = os.O_WRONLY | os.O_APPEND | getattr(os, "O_NOFOLLOW", 0)


class ForeignSolve(NamedTuple):
    """The refinement and the warnings of one solve in another process."""

    refine: int
    warnings: list[str]


def announce(refine: int) -> None:
    """Tell the processes that start from now on which refinement to use."""
    os.environ[_VARIABLE] = f"{os.getpid()} {refine} {_log_of(os.getpid())}"
    if multiprocessing.active_children():  # Processes that started earlier look for the log itself.
        with suppress(OSError):
            os.close(os.open(_log_of(os.getpid()), _APPEND | os.O_CREAT, 0o600))


def withdraw() -> None:
    """Undo `announce`, and remove the log."""
    os.environ.pop(_VARIABLE, None)
    with suppress(OSError):
        os.unlink(_log_of(os.getpid()))


def caller() -> tuple[int, str] | None:
    """Return the refinement and the log's path if another process's device started this one."""
    with suppress(KeyError, ValueError):
        process, refine, log = os.environ[_VARIABLE].split(" ", 2)
        if int(process) != os.getpid():
            return int(refine), log
    return None


def report(refine: int, warnings: Callable[[], list[str]]) -> None:
    """Log a solve for the process whose device may have asked for it, if there is one."""
    if (known := caller()) is not None:
        log, flags = known[1], _APPEND | os.O_CREAT
    elif (parent := multiprocessing.parent_process()) is not None and parent.pid:
        log, flags = _log_of(parent.pid), _APPEND
    else:
        return
    with suppress(OSError), open(os.open(log, flags, 0o600), "ab", buffering=0) as file:
        file.write(json.dumps([refine, warnings()]).encode() + b"\n")


def log_size() -> int:
    """Return the size of this process's log in bytes, or 0 if there is none."""
    try:
        return os.path.getsize(_log_of(os.getpid()))
    except OSError:
        return 0


def logged_since(size: int) -> list[ForeignSolve]:
    """Return the solves that were logged after the log had this size."""
    solves = []
    if log_size() > size:
        with suppress(OSError), open(_log_of(os.getpid()), "rb") as file:
            file.seek(size)
            for line in file:
                with suppress(TypeError, ValueError):  # The line is still being written.
                    solves.append(ForeignSolve(*json.loads(line)))
    return solves


def _log_of(process: int) -> str:
    try:
        folder = tempfile.gettempdir()
    except FileNotFoundError:  # No folder is writable, so no log will be found.
        folder = os.devnull
    return os.path.join(folder, f"emdesign-solves-{process}")
