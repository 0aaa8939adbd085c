"""What a run's folder holds before `emdesign run` starts, so that the summary can report it."""

from contextlib import suppress
from pathlib import Path

from emdesign.errors import EmdesignError
from emdesign.runs.storage.store import open_store


def stored_evaluations(folder: Path) -> int:
    """Return the number of evaluations from which a run in this folder would resume.

    The number is zero if the folder holds no readable run. It is also zero if every stored
    evaluation failed, because such a run may be discarded and started afresh.
    """
    with suppress(EmdesignError), open_store(folder) as store:
        return store.evaluation_count() if store.first_success() else 0
    return 0
