"""Keeping gmsh from changing the process that calls it.

When gmsh starts, it resets the handlers of SIGPIPE, SIGTERM and other signals, extends PATH and
PYTHONPATH, sets the locale and lifts the stack limit. It does so in C, unseen by Python.
"""

import ctypes
import locale
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLES = ("PATH", "PYTHONPATH")
_SIGACTION_BYTES = 512  # more than `struct sigaction` takes on any platform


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
    for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
        action = ctypes.create_string_buffer(_SIGACTION_BYTES)
        if sigaction(number, None, action) == 0:
            saved[number] = action
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)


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
