"""The tables of a run's store, as in docs/reference/run-store.md. None holds executable data."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from emdesign.runs.records import Anchors, DeviceResult, Evaluation, Work
from emdesign.runs.storage import database

_SCHEMA = """
CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE phases (
    number INTEGER PRIMARY KEY, after_evaluation INTEGER NOT NULL, budget INTEGER NOT NULL,
    restarted INTEGER NOT NULL, versions TEXT NOT NULL
);
CREATE TABLE evaluations (
    number INTEGER PRIMARY KEY, parameters TEXT NOT NULL, outputs TEXT NOT NULL,
    status TEXT NOT NULL, counted INTEGER NOT NULL, duplicate_of INTEGER,
    mesh_anchor INTEGER, start_anchor INTEGER, solves INTEGER NOT NULL,
    new_meshes INTEGER NOT NULL, steps INTEGER NOT NULL, factorisations INTEGER NOT NULL,
    anchor_calls INTEGER NOT NULL, seconds REAL NOT NULL, refine INTEGER NOT NULL, base INTEGER
);
CREATE INDEX designs ON evaluations (parameters, refine) WHERE duplicate_of IS NULL;
CREATE TABLE early (task TEXT NOT NULL, result TEXT NOT NULL);
CREATE TABLE verifications (
    evaluation INTEGER NOT NULL, twin INTEGER NOT NULL, outputs TEXT NOT NULL,
    warnings TEXT NOT NULL, field BLOB, PRIMARY KEY (evaluation, twin)
);
CREATE TABLE analyses (evaluation INTEGER PRIMARY KEY, analysis TEXT NOT NULL);
CREATE TABLE solutions (rank INTEGER PRIMARY KEY, evaluation INTEGER NOT NULL);
"""
_TABLES = "study", "phases", "evaluations", "early", "verifications", "analyses", "solutions"
ADD_EVALUATION = f"INSERT INTO evaluations VALUES ({', '.join('?' * 16)})"


class Phase(NamedTuple):
    """A stretch of the run with one budget. If `restarted`, a new optimizer began there."""

    after_evaluation: int
    budget: int
    restarted: bool
    versions: dict[str, str]


class Verification(NamedTuple):
    outputs: dict[str, float] | None
    warnings: list[str]


@contextmanager
def open_store(directory: Path, *, write: bool = False) -> Iterator[Store]:
    """Open a run's store; for writing, create it if need be."""
    with database.writing(directory, _SCHEMA) if write else database.reading(directory) as opened:
        yield Store(opened)


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._execute = connection.execute

    def start_writing(self, is_local: bool) -> None:
        """A write-ahead log spares the wait for the disk, but does not work over a network."""
        sync, journal = ("NORMAL", "WAL") if is_local else ("FULL", "DELETE")
        self._connection.executescript(
            f"PRAGMA synchronous = {sync}; PRAGMA journal_mode = {journal}"
        )

    def migrate(self) -> None:
        """Format 2 only adds keys to the JSON of format 1, so the tables stay as they are."""
        self._execute(f"PRAGMA user_version = {database.FORMAT_VERSION}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if self._connection.in_transaction:
            yield
            return
        with self._connection:
            self._execute("BEGIN")
            yield

    def damage(self) -> str | None:
        """What is wrong with the file's pages or with the evaluations in them, if anything."""
        if (verdict := self._execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            return str(verdict).splitlines()[-1]
        is_valid = "json_valid(parameters) AND json_valid(outputs)"
        query = f"SELECT count(*) FROM evaluations WHERE number > 0 AND {is_valid}"
        count = self.evaluation_count()
        if self._execute(query).fetchone()[0] != count or max(self.solutions(), default=0) > count:
            return "evaluations are missing or unreadable"
        return None

    def study(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._execute("SELECT * FROM study")}

    def update_study(self, **values: Any) -> None:
        rows = [(key, json.dumps(value)) for key, value in values.items()]
        with self.transaction():
            self._connection.executemany("INSERT OR REPLACE INTO study VALUES (?, ?)", rows)

    def add_warning(self, warning: str) -> None:
        self.update_study(
            warnings=list(dict.fromkeys([*self.study().get("warnings", ()), warning]))
        )

    def clear(self, *tables: str) -> None:
        """Empty these tables, or all."""
        with self.transaction():
            for table in tables or _TABLES:
                self._execute(f"DELETE FROM {table}")

    def phases(self) -> list[Phase]:
        rows = self._execute("SELECT * FROM phases ORDER BY number")
        return [Phase(row[1], row[2], bool(row[3]), json.loads(row[4])) for row in rows]

    def add_phase(self, phase: Phase) -> None:
        """What was concluded from the search so far no longer holds."""
        row = *phase[:3], json.dumps(phase.versions)
        with self.transaction():
            self._execute("INSERT INTO phases VALUES (NULL, ?, ?, ?, ?)", row)
            self.clear("solutions", "analyses")
            self.update_study(finished=False)

    def evaluation_count(self) -> int:
        return int(self._execute("SELECT max(number) FROM evaluations").fetchone()[0] or 0)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return self._execute("SELECT * FROM evaluations ORDER BY number")

    def evaluation(self, number: int) -> Evaluation:
        row = self._execute("SELECT * FROM evaluations WHERE number = ?", (number,)).fetchone()
        return evaluation_of(row)

    def first_success(self) -> int | None:
        query = "SELECT number FROM evaluations WHERE status = 'ok' ORDER BY number LIMIT 1"
        return next((number for (number,) in self._execute(query)), None)

    def most_solves(self) -> int:
        """Return the most models that the device has solved for one design."""
        return int(self._execute("SELECT max(solves) FROM evaluations").fetchone()[0] or 0)

    def slowest_success(self) -> float | None:
        query = "SELECT max(seconds) FROM evaluations WHERE status = 'ok'"
        return next((seconds for (seconds,) in self._execute(query)), None)

    def latest_successes(self, last: int) -> Iterator[Evaluation]:
        """Those at the refinement of the last success. Values at others cannot be compared."""
        solved = "FROM evaluations WHERE status = 'ok' AND duplicate_of IS NULL AND number <= :last"
        latest = f"SELECT refine {solved} ORDER BY number DESC LIMIT 1"
        query = f"SELECT * {solved} AND refine = ({latest}) ORDER BY number"
        return map(evaluation_of, self._execute(query, {"last": last}))

    def find(self, parameters: dict[str, Any], refine: int) -> int | None:
        """The first evaluation of this design at this refinement."""
        where = "parameters = ? AND refine = ? AND duplicate_of IS NULL"
        query = f"SELECT min(number) FROM evaluations WHERE {where}"
        number: int | None = self._execute(query, (json.dumps(parameters), refine)).fetchone()[0]
        return number

    def add_evaluation(self, e: Evaluation) -> None:
        texts = json.dumps(e.parameters), json.dumps(e.outputs), e.status
        row = e.number, *texts, e.counted, e.duplicate_of, *e.anchors, *e.work, e.refine, e.base
        self._execute(ADD_EVALUATION, row)

    def early(self) -> dict[str, DeviceResult]:
        """Results that came before their turn, by their tasks."""
        rows = ((task, json.loads(text)) for task, text in self._execute("SELECT * FROM early"))
        return {
            task: DeviceResult(outputs, status, Work(*work))
            for task, (outputs, status, work) in rows
        }

    def add_early(self, task: str, result: DeviceResult) -> None:
        self._execute("INSERT INTO early VALUES (?, ?)", (task, json.dumps(result[:3])))

    def verifications(self, twin: bool = False) -> dict[int, Verification]:
        query = "SELECT evaluation, outputs, warnings FROM verifications WHERE twin = ?"
        rows = self._execute(query, (twin,))
        return {number: Verification(*map(json.loads, texts)) for number, *texts in rows}

    def add_verification(
        self, number: int, result: Verification, field: bytes | None, twin: bool = False
    ) -> None:
        row = number, twin, *map(json.dumps, result), field
        self._execute("INSERT OR REPLACE INTO verifications VALUES (?, ?, ?, ?, ?)", row)

    def forget_twins(self) -> None:
        self._execute("DELETE FROM verifications WHERE twin")

    def field(self, number: int, twin: bool = False) -> bytes | None:
        query = "SELECT field FROM verifications WHERE evaluation = ? AND twin = ?"
        return next((field for (field,) in self._execute(query, (number, twin))), None)

    def analyses(self) -> dict[int, Any]:
        return {
            number: json.loads(text) for number, text in self._execute("SELECT * FROM analyses")
        }

    def add_analysis(self, number: int, analysis: object) -> None:
        self._execute("INSERT INTO analyses VALUES (?, ?)", (number, json.dumps(analysis)))

    def solutions(self) -> list[int]:
        """The reported evaluations, best first. There are none while the search is going."""
        return [number for _, number in self._execute("SELECT * FROM solutions ORDER BY rank")]

    def set_solutions(self, numbers: Sequence[int]) -> None:
        with self.transaction():
            self.clear("solutions")
            self._connection.executemany("INSERT INTO solutions VALUES (?, ?)", enumerate(numbers))


def evaluation_of(row: tuple[Any, ...]) -> Evaluation:
    number, parameters, outputs, status, counted, duplicate_of = row[:6]
    return Evaluation(
        number,
        json.loads(parameters),
        json.loads(outputs),
        status,
        bool(counted),
        duplicate_of,
        Anchors(*row[6:8]),
        Work(*row[8:14]),
        *row[14:],
    )
