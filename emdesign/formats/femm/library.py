"""Materials from FEMM's material library (matlib.dat) and from the materials of a .fem file."""

import logging
import math
import re
from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from emdesign._types import Reals
from emdesign.errors import InputError, resolve_name
from emdesign.files import File, FileName
from emdesign.formats.femm.document import (
    ALONG_X,
    BLOCK_KEYS,
    CLAD_15,
    IN_PLANE,
    MAGNET_WIRE,
    Block,
    unique_names,
)
from emdesign.formats.material_names import file_and_choice, names_a_file
from emdesign.materials.bh_curve import MU0
from emdesign.model.input_notes import FileMaterial

_ENTRY = re.compile(r"<(\w+)>\s*(?:=\s*(.*))?")
_FIELDS = {key.lower(): field for key, field in BLOCK_KEYS.items()}
# A curve that does not rise after this many passes is refused. The limit is heuristic: more passes
# would accept worse tables, and move them further from their data.
_MAX_SMOOTHING_PASSES = 20
# FEMM's other problem types, each with the keys that only its files have.
_OTHER_PHYSICS = (
    ("heat-flow", r"<(?:kx|tset|tp|tc)>|\[dt\]"),
    ("current-flow", r"<(?:ox|ltx|vsr|vpr|vcr)>"),
    ("electrostatics", r"<(?:ex|vs|vp|vc)>"),
)
_SUFFIXES = {".feh": "heat-flow", ".anh": "heat-flow", ".fec": "current-flow"}

_log = logging.getLogger("emdesign")


class _Entry(NamedTuple):
    """The numbered lines of one material, which are parsed only if the material is selected."""

    folders: tuple[str, ...]
    name: str
    line: int
    lines: list[tuple[int, str]]


@lru_cache(maxsize=64)
def is_femm_file(file: File) -> bool:
    """Return whether the file is a FEMM library or model, whatever its suffix."""
    start = file.data[:4000].replace(b"\0", b"")
    marks = rb"<Begin(?:Block|Folder)>|\[Format\]\s*=\s*\d|\[BlockProps\]"
    return re.search(marks, start, re.IGNORECASE) is not None


def other_physics(text: str, suffix: str) -> str | None:
    """Return the problem type of a FEMM file, such as "heat-flow", or None for magnetics."""

    def has(keys: str) -> bool:
        return re.search(rf"^[ \t]*(?:{keys})", text, re.IGNORECASE | re.MULTILINE) is not None

    if has(r"<mu_x>|\[circuitprops\]"):
        return None
    for physics, keys in _OTHER_PHYSICS:
        if has(keys):
            return physics
    if not has(r"\[conductorprops\]|\[format\][ \t]*=[ \t]*1\b"):
        return None
    if has(r"\[frequency\]"):
        return "current-flow"
    return _SUFFIXES.get(suffix.lower(), "electrostatics")


@lru_cache(maxsize=64)
def library_block(file: File, name: str, encoding: str | None) -> Block:
    """Return the named material as a FEMM block. The name may be empty if there is only one."""
    text = file.text(lenient=True, encoding=encoding)
    try:
        if physics := other_physics(text, file.path.suffix):
            raise InputError(f"this is a FEMM {physics} file, which has no magnetic materials")
        return _parse_block(_select_entry(_split_entries(text), name, file.path.name))
    except InputError as error:
        mark = "," if str(error).startswith("line") else ":"
        raise InputError(f"{file.path.name}{mark} {error}") from None


@lru_cache(maxsize=64)
def library_material(file: File, name: str, encoding: str | None) -> FileMaterial:
    """Return the named material in the form that a native model uses, and log its warnings."""
    block = library_block(file, name, encoding)
    location = f"{file.path.name}, line {block.line}"
    try:
        material = _material(block, location)
    except InputError as error:
        raise InputError(f"{location}: {error}") from None
    for note in material.notes:
        _log.warning("%s", note)
    return material


def named_block(name: FileName) -> Block | None:
    """Return the block that a name such as "matlib.dat:N42" gives, or None if it is not FEMM's."""
    if not names_a_file(name):
        return None
    file, choice = file_and_choice(name)
    return library_block(file, choice, None) if is_femm_file(file) else None


def _split_entries(text: str) -> list[_Entry]:
    entries: list[_Entry] = []
    folders: list[str] = []
    is_in_block = False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        found = _ENTRY.fullmatch(line)
        key, value = (found[1].lower(), found[2] or "") if found else ("", "")
        if '"' in value:
            value = value[value.find('"') + 1 : value.rfind('"')]
        if key == "beginblock":
            entries.append(_Entry(tuple(folders), "block", number, []))
            is_in_block = True
        elif is_in_block and key == "blockname":
            entries[-1] = entries[-1]._replace(name=value.strip() or "block")
        elif is_in_block and line:
            entries[-1].lines.append((number, line))
            is_in_block = key != "endblock"
        elif key == "beginfolder":
            folders.append("")
        elif key == "foldername" and folders:
            folders[-1] = value.strip()
        elif key == "endfolder" and folders:
            folders.pop()
    return entries


