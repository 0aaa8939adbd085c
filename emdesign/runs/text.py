"""Text files as people save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from emdesign.errors import InputError


def read_text(path: Path, limit: int) -> str:
    """Read UTF-8, UTF-16 or Windows-1252 with any line ends, if no longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and not data.decode(errors="ignore").isascii():
                # Partly UTF-8, whose accents Windows-1252 would garble without a word.
                line = len(data[: error.end].splitlines())
                raise InputError(f"{path}, line {line}: mixed encodings; save as UTF-8") from None
            continue
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252")


def lookalike_hint(text: str, message: str) -> str:
    """Name a character from a web page or word processor on the line that a parser refused."""
    if place := re.search(r"line (\d+), column (\d+)", message):
        line, column = map(int, place.groups())
        character = text.split("\n")[line - 1][column - 1 : column]
        if not character.isascii():
            name = unicodedata.name(character, repr(character)).lower()
            return f"; the {name} there is allowed only within plain quotes"
    return ""


def _encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if b"\0" in data[:2]:
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    return "utf-8", "cp1252"
