"""The parser that turns the text of a .fem file into a document."""

import re
from collections.abc import Iterator
from typing import Any, get_type_hints

from emdesign.errors import InputError
from emdesign.formats.femm.document import FemmDocument, FemmProblem, Label, Link, Node
from emdesign.formats.femm.keys import (
    CHOICES,
    HEADER,
    NEEDED_IN_FORMAT_3,
    SECTIONS,
    TABLES,
    Section,
)
from emdesign.formats.femm.library import other_physics

# These limits bound the time and memory that a damaged file can take. They are judgements, set
# well above the sizes of real models.
MAX_BYTES = 20_000_000
MAX_ROWS = 50_000  # The limit applies to each table.
MAX_PROPERTIES = 5_000  # The limit applies to each kind of property.
MAX_CURVE_POINTS = 1_000
MAX_MAGNITUDE = 1e15
_MAX_COMMENT_LENGTH = 1_000

NO_DEPTH = -1.0  # FEMM's own marker for a file that states no depth.

_ENTRY = re.compile(r"([\[<])([^\]>]{1,40})[\]>]\s*(?:=(.*))?")
_EMPTY_VALUE = re.compile(r'|""|[-+]?0(\.0*)?([eE][-+]?\d+)?')
_KEY_SPELLINGS = {name.lower(): name for name in (*HEADER, *SECTIONS, *TABLES)}
_RECORD_TYPES: dict[str, Any] = {"nodes": Node, "links": Link, "labels": Label}
_FIELD_TYPES: dict[str, Any] = {
    name: hint
    for kind in (
        FemmProblem,
        *_RECORD_TYPES.values(),
        *(section.kind for section in SECTIONS.values()),
    )
    for name, hint in get_type_hints(kind).items()
}
_IGNORED_KEYS = {"forcemaxmesh", "prevsoln", "h_cangle"}


