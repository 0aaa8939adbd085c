"""The files on which a run's results depend, with digests that reveal a change."""

import ast
import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from emdesign.runs.devices.sources import OpenedFiles, is_user_path


class Input(NamedTuple):
    """One input file.

    Attributes:
        relative: The path from the device's folder, which stays valid when a project is moved.
        absolute: The absolute path.
        digest: The SHA-256 digest of the contents.
    """

    relative: str
    absolute: str
    digest: str


class Inputs:
    """The input files of a run, collected as the device opens them.

    A file that the device writes, or that is newer than the run's start, is not an input.

    Attributes:
        on_change: A function that is called when an input is added or removed.
    """

    def __init__(self, home: Path, start_time: float) -> None:
        self._home, self._start_time = home, start_time
        self._known: dict[Path, Input] = {}
        self._scratch: set[Path] = set()
        self.on_change: Callable[[], None] = lambda: None

    @property
    def paths(self) -> frozenset[Path]:
        """The input files that are known so far."""
        return frozenset(self._known)

    @property
    def scratch(self) -> frozenset[Path]:
        """The files that the device has written."""
        return frozenset(self._scratch)

    def described(self) -> list[dict[str, str]]:
        """Return the inputs as plain data for the store."""
        return [self._known[path]._asdict() for path in sorted(self._known)]

    def add_modules(self, paths: Iterable[Path]) -> None:
        """Add the user's Python modules."""
        for path in paths:
            self._add_file(path)

    def add(self, opened: OpenedFiles) -> None:
        """Add the user's data files that were read, and remove those that were written."""
        if not opened:
            return
        before = self.paths
        for name, is_written in opened:
            if (path := Path(name)).suffix in (".py", ".pyc") or not is_user_path(path):
                continue
            if is_written:
                self._scratch.add(path)
                self._known.pop(path, None)
            elif path not in self._known and path not in self._scratch:
                with suppress(OSError):
                    if path.is_file() and _last_change(path) < self._start_time:
                        self._add_file(path)
        if self.paths != before:
            self.on_change()

    def resume(self, described: Iterable[Mapping[str, str]]) -> list[str]:
        """Add the inputs of a stored run as they are now, and return a message for each change."""
        changes = []
        for old in (Input(**each) for each in described):
            moved = Path(os.path.normpath(self._home / old.relative))
            path = moved if moved.is_file() else Path(old.absolute)
            if path not in self._scratch and (now := self._add_file(path)) != old.digest:
                changes.append(f"{old.relative} {'has changed' if now else 'is gone'}")
        return changes

    def changed(self) -> list[str]:
        """Return the data files that have changed since they were first read."""
        # Modules are read only once, so a later edit does not affect the run.
        known = ((path, old) for path, old in self._known.items() if path.suffix != ".py")
        return [old.relative for path, old in known if _digest(path) != old.digest]

    def _add_file(self, path: Path) -> str:
        if digest := _digest(path):
            relative = path.as_posix()
            with suppress(ValueError):  # On Windows, the file may be on another drive.
                relative = Path(os.path.relpath(path, self._home)).as_posix()
            self._known[path] = Input(relative, path.as_posix(), digest)
        return digest


def is_input(path: Path, described: Iterable[Mapping[str, str]]) -> bool:
    """Return whether a file is one of a stored run's inputs, even if the project was moved."""
    for known in (Input(**each) for each in described):
        with suppress(OSError):
            if path.samefile(known.absolute):
                return True
        if path.name == Path(known.absolute).name and _digest(path) == known.digest:
            return True
    return False


def program(source: str | bytes) -> str | bytes:
    """Return a module's text without its comments and layout."""
    try:
        return ast.unparse(ast.parse(source))
    except (SyntaxError, ValueError):
        return source


def _last_change(path: Path) -> float:
    status = path.stat()  # On Windows, st_ctime is the time of the file's creation.
    return max(status.st_ctime, status.st_mtime) if os.name == "nt" else status.st_ctime


def _digest(path: Path) -> str:
    """Return a file's digest, or "" if it cannot be read.

    Line ends do not count, since git changes them on Windows.
    """
    digest = hashlib.sha256()
    try:
        if path.suffix == ".py":
            text = program(path.read_bytes())
            return hashlib.sha256(text if isinstance(text, bytes) else text.encode()).hexdigest()
        with path.open("rb") as file:
            for line in file:
                digest.update(line.replace(b"\r\n", b"\n"))
    except OSError:
        return ""
    return digest.hexdigest()
