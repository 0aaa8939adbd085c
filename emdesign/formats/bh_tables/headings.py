"""The interpretation of column headings: which magnetic quantity a column holds, in what unit."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emdesign.materials.bh_curve import MU0

_OERSTED = 1000 / (4 * math.pi)
_AMPERES = r"(?:at?|amps?|amperes?|а)(?:[ -]?turns?)?"
_PER = r"\s?(?:/|per)\s?"
_METRE = r"(?:m|meters?|metres?|м)"
# Each unit's pattern, its name, and its size in A/m or in T.
_FIELD_UNITS = (
    (rf"(?:k|kilo|к) ?{_AMPERES}(?:{_PER}{_METRE}|[ .·*]?m\^?-1)|kam", "kA/m", 1e3),
    (rf"{_AMPERES}(?:{_PER}{_METRE}|[ .·*]?m\^?-1)", "A/m", 1.0),
    (rf"{_AMPERES}{_PER}cm", "A/cm", 1e2),
    (rf"{_AMPERES}{_PER}mm", "A/mm", 1e3),
    (rf"{_AMPERES}{_PER}in(?:ch)?", "A/in", 1 / 0.0254),
    (r"(?:k|kilo) ?oe(?:rsteds?)?", "kOe", 1e3 * _OERSTED),
    (r"oe(?:rsteds?)?", "Oe", _OERSTED),
)
_FLUX_UNITS = (
    (r"m ?t|m(?:illi)? ?teslas?|мтл", "mT", 1e-3),
    (r"t|teslas?|тл|(?:wb|vs)/m\^?2", "T", 1.0),
    (r"(?:k|kilo) ?g(?:s|auss(?:es)?)?(?! ?/)", "kG", 0.1),
    (r"g(?:s|auss(?:es)?)?(?! ?/)", "G", 1e-4),
)
# Only Latin, Greek and Cyrillic letters extend a word. Other scripts put no space around a symbol.
_LETTERS = "a-zß-я"
_SUFFIX = r"(?:m|max|peak|pk|p|dc|data|values?)?\d?"
_QUANTITY_PATTERNS = (  # The first pattern that matches decides.
    (
        "other",
        r"w ?/ ?(?:kg|lb|m\^?3)|va ?/|.*loss\w*|permeab\w*|(?:μ|mu|u) ?r|bh ?max|[hbj]?(?:rms|eff)",
    ),
    ("H", r"(?:μ|mu|u) ?[0o] ?[*·]? ?h"),
    ("J", rf"j{_SUFFIX}|bi|4 ?(?:π|pi) ?m|(?:μ|mu) ?0 ?m|polari[sz]\w*|intrinsic|b ?- ?h(?= ?\()"),
    ("B", rf"b{_SUFFIX}(?![-/]h)|flux|indu[ck]\w*|flussdichte"),
    ("H", rf"(?<!b[-/])h{_SUFFIX}|field|\w*feld\w*|magneti[sz]ing|champ"),
    ("other", r"m|magneti[sz]ation"),
)


class Heading(NamedTuple):
    """The meaning of a column's heading.

    Attributes:
        quantity: "H", "B", "J" or "other", or an empty text if the heading names no quantity.
        unit: The unit's name, or an empty text if the heading states none.
        scale: The factor that converts values to A/m or T. It is negative under a heading like -H.
    """

    quantity: str = ""
    unit: str = ""
    scale: float = 1.0

    @property
    def kind(self) -> str:
        """The quantity, with J counted as B, or else the quantity that the unit suggests."""
        if self.quantity:
            return "B" if self.quantity == "J" else self.quantity
        if not self.unit:
            return ""
        return "H" if any(self.unit == name for _, name, _ in _FIELD_UNITS) else "B"


def heading(text: str) -> Heading:
    """Interpret a heading such as "H (kA/m)", "B_mT", "Polarisation J [T]" or "Oe"."""
    text = text.casefold().replace("_", " ").lstrip("#%!/ ")
    unit, scale, is_flux = "", 1.0, False
    for pattern, name, size in (*_FIELD_UNITS, *_FLUX_UNITS):
        if match := _search_word(pattern, text):
            unit, scale, is_flux = name, size, (pattern, name, size) in _FLUX_UNITS
            break
    if _search_word(_QUANTITY_PATTERNS[0][1], text):
        return Heading("other")
    if match:
        text = text[: match.start()] + text[match.end() :]
    quantity, pattern = next(
        (each for each in _QUANTITY_PATTERNS if _search_word(each[1], text)), ("", "")
    )
    if quantity == "H" and is_flux:
        # A "magnetic field" in tesla is B, unless the heading names H or μ0 H.
        if pattern != _QUANTITY_PATTERNS[1][1] and not _search_word("h", text):
            return Heading("B", unit, scale)
        scale /= MU0
    elif quantity in ("B", "J") and unit and not is_flux:
        return Heading("other")
    return Heading(quantity, unit, -scale if re.match(r"- ?h\b", text) else scale)


def headings(cells: Sequence[str], width: int, has_ambiguous_delimiter: bool) -> list[Heading]:
    """Interpret a row above a table of `width` columns. A title gives an empty list."""
    for split in _candidate_splits(cells, width, has_ambiguous_delimiter):
        found = [heading(cell) for cell in split]
        if sum(map(bool, split)) > 1 and any(each.kind for each in found):
            return found
    return []


def names_other_units(text: str) -> bool:
    """Return whether a title mentions polarisation, or units other than A/m and T."""
    return bool(
        _search_word(r"ka ?/ ?m|a ?/ ?cm|k?oe|oersteds?|mt|k?gauss|polari[sz]\w*", text.lower())
    )


def _candidate_splits(
    cells: Sequence[str], width: int, has_ambiguous_delimiter: bool
) -> Iterator[Sequence[str]]:
    """Yield ways to split a heading row, whose delimiter often differs from that of the numbers."""
    if len(cells) == width or (len(cells) > 1 and not has_ambiguous_delimiter):
        yield cells
    text = " ".join(cells).lstrip("#%!/ ")
    for delimiter in (r"[,;|\t]", r"(?<=[)\]]) ", r" (?=[HBJ]\b)", r" (?![(\[/]|in )(?<! in )"):
        if len(parts := re.split(delimiter, text)) == width:
            yield parts
    if len(cells) > width and not all(cells):
        yield cells


def _search_word(pattern: str, text: str) -> re.Match[str] | None:
    """Search for a pattern that is not part of a longer word."""
    return re.search(rf"(?<![{_LETTERS}])(?:{pattern})(?![\d{_LETTERS}])", text)
