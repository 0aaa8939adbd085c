"""Keeping gmsh from changing the process that calls it.

When gmsh starts, it resets the handlers of SIGPIPE, SIGTERM and other signals, extends PATH and
PYTHONPATH, sets the locale and lifts the stack limit. It does so in C, where Python cannot see it.
"""

import ctypes
import locale
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

_VARIABLES = ("PATH", "PYTHONPATH")
_SIGACTION_BYTES = 512  # This is more than `struct sigaction` takes on any platform.
_STDOUT_DESCRIPTOR = 1


@contextmanager
def preserved_signals() -> Iterator[None]:
    """Restore every signal's handler after the block.

    This calls the C library, since `signal.signal` works only in the main thread and does not know
    the handlers that C code installed.
    """
    if sys.platform == "win32":
        yield
        return
    sigaction = ctypes.CDLL(None).sigaction
    saved = {}
    for number in _catchable_signals():
        action = ctypes.create_string_buffer(_SIGACTION_BYTES)
        if sigaction(number, None, action) == 0:
            saved[number] = action
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)


@cache
def _catchable_signals() -> list[int]:
    if sys.platform == "win32":
        return []
    return [int(number) for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}]


@contextmanager
def preserved_settings() -> Iterator[None]:
    """Restore the search paths, the locale and the stack limit after the block."""
    saved_locale = locale.setlocale(locale.LC_ALL)
    if sys.platform != "win32":
        import resource

        stack_limit = resource.getrlimit(resource.RLIMIT_STACK)
    try:
        yield
    finally:
        for name in _VARIABLES:
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)
        if locale.setlocale(locale.LC_ALL) != saved_locale:
            locale.setlocale(locale.LC_ALL, saved_locale)
        if sys.platform != "win32" and resource.getrlimit(resource.RLIMIT_STACK) != stack_limit:
            resource.setrlimit(resource.RLIMIT_STACK, stack_limit)


@contextmanager
def silenced_stdout() -> Iterator[None]:
    """Discard what compiled code writes to the standard output during the block.

    OpenCASCADE, which reads CAD files for gmsh, prints there whatever gmsh's options say. The
    descriptor belongs to the whole process, so the block should be short.
    """
    try:
        saved = os.dup(_STDOUT_DESCRIPTOR)
    except OSError:  # The process has no standard output.
        yield
        return
    try:
        with Path(os.devnull).open("wb") as sink:
            os.dup2(sink.fileno(), _STDOUT_DESCRIPTOR)
        yield
    finally:
        os.dup2(saved, _STDOUT_DESCRIPTOR)
        os.close(saved)
