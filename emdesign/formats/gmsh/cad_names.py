"""The names that CAD files give to their faces.

gmsh reports only the name of a part, and only if the part is a single face or shell. So the names
in a STEP file are read from its text, and each face is matched to gmsh's surface by its vertices.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from emdesign._types import Points

# CAD programs give these names to shapes that the user has not named.
_DEFAULT_NAME = re.compile(
    r"|Shapes|NONE|FACE|SHELL|SOLID|COMPOUND|ASSEMBLY|Open CASCADE .*|=>.*|#?\d+"
)
_STRING = r"'(?:[^']|'')*+'"
_RECORD = re.compile(rf"#(\d+)\s*=\s*(\w*)\s*\(\s*({_STRING})?((?:{_STRING}|[^';])*+);")
_REFERENCE = re.compile(r"#(\d+)")
_ESCAPE = re.compile(r"\\X([24])\\([0-9A-F]*)\\X0\\|\\X\\([0-9A-F]{2})|\\S\\(.)|\\\\|''")

_FACES = ("ADVANCED_FACE", "FACE_SURFACE")
_FACE_CONTAINERS = ("SHELL_BASED_SURFACE_MODEL", "OPEN_SHELL", "CLOSED_SHELL")
_FACE_PARTS = ("FACE_BOUND", "FACE_OUTER_BOUND", "EDGE_LOOP", "ORIENTED_EDGE", "EDGE_CURVE")
_MATCH_TOLERANCE = 1e-6  # Vertices match if they agree to this fraction of the drawing's size.


class _Record(NamedTuple):
    kind: str
    name: str
    arguments: str

    @property
    def references(self) -> list[int]:
        return [int(number) for number in _REFERENCE.findall(self.arguments)]


def label_names(label: str) -> tuple[str, ...]:
    """Return the innermost name in a label of gmsh's, such as "Shapes/motor/rotor", if any."""
    parts = (part.strip() for part in reversed(label.split("/")))
    return tuple(part for part in parts if not _DEFAULT_NAME.fullmatch(part))[:1]


def step_names(text: str, vertices: Mapping[int, Points]) -> dict[int, tuple[str, ...]]:
    """Return the names of each surface in a STEP file: its own, its shell's and its part's.

    The result is empty unless every face is found among the surfaces, which is not the case if an
    assembly has moved or copied its parts.

    Args:
        text: The STEP file.
        vertices: The vertices of each surface that gmsh made from the file, in any unit.
    """
    records = {
        int(number): _Record(kind, name, arguments)
        for number, kind, name, arguments in _RECORD.findall(text.replace("\n", ""))
    }
    try:
        faces = list(_named_faces(records))
        face_vertices = [np.array(list(_vertices(records, face))) for face, _ in faces]
    except (KeyError, IndexError, ValueError):  # The file is damaged in a way that gmsh accepts.
        return {}
    if len(faces) != len(vertices) or not all(map(len, face_vertices)):
        return {}
    size = max(abs(points).max() for points in vertices.values())
    scale = size / (max(abs(points).max() for points in face_vertices) or 1)
    unmatched, found = dict(vertices), {}
    for (_, names), points in zip(faces, face_vertices, strict=True):
        for tag, candidate in unmatched.items():
            is_near = abs(scale * points[:, None] - candidate) <= _MATCH_TOLERANCE * size
            if is_near.any(axis=0).all() and is_near.any(axis=1).all():
                found[tag] = names
                del unmatched[tag]
                break
        else:
            return {}
    return {tag: names for tag, names in found.items() if names}


def _named_faces(records: dict[int, _Record]) -> Iterator[tuple[_Record, tuple[str, ...]]]:
    """Yield each face with its names, in the order in which the file's shapes list the faces."""

    def descend(record: _Record, *outer: str) -> Iterator[tuple[_Record, tuple[str, ...]]]:
        if record.kind in _FACES:
            names = dict.fromkeys(_decoded(name) for name in (record.name, *outer))
            yield record, tuple(name for name in names if not _DEFAULT_NAME.fullmatch(name))
        elif record.kind in _FACE_CONTAINERS:
            for number in record.references:
                yield from descend(records[number], record.name, *outer)

    part_names = _part_names(records)
    for number, record in records.items():
        if record.kind.endswith("SHAPE_REPRESENTATION"):
            for item in record.references:
                yield from descend(records[item], part_names.get(number, ""))


def _part_names(records: dict[int, _Record]) -> dict[int, str]:
    """Return the name of the product to which each shape representation belongs."""
    names = {}
    for record in records.values():
        if record.kind == "SHAPE_DEFINITION_REPRESENTATION":
            owner, representation = record.references
            for _ in range(3):  # The way leads through the definition and the version.
                owner = records[owner].references[0]
            if records[owner].kind == "PRODUCT":
                names[representation] = records[owner].name
    for record in records.values():
        if record.kind == "SHAPE_REPRESENTATION_RELATIONSHIP":
            first, second = record.references[-2:]
            name = names.get(first) or names.get(second, "")
            names = {first: name, second: name} | names
    return names


def _vertices(records: dict[int, _Record], record: _Record) -> Iterator[complex]:
    for part in (records[number] for number in record.references):
        if part.kind == "VERTEX_POINT":
            x, y, _ = records[part.references[0]].arguments.strip(", ()").split(",")
            yield complex(float(x), float(y))
        elif part.kind in _FACE_PARTS:
            yield from _vertices(records, part)


def _decoded(string: str) -> str:
    """Return the text of a quoted STEP string."""

    def unescape(match: re.Match[str]) -> str:
        if match[1]:
            return bytes.fromhex(match[2]).decode(f"utf-{8 * int(match[1])}-be", "replace")
        if match[3] or match[4]:
            return chr(int(match[3], 16) if match[3] else ord(match[4]) + 128)
        return match[0][0]

    return _ESCAPE.sub(unescape, string[1:-1]).strip()
