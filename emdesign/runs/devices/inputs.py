"""The files on which a run's values depend, so that a changed one is noticed."""

import ast
import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from emdesign.runs.devices.sources import OpenedFiles, is_users


class Input(NamedTuple):
    """
    Attributes:
        relative: Its path from the device's folder, which still holds when a project is moved.
    """

    relative: str
    absolute: str
    digest: str


class Inputs:
    """A file that the device writes, or that is newer than the run's start, is its scratch.

    Attributes:
        paths: Those that are known so far.
        on_change: Is called when there are more or fewer.
    """

    def __init__(self, home: Path, start_time: float) -> None:
        self._home, self._start_time = home, start_time
        self._known: dict[Path, Input] = {}
        self._scratch: set[Path] = set()
        self.on_change: Callable[[], None] = lambda: None

    @property
    def paths(self) -> frozenset[Path]:
        return frozenset(self._known)

    @property
    def scratch(self) -> frozenset[Path]:
        """The files that the device has written."""
        return frozenset(self._scratch)

    def described(self) -> list[dict[str, str]]:
        return [self._known[path]._asdict() for path in sorted(self._known)]

    def add_modules(self, paths: Iterable[Path]) -> None:
        for path in paths:
            self._add_file(path)

    def add(self, opened: OpenedFiles) -> None:
        if not opened:
            return
        before = self.paths
        for name, is_written in opened:
            if (path := Path(name)).suffix in (".py", ".pyc") or not is_users(path):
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
        """Take up the files of a stored run as they are now, and say how they have changed."""
        changes = []
        for old in (Input(**each) for each in described):
            moved = Path(os.path.normpath(self._home / old.relative))
            path = moved if moved.is_file() else Path(old.absolute)
            if path not in self._scratch and (now := self._add_file(path)) != old.digest:
                changes.append(f"{old.relative} {'has changed' if now else 'is gone'}")
        return changes

    def changed(self) -> list[str]:
        """The data files that are no longer as they were first read. Modules are read only once."""
        known = ((path, old) for path, old in self._known.items() if path.suffix != ".py")
        return [old.relative for path, old in known if _digest(path) != old.digest]

    def _add_file(self, path: Path) -> str:
        if digest := _digest(path):
            relative = path.as_posix()
            with suppress(ValueError):  # on another drive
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
    """A module's text without its comments and layout."""
    try:
        return ast.unparse(ast.parse(source))
    except (SyntaxError, ValueError):
        return source


def _last_change(path: Path) -> float:
    status = path.stat()  # on Windows, st_ctime is the time of its creation
    return max(status.st_ctime, status.st_mtime) if os.name == "nt" else status.st_ctime


def _digest(path: Path) -> str:
    """Empty if it cannot be read. Line ends do not count, since git changes them on Windows."""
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