def _select_entry(entries: list[_Entry], name: str, file_name: str) -> _Entry:
    """Return the named entry. Equal names are distinguished by folder, and then by number."""
    if not entries:
        raise InputError("this FEMM file holds no material")
    unique = {(e.name, *(line for _, line in e.lines)): e for e in reversed(entries)}
    different = list(unique.values())[::-1]
    counts = Counter(entry.name for entry in different)
    names = unique_names([_path(e, 1) if counts[e.name] > 1 else e.name for e in different])
    named = dict(zip(names, different, strict=True))
    if not name and len(named) == 1:
        return different[0]
    wanted = name.strip().casefold()
    if name.strip() in named:
        return named[name.strip()]
    paths = {
        _path(entry, depth).casefold(): entry
        for entry in entries
        for depth in range(1, len(entry.folders) + 1)
    }
    same_name = [key for key, entry in named.items() if entry.name.casefold() == wanted]
    if not name or len(same_name) > 1:
        choices = same_name or names
        what = f"materials named {name!r}" if name else "materials"
        raise InputError(
            f'it holds {len(choices)} {what}; name one, as in "{file_name}:{choices[-1]}": '
            + ", ".join(map(repr, choices))
        )
    return paths.get(wanted) or named[resolve_name(name, names, "material")]


def _path(entry: _Entry, depth: int) -> str:
    """Return an entry's name, preceded by its `depth` innermost folders."""
    return "/".join([*entry.folders[-depth:], entry.name])


def _parse_block(entry: _Entry) -> Block:
    fields: dict[str, Any] = {}
    points: list[list[float]] = []
    count = 0.0
    if not entry.lines or entry.lines[-1][1].lower() != "<endblock>":
        raise InputError(f"line {entry.line}: material {entry.name!r} has no <EndBlock>")
    for number, line in entry.lines[:-1]:
        if (found := _ENTRY.fullmatch(line)) is None:
            if len(cells := line.split()) != 2:
                raise InputError(f"line {number}: expected B and H, not {line[:40]!r}")
            points.append([_number(cell, number) for cell in cells])
        elif field := _FIELDS.get(found[1].lower()):
            value = _number(found[2] or "", number)
            fields[field] = int(value) if field in ("lam_type", "strands") else value
        elif found[1].lower() == "bhpoints":
            count = _number(found[2] or "", number)
    if count != len(points):
        raise InputError(
            f"line {entry.line}: material {entry.name!r} has {len(points)} B-H points, "
            f"but <BHPoints> is {count:g}"
        )
    B, H = (tuple(point[column] for point in points) for column in (0, 1))
    return Block(entry.name, **fields, B=B, H=H, line=entry.line)


def _number(text: str, line: int) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"line {line}: {text[:40]!r} is not a finite number")


def _material(block: Block, location: str) -> FileMaterial:
    """Convert a block into a material, with warnings for the properties that are left out."""
    label = f"material {block.name!r}"
    is_wire = block.lam_type >= MAGNET_WIRE
    fill = 1.0 if is_wire else block.fill
    if not (IN_PLANE <= block.lam_type <= CLAD_15 and 0 <= fill <= 1 and block.coercivity >= 0):
        raise InputError(f"{label} needs a LamType of 0 to 8, a LamFill of 0 to 1, and H_c ≥ 0")
    is_on_edge = not is_wire and block.lam_type != IN_PLANE and fill < 1
    properties: dict[str, Any] = {}
    notes = []
    if block.B and not is_wire:
        if is_on_edge:
            raise InputError(
                f"{label} is of saturating sheets seen on edge, which only a FEMM model supports"
            )
        B, H, is_smoothed = _rising_curve(block)
        properties.update(B=fill * B + (1 - fill) * MU0 * H, H=H - block.coercivity)
        if is_smoothed:
            notes.append(f"{location}: the curve of {label} was smoothed until it rose; correct it")
    elif not is_wire:
        x, y = (1 + fill * (mu - 1) for mu in (block.mu_x, block.mu_y))
        if is_on_edge and min(block.mu_x, block.mu_y) > 0:
            if block.lam_type == ALONG_X:
                y = block.mu_y / (fill + block.mu_y * (1 - fill))
            else:
                x = block.mu_x / (fill + block.mu_x * (1 - fill))
        properties.update(permeability=x, cross_permeability=None if x == y else y)
        properties.update(remanence=MU0 * x * block.coercivity)
    if block.J_re or block.J_im:
        notes.append(
            f"{location}: the current density of {label} is left out; "
            "give it to add_coil as current_density"
        )
    is_insulated = not is_wire and block.thickness > 0
    lags = block.lag if block.B else block.lag_x or block.lag_y
    lost = f"{location}: the loss within {label}, by hysteresis or in its sheets, is left out of"
    has_loss = not is_wire and (lags or (is_insulated and block.conductivity))
    return FileMaterial(
        block.name,
        **properties,
        conductivity=0.0 if is_insulated else 1e6 * block.conductivity,
        stacking_factor=fill or 1.0,
        source=f"{location}: a FEMM material" + ", of insulated sheets" * is_insulated,
        notes=tuple(notes),
        alternating_notes=(f"{lost} the field; only a FEMM model has it",) if has_loss else (),
    )


def _rising_curve(block: Block) -> tuple[Reals, Reals, bool]:
    """Return B and H from the origin, and whether they were smoothed to rise, as FEMM does.

    FEMM stores a magnet's table shifted by H_c. If the table ends before H_c, it is extended in a
    straight line.
    """
    points = np.array(list(dict.fromkeys([(0.0, 0.0), *zip(block.B, block.H, strict=True)])))
    smoothings = 0
    while len(points) < 2 or not (np.diff(points, axis=0) > 0).all():
        if (smoothings := smoothings + 1) > _MAX_SMOOTHING_PASSES or len(points) < 3:
            raise InputError(f"along the curve of material {block.name!r}, B and H must both rise")
        points[1:-1] = (points[:-2] + points[1:-1] + points[2:]) / 3
    if len(points) == 2:
        points = np.array([points[0], points[1] / 2, points[1]])
    if (missing := block.coercivity - points[-1, 1]) > 1e-4 * block.coercivity:
        step = points[-1] - points[-2]
        points = np.vstack([points, points[-1] + step * missing / step[1]])
    return points[:, 0], points[:, 1], smoothings > 0
