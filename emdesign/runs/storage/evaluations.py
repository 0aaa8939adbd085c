"""A run's evaluations as a sequence whose memory does not grow with its length."""

import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

from emdesign.runs.records import Evaluation
from emdesign.runs.storage.store import ADD_EVALUATION, evaluation_of


class Evaluations(Sequence[Evaluation]):
    """A private copy of the evaluations, which outlives the run's folder.

    SQLite moves a large copy into a temporary file.
    """

    def __init__(self, rows: Iterable[tuple[Any, ...]]) -> None:
        self._copy = copy = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, copy.close)
        others = ", ".join(f"column{n}" for n in range(1, ADD_EVALUATION.count("?")))
        with copy:
            copy.execute(f"CREATE TABLE evaluations (number INTEGER PRIMARY KEY, {others})")
            self._length = copy.executemany(ADD_EVALUATION, rows).rowcount

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Evaluation]:
        for row in self._rows():  # A generator keeps the copy alive while it is read.
            yield evaluation_of(row)

    @overload
    def __getitem__(self, index: int) -> Evaluation: ...
    @overload
    def __getitem__(self, index: slice) -> list[Evaluation]: ...
    def __getitem__(self, index: int | slice) -> Evaluation | list[Evaluation]:
        places = range(self._length)
        if isinstance(index, slice):
            return [self[place] for place in places[index]]
        query = "SELECT * FROM evaluations WHERE number = ?"
        return evaluation_of(self._copy.execute(query, (places[index] + 1,)).fetchone())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluations, (list(self._rows()),)

    def __repr__(self) -> str:
        return f"<{self._length} evaluations>"

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        return self._copy.execute("SELECT * FROM evaluations ORDER BY number")
