"""Stopping on Ctrl-C or SIGTERM at a point where the store and the optimizer agree."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_REPEAT_WINDOW = (
    0.3  # seconds within which a second signal is the first again, as `timeout` sends it
)
_USUAL_HANDLERS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
if sys.platform == "win32":  # Ctrl-Break, since Windows cannot deliver SIGTERM
    _USUAL_HANDLERS[signal.SIGBREAK] = signal.SIG_DFL


class Interrupts:
    """A first signal takes effect at the next `check`, and a second one at once."""

    def __init__(self) -> None:
        self._first: float | None = None
        self._deadline = math.inf

    def check(self) -> None:
        if time.monotonic() >= self._deadline:
            raise KeyboardInterrupt

    def allow(self, seconds: float) -> None:
        """Let `check` pass for this much longer."""
        self._deadline = time.monotonic() + seconds

    @contextmanager
    def caught(self) -> Iterator[None]:
        """A signal that the caller handles or ignores is left to the caller."""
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
