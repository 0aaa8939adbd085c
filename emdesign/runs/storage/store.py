"""The tables of a run's store, as in docs/reference/run-store.md. None holds executable data."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from emdesign.runs.records import Anchors, DeviceResult, Evaluation, Work, is_preliminary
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
    anchor_calls INTEGER NOT NULL, seconds REAL NOT NULL, refine INTEGER NOT NULL, base INTEGER,
    accuracy REAL
);
CREATE INDEX designs ON evaluations (parameters, refine) WHERE duplicate_of IS NULL;
CREATE TABLE early (task TEXT NOT NULL, result TEXT NOT NULL);
CREATE TABLE verifications (
    evaluation INTEGER NOT NULL, twin INTEGER NOT NULL, outputs TEXT NOT NULL,
    warnings TEXT NOT NULL, field BLOB, errors TEXT, PRIMARY KEY (evaluation, twin)
);
CREATE TABLE analyses (evaluation INTEGER PRIMARY KEY, analysis TEXT NOT NULL);
CREATE TABLE solutions (rank INTEGER PRIMARY KEY, evaluation INTEGER NOT NULL);
"""
_TABLES = "study", "phases", "evaluations", "early", "verifications", "analyses", "solutions"
ADD_EVALUATION = f"INSERT INTO evaluations VALUES ({', '.join('?' * 17)})"


class Phase(NamedTuple):
    """A part of the run with one budget. If `restarted`, a new optimizer began at its start."""

    after_evaluation: int
    budget: int
    restarted: bool
    versions: dict[str, str]


class Verification(NamedTuple):
    """The outputs on the finer mesh, or None if they could not be verified, with warnings."""

    outputs: dict[str, float] | None
    warnings: list[str]
    errors: dict[str, float] | None = None


@contextmanager
def open_store(directory: Path, *, write: bool = False) -> Iterator[Store]:
    """Open a run's store. For writing, create the store if needed."""
    with database.writing(directory, _SCHEMA) if write else database.reading(directory) as opened:
        yield Store(opened)


