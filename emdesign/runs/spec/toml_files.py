"""TOML files as people save them."""

import codecs
import locale
import re
import sys
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

from emdesign import files
from emdesign.errors import InputError
from emdesign.runs.spec.tables import MAX_DEPTH

_DECLARATION = re.compile(rb"(?:[^\r\n]*[\r\n]+)??[ \t]*#[^\r\n]*?coding[:=][ \t]*([\w.-]+)")
# tomllib takes time in the square of a dotted key's length.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\n\\])*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""",
)
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}")
_REMEDY = "save it as UTF-8, or name its code page on the first line, as in: # coding: cp1251"
_TOO_DEEP = f"lists or tables are nested too deeply; the limit is {MAX_DEPTH}"


class Document(NamedTuple):
    tables: dict[str, Any]
    warnings: list[str]


def read_toml(path: Path, limit: int) -> Document:
    """In UTF-8, 16 or 32, or a Windows code page. If that must be guessed, a warning says so."""
    file = files.read_path(path, limit)
    is_wide = b"\0" in file.data  # UTF-16 or UTF-32
    if is_wide or not (invalid_lines := _non_utf8_lines(file.data)):
        return Document(_parsed(file.text(), path), [])
    if declared := _DECLARATION.match(file.data):
        return Document(_parsed(_decoded(file, declared[1].decode()), path), [])
    try:
        tables = _parsed(_decoded(file, "utf-8", errors="replace"), path)
        if "\ufffd" not in str(tables):  # they were all in comments
            return Document(tables, [])
    except InputError:
        pass
    page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    try:
        text = file.text() if page in ("cp1252", "cp65001") else _decoded(file, page)
    except InputError as error:
        raise InputError(f"{str(error).removesuffix('; save as UTF-8')}; {_REMEDY}") from None
    tables, lines = _parsed(text, path), text.split("\n")
    line = next(
        (n for n in invalid_lines if not lines[n - 1].partition("#")[0].isascii()), invalid_lines[0]
    )
    guess = f"{path.name} is not UTF-8, and in {page} line {line} is {lines[line - 1][:80]!r}"
    names = {key: value for key, value in tables.items() if key.lower() != "description"}
    if page == "cp1252" and _NOT_WESTERN.search(str(names)):
        raise InputError(f"{guess}; {_REMEDY}")
    return Document(tables, [f"{guess}; if that is garbled, {_REMEDY}"])


def _non_utf8_lines(data: bytes) -> list[int]:
    """Those that are not UTF-8."""
    lines = enumerate(data.splitlines(), start=1)
    return [n for n, line in lines if line.decode(errors="ignore").encode() != line]


def _decoded(file: files.File, encoding: str, errors: str = "strict") -> str:
    try:
        text = file.data.decode(codecs.lookup(encoding).name, errors)
    except (LookupError, UnicodeError):
        raise InputError(f"{file.path} cannot be read as {encoding}") from None
    return file._replace(data=text.encode(errors="replace")).text()


def _parsed(text: str, path: Path) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise InputError(f"{path.name}: {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except ValueError as error:  # TOML's, or Python's for an endless number
        raise InputError(f"{path.name}: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path.name}: {_TOO_DEEP}") from None


def _hint(text: str, message: str) -> str:
    """Name what a web page, a word processor or Windows put on the line that the parser refused."""
    if place := re.search(r"line (\d+), column (\d+)", message):
        number, column = map(int, place.groups())
        line = text.split("\n")[number - 1]
        if not (character := line[column - 1 : column]).isascii():
            name = unicodedata.name(character, repr(character)).lower()
            return f"; the {name} there is allowed only within plain quotes"
        if "\\" in line[:column] and re.search("scape|hex", message):
            return "; write a path with /, or within 'single quotes'"
        if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
            return "; write a decimal point, not a comma"
    return ""
