"""The progress bar, on standard error and only on a terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bar

from emdesign.runs.loop import Progress
from emdesign.runs.records import Evaluation


@contextmanager
def progress_bar() -> Iterator[Progress]:
    console = Console(stderr=True)
    text = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), text
    with Bar(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("starting", total=None)

        def report(counted: int, budget: int, best: Evaluation | None) -> None:
            if counted >= budget:
                doing = "verifying and drawing"
            else:
                doing = "searching" if best is None else f"best so far: evaluation {best.number}"
            bar.update(task, completed=counted, total=budget, description=doing)

        yield report
