"""Finding and reading users' files, cheaply enough for a device to do so at every design."""

# os.path is several times as quick as pathlib.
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

_TIMESTAMP_RESOLUTION = 2_000_000_000  # ns: the coarsest clock that a file system keeps
_INSTALLATION_FOLDERS = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "scripts")))

_folders: ContextVar[tuple[Path, ...]] = ContextVar("folders", default=())
_watchers: ContextVar[tuple[dict[str, "File"], ...]] = ContextVar("watchers", default=())


class File(NamedTuple):
    """A file as it was read. It hashes by content, so a parser of one can be an `lru_cache`."""

    path: Path
    data: bytes

    def text(self, *, lenient: bool = False, encoding: str | None = None) -> str:
        """As UTF-8, 16 or 32 or Windows-1252, with any line ends.

        If `lenient`, for files whose meaning lies in ASCII, other code pages are detected too, and
        no byte is refused. A stated `encoding` replaces all detection.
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
    """The file that `locate` finds, if it has at most `limit` bytes."""
    file = read_path(locate(name), limit)
    for files in _watchers.get():
        files[os.fspath(name)] = file
    return file


def read_path(path: Path, limit: int) -> File:
    """The file at just this path. While it stays unchanged, the disk is not read again."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"cannot read {path}: it is not a file")
        if status.st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
        if (
            time.time_ns() - status.st_mtime_ns < _TIMESTAMP_RESOLUTION
        ):  # the next edit may get the same time
            return File(path, path.read_bytes())
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return _read_cached(path, stamp)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def locate(name: FileName) -> Path:
    """The absolute path of a file that a user names.

    A relative name is sought in the folders of `beside`, then beside the Python files whose code
    is asking, and last in the working directory.
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a file is given by its name, not by a {type(name).__name__}")
    # Path.expanduser would raise for a file whose name starts with a tilde.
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
    """Within this, relative names are first sought in these folders, in order."""
    token = _folders.set((*(folder.absolute() for folder in folders), *_folders.get()))
    try:
        yield
    finally:
        _folders.reset(token)


@contextmanager
def watching() -> Iterator[dict[str, File]]:
    """Collects the files that are `read` within this, under the names by which they were asked."""
    files: dict[str, File] = {}
    token = _watchers.set((*_watchers.get(), files))
    try:
        yield files
    finally:
        _watchers.reset(token)


_cached_path = lru_cache(maxsize=64)(Path)  # a Path remembers its text and its hash


@lru_cache(maxsize=32)
def _read_cached(path: Path, stamp: tuple[int, ...]) -> File:
    return File(path, path.read_bytes())


def _search_path() -> Iterator[FileName]:
    yield from _folders.get()
    frame: FrameType | None = sys._getframe()
    while frame is not None and _is_emdesign_frame(frame):
        frame = frame.f_back
    # A device and its helpers, up to the library that called them.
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
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None
