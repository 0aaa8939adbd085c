"""Opening a run's SQLite file for one writer and any readers, without altering a damaged file."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

from emdesign.errors import EmdesignError, InputError
from emdesign.runs.storage.network_drives import host_lock
from emdesign.runs.tracebacks import WorkerTraceback

FILE_NAME = "run.sqlite"
FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"emds")
_LOCK_NAME = "run.lock"
# Without a write-ahead log, the writer and the readers take turns. This generous wait, in seconds,
# outlasts a slow reader on a network drive.
_BUSY_TIMEOUT = 300


@contextmanager
def reading(directory: Path) -> Iterator[sqlite3.Connection]:
    """Open a store for reading. It is seen as it was at one moment, even while a run writes."""
    path = directory / FILE_NAME
    with _translating_errors(path), ExitStack() as stack:
        if not path.is_file():
            raise InputError(f"{directory} is not a run folder: it has no {FILE_NAME}")
        with closing(_connect_to_read(path, stack)) as connection:
            connection.execute("BEGIN")
            _check(connection, path)
            yield connection


@contextmanager
def writing(directory: Path, schema: str) -> Iterator[sqlite3.Connection]:
    """Open a store for writing, and create it if needed. Refuse if another run is writing to it."""
    path = directory / FILE_NAME
    with ExitStack() as stack:
        stack.enter_context(_translating_errors(path))
        try:
            directory.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(directory))
            stack.enter_context(host_lock(directory))
            if not path.exists():
                _create(path, schema)
            # SQLite would take the file for a new one, and delete its log.
            elif path.stat().st_size == 0:
                raise InputError(f"{path} is damaged: it is empty")
        except OSError as error:
            raise InputError(f"cannot use {directory} as a run folder: {error.strerror}") from None
        connection = stack.enter_context(closing(_connect(path, "mode=rw")))
        _check(connection, path)
        try:
            yield connection
        finally:  # Return to a single file, which can be copied and read anywhere.
            with suppress(sqlite3.DatabaseError):  # A reader may still have the file open.
                connection.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    """Lock the folder with SQLite's own lock.

    That lock works on every system and between threads, and is released when the process ends.
    """
    path = directory / _LOCK_NAME
    path.touch()
    locked_file = path.stat().st_ino
    with closing(_connect(path, "mode=rwc", timeout=0)) as lock:
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(f"another run is writing to {directory}") from None
        # The previous holder has just removed the lock file.
        if not path.exists() or path.stat().st_ino != locked_file:
            raise InputError(f"another run is writing to {directory}")
        try:
            yield
        finally:
            # Windows cannot remove an open file, so it cannot remove another run's lock either.
            if os.name == "nt":
                lock.close()
            with suppress(OSError):
                path.unlink()


def _create(path: Path, schema: str) -> None:
    """Create the store under another name and rename it, so that it is complete or absent."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    try:
        with closing(_connect(draft, "mode=rwc")) as connection:
            connection.executescript(
                f"PRAGMA journal_mode = OFF; BEGIN; {schema}"
                f"PRAGMA user_version = {FORMAT_VERSION};"
                f"PRAGMA application_id = {_APPLICATION_ID}; COMMIT"
            )
        # A killed run whose store was deleted may have left these files.
        for suffix in ("-wal", "-shm", "-journal"):
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def uri_of(path: PurePath) -> str:
    """Return the SQLite URI of an absolute path, in which a share's server is not a host."""
    text = path.as_posix().replace("//?/UNC/", "//", 1).removeprefix("//?/")
    return f"file://{quote(os.fsencode(text if text[0] == '/' else f'/{text}'), safe='/:')}"


def _connect(path: Path, mode: str, timeout: float = _BUSY_TIMEOUT) -> sqlite3.Connection:
    uri = f"{uri_of(path.resolve())}?{mode}"
    return sqlite3.connect(uri, timeout=timeout, uri=True, isolation_level=None)


def _connect_to_read(path: Path, stack: ExitStack) -> sqlite3.Connection:
    if path.stat().st_size == 0:
        raise InputError(f"{path} is damaged: it is empty")
    connection = _connect(path, "mode=ro")
    try:
        connection.execute("PRAGMA schema_version")
    except sqlite3.DatabaseError as error:
        connection.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_READONLY_ROLLBACK:
            # A killed run left its journal. A reader changes nothing, so it rolls back a copy.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            for name in (f"{path.name}-journal", path.name):
                with suppress(FileNotFoundError):
                    shutil.copyfile(path.with_name(name), Path(folder, name))
            return _connect(Path(folder, path.name), "mode=rw")
        # The store was left in write-ahead mode, and the folder is read-only or full.
        if isinstance(error, sqlite3.OperationalError) and not Path(f"{path}-wal").exists():
            return _connect(path, "immutable=1")
        raise
    return connection


def _check(connection: sqlite3.Connection, path: Path) -> None:
    """Raise an InputError unless the file is a complete store in a format that can be read."""

    def pragma(name: str) -> int:
        return int(connection.execute(f"PRAGMA {name}").fetchone()[0])

    connection.execute("PRAGMA trusted_schema = OFF")
    if pragma("application_id") != _APPLICATION_ID:
        raise InputError(f"{path} is not an emdesign run")
    if (version := pragma("user_version")) > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer emdesign")
    # While a log exists, an incomplete page may be one that is just being written.
    if path.stat().st_size % pragma("page_size") and not any(
        Path(f"{path}{suffix}").exists() for suffix in ("-wal", "-journal")
    ):
        raise InputError(f"{path} is damaged: it is cut short")


@contextmanager
def _translating_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        # The error came from a database of the device's own.
        if isinstance(error.__cause__, WorkerTraceback):
            raise
        raise _translated(error, path) from None


def _translated(error: sqlite3.DatabaseError, path: Path) -> EmdesignError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_CONSTRAINT:
        return InputError(f"another run is writing to {path.parent}")
    if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_IOERR_LOCK:
        return InputError(f"the file system of {path.parent} has no locks; use a local folder")
    if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
        is_full = code == sqlite3.SQLITE_FULL or shutil.disk_usage(path.parent).free < 2**20
        cause = "the disk is full" if is_full else f"{error}, as when a disk or a quota is full"
        return EmdesignError(
            f"cannot write {path}: {cause}; what was stored is safe, and the same command resumes"
        )
    if code == sqlite3.SQLITE_READONLY:
        return InputError(f"cannot use {path.parent} as a run folder: it is read-only")
    if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_BUSY):
        return InputError(f"cannot use {path}: {error}")
    return InputError(f"{path} is damaged: {error}")
