"""Text files and workbooks as rows of cells, and numbers as people spell them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from emdesign.errors import InputError
from emdesign.files import File

MAX_BYTES = 10_000_000
MAX_UNPACKED = 50_000_000
MAX_ROWS = 50_000
MAX_COLUMNS = 200
MAX_CELLS = 500_000
_MAX_CELL_LENGTH = 200  # characters; what follows is prose

_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_POINT_NUMBER, _COMMA_NUMBER = (
    re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT,
        re.ASCII,
    )
    for mark, group in (".,", ",.")
)
_MINUS = str.maketrans("−–", "--")
_COMMENT = ("#", "%", "!", "//")
_UNCOMPUTED = "#FORMULA!"  # Our own error value, for a formula whose result was never saved.
# What a spreadsheet shows in place of a value. As a cell of their own, these are never comments.
_KNOWN_ERROR = (
    r"(?i:#(?:DIV/0!|N/[ADBV]!?(?: N/A)?|N\.?[AV]|VALUE!|REF!|NUM!|NAME\?|NULL!|SPILL!|CALC!|ERROR!"
    rf"|{_UNCOMPUTED[1:]}"
    r"|WERT!|ZAHL!|BEZUG!|Н/Д|I/T|Δ/Υ|YOK|HIÁNYZIK|GETTING_DATA|NENÍ_K_DISPOZICI|NEDOSTUPNÝ)"
    r"|(?:Err|Error|Fehler|Erreur|Errore|Erro|Ошибка) ?:\d{3})"
)
# These are errors only beside numbers: those of other languages, and a narrow column's hashes.
_WORDED_ERROR = rf"{_KNOWN_ERROR}|#[¡¿]?[^\W\da-z][^\s#,;|a-z]{{1,24}}[!?]"
_ERROR = re.compile(rf"{_WORDED_ERROR}|#{{2,}}")
_ROW_START = re.compile(rf"\s*(?:\d|{_WORDED_ERROR})")
_TRAILING_COMMENT = re.compile(rf" (?!(?:{_WORDED_ERROR}|#{{3,}})\s*(?:$|[,;|\t#]|[-+.\d]))#")
# Where spaces part the cells, these begin a comment although their first word is an error's.
_PROSE = re.compile(rf"###? |(?:{_KNOWN_ERROR}) (?!Err|Fehler)[^\W\d]{{2}}")


class Row(NamedTuple):
    """A row that is not empty. Its cells are trimmed, and so are the empty ones at its end."""

    line: int
    cells: tuple[str, ...]
    numbers: int
    """How many of them are numbers, or spreadsheet errors in the place of numbers."""
    is_comment: bool

    @classmethod
    def of(cls, line: int, cells: Sequence[str]) -> "Row":
        is_comment = _is_comment(cells)
        count = sum(map(is_number if is_comment else is_value, cells))
        return cls(line, tuple(cells), count, is_comment)

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    """Empty for a text file."""
    rows: list[Row]
    has_ambiguous_delimiter: bool = False
    """Whether its cells are parted by commas or spaces, which a number may hold as well."""


def read_sheets(file: File, encoding: str | None = None) -> list[Sheet]:
    if len(file.data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    if file.data.startswith(b"PK\3\4"):
        return _workbook(file.data)
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an .xls or a locked workbook; save it as .xlsx or .csv")
    lines = file.text(lenient=True, encoding=encoding).split("\n")
    _check_length(len(lines) - 1)
    filled = [line for line in lines if any(map(str.isdigit, line[:_MAX_CELL_LENGTH]))]
    sample = filled[:100] + filled[100 :: len(filled) // 100 + 1]
    delimiter = max(
        "\t;|, ",
        key=lambda delimiter: sum(_split_score(_split(line, delimiter)) for line in sample),
    )
    return [Sheet("", _rows(_split(line, delimiter) for line in lines), delimiter in ", ")]


def is_number(cell: str) -> bool:
    return bool(_POINT_NUMBER.fullmatch(cell) or _COMMA_NUMBER.fullmatch(cell))


def is_error(cell: str) -> bool:
    """Whether the cell holds a spreadsheet's error value, such as #DIV/0!."""
    return _ERROR.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, or an error where a number should be."""
    return is_number(cell) or is_error(cell)


def _is_comment(cells: Sequence[str]) -> bool:
    if not cells[0].startswith(_COMMENT) or re.fullmatch(_KNOWN_ERROR, cells[0]):
        return False
    others = list(filter(None, cells[1:]))
    is_row = all(map(is_value, others)) or (is_value(others[0]) and sum(map(is_number, others)) > 1)
    return not (is_error(cells[0]) and others and is_row)


def interpretations(cell: str) -> tuple[float | None, float | None]:
    """A cell's value if decimals follow a point, and if they follow a comma."""

    def value(pattern: re.Pattern[str], group: str) -> float | None:
        if not pattern.fullmatch(cell):
            return None
        return float(re.sub(f"[{group} '’]", "", cell).lower().replace("d", "e").replace(",", "."))

    return value(_POINT_NUMBER, ","), value(_COMMA_NUMBER, ".")


