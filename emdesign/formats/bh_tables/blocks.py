"""The search for tables in a sheet, among titles, notes, empty rows and other tables."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile, zip_longest
from typing import NamedTuple

from emdesign.errors import InputError
from emdesign.formats.bh_tables.headings import Heading, headings
from emdesign.formats.bh_tables.spreadsheets import (
    Row,
    Sheet,
    interpretations,
    is_error,
    is_number,
    is_value,
)

# These limits are heuristic: larger ones would take more titles and notes for parts of a table.
_HEADING_ROWS = 3
_MAX_TRANSPOSED_ROWS = 20
_WORD = re.compile(r"^(?![-+]?(?:nan|inf|infinity)$).*?[^\W\d]{2}", re.IGNORECASE)
# Programs and people write these placeholders for a value that they do not have.
_PLACEHOLDER = re.compile(
    r"<?n[./]?[ad]\.?>?|k\.?a\.?|[-+]?(?:nan|inf|infinity|∞)|null|none|nil|missing|undefined"
    r"|err(?:or)?|tb[acd]|x+|[-—]{1,2}|\?+",
    re.IGNORECASE,
)
_NUMBER_START = re.compile(r"[-+<>~]?[.,]?\d")


class Block(NamedTuple):
    """A run of rows of numbers, with the headings above it.

    Attributes:
        sheet: The sheet that holds the rows.
        start: The index of the first row of numbers.
        headings: The heading of each column.
        top: The index of the first row under the headings.
    """

    sheet: Sheet
    start: int
    headings: list[Heading]
    top: int

    @property
    def line(self) -> int:
        """The line number of the first row of numbers."""
        return self.sheet.rows[self.start].line

    @property
    def has_headings(self) -> bool:
        """Whether the headings name both a column of H and a column of B."""
        return {"H", "B"} <= {heading.kind for heading in self.headings}

    def rows(self, columns: tuple[int, int]) -> list[Row]:
        """Return the table's rows, given the columns of H and of B.

        Damaged rows are included, so that reading their numbers raises an error with the line.
        """
        return [row for row in self._all_rows(columns) if not _is_sparse(row, columns)]

    def incomplete_rows(self, columns: tuple[int, int]) -> list[Row]:
        """Return the rows that hold only one of H and B, beside numbers in other columns."""
        return [row for row in self._all_rows(columns) if _is_sparse(row, columns)]

    def _all_rows(self, columns: tuple[int, int]) -> list[Row]:
        taken = self._damaged_first_rows(columns)
        notes: list[Row] = []
        for row in self.sheet.rows[self.start :]:
            if not (_is_data(row) and any(map(row.cell, columns))):
                notes.append(row)
                continue
            if (notes or _follows_gap(taken, row)) and not self._continues_table(
                taken, notes, row, columns
            ):
                break
            taken += [
                note
                for note in notes
                if _holds_point(note, columns) or self._is_garbled(note, row, columns)
            ]
            taken.append(row)
            notes = []
        taken += self._damaged_last_row(taken, notes, columns)
        if self.sheet.has_ambiguous_delimiter:
            self._check_widths(taken)
        return taken

    def _damaged_first_rows(self, columns: tuple[int, int]) -> list[Row]:
        rows = self.sheet.rows
        candidates = rows[self.top : self.start]
        if self.top == self.start > 0:  # Under no heading, the row above may be a title.
            above = rows[self.start - 1]
            if _lacks_first_value(above, rows[self.start]) or _has_placeholders(above, columns):
                candidates = [above]
        return [row for row in candidates if _holds_point(row, columns)]

    def _damaged_last_row(
        self, taken: list[Row], below: list[Row], columns: tuple[int, int]
    ) -> list[Row]:
        """Return the row directly below the table, unless it is a footer such as "Source,2020"."""
        comments = list(takewhile(lambda row: row.is_comment, below))
        if not taken or len(comments) == len(below):
            return []
        row = below[len(comments)]
        spacing = taken[-1].line - taken[-2].line if len(taken) > 1 else 1
        if row.line - [*taken, *comments][-1].line > max(min(spacing, 2), 1):
            return []
        first, second = (row.cell(column) for column in sorted(columns))
        is_labelled = _WORD.search(first) and not _PLACEHOLDER.fullmatch(first)
        is_damaged = (
            is_value(first)
            or _has_error(row, columns)
            or (is_value(second) and not is_labelled)
            # Placeholders beside numbers only pad the curve to the length of another table.
            or (_has_placeholders(row, columns) and row.numbers < 2)
            or (row is self.sheet.rows[-1] and _resembles_numbers(row, columns))
        )
        return [row] if is_damaged else []

    def _is_garbled(self, row: Row, neighbour: Row, columns: tuple[int, int]) -> bool:
        """Return whether text within the table stands in the place of a point."""
        cells = [row.cell(column) for column in columns]
        if row.is_comment or not all(any(map(str.isalnum, cell)) for cell in cells):
            return False
        if _resembles_numbers(row, columns):
            return True
        is_heading = headings(
            row.cells, len(self.headings), self.sheet.has_ambiguous_delimiter
        ) or any(row.cells == above.cells for above in self.sheet.rows[: self.start])
        return len(row.cells) == len(neighbour.cells) and not is_heading

    def _continues_table(
        self, taken: list[Row], notes: list[Row], row: Row, columns: tuple[int, int]
    ) -> bool:
        """Return whether a row after a break continues the trend of H, under no new heading."""
        if taken and any(self._is_new_heading(note, taken[-1], columns) for note in notes):
            return False
        if len(taken) < 2 or _has_error(row, columns):
            return True
        first, last, following = (
            [value for value in interpretations(each.cell(columns[0])) if value is not None]
            for each in (taken[0], taken[-1], row)
        )
        if not (first and last and following):
            return not notes
        # The comparisons allow for both meanings of a number such as 1,500.
        if max(last) > min(first):
            return max(following) > (max(last) if len(following) == len(last) else min(last))
        return min(following) < max(last)

    def _is_new_heading(self, note: Row, last: Row, columns: tuple[int, int]) -> bool:
        """Return whether a row begins another table. A repeat of this table's heading does not."""
        if _has_placeholders(note, columns):
            return False
        found = headings(note.cells, len(self.headings), self.sheet.has_ambiguous_delimiter)
        if sum(bool(each.kind) for each in found) > 1:
            return any(
                new.quantity not in ("", old.quantity) or new.unit not in ("", old.unit)
                for new, old in zip(found, self.headings, strict=False)
            )
        stands_apart = note.line > last.line + 1 and not note.is_comment
        return (
            stands_apart and not note.numbers and all(note.cell(c)[:1].isalpha() for c in columns)
        )

    def _check_widths(self, rows: Sequence[Row]) -> None:
        for row in rows:
            if sum(map(is_number, row.cells[len(self.headings) :])):
                raise InputError(
                    f"line {row.line}: more numbers than the table's {len(self.headings)} columns; "
                    "a comma or a space within a number needs quotes around it"
                )