class LineError(InputError):
    """An error in a file, whose message begins with the line number unless that is 0."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)


def parse(text: str, suffix: str = ".fem") -> FemmDocument:
    """Parse the text of a FEMM magnetics model.

    Args:
        text: The decoded content of the file.
        suffix: The file's suffix, which helps to name the physics of a file that is not magnetic.

    Raises:
        LineError: The text is not a magnetics model, is damaged, or uses an unsupported feature.
    """
    if physics := other_physics(text, suffix):
        raise LineError(1, f"this is a FEMM {physics} file; only magnetics models (.fem) are read")
    if re.match(r"\s*<Begin(Block|Folder)>", text, re.IGNORECASE):
        raise LineError(
            1, 'this is a FEMM material library, not a model; take a material as "FILE:NAME"'
        )
    return _Parser(text).document()


class _Parser:
    def __init__(self, text: str) -> None:
        self._line = 1
        self._lines = self._non_empty_lines(text)
        self._header: dict[str, Any] = {"depth": NO_DEPTH}
        self._is_format_3 = False
        self._shorted: set[int] = set()
        """The circuits of format 3 that prescribe a voltage gradient of zero."""
        self._tables: dict[str, list[Any]] = {name: [] for name in FemmDocument._fields[1:]}

    def _non_empty_lines(self, text: str) -> Iterator[str]:
        for self._line, line in enumerate(text.rstrip("\0 \n").split("\n"), start=1):
            if line := line.strip():
                yield line

    def document(self) -> FemmDocument:
        """Parse the whole text, and return its document."""
        seen: set[str] = set()
        for line in self._lines:
            if not seen and not line.startswith("["):
                raise self._error("this is no FEMM model, which would begin with [Format]")
            written, value = self._entry(line, "[")
            if (key := _KEY_SPELLINGS.get(written.lower(), written.lower())) == "solution":
                break
            if key in seen:
                raise self._error(f"[{written}] is given twice")
            seen.add(key)
            if key in SECTIONS:
                for _ in range(self._count(key, value, MAX_PROPERTIES)):
                    self._tables[SECTIONS[key].table].append(self._property(SECTIONS[key]))
            elif key in TABLES:
                for _ in range(self._count(key, value, MAX_ROWS)):
                    self._tables[TABLES[key].table].append(self._row(key))
            else:
                self._setting(key, written, value)
        for key in ("NumPoints", "NumBlockLabels"):
            if key not in seen:
                raise self._error(f"the file ends without [{key}]")
        problem = FemmProblem(**self._header)
        # A conductor in no circuit has a voltage gradient of zero, as a shorted circuit does.
        self._tables["labels"] = [
            label._replace(circuit=0) if label.circuit in self._shorted else label
            for label in self._tables["labels"]
        ]
        tables: list[Any] = [tuple(rows) for rows in self._tables.values()]
        return FemmDocument(problem, *tables)

    def _setting(self, key: str, written: str, text: str) -> None:
        while key == "Comment" and text.count('"') == 1:  # A comment may span several lines.
            text = f"{text[:_MAX_COMMENT_LENGTH]}\\n{self._next('the end of the comment')}"
        if key in HEADER:
            value = self._header[HEADER[key]] = self._value(HEADER[key], f"[{key}]", text)
            if key == "Frequency" and value < 0:
                raise self._error("the frequency must be zero or more")
            if key in ("Depth", "ProblemType"):
                self._header["line"] = self._line
        elif key == "format":
            if not 3 <= (version := self._number(text, "[Format]")) < 5:
                raise self._error(f"format {text} is not supported; formats 3 and 4 are")
            self._is_format_3 = version < 4
        elif key == "prevtype" and self._number(text, "[PrevType]"):
            raise self._error(
                "[PrevType]: incremental or frozen permeability from an earlier solution "
                "is not supported"
            )
        else:
            self._ignore_unknown(f"[{written}]", text)

    def _property(self, section: Section) -> Any:
        begin, end = f"<Begin{section.tag}>", f"<End{section.tag}>"
        if (line := self._next(begin)).lower() != begin.lower():
            raise self._error(f"expected {begin}, not {line[:40]!r}")
        fields: dict[str, Any] = {"line": self._line}
        keys = {key.lower(): field for key, field in section.keys.items()}
        gradients: list[float] = []
        while (line := self._next(end)).lower() != end.lower():
            written, text = self._entry(line, "<")
            if field := keys.get(written.lower()):
                fields[field] = self._value(field, f"<{written}>", text)
            elif written.lower() == "bhpoints" and section.tag == "Block":
                rows = [self._curve_point() for _ in range(self._count(written, text))]
                fields.update(B=tuple(b for b, _ in rows), H=tuple(h for _, h in rows))
            elif self._is_format_3 and written.lower().startswith("voltgradient"):
                gradients.append(self._number(text, f"<{written}>"))
            elif written.lower().startswith(("begin", "end")):
                raise self._error(f"expected {end}, not {line[:40]!r}")
            else:
                self._ignore_unknown(f"<{written}>", text)
        if self._is_format_3 and "lag" in fields:  # The one lag also serves linear materials.
            fields = {"lag_x": fields["lag"], "lag_y": fields["lag"], **fields}
        if gradients and fields.get("in_series"):
            self._prescribe_gradient(fields, gradients)
        return section.kind(**fields)

    def _prescribe_gradient(self, circuit: dict[str, Any], gradients: list[float]) -> None:
        """Handle a format 3 circuit of type 1, which prescribes a voltage gradient."""
        if any(gradients):
            raise LineError(
                circuit["line"],
                f"circuit {circuit.get('name', '')!r} prescribes a voltage gradient, which is not "
                "supported; give it a total current",
            )
        if not (circuit.get("current_re") or circuit.get("current_im")):
            self._shorted.add(len(self._tables["circuits"]) + 1)

    def _curve_point(self) -> tuple[float, float]:
        line = self._next("a point of the B-H curve")
        if len(cells := line.split()) != 2:
            raise self._error(f"expected B and H, not {line[:40]!r}")
        return self._number(cells[0], "B"), self._number(cells[1], "H")

    def _row(self, key: str) -> Any:
        table, columns, needed = TABLES[key]
        needed = NEEDED_IN_FORMAT_3[key] if self._is_format_3 else needed
        line = self._next(f"a row of [{key}]")
        numbers, quote, rest = line.partition('"')
        if len(cells := numbers.split()) < needed or line[0] == "[":
            raise self._error(f"expected a row of [{key}], {needed} numbers, not {line[:40]!r}")
        fields = {c: self._value(c, c, cell) for c, cell in zip(columns, cells, strict=False)}
        if key == "NumArcSegments" and not (0 < fields["angle"] < 360 and fields["size"] > 0):
            raise self._error("an arc sweeps between 0 and 360 degrees, in chords of more than 0")
        if key == "NumBlockLabels":
            if fields["block"] < 1:
                raise self._error("this block label has no material")
            fields["formula"] = self._string(quote + rest).strip()
        return _RECORD_TYPES[table](**fields, line=self._line)

    def _entry(self, line: str, bracket: str) -> tuple[str, str]:
        """Split a line such as `[Key] = value` into its key and its value."""
        if (found := _ENTRY.fullmatch(line)) is None or found[1] != bracket:
            form = "[Key]" if bracket == "[" else "<Key>"
            raise self._error(f"expected {form} = value, not {line[:40]!r}")
        return found[2].strip(), (found[3] or "").strip()

    def _value(self, field: str, label: str, text: str) -> Any:
        if choices := CHOICES.get(field):
            if (word := text.strip('"').lower()) not in choices:
                raise self._error(f"{label} is {text[:40]!r}, not one of {', '.join(choices)}")
            return choices[word]
        if _FIELD_TYPES[field] is str:
            return self._string(text)
        number = self._number(text, label)
        if _FIELD_TYPES[field] is int and not number.is_integer():
            raise self._error(f"{label} must be a whole number, not {text[:40]}")
        return int(number) if _FIELD_TYPES[field] is int else number

    def _string(self, text: str) -> str:
        if text.count('"') == 1:
            raise self._error("a quotation mark is missing")
        return text[text.find('"') + 1 : text.rfind('"')] if '"' in text else text

    def _number(self, text: str, label: str) -> float:
        try:
            number = float(text)
        except ValueError:
            raise self._error(f"{label} must be a number, not {text[:40]!r}") from None
        if not abs(number) <= MAX_MAGNITUDE:
            raise self._error(f"{label} is {text[:40]}, past the limit of {MAX_MAGNITUDE:.0e}")
        return number if abs(number) > MAX_MAGNITUDE**-3 else 0.0

    def _count(self, key: str, text: str, limit: int = MAX_CURVE_POINTS) -> int:
        if not ((count := self._number(text, key)).is_integer() and 0 <= count <= limit):
            raise self._error(
                f"{key} is {text[:40]}; it must be a count, and the limit is {limit:,}"
            )
        return int(count)

    def _ignore_unknown(self, key: str, text: str) -> None:
        """Accept an unknown key only if it has no effect, or if its value is empty or zero."""
        if key[1:-1].lower() not in _IGNORED_KEYS and not _EMPTY_VALUE.fullmatch(text):
            raise self._error(f"{key} is not supported in a magnetics model")

    def _next(self, wanted: str) -> str:
        if (line := next(self._lines, None)) is None:
            raise self._error(f"the file ends before {wanted}")
        return line

    def _error(self, cause: str) -> LineError:
        return LineError(self._line, cause)
