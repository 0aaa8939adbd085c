"""The units and meanings of a device's parameters and outputs, from its docstring and the study."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from emdesign.errors import InputError, resolve_name
from emdesign.runs.spec.objectives import STATISTICS

if TYPE_CHECKING:
    from emdesign.runs.results import Run

_SECTION = re.compile(r"(args|arguments|parameters|returns|outputs):", re.IGNORECASE)
_ENTRY = re.compile(r"(?P<names>[^:(]+?)\s*(?:\((?P<unit>[^:]*)\))?\s*:(?P<meaning>.*)")
_RANGE = re.compile(r"(\w*?)(\d{1,3})\s*(?:to|\.{2,3}|…)\s*\1(\d{1,3})")
# A Google-style docstring has the type in the place where a device gives the unit.
_TYPE = re.compile(r"\b(float|int|str|bool|list|tuple|dict|optional)\b(\[.*\])?[, |]*")


class Term(NamedTuple):
    """The unit and the meaning of one parameter or output."""

    unit: str = ""
    meaning: str = ""


class UnitTable:
    """Units and meanings by name, in any letter case. Both are empty for an unknown name."""

    def __init__(self, docstring: str, units: Mapping[str, str] | None = None) -> None:
        self._terms = dict(_entries(docstring))
        self._units = {name.casefold(): unit for name, unit in (units or {}).items()}
        # An exact match wins, since both b and B may be defined.
        for name, term in list(self._terms.items()):
            self._terms.setdefault(name.casefold(), term)

    @classmethod
    def of(cls, run: Run) -> UnitTable:
        """Return the table of a stored run."""
        return cls(run._device.get("doc", ""), run._definition.units)

    def unit(self, name: str) -> str:
        """Return a name's unit. A statistic such as "lowest torque" has its output's unit."""
        statistic, _, output = name.partition(" ")
        inherited = self.unit(output) if statistic in STATISTICS else ""
        return self._units.get(name.casefold(), self._term(name).unit or inherited)

    def meaning(self, name: str) -> str:
        """Return the description of a parameter or an output."""
        return self._term(name).meaning

    def label(self, name: str) -> str:
        """Return an axis label, such as `gap (mm)`."""
        return f"{name} ({unit})" if (unit := self.unit(name)) else name

    def _term(self, name: str) -> Term:
        return self._terms.get(name) or self._terms.get(name.casefold(), Term())


def unit_warnings(units: Iterable[str], known: Iterable[str]) -> list[str]:
    """Return a warning for each name in `[units]` that is neither a parameter nor an output."""
    warnings, names = [], list(known)
    for name in units:
        try:
            resolve_name(name, names, "name in [units]")
        except InputError as error:
            warnings.append(str(error))
    return warnings


def _entries(docstring: str) -> Iterator[tuple[str, Term]]:
    for line in _section_lines(docstring):
        if entry := _ENTRY.fullmatch(line):
            unit = _TYPE.sub("", entry["unit"] or "").strip(" ,")
            for name in _names(entry["names"]):
                yield name, Term(unit, entry["meaning"].strip())


def _section_lines(docstring: str) -> list[str]:
    """Return the entries of the sections on parameters and outputs, each joined into one line."""
    lines: list[str] = []
    heading, entry = None, 0  # These are the indents of the current heading and entry.
    for line in inspect.cleandoc(docstring).splitlines():
        text, indent = line.strip(), len(line) - len(line.lstrip())
        if _SECTION.fullmatch(text):
            heading, entry = indent, 0
        elif text and heading is not None:
            if indent <= heading:
                heading = None
            elif 0 < entry < indent and not lines[-1].endswith(":"):
                lines[-1] += f" {text}"
            else:
                lines.append(text)
                entry = indent
    return lines


def _names(text: str) -> Iterator[str]:
    """Yield the names in a list such as `a, b and c`, or in a range such as `p1 to p4`."""
    for part in re.split(r",\s*(?:and )?| and ", text):
        if span := _RANGE.fullmatch(name := part.strip(" `\"'")):
            yield from (f"{span[1]}{k}" for k in range(int(span[2]), int(span[3]) + 1))
        else:
            yield name