class Store:
    """The queries on a run's tables."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._execute = connection.execute

    def start_writing(self, is_local: bool) -> None:
        """Choose the journal. A write-ahead log is faster, but does not work over a network."""
        sync, journal = ("NORMAL", "WAL") if is_local else ("FULL", "DELETE")
        self._connection.executescript(
            f"PRAGMA synchronous = {sync}; PRAGMA journal_mode = {journal}"
        )

    def migrate(self) -> None:
        """Bring the store to the current format, which adds two columns and keys in the JSON."""
        if self._is_format_1:
            self._execute("ALTER TABLE evaluations ADD COLUMN accuracy REAL")
            self._execute("ALTER TABLE verifications ADD COLUMN errors TEXT")
        self._execute(f"PRAGMA user_version = {database.FORMAT_VERSION}")

    @property
    def _is_format_1(self) -> bool:
        return "accuracy" not in [row[1] for row in self._execute("PRAGMA table_info(evaluations)")]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the block one transaction, or a part of the transaction that is already open."""
        if self._connection.in_transaction:
            yield
            return
        with self._connection:
            self._execute("BEGIN")
            yield

    def damage(self) -> str | None:
        """Describe any damage to the file's pages or to its evaluations."""
        if (verdict := self._execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            return str(verdict).splitlines()[-1]
        is_valid = "json_valid(parameters) AND json_valid(outputs)"
        query = f"SELECT count(*) FROM evaluations WHERE number > 0 AND {is_valid}"
        count = self.evaluation_count()
        if self._execute(query).fetchone()[0] != count or max(self.solutions(), default=0) > count:
            return "evaluations are missing or unreadable"
        return None

    def study(self) -> dict[str, Any]:
        """Return the `study` table as a dict."""
        return {key: json.loads(value) for key, value in self._execute("SELECT * FROM study")}

    def update_study(self, **values: Any) -> None:
        """Set these keys in the `study` table."""
        rows = [(key, json.dumps(value)) for key, value in values.items()]
        with self.transaction():
            self._connection.executemany("INSERT OR REPLACE INTO study VALUES (?, ?)", rows)

    def add_warning(self, warning: str) -> None:
        """Add a warning about the run, unless it is already stored."""
        self.update_study(
            warnings=list(dict.fromkeys([*self.study().get("warnings", ()), warning]))
        )

    def clear(self, *tables: str) -> None:
        """Empty the named tables, or all tables if none is named."""
        with self.transaction():
            for table in tables or _TABLES:
                self._execute(f"DELETE FROM {table}")

    def phases(self) -> list[Phase]:
        """Return the phases in order."""
        rows = self._execute("SELECT * FROM phases ORDER BY number")
        return [Phase(row[1], row[2], bool(row[3]), json.loads(row[4])) for row in rows]

    def add_phase(self, phase: Phase) -> None:
        """Begin a phase, and delete the solutions and analyses that it makes outdated."""
        row = *phase[:3], json.dumps(phase.versions)
        with self.transaction():
            self._execute("INSERT INTO phases VALUES (NULL, ?, ?, ?, ?)", row)
            self.clear("solutions", "analyses")
            self.update_study(finished=False)

    def evaluation_count(self) -> int:
        """Return the number of stored evaluations."""
        return int(self._execute("SELECT max(number) FROM evaluations").fetchone()[0] or 0)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Return the rows of all evaluations in order, as `evaluation_of` takes them."""
        columns = "*, NULL" if self._is_format_1 else "*"
        return self._execute(f"SELECT {columns} FROM evaluations ORDER BY number")

    def evaluation(self, number: int) -> Evaluation:
        """Return the evaluation with this number."""
        row = self._execute("SELECT * FROM evaluations WHERE number = ?", (number,)).fetchone()
        return evaluation_of(row)

    def first_success(self) -> int | None:
        """Return the number of the first successful evaluation, if there is one."""
        query = "SELECT number FROM evaluations WHERE status = 'ok' ORDER BY number LIMIT 1"
        return next((number for (number,) in self._execute(query)), None)

    def most_solves(self) -> int:
        """Return the most models that the device has solved for one design."""
        return int(self._execute("SELECT max(solves) FROM evaluations").fetchone()[0] or 0)

    def slowest_success(self) -> float | None:
        """Return the seconds that the slowest successful evaluation took, if there is one."""
        query = "SELECT max(seconds) FROM evaluations WHERE status = 'ok'"
        return next((seconds for (seconds,) in self._execute(query)), None)

    def ranked_successes(self, last: int, accuracy: float | None) -> Iterator[Evaluation]:
        """Return the successes up to number `last` that have the refinement of the latest one.

        Outputs at different refinements cannot be compared. Evaluations that are preliminary for a
        study of this `accuracy` count only if there are no others.
        """
        solved = "FROM evaluations WHERE status = 'ok' AND duplicate_of IS NULL AND number <= :last"
        began_coarse = last and is_preliminary(self.evaluation(1), accuracy)
        order = "refine" if began_coarse else "number"
        latest = f"SELECT refine {solved} ORDER BY {order} DESC LIMIT 1"
        query = f"SELECT * {solved} AND refine = ({latest}) ORDER BY number"
        return map(evaluation_of, self._execute(query, {"last": last}))

    def find(self, parameters: dict[str, Any], refine: int) -> int | None:
        """Return the number of the first evaluation of this design at this refinement, if any."""
        where = "parameters = ? AND refine = ? AND duplicate_of IS NULL"
        query = f"SELECT min(number) FROM evaluations WHERE {where}"
        number: int | None = self._execute(query, (json.dumps(parameters), refine)).fetchone()[0]
        return number

    def add_evaluation(self, e: Evaluation) -> None:
        """Append an evaluation."""
        texts = json.dumps(e.parameters), json.dumps(e.outputs), e.status
        row = e.number, *texts, e.counted, e.duplicate_of, *e.anchors, *e.work, e.refine, e.base
        self._execute(ADD_EVALUATION, (*row, e.accuracy))

    def early(self) -> dict[str, DeviceResult]:
        """Return the results that arrived before their turn, by the JSON text of their tasks."""
        rows = ((task, json.loads(text)) for task, text in self._execute("SELECT * FROM early"))
        return {
            task: DeviceResult(outputs, status, Work(*work))
            for task, (outputs, status, work) in rows
        }

    def add_early(self, task: str, result: DeviceResult) -> None:
        """Store a result that arrived before its turn."""
        self._execute("INSERT INTO early VALUES (?, ?)", (task, json.dumps(result[:3])))

    def verifications(self, twin: bool = False) -> dict[int, Verification]:
        """Return the verifications of designs, or of their twins, by evaluation number."""
        errors = "'null'" if self._is_format_1 else "coalesce(errors, 'null')"
        query = f"SELECT evaluation, outputs, warnings, {errors} FROM verifications WHERE twin = ?"
        rows = self._execute(query, (twin,))
        return {number: Verification(*map(json.loads, texts)) for number, *texts in rows}

    def add_verification(
        self, number: int, result: Verification, field: bytes | None, twin: bool = False
    ) -> None:
        """Store the verification and the field of a design, or of its twin."""
        outputs, warnings, errors = map(json.dumps, result)
        row = number, twin, outputs, warnings, field, errors
        self._execute("INSERT OR REPLACE INTO verifications VALUES (?, ?, ?, ?, ?, ?)", row)

    def forget_twins(self) -> None:
        """Delete the verifications of all twins."""
        self._execute("DELETE FROM verifications WHERE twin")

    def field(self, number: int, twin: bool = False) -> bytes | None:
        """Return the stored field snapshot of a design, or of its twin, if there is one."""
        query = "SELECT field FROM verifications WHERE evaluation = ? AND twin = ?"
        return next((field for (field,) in self._execute(query, (number, twin))), None)

    def analyses(self) -> dict[int, Any]:
        """Return the analyses by evaluation number."""
        return {
            number: json.loads(text) for number, text in self._execute("SELECT * FROM analyses")
        }

    def add_analysis(self, number: int, analysis: object) -> None:
        """Store the analysis of a design."""
        self._execute("INSERT INTO analyses VALUES (?, ?)", (number, json.dumps(analysis)))

    def solutions(self) -> list[int]:
        """Return the numbers of the reported evaluations, best first, or none during a search."""
        return [number for _, number in self._execute("SELECT * FROM solutions ORDER BY rank")]

    def set_solutions(self, numbers: Sequence[int]) -> None:
        """Replace the numbers of the reported evaluations."""
        with self.transaction():
            self.clear("solutions")
            self._connection.executemany("INSERT INTO solutions VALUES (?, ?)", enumerate(numbers))


def evaluation_of(row: tuple[Any, ...]) -> Evaluation:
    """Convert a row of the `evaluations` table into an evaluation."""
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
