"""Stopping on Ctrl-C or SIGTERM at a point where the store and the optimizer agree."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# The `timeout` command sends its signal twice, so a second signal within this many seconds counts
# as the first. The heuristic value is shorter than a deliberate second Ctrl-C takes.
_REPEAT_WINDOW = 0.3
_USUAL_HANDLERS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
if sys.platform == "win32":  # Windows cannot deliver SIGTERM, so Ctrl-Break takes its place.
    _USUAL_HANDLERS[signal.SIGBREAK] = signal.SIG_DFL


class Interrupts:
    """Defers a first signal to the next `check`. A second signal takes effect at once."""

    def __init__(self) -> None:
        self._first: float | None = None
        self._deadline = math.inf

    def check(self) -> None:
        """Raise KeyboardInterrupt if a signal has arrived and its grace period has passed."""
        if time.monotonic() >= self._deadline:
            raise KeyboardInterrupt

    def allow(self, seconds: float) -> None:
        """Let `check` pass for this many more seconds."""
        self._deadline = time.monotonic() + seconds

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Handle the signals within the block, except any that the caller handles or ignores."""
        is_main = threading.current_thread() is threading.main_thread()
        taken = {n: h for n, h in _USUAL_HANDLERS.items() if is_main and signal.getsignal(n) == h}
        for number in taken:
            signal.signal(number, self._receive)
        try:
            yield
        finally:
            for number, handler in taken.items():
                signal.signal(number, handler)
        self.check()

    def _receive(self, *_: object) -> None:
        if self._first is None:
            self._first = self._deadline = time.monotonic()
        elif time.monotonic() - self._first > _REPEAT_WINDOW:
            raise KeyboardInterrupt
