"""The progress bar, which is drawn on standard error if that is a terminal."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from emdesign.runs.records import Evaluation
from emdesign.runs.search.loop import Progress

# The bar is redrawn at most this often, so that drawing does not slow a fast device.
_REFRESH_SECONDS = 0.1


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a progress bar within this context, and yield the callback that updates it."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda *_: None
        return
    from rich.console import Console  # This is slow to load.
    from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    text = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), text
    # The bar has no refresh thread, because a forked worker could inherit that thread's held lock.
    is_hidden, drawn = not console.is_terminal, 0.0
    with Bar(
        *columns, console=console, auto_refresh=False, transient=True, disable=is_hidden
    ) as bar:
        task = bar.add_task("starting", total=None)

        def report(counted: int, budget: int, best: Evaluation | None) -> None:
            nonlocal drawn
            if is_hidden or (counted < budget and time.monotonic() < drawn + _REFRESH_SECONDS):
                return
            drawn = time.monotonic()
            if counted >= budget:
                stage = "verifying and drawing"
            else:
                stage = "searching" if best is None else f"best so far: evaluation {best.number}"
            bar.update(task, completed=counted, total=budget, description=stage, refresh=True)

        yield report
