"""The reader that turns a B-H table in a text file or a workbook into a material."""

import logging
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from emdesign._types import Reals
from emdesign.errors import InputError, resolve_name
from emdesign.files import File
from emdesign.formats.bh_tables.blocks import Block, find_blocks, transposed
from emdesign.formats.bh_tables.headings import Heading, heading, names_other_units
from emdesign.formats.bh_tables.spreadsheets import (
    Sheet,
    interpretations,
    is_error,
    numbers,
    read_sheets,
)
from emdesign.materials.bh_curve import MU0
from emdesign.materials.material import Material
from emdesign.model.input_notes import FileMaterial

_HOW_TO_STATE = (
    "state them in a heading above the numbers, such as H (kA/m) and B (mT), "
    'or give columns="H kA/m, B mT" (--columns)'
)
# These heuristic limits bound the search in a large sheet: the pairs of columns that are tried as
# H and B, and the tables that are looked for.
_MAX_COLUMN_PAIRS = 20
_MAX_TABLES = 100
# No material's polarization exceeds this value in T. Iron-cobalt, the highest, reaches 2.45 T.
_MAX_POLARIZATION = 2.6
# A table without units is read as A/m and T only within these limits. They are judgements: wider
# limits would accept more tables that are really in Oe, A/cm or kA/m.
_MIN_STEEL_FIELD = 200  # A soft material's table must reach this H, in A/m.
_MIN_MAGNET_FIELD = 2e4  # A magnet's table must reach this opposing H, in A/m.
_MAX_PERMEABILITY = 1e5
_MIN_FRACTION_AT_HALF_FIELD = 0.45  # A saturating curve has over half its B at half its H.
# A higher relative permeability, with no unit for H, gets a warning. The value is a judgement, and
# lies above that of non-oriented steels.
_MAX_USUAL_PERMEABILITY = 2e4
# A greater fall of B - μ0 H, in T, suggests that the column holds J. The value is heuristic, and
# allows for rounding and measurement error.
_MAX_POLARIZATION_FALL = 0.03
_LOSS = re.compile(r"loss|verlust|perte", re.IGNORECASE)
_DENSITY = re.compile(r"(?:density|dichte)(?:m\^?3|\D){0,20}+(\d[\d.,]*)", re.IGNORECASE)

_log = logging.getLogger("emdesign")


class _Table(NamedTuple):
    """The points of a curve in A/m and T, with their columns and the line of each point."""

    block: Block
    columns: tuple[int, int]
    lines: list[int]
    H: Reals
    B: Reals

    @property
    def headings(self) -> list[Heading]:
        return [self.block.headings[column] for column in self.columns]


@lru_cache(maxsize=64)
def table_material(file: File, choice: str, columns: str | None, encoding: str | None) -> Material:
    """Return the material of one table in a file, and log its warnings.

    Args:
        file: The text file or workbook.
        choice: The table to read: "", "SHEET", "SHEET:NUMBER" or "NUMBER".
        columns: The user's description of the columns, which replaces the file's headings.
        encoding: The encoding of a text file, or None to detect it.
    """
    location = f"{file.path.name}, "
    try:
        sheets = read_sheets(file, encoding)
        sheet, _, number = (
            choice.partition(":") if any(s.name for s in sheets) else ("", "", choice)
        )
        block = _select_block(sheets, sheet, columns)
        if block.sheet.name:
            location += f"sheet {block.sheet.name!r}, "
        blocks = _curves_from(block, columns)
        block = _select_by_number(blocks, number)
        table = _read(block, columns)
        notes = [f"{location}line {block.line}: {warning}" for warning in _unit_warnings(table)]
        notes += [
            f"{location}line {row.line}: a row with only one of H and B is left out; "
            "fill in the other value, or delete this one"
            for row in table.block.incomplete_rows(table.columns)[:1]
        ]
        if not number:
            notes += [
                location + note for note in _unread_curve_warnings(blocks, file.path.name, columns)
            ]
        try:
            material = FileMaterial(
                sheet or file.path.stem,
                B=table.B,
                H=table.H,
                density=_density(block),
                source=location + _describe(table),
                notes=tuple(notes),
            )
        except InputError as error:
            raise InputError(
                f"line {block.line} on: {str(error).rstrip('?')}; check the units"
            ) from None
    except InputError as error:
        location = location if str(error).startswith("line") else f"{file.path.name}: "
        raise InputError(f"{location}{error}") from None
    for note in notes:
        _log.warning("%s", note)
    return material