def numbers(rows: Sequence[Row], columns: Sequence[int]) -> list[list[float]]:
    """The values in these columns. What 1,234 or 1.234 means is learnt from the other cells."""
    both = [[interpretations(row.cell(column)) for column in columns] for row in rows]
    # Programs write exponents with a point, whatever was typed round them.
    decisive = [
        pair
        for row, pairs in zip(rows, both, strict=True)
        for column, pair in zip(columns, pairs, strict=True)
        if pair.count(None) == 1 and "e" not in row.cell(column)
    ]
    marks = {1 - pair.index(None) for pair in decisive}

    def value(row: Row, column: int, pair: tuple[float | None, float | None]) -> float:
        cell, found = row.cell(column), [reading for reading in pair if reading is not None]
        if cell == _UNCOMPUTED:
            raise InputError(
                f"line {row.line}: a formula has no saved value; open the workbook in a "
                "spreadsheet program and save it, or write numbers in place of the formulas"
            )
        if is_error(cell):
            raise InputError(
                f"line {row.line}: {cell[:30]!r} is a spreadsheet's error, not a number; "
                "mend the cell or delete the row"
            )
        if not found or not abs(found[0]) < 1e30:
            what = f"{cell[:30]!r} is not a finite number" if cell else "a value is missing"
            raise InputError(f"line {row.line}: {what}")
        if found[0] == found[-1] or (not marks and "," not in cell):
            return found[0]
        if len(marks) != 1:
            raise InputError(
                f"line {row.line}: {cell} is ambiguous, either {found[0]:g} or {found[1]:g}; "
                "write decimals with a point, and thousands with no mark"
            )
        return found[min(marks)]

    return [
        [value(row, *each) for each in zip(columns, pairs, strict=True)]
        for row, pairs in zip(rows, both, strict=True)
    ]


def _split(line: str, delimiter: str) -> list[str]:
    line = line[: _MAX_CELL_LENGTH * MAX_COLUMNS].replace("\0", "\ufffd")
    if _ROW_START.match(line):
        line = _TRAILING_COMMENT.split(line, maxsplit=1)[0]
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
        if line.startswith("#") and _PROSE.match(line):
            line = "# " + line.lstrip("#")
    return _cleaned(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))


def _cleaned(cells: Sequence[str]) -> list[str]:
    cleaned = [
        unicodedata.normalize("NFKC", cell[:_MAX_CELL_LENGTH])
        .translate(_MINUS)
        .strip(" \t\n\r'\u200b\ufeff")
        for cell in cells[:MAX_COLUMNS]
    ]
    while cleaned and not cleaned[-1]:
        cleaned.pop()
    return cleaned


def _split_score(cells: list[str]) -> int:
    """How much a line that is split in this way looks like a row of a table."""
    count = sum(map(is_value, cells))
    has_unsplit_numbers = any(
        re.fullmatch(r"[-+\d.,;|\s]+", cell) and not is_number(cell) for cell in cells
    )
    return 0 if count < 2 else 1 if has_unsplit_numbers else 2


def _rows(lines: Iterable[list[str]]) -> list[Row]:
    rows, count = [], 0
    for line, cells in enumerate(lines, start=1):
        if cells:
            _check_length(line)
            if (count := count + len(cells)) > MAX_CELLS:
                raise InputError(f"line {line} is past the limit of {MAX_CELLS:,} cells")
            rows.append(Row.of(line, cells))
    return rows


def _check_length(lines: int) -> None:
    if lines > MAX_ROWS:
        raise InputError(f"line {lines} is past the limit of {MAX_ROWS:,} lines")


def _workbook(data: bytes) -> list[Sheet]:
    import openpyxl  # slow to import

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > (
            MAX_UNPACKED
        ):
            raise InputError(f"the workbook unpacks to more than {MAX_UNPACKED:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # of styles and charts
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            return list(map(_worksheet, values.worksheets, formulas.worksheets))
    except InputError:
        raise
    except Exception as error:  # each layer, from zip to XML, has errors of its own
        raise InputError(f"this is no .xlsx workbook, or a damaged one ({error})") from None


def _worksheet(values: Any, formulas: Any) -> Sheet:
    """Read a worksheet, given one view of its saved values and one of its formulas."""

    def text(cell: Any, formula: object) -> str:
        if isinstance(cell.value, float):
            return f"{cell.value:.17e}"
        if cell.value is not None:
            return str(cell.value)
        # A formula whose saved result is an empty text has the type "str".
        return "" if formula is None or cell.data_type == "str" else _UNCOMPUTED

    for view in (values, formulas):
        view.reset_dimensions()  # Some programs state the dimensions wrongly.
    lines = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    texts = (_cleaned([*map(text, cells[:MAX_COLUMNS], sources)]) for cells, sources in lines)
    return Sheet(values.title, _rows(texts))
