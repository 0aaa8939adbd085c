"""A material from a B-H table, as steel makers and other programs save them."""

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
_MAX_COLUMN_PAIRS = 20  # of columns that might be H and B
_MAX_TABLES = 100  # on one sheet
_MAX_POLARISATION = 2.6  # T; iron-cobalt reaches 2.45
_MAX_USUAL_PERMEABILITY = 2e4  # the relative permeability that no non-oriented steel passes
_LOSS = re.compile(r"loss|verlust|perte", re.IGNORECASE)
_DENSITY = re.compile(r"(?:density|dichte)(?:m\^?3|\D){0,20}+(\d[\d.,]*)", re.IGNORECASE)

_log = logging.getLogger("emdesign")


class _Table(NamedTuple):
    """In SI units, with the line of each point."""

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
    """The material of one table. `choice` is empty, "SHEET", "SHEET:NUMBER" or "NUMBER"."""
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
    """The first that is headed as B and H, or else the first of plain numbers."""
    if name:
        name = resolve_name(name, [sheet.name for sheet in sheets if sheet.name], "sheet")
        sheets = [sheet for sheet in sheets if sheet.name == name]
    headed, plain = [], []
    for sheet in sheets:
        blocks = list(find_blocks(sheet))
        headed += [b for b in (*blocks, *find_blocks(transposed(sheet))) if b.has_headings][:1]
        plain += sorted(filter(_may_be_curve, blocks), key=_is_one_row)[:1]
    found = headed or plain
    if len(headed) + len(plain) > 1 and len(sheets) > 1:  # others hold losses, or a few facts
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
    """Whether numbers under no heading are the curve of a real material, or a damaged one."""
    try:
        table = _read(block, columns)
    except InputError:
        return any(is_error(cell) for row in block.sheet.rows[block.start :] for cell in row.cells)
    is_real = (table.B - MU0 * table.H).max() < _MAX_POLARISATION and abs(table.H).max() > 10
    return len(table.B) > 2 and bool(is_real)


def _curves_from(first: Block, columns: str | None) -> list[Block]:
    """This table and the other curves below it, which may share its heading."""
    blocks, block, rows = [first], first, first.sheet.rows
    for _ in range(_MAX_TABLES):
        try:
            last = _table(block if columns is None else _with_given_headings(block, columns)).lines[
                -1
            ]
        except InputError:
            last = max(row.line for row in block.rows((0, 1)) or [block.sheet.rows[block.start]])
            if block is first:  # its error is told when it is read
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
    """The warnings for the curves above and below the first of these, which is the one read."""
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
    """The signs that a column holds something other than what it was read as."""
    field, flux = table.headings
    H, B = table.H, table.B
    if not field.unit and H.min() >= 0 and _peak_permeability(H, B) > _MAX_USUAL_PERMEABILITY:
        yield (
            f"H has no unit and is read as A/m, which gives a relative permeability of "
            f"{_peak_permeability(H, B):.0f}; in Oe or A/cm it would be an ordinary steel, so state "
            'the unit in a heading, or as columns="H A/m, B T" (--columns)'
        )
    polarisation = B - MU0 * H
    if flux.quantity != "J" and (np.maximum.accumulate(polarisation) - polarisation).max() > 0.03:
        yield (
            "B rises more slowly than in air, as no material's does; if the column holds the "
            'polarisation, head it J, or give columns="H A/m, J T" (--columns)'
        )


def _peak_permeability(H: Reals, B: Reals) -> float:
    """The greatest relative permeability, unless only a single point has it."""
    return float(np.median(np.sort(B[H > 0] / H[H > 0])[-3:]) / MU0)


def _is_one_row(block: Block) -> bool:
    following = block.sheet.rows[block.start + 1 : block.start + 2]
    return not any(row.numbers > 1 for row in following)


def _with_given_headings(block: Block, columns: str) -> Block:
    """The block under the headings that the user gives."""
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
    """Of the pairs of columns that might be H and B, the one that is."""
    first = block.sheet.rows[block.start]
    unnamed = [i for i, each in enumerate(block.headings) if not each.kind and first.cell(i)]
    fields, fluxes = (
        [i for i, each in enumerate(block.headings) if each.kind == kind] or unnamed
        for kind in "HB"
    )
    fluxes = [i for i in fluxes if block.headings[i].quantity != "J"] or fluxes
    pairs = [pair for pair in product(fields, fluxes) if pair[0] != pair[1]]
    if len(fields) == len(fluxes) and block.has_headings:  # tables side by side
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
    """Where no unit is stated, A/m and T are taken only if the curve is that of a real material."""
    field, flux = table.headings
    H, B = table.H, table.B
    if field.unit and flux.unit:
        return True
    if not (field.unit or flux.unit) and names_other_units(titles):
        return False
    if not 0.01 < (B - MU0 * H).max() < _MAX_POLARISATION:
        return False
    if field.unit:
        return True
    if H.max() <= 0 or B[abs(H).argmin()] > 0.5 * B.max() > 0 > H.min():  # a magnet
        return bool(H.min() < -2e4)
    order = H.argsort()
    saturates = np.interp(H.max() / 2, H[order], B[order]) > 0.45 * B[order[-1]]
    return bool(H.max() >= 200 and _peak_permeability(H, B) < 1e5 and (saturates or field.kind))


def _agree(table: _Table, other: _Table) -> bool:
    """As one curve does that is given in two systems of units."""
    return table.lines == other.lines and np.allclose(
        [table.H, table.B], [other.H, other.B], rtol=0.02, atol=0.01
    )


def _sorted_and_checked(table: _Table) -> _Table:
    """In order of H, without repeated rows, and checked."""
    points = np.array([table.lines, table.H, table.B])
    points = points[:, np.append(True, np.diff(points[1:]).any(axis=0))]
    if np.sign(np.diff(points[1])).sum() < 0:
        points = points[:, ::-1]
    _, H, B = points
    if H[0] < 0 < H[-1] and abs(np.interp(0, H, B)) < 1e-3 * B[-1]:  # mirrored through the origin
        points = points[:, (H > 0).argmax() :]
    elif H[0] < 0:  # an intrinsic curve falls sheer past its knee, where B is long since negative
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
    """From a title such as "Density: 7650 kg/m³". In g/cm³ it is a thousand times smaller."""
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
