"""Warnings on standard error, each printed once for a command."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_log = logging.getLogger("emdesign")


class _PrintOnce(logging.Handler):
    """A handler that prints each warning once, since a result repeats the logged warnings."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._printed:
            self._printed.add(message)
            print(f"warning: {message}", file=sys.stderr)


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print the warnings that the package logs within this context."""
    handler = _PrintOnce()
    _log.addHandler(handler)
    try:
        yield
    finally:
        _log.removeHandler(handler)


def warn(warnings: Iterable[str]) -> None:
    """Log the warnings of a result."""
    for warning in warnings:
        _log.warning("%s", warning)