def _read(block: Block, columns: str | None) -> _Table:
    return _sorted_and_checked(
        _table(block if columns is None else _with_given_headings(block, columns))
    )


def _select_block(sheets: list[Sheet], name: str, columns: str | None) -> Block:
    """Return the first block with headings of B and H, or else the first of plain numbers."""
    if name:
        name = resolve_name(name, [sheet.name for sheet in sheets if sheet.name], "sheet")
        sheets = [sheet for sheet in sheets if sheet.name == name]
    headed, plain = [], []
    for sheet in sheets:
        blocks = list(find_blocks(sheet))
        headed += [b for b in (*blocks, *find_blocks(transposed(sheet))) if b.has_headings][:1]
        plain += sorted(filter(_may_be_curve, blocks), key=_is_one_row)[:1]
    found = headed or plain
    if len(headed) + len(plain) > 1 and len(sheets) > 1:  # Other sheets may hold losses or notes.
        found = (
            [block for block in headed if not _is_one_row(block)]
            or [b for b in plain if not _LOSS.search(b.sheet.name) and _is_curve(b, columns)]
            or found
        )
    if len(found) > 1:
        names = ", ".join(repr(block.sheet.name) for block in found)
        raise InputError(
            f"the sheets {names} each hold a table; name one, as in FILE.xlsx:{found[0].sheet.name}"
        )
    if not found:
        last = max((row.line for sheet in sheets for row in sheet.rows[-1:]), default=1)
        raise InputError(f"line {last}: the file ends with no table of H and B")
    return found[0]


def _may_be_curve(block: Block) -> bool:
    return sum(each.kind != "other" for each in block.headings) > 1


def _is_curve(block: Block, columns: str | None) -> bool:
    """Return whether numbers without a heading are a real material's curve, or a damaged one."""
    try:
        table = _read(block, columns)
    except InputError:
        return any(is_error(cell) for row in block.sheet.rows[block.start :] for cell in row.cells)
    is_real = (table.B - MU0 * table.H).max() < _MAX_POLARIZATION and abs(table.H).max() > 10
    return len(table.B) > 2 and bool(is_real)


def _curves_from(first: Block, columns: str | None) -> list[Block]:
    """Return a block and the other curves below it, which may share its heading."""
    blocks, block, rows = [first], first, first.sheet.rows
    for _ in range(_MAX_TABLES):
        try:
            last = _table(block if columns is None else _with_given_headings(block, columns)).lines[
                -1
            ]
        except InputError:
            last = max(row.line for row in block.rows((0, 1)) or [block.sheet.rows[block.start]])
            if block is first:  # The error is raised when the table is read.
                break
        below = first.sheet._replace(rows=[row for row in rows if row.line > last])
        if (following := next(find_blocks(below), None)) is None:
            break
        block = following
        if block.has_headings:
            blocks += [] if _is_one_row(block) else [block]
        elif not any(each.unit or each.kind == "other" for each in block.headings):
            block = block._replace(headings=blocks[-1].headings)
            blocks += [block] if _is_curve(block, columns) else []
    return blocks


def _unread_curve_warnings(
    blocks: list[Block], file_name: str, columns: str | None
) -> Iterator[str]:
    """Yield warnings for the curves above and below the first block, which is the one read."""
    first = blocks[0]
    if len(blocks) > 1:
        name = ":".join(filter(None, (file_name, first.sheet.name)))
        yield (
            f"line {blocks[1].line}: another curve begins, and of {len(blocks)} curves the first "
            f'is read; pick one by its number, as in "{name}:1"'
        )
    above = first.sheet._replace(rows=first.sheet.rows[: first.start])
    for block in filter(_may_be_curve, find_blocks(above)):
        if not _is_one_row(block) and _is_curve(block, columns):
            yield f"line {block.line}: a curve with no heading is passed over; head it H and B"
            break