def find_blocks(sheet: Sheet) -> Iterator[Block]:
    """Yield a block for each run of consecutive rows of numbers."""
    rows, end = sheet.rows, 0
    for start, row in enumerate(rows):
        if not _is_data(row):
            continue
        if end < start or not start:
            yield _block(sheet, start, end)
        end = start + 1


def transposed(sheet: Sheet) -> Sheet:
    """Return the transpose of a sheet's wide rows, for a table that runs across the page.

    Each new row has the line number of the table's first row.
    """
    across = [row for row in sheet.rows if row.numbers > 2][:_MAX_TRANSPOSED_ROWS]
    columns = zip_longest(*(row.cells for row in across), fillvalue="")
    return Sheet(sheet.name, [Row.of(across[0].line, cells) for cells in columns if any(cells)])


def _block(sheet: Sheet, start: int, earliest: int) -> Block:
    """Return the block that begins at row `start`, with headings from row `earliest` onward."""
    width = len(sheet.rows[start].cells)
    merged, top = [Heading()] * width, None
    for index in range(start - 1, max(earliest, start - _HEADING_ROWS) - 1, -1):
        found = headings(sheet.rows[index].cells, width, sheet.has_ambiguous_delimiter)
        if top is not None and sheet.rows[index].numbers:  # The row states a value, not a unit.
            break
        if found and top is None:
            top = index + 1
        if any(each.quantity for each in merged) and any(each.unit for each in merged):
            break  # The heading is complete, so any higher row is a title.
        merged = [_merged(*pair) for pair in zip_longest(merged, found, fillvalue=Heading())]
    return Block(sheet, start, merged, top or start)


def _merged(lower: Heading, upper: Heading) -> Heading:
    """Combine two rows of a heading, as names and units may stand in separate rows."""
    if lower.kind and upper.kind != lower.kind:
        return lower
    scale = lower.scale if lower.unit else upper.scale
    sign = -1 if min(lower.scale, upper.scale) < 0 else 1
    return Heading(lower.quantity or upper.quantity, lower.unit or upper.unit, sign * abs(scale))


def _is_data(row: Row) -> bool:
    if not row.numbers or row.is_comment:
        return False
    filled = list(filter(None, row.cells))
    if row.numbers > 1:
        return 2 * row.numbers > len(filled) or is_value(filled[0])
    return len(filled) > 1 and not any(map(_WORD.search, filled))


def _is_sparse(row: Row, columns: tuple[int, int]) -> bool:
    """Return whether a row lacks H or B but has other numbers, as datasheets with losses do."""
    return not all(map(row.cell, columns)) and row.numbers > 1 and not _has_error(row, columns)


def _holds_point(row: Row, columns: Sequence[int]) -> bool:
    """Return whether a row has a value or placeholders in the columns of H and B."""
    has_value = any(is_value(row.cell(column)) for column in columns)
    return not row.is_comment and (has_value or _has_placeholders(row, columns))


def _has_placeholders(row: Row, columns: Sequence[int]) -> bool:
    """Return whether the columns hold only placeholders such as NA. A lone dash is a rule."""
    cells = list(filter(None, map(row.cell, columns)))
    is_enough = len(cells) > 1 or any(map(str.isalpha, "".join(cells)))
    return is_enough and all(map(_PLACEHOLDER.fullmatch, cells))


def _resembles_numbers(row: Row, columns: Sequence[int]) -> bool:
    return all(_NUMBER_START.match(row.cell(column)) for column in columns)


def _lacks_first_value(row: Row, below: Row) -> bool:
    """Return whether a row is a damaged first row, and not a title or a count of points."""
    is_aligned = row.line + 1 == below.line and len(row.cells) == len(below.cells)
    return is_aligned and row.numbers == sum(map(bool, row.cells)) == 1


def _has_error(row: Row, columns: Sequence[int]) -> bool:
    return any(is_error(row.cell(column)) for column in columns)


def _follows_gap(taken: list[Row], row: Row) -> bool:
    """Return whether the spacing widens before a row. Some files are double-spaced throughout."""
    return len(taken) > 1 and row.line - taken[-1].line > taken[-1].line - taken[-2].line
