"""Carrying an exception from a worker to the run, with its traceback."""

from __future__ import annotations

import pickle
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class WorkerTraceback(Exception):
    """The cause of every exception that came from a worker. Its text is the traceback there."""

    place = ""


class PackedError(NamedTuple):
    pickled: bytes
    summary: str
    traceback: str
    place: str

    @classmethod
    def of(cls, error: BaseException) -> PackedError:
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
        error: BaseException = RuntimeError(self.summary)
        with suppress(Exception):  # not every exception can be made again
            error = pickle.loads(self.pickled)
        error.__cause__ = cause = WorkerTraceback(f"\n{self.traceback}")
        cause.place = self.place
        return error


def place_in_device(error: BaseException) -> str:
    """The line of the user's device file from which an error came, if it did."""
    if isinstance(error.__cause__, WorkerTraceback):
        return error.__cause__.place
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").startswith("emdesign_device_"):
            place = f"{Path(frame.f_code.co_filename).name}, line {line}: "
    return place


def with_traceback(error: BaseException) -> str:
    """The traceback that matters: the worker's if there is one, and then the error's notes."""
    if isinstance(error.__cause__, WorkerTraceback):
        return "\n".join([str(error.__cause__).lstrip(), *getattr(error, "__notes__", ())])
    return "".join(traceback.format_exception(error)).rstrip()