def _select_by_number(blocks: list[Block], number: str) -> Block:
    if not number:
        return blocks[0]
    if not (number.strip().isdecimal() and 1 <= int(number) <= len(blocks)):
        lines = ", ".join(str(block.line) for block in blocks)
        raise InputError(
            f"there is no curve {number!r}; those at lines {lines} are numbered from 1"
        )
    return blocks[int(number) - 1]


def _unit_warnings(table: _Table) -> Iterator[str]:
    """Yield a warning for each sign that a column's quantity or unit was misread."""
    field, flux = table.headings
    H, B = table.H, table.B
    if not field.unit and H.min() >= 0 and _peak_permeability(H, B) > _MAX_USUAL_PERMEABILITY:
        yield (
            f"H has no unit and is read as A/m, which gives a relative permeability of "
            f"{_peak_permeability(H, B):.0f}; in Oe or A/cm it would be an ordinary steel, so "
            'state the unit in a heading, or as columns="H A/m, B T" (--columns)'
        )
    polarization = B - MU0 * H
    if (
        flux.quantity != "J"
        and (np.maximum.accumulate(polarization) - polarization).max() > _MAX_POLARIZATION_FALL
    ):
        yield (
            "B rises more slowly than in air, as no material's does; if the column holds the "
            'polarization, head it J, or give columns="H A/m, J T" (--columns)'
        )


def _peak_permeability(H: Reals, B: Reals) -> float:
    """Return the median of the three greatest relative permeabilities, to ignore an outlier."""
    return float(np.median(np.sort(B[H > 0] / H[H > 0])[-3:]) / MU0)


def _is_one_row(block: Block) -> bool:
    following = block.sheet.rows[block.start + 1 : block.start + 2]
    return not any(row.numbers > 1 for row in following)


def _with_given_headings(block: Block, columns: str) -> Block:
    """Return the block with the headings that the user gives in `columns`."""
    given = [heading(text) for text in re.split(r"[,;]", columns)]
    if sorted(each.kind for each in given if each.unit) != ["B", "H"]:
        raise InputError(
            f'columns names each column in turn with its unit, as in "H kA/m, B mT" or '
            f'"-, J T, H Oe", not {columns!r}'
        )
    rest = iter(each if each.unit else Heading("other") for each in given)
    first = block.sheet.rows[block.start]
    margin = next(column for column, cell in enumerate(first.cells) if cell)
    width = max(len(block.headings), margin + len(given))
    named = [next(rest, Heading("other")) for _ in range(margin, width)]
    return block._replace(headings=[Heading("other")] * margin + named)


def _table(block: Block) -> _Table:
    """Return the points of the one pair of columns that can plausibly be H and B."""
    first = block.sheet.rows[block.start]
    unnamed = [i for i, each in enumerate(block.headings) if not each.kind and first.cell(i)]
    fields, fluxes = (
        [i for i, each in enumerate(block.headings) if each.kind == kind] or unnamed
        for kind in "HB"
    )
    fluxes = [i for i in fluxes if block.headings[i].quantity != "J"] or fluxes
    pairs = [pair for pair in product(fields, fluxes) if pair[0] != pair[1]]
    if len(fields) == len(fluxes) and block.has_headings:  # The tables stand side by side.
        pairs = list(zip(fields, fluxes, strict=True))
    tables = (
        [_read_columns(block, pair) for pair in pairs] if len(pairs) <= _MAX_COLUMN_PAIRS else []
    )
    titles = " ".join(cell for row in block.sheet.rows[: block.start] for cell in row.cells)
    tables = [table for table in tables if _is_plausible(table, titles)]
    if not tables:
        raise InputError(
            f"line {block.line}: the units or the order of the columns are ambiguous; "
            + _HOW_TO_STATE
        )
    if not all(_agree(tables[0], table) for table in tables[1:]):
        raise InputError(
            f"line {block.line}: it is ambiguous which columns to use; state them in order with "
            'their units, and - for the others, as in columns="H A/m, -, B T" (--columns)'
        )
    return tables[0]


