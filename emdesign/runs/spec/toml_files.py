"""Reading TOML files in the encodings in which people save them."""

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
# The time that tomllib takes grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\n\\])*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""",
)
# Western text rarely has three non-ASCII characters in a row, so they suggest another code page.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}")
_REMEDY = "save it as UTF-8, or name its code page on the first line, as in: # coding: cp1251"
_TOO_DEEP = f"lists or tables are nested too deeply; the limit is {MAX_DEPTH}"


class Document(NamedTuple):
    """The tables of a TOML file, with warnings about its encoding."""

    tables: dict[str, Any]
    warnings: list[str]


def read_toml(path: Path, limit: int) -> Document:
    """Read a file in UTF-8, UTF-16, UTF-32 or a Windows code page, and warn if that is a guess."""
    file = files.read_path(path, limit)
    is_wide = b"\0" in file.data  # Only UTF-16 and UTF-32 have zero bytes.
    if is_wide or not (invalid_lines := _non_utf8_lines(file.data)):
        return Document(_parsed(file.text(), path), [])
    if declared := _DECLARATION.match(file.data):
        return Document(_parsed(_decoded(file, declared[1].decode()), path), [])
    try:
        tables = _parsed(_decoded(file, "utf-8", errors="replace"), path)
        if "\ufffd" not in str(tables):  # All invalid bytes were in comments.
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
    """Return the numbers, counted from 1, of the lines that are not valid UTF-8."""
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
    except ValueError as error:  # Python itself raises this too, for an overlong integer.
        raise InputError(f"{path.name}: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path.name}: {_TOO_DEEP}") from None


def _hint(text: str, message: str) -> str:
    """Return a hint if the refused line has a typographic character, a backslash or a comma."""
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
