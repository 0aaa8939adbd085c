"""Carrying an exception from a worker to the run, with its traceback."""

from __future__ import annotations

import pickle
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class WorkerTraceback(Exception):
    """The cause of every exception from a worker. Its text is the traceback in that worker."""

    place = ""


class PackedError(NamedTuple):
    """An exception with its traceback, in a form that can always be sent between processes."""

    pickled: bytes
    summary: str
    traceback: str
    place: str

    @classmethod
    def of(cls, error: BaseException) -> PackedError:
        """Pack an exception, leaving emdesign's own outer frames out of its traceback."""
        pickled = b""
        with suppress(Exception):
            pickled = pickle.dumps(error)
        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("emdesign.runs."):
            frames = frames.tb_next
        lines = traceback.format_exception(type(error), error, frames or error.__traceback__)
        summary = f"{type(error).__name__}: {error}"
        return cls(pickled, summary, "".join(lines).rstrip(), place_in_device(error))

    def error(self) -> BaseException:
        """Return the original exception, or a RuntimeError if that cannot be rebuilt."""
        error: BaseException = RuntimeError(self.summary)
        with suppress(Exception):  # Not every exception can be unpickled.
            error = pickle.loads(self.pickled)
        error.__cause__ = cause = WorkerTraceback(f"\n{self.traceback}")
        cause.place = self.place
        return error


def place_in_device(error: BaseException) -> str:
    """Return the file and line of the user's device at which an error arose, or ""."""
    if isinstance(error.__cause__, WorkerTraceback):
        return error.__cause__.place
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").startswith("emdesign_device_"):
            place = f"{Path(frame.f_code.co_filename).name}, line {line}: "
    return place


def with_traceback(error: BaseException) -> str:
    """Format an error with its notes and its traceback, which is the worker's if it has one."""
    if isinstance(error.__cause__, WorkerTraceback):
        return "\n".join([str(error.__cause__).lstrip(), *getattr(error, "__notes__", ())])
    return "".join(traceback.format_exception(error)).rstrip()
