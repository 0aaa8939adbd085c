"""Finding and reading users' files, fast enough for a device to read them at every design.

A device that calls `read_dxf("rotor.dxf")` means the file beside its own source file, whatever the
working directory is. Python does not tell a function which file called it, so this module walks the
call stack to find the folders of the user's calling code. Otherwise every device would have to
build its paths from `__file__`.
"""

# This module uses os.path, which is several times as fast as pathlib.
# ruff: noqa: PTH100, PTH110, PTH111, PTH118, PTH120

import codecs
import os
import stat
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from types import FrameType
from typing import NamedTuple, TypeAlias

from emdesign.errors import InputError
from emdesign.files import code_pages

FileName: TypeAlias = str | os.PathLike[str]

# FAT has the coarsest modification times of the common file systems, in steps of two seconds. The
# value is in nanoseconds.
_TIMESTAMP_RESOLUTION = 2_000_000_000
_INSTALLATION_FOLDERS = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "scripts")))

_folders: ContextVar[tuple[Path, ...]] = ContextVar("folders", default=())
_watchers: ContextVar[tuple[dict[str, "File"], ...]] = ContextVar("watchers", default=())


class File(NamedTuple):
    """The contents of a file. The hash covers the contents, so a parser can be an `lru_cache`."""

    path: Path
    data: bytes

    def text(self, *, lenient: bool = False, encoding: str | None = None) -> str:
        """Decode the file as UTF-8, UTF-16, UTF-32 or Windows-1252, and normalize its line ends.

        Args:
            lenient: Whether to detect other code pages too, and to replace invalid bytes. This
                suits formats whose syntax is ASCII.
            encoding: An encoding to use instead of any detection.

        Raises:
            InputError: The bytes are not valid text, or the encoding is unknown.
        """
        if encoding is not None:
            text = self._in_stated_encoding(encoding)
        elif not lenient:
            text = self._in_strict_encoding()
        elif wide := _wide_encoding(self.data):
            text = self.data.decode(wide, errors="replace")
        else:
            text = code_pages.decode(self.data.removeprefix(codecs.BOM_UTF8))
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")

    def _in_stated_encoding(self, encoding: str) -> str:
        try:
            return self.data.decode(encoding)
        except UnicodeDecodeError as error:
            line = len(self.data[: error.start + 1].splitlines())
            raise InputError(f"{self.path}, line {line}: this is not text in {encoding}") from None
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"unknown encoding {encoding!r}; give one such as cp1251, gbk or shift-jis"
            ) from None

    def _in_strict_encoding(self) -> str:
        data = self.data
        encoding = _wide_encoding(data) or "utf-8"
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            # Windows-1252 would garble the accents of a file that is partly UTF-8.
            is_legacy = encoding == "utf-8" and data.decode(errors="ignore").isascii()
            text = data.decode("cp1252" if is_legacy else encoding, errors="replace")
            if "\ufffd" not in text:
                return text
            if is_legacy or encoding != "utf-8":
                cause = " is not text in UTF-8, UTF-16 or Windows-1252"
            else:
                line = len(data[: error.end].splitlines())
                cause = f", line {line}: mixed encodings; save as UTF-8"
            raise InputError(f"{self.path}{cause}") from None


def read(name: FileName, limit: int) -> File:
    """Read the file that `locate` finds, and refuse one of more than `limit` bytes."""
    file = read_path(locate(name), limit)
    for files in _watchers.get():
        files[os.fspath(name)] = file
    return file


def read_path(path: Path, limit: int) -> File:
    """Read the file at exactly this path, or return a cached copy if the file is unchanged."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"cannot read {path}: it is not a file")
        if status.st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
        # A recently modified file is not cached, as its next edit may get the same timestamp.
        if time.time_ns() - status.st_mtime_ns < _TIMESTAMP_RESOLUTION:
            return File(path, path.read_bytes())
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return _read_cached(path, stamp)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def locate(name: FileName) -> Path:
    """Return the absolute path of a file that a user names.

    A relative name is sought in the folders given to `beside`, then beside the Python files of the
    calling code, and last in the working directory.
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a file is given by its name, not by a {type(name).__name__}")
    # Path.expanduser would raise an error for a file whose name starts with a tilde.
    text = os.path.expanduser(name).replace("\\", "/")
    tried: dict[str, None] = {}
    for folder in _search_path():
        path = os.path.abspath(os.path.join(folder, text))
        if os.path.exists(path):
            return _cached_path(path)
        tried[path] = None
    raise InputError(f"there is no file {' or '.join(tried)}")


@contextmanager
def beside(*folders: Path) -> Iterator[None]:
    """Seek relative names first in these folders, in order, within the `with` block."""
    token = _folders.set((*(folder.absolute() for folder in folders), *_folders.get()))
    try:
        yield
    finally:
        _folders.reset(token)


@contextmanager
def watching() -> Iterator[dict[str, File]]:
    """Collect the files that `read` returns within the `with` block, by their requested names."""
    files: dict[str, File] = {}
    token = _watchers.set((*_watchers.get(), files))
    try:
        yield files
    finally:
        _watchers.reset(token)


# Reusing a Path saves time, because it caches its string and its hash.
_cached_path = lru_cache(maxsize=64)(Path)


@lru_cache(maxsize=32)
def _read_cached(path: Path, stamp: tuple[int, ...]) -> File:
    """Read a file. `stamp` is only a part of the cache's key, which changes with the file."""
    return File(path, path.read_bytes())


def _search_path() -> Iterator[FileName]:
    """Yield the folders in which a relative name is sought, in order."""
    yield from _folders.get()
    frame: FrameType | None = sys._getframe()
    while frame is not None and _is_emdesign_frame(frame):
        frame = frame.f_back
    # The next frames are the user's code. They end at emdesign or at another installed package.
    while frame is not None and not _is_emdesign_frame(frame):
        file = frame.f_globals.get("__file__")
        if isinstance(file, str):
            if file.startswith(_INSTALLATION_FOLDERS):
                break
            yield os.path.dirname(file)
        frame = frame.f_back
    yield ""


def _is_emdesign_frame(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] == "emdesign"


def _wide_encoding(data: bytes) -> str | None:
    """Return the name of the UTF-16 or UTF-32 encoding that the first bytes show, or None."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None
