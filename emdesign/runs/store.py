"""The run's SQLite file. Its format is described in docs/runs.md; nothing in it is executable."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from emdesign.errors import EmdesignError, InputError
from emdesign.runs.records import Anchors, Evaluation, Work

FILE_NAME = "run.sqlite"
FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"emds")

_SCHEMA = f"""
BEGIN;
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
CREATE TABLE verifications (
    evaluation INTEGER PRIMARY KEY, outputs TEXT NOT NULL, warnings TEXT NOT NULL, field BLOB
);
CREATE TABLE solutions (rank INTEGER PRIMARY KEY, evaluation INTEGER NOT NULL);
CREATE TABLE notes (number INTEGER PRIMARY KEY, note TEXT NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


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
    path = directory / FILE_NAME
    try:
        if write:
            directory.mkdir(parents=True, exist_ok=True)
        elif not path.is_file():
            raise InputError(f"{directory} is not a run folder: it has no {FILE_NAME}")
    except OSError as error:
        raise InputError(f"cannot use {directory} as a run folder: {error.strerror}") from None
    connection = None
    try:
        uri = f"{path.resolve().as_uri()}?mode={'rwc' if write else 'ro'}"
        connection = sqlite3.connect(uri, uri=True, isolation_level=None)
        _prepare(connection, path, write)
        try:
            yield Store(connection)
        finally:
            if write:  # back to a single file, which can be copied and read anywhere
                with suppress(sqlite3.OperationalError):  # someone is still reading
                    connection.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.IntegrityError:
        raise InputError(f"another run is writing to {directory}") from None
    except sqlite3.OperationalError as error:
        raise EmdesignError(f"cannot use {path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    finally:
        if connection is not None:
            connection.close()


def _prepare(connection: sqlite3.Connection, path: Path, write: bool) -> None:
    def pragma(name: str) -> int:
        return int(connection.execute(f"PRAGMA {name}").fetchone()[0])

    is_new = write and pragma("schema_version") == 0
    if not is_new and pragma("application_id") != _APPLICATION_ID:
        raise InputError(f"{path} is not an emdesign run")
    if (version := pragma("user_version")) > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer emdesign")
    if write:
        # Each evaluation then survives the death of the process, without waiting for the disk.
        connection.executescript("PRAGMA synchronous = NORMAL; PRAGMA journal_mode = WAL")
    if is_new:
        connection.executescript(_SCHEMA)


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._execute = connection.execute

    def study(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._execute("SELECT * FROM study")}

    def begin(self, study: dict[str, Any]) -> None:
        """Make this the store of `study`, with no history."""
        with self._transaction():
            for table in ("study", "phases", "evaluations", "verifications", "solutions", "notes"):
                self._execute(f"DELETE FROM {table}")
            for key, value in study.items():
                self._execute("INSERT INTO study VALUES (?, ?)", (key, json.dumps(value)))

    def phases(self) -> list[Phase]:
        rows = self._execute("SELECT * FROM phases ORDER BY number")
        return [Phase(row[1], row[2], bool(row[3]), json.loads(row[4])) for row in rows]

    def add_phase(self, phase: Phase) -> None:
        row = *phase[:3], json.dumps(phase.versions)
        self._execute("INSERT INTO phases VALUES (NULL, ?, ?, ?, ?)", row)

    def evaluation_count(self) -> int:
        return int(self._execute("SELECT count(*) FROM evaluations").fetchone()[0])

    def has_counted_evaluations(self) -> bool:
        return self._execute("SELECT 1 FROM evaluations WHERE counted").fetchone() is not None

    def evaluations(self) -> Iterator[Evaluation]:
        return map(_evaluation, self._execute("SELECT * FROM evaluations ORDER BY number"))

    def evaluation(self, number: int) -> Evaluation:
        row = self._execute("SELECT * FROM evaluations WHERE number = ?", (number,)).fetchone()
        return _evaluation(row)

    def add_evaluation(self, e: Evaluation) -> None:
        texts = json.dumps(e.parameters), json.dumps(e.outputs), e.status
        row = e.number, *texts, e.counted, e.duplicate_of, *e.anchors, *e.work, e.refine, e.base
        self._execute(f"INSERT INTO evaluations VALUES ({', '.join('?' * len(row))})", row)

    def verifications(self) -> dict[int, Verification]:
        rows = self._execute("SELECT evaluation, outputs, warnings FROM verifications")
        return {number: Verification(*map(json.loads, texts)) for number, *texts in rows}

    def add_verification(self, number: int, result: Verification, field: bytes | None) -> None:
        row = number, *map(json.dumps, result), field
        self._execute("INSERT INTO verifications VALUES (?, ?, ?, ?)", row)

    def field(self, number: int) -> bytes | None:
        query = "SELECT field FROM verifications WHERE evaluation = ?"
        row = self._execute(query, (number,)).fetchone()
        return None if row is None else row[0]

    def solutions(self) -> list[int]:
        """The reported evaluations, best first. There are none while the run is going."""
        return [number for _, number in self._execute("SELECT * FROM solutions ORDER BY rank")]

    def set_solutions(self, numbers: Sequence[int]) -> None:
        with self._transaction():
            self._execute("DELETE FROM solutions")
            self._connection.executemany("INSERT INTO solutions VALUES (?, ?)", enumerate(numbers))

    def notes(self) -> list[str]:
        return [note for _, note in self._execute("SELECT * FROM notes ORDER BY number")]

    def set_notes(self, notes: Sequence[str]) -> None:
        with self._transaction():
            self._execute("DELETE FROM notes")
            self._connection.executemany("INSERT INTO notes VALUES (?, ?)", enumerate(notes))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._connection:
            self._execute("BEGIN")
            yield


def _evaluation(row: tuple[Any, ...]) -> Evaluation:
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
