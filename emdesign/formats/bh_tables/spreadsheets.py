"""Text files and workbooks as rows of cells, and numbers in the formats that people write."""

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

# These limits bound the time and memory that a file can take. They are judgements, set far above
# the size of any B-H table.
MAX_BYTES = 10_000_000
MAX_UNPACKED = 50_000_000
MAX_ROWS = 50_000
MAX_COLUMNS = 200
MAX_CELLS = 500_000
_MAX_CELL_LENGTH = 200  # Longer cells are prose, and are cut to this many characters.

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
_UNCOMPUTED = "#FORMULA!"  # This error value of our own marks a formula with no saved result.
# Spreadsheets show these errors in place of a value. A cell that holds one is never a comment.
_KNOWN_ERROR = (
    r"(?i:#(?:DIV/0!|N/[ADBV]!?(?: N/A)?|N\.?[AV]|VALUE!|REF!|NUM!|NAME\?|NULL!|SPILL!|CALC!|ERROR!"
    rf"|{_UNCOMPUTED[1:]}"
    r"|WERT!|ZAHL!|BEZUG!|Н/Д|I/T|Δ/Υ|YOK|HIÁNYZIK|GETTING_DATA|NENÍ_K_DISPOZICI|NEDOSTUPNÝ)"
    r"|(?:Err|Error|Fehler|Erreur|Errore|Erro|Ошибка) ?:\d{3})"
)
# Errors in other languages, and the hashes of a narrow column, count as errors only beside numbers.
_WORDED_ERROR = rf"{_KNOWN_ERROR}|#[¡¿]?[^\W\da-z][^\s#,;|a-z]{{1,24}}[!?]"
_ERROR = re.compile(rf"{_WORDED_ERROR}|#{{2,}}")
_ROW_START = re.compile(rf"\s*(?:\d|{_WORDED_ERROR})")
_TRAILING_COMMENT = re.compile(rf" (?!(?:{_WORDED_ERROR}|#{{3,}})\s*(?:$|[,;|\t#]|[-+.\d]))#")
# In a file delimited by spaces, these lines are comments although they begin like an error.
_PROSE = re.compile(rf"###? |(?:{_KNOWN_ERROR}) (?!Err|Fehler)[^\W\d]{{2}}")


class Row(NamedTuple):
    """A row that is not empty, without trailing empty cells or spaces around the cells.

    Attributes:
        line: The line number in the file or the worksheet.
        cells: The text of each cell.
        numbers: The count of cells that hold a number, or a spreadsheet error in place of one.
        is_comment: Whether the row is a comment.
    """

    line: int
    cells: tuple[str, ...]
    numbers: int
    is_comment: bool

    @classmethod
    def of(cls, line: int, cells: Sequence[str]) -> "Row":
        """Return the row that has these cells."""
        is_comment = _is_comment(cells)
        count = sum(map(is_number if is_comment else is_value, cells))
        return cls(line, tuple(cells), count, is_comment)

    def cell(self, column: int) -> str:
        """Return the text in a column, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A worksheet, or the whole of a text file.

    Attributes:
        name: The worksheet's name, which is empty for a text file.
        rows: The rows that are not empty.
        has_ambiguous_delimiter: Whether commas or spaces separate the cells, as these may also
            occur within a number.
    """

    name: str
    rows: list[Row]
    has_ambiguous_delimiter: bool = False


def read_sheets(file: File, encoding: str | None = None) -> list[Sheet]:
    """Return the sheets of a workbook, or one sheet for a text file with any delimiter."""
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
    """Return whether the cell holds a number, with a decimal point or a decimal comma."""
    return bool(_POINT_NUMBER.fullmatch(cell) or _COMMA_NUMBER.fullmatch(cell))


def is_error(cell: str) -> bool:
    """Return whether the cell holds a spreadsheet's error value, such as #DIV/0!."""
    return _ERROR.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Return whether the cell holds a number, or an error in place of a number."""
    return is_number(cell) or is_error(cell)


def _is_comment(cells: Sequence[str]) -> bool:
    if not cells[0].startswith(_COMMENT) or re.fullmatch(_KNOWN_ERROR, cells[0]):
        return False
    others = list(filter(None, cells[1:]))
    is_row = all(map(is_value, others)) or (is_value(others[0]) and sum(map(is_number, others)) > 1)
    return not (is_error(cells[0]) and others and is_row)


def interpretations(cell: str) -> tuple[float | None, float | None]:
    """Return a cell's value with a decimal point and with a decimal comma, or None if invalid."""

    def value(pattern: re.Pattern[str], group: str) -> float | None:
        if not pattern.fullmatch(cell):
            return None
        return float(re.sub(f"[{group} '’]", "", cell).lower().replace("d", "e").replace(",", "."))

    return value(_POINT_NUMBER, ","), value(_COMMA_NUMBER, ".")


def numbers(rows: Sequence[Row], columns: Sequence[int]) -> list[list[float]]:
    """Return the values in these columns, or raise an `InputError` that names a bad cell's line.

    The meaning of 1,234 or 1.234 is inferred from the cells that have only one interpretation.
    """
    both = [[interpretations(row.cell(column)) for column in columns] for row in rows]
    # Cells with an exponent are not decisive, as programs write them with a point in any locale.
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
    """Score from 0 to 2 how much a line that is split into these cells resembles a table's row."""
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
    import openpyxl  # The import is slow, so it waits until a workbook is read.

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > (
            MAX_UNPACKED
        ):
            raise InputError(f"the workbook unpacks to more than {MAX_UNPACKED:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # The warnings concern styles and charts.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            return list(map(_worksheet, values.worksheets, formulas.worksheets))
    except InputError:
        raise
    except Exception as error:  # Each layer, from zip to XML, raises its own types of error.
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