def _read_columns(block: Block, columns: tuple[int, int]) -> _Table:
    rows = block.rows(columns)
    field, flux = (block.headings[column] for column in columns)
    H, B = (np.reshape(numbers(rows, columns), (-1, 2)) * [field.scale, flux.scale]).T
    if np.count_nonzero(B) < 2:
        raise InputError(f"line {block.line}: a table needs at least two points besides the origin")
    B = B + MU0 * H if flux.quantity == "J" else B
    return _Table(block, columns, [row.line for row in rows], H, B)


def _is_plausible(table: _Table, titles: str) -> bool:
    """Return whether both units are stated, or A/m and T give the curve of a real material."""
    field, flux = table.headings
    H, B = table.H, table.B
    if field.unit and flux.unit:
        return True
    if not (field.unit or flux.unit) and names_other_units(titles):
        return False
    if not 0.01 < (B - MU0 * H).max() < _MAX_POLARIZATION:
        return False
    if field.unit:
        return True
    if H.max() <= 0 or B[abs(H).argmin()] > 0.5 * B.max() > 0 > H.min():  # The curve is a magnet's.
        return bool(H.min() < -_MIN_MAGNET_FIELD)
    order = H.argsort()
    saturates = (
        np.interp(H.max() / 2, H[order], B[order]) > _MIN_FRACTION_AT_HALF_FIELD * B[order[-1]]
    )
    return bool(
        H.max() >= _MIN_STEEL_FIELD
        and _peak_permeability(H, B) < _MAX_PERMEABILITY
        and (saturates or field.kind)
    )


def _agree(table: _Table, other: _Table) -> bool:
    """Return whether two tables are the same curve, given in two systems of units."""
    return table.lines == other.lines and np.allclose(
        [table.H, table.B], [other.H, other.B], rtol=0.02, atol=0.01
    )


def _sorted_and_checked(table: _Table) -> _Table:
    """Return the table in order of H without repeated rows, and check that B and H both rise."""
    points = np.array([table.lines, table.H, table.B])
    points = points[:, np.append(True, np.diff(points[1:]).any(axis=0))]
    if np.sign(np.diff(points[1])).sum() < 0:
        points = points[:, ::-1]
    _, H, B = points
    if H[0] < 0 < H[-1] and abs(np.interp(0, H, B)) < 1e-3 * B[-1]:
        # The curve is mirrored through the origin, so only its positive half is kept.
        points = points[:, (H > 0).argmax() :]
    elif H[0] < 0:
        # An intrinsic curve falls vertically past its knee, where B is already negative.
        is_vertical = (np.diff(H) == 0) & (B[1:] < 0)
        points = points[:, ~np.append(is_vertical, False)]
    if points[1, 0] >= 0 and points[1:, 0].any():
        points = np.column_stack([(points[0, 0], 0, 0), points])
    lines, H, B = points
    for i in np.flatnonzero((np.diff([H, B]) <= 0).any(axis=0))[:1] + 1:
        hint = "; a magnet's H is negative, or headed -H" if H[1] == 0 and B[1] > B[-1] else ""
        raise InputError(
            f"line {lines[i]:.0f}: B and H must both rise, but {B[i]:g} T at {H[i]:g} A/m "
            f"follows {B[i - 1]:g} T at {H[i - 1]:g} A/m{hint}"
        )
    return table._replace(H=H + 0.0, B=B)


def _density(block: Block) -> float | None:
    """Return the density in kg/m³ from a title such as "Density: 7650 kg/m³", if there is one.

    A value between 2 and 12 is taken to be in g/cm³.
    """
    for row in block.sheet.rows[: block.start]:
        text = " ".join(row.cells)
        if not re.search("flu[xs]|current", text, re.I) and (match := _DENSITY.search(text)):
            for value in filter(None, interpretations(match[1].rstrip(".,"))):
                if 2 < value < 12 or 2000 < value < 12000:
                    return value * 1000 if value < 12 else value
    return None


def _describe(table: _Table) -> str:
    columns = [
        f"{each.quantity or kind} in {each.unit or f'{unit} (assumed)'}"
        for each, kind, unit in zip(table.headings, "HB", ("A/m", "T"), strict=True)
    ]
    return f"lines {table.lines[0]} to {table.lines[-1]}: {' and '.join(columns)}"
