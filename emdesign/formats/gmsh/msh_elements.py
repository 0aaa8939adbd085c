"""The elements in a gmsh .msh file, of format 2.2 or 4.1, text or binary.

meshio keeps only the first physical group of each surface, and gmsh itself would run a file that
turned out to be a script.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emdesign._types import Indices, Reals
from emdesign.errors import InputError

# The dimension, vertex count and node count of gmsh's element types of the first and second order,
# from the section on the MSH format in gmsh's reference manual.
_TYPES = {
    15: (0, 1, 1),
    1: (1, 2, 2),
    8: (1, 2, 3),
    2: (2, 3, 3),
    9: (2, 3, 6),
    3: (2, 4, 4),
    16: (2, 4, 8),
    10: (2, 4, 9),
}
_NAME = re.compile(rb'^\s*(\d+)\s+(\d+)\s+"(.*)"', re.MULTILINE)


class Elements(NamedTuple):
    """Elements of one type in one physical group.

    Attributes:
        dimension: 0 for points, 1 for lines and 2 for triangles and quadrangles.
        vertex_count: The number of vertex nodes of each element.
        group: The physical group's number, or 0 for none.
        nodes: A row for each element, with its vertex nodes and then any midside nodes.
    """

    dimension: int
    vertex_count: int
    group: int
    nodes: Indices


class MshContents(NamedTuple):
    """The contents of a mesh file.

    Attributes:
        points: The nodes' coordinates, of shape (nodes, 3).
        blocks: The elements.
        names: The names of the physical groups, by dimension and number.
    """

    points: Reals
    blocks: list[Elements]
    names: dict[tuple[int, int], str]


_Block = tuple[int, int, Any]
"""A type, a physical group, and the numbers of the elements' nodes."""


def parse_msh(data: bytes) -> MshContents:
    """Return the nodes, elements and group names in the bytes of a .msh file."""
    head = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d)", data[:100_000])
    if head is None:
        raise InputError("not a gmsh mesh: it has no $MeshFormat")
    version, is_binary = head[1].decode(errors="replace"), head[2] == b"1"
    if not (version.startswith("2") or version == "4.1"):
        raise InputError(f"format {version} is not read; save it as 4.1 or 2.2")

    def section(name: str) -> _Numbers:
        return _Numbers(_section(data, name), is_binary, f"u{head[3].decode()}")

    try:
        if version == "4.1":
            groups = _entity_groups(section("Entities")) if b"$Entities" in data else {}
            tags, points = _nodes_4(section("Nodes"))
            found = list(_elements_4(section("Elements"), groups))
        else:
            tags, points = _nodes_2(section("Nodes"))
            found = list(_elements_2(section("Elements")))
        order = tags.argsort()
        blocks = []
        for kind, group, numbers in found:
            nodes = order[tags.searchsorted(numbers, sorter=order)]
            if (tags[nodes] != numbers).any():
                raise ValueError
            blocks.append(Elements(*_TYPES[kind][:2], abs(group), nodes))
    except InputError:
        raise
    except (ValueError, IndexError, TypeError, OverflowError):
        raise InputError("its nodes or elements are damaged or cut short") from None
    listed = _section(data, "PhysicalNames") if b"$PhysicalNames" in data else b""
    names = {(int(d), int(n)): s.decode(errors="replace") for d, n, s in _NAME.findall(listed)}
    return MshContents(points, blocks, names)


def _section(data: bytes, name: str) -> bytes:
    start = re.search(rb"\$%b[ \r]*\n" % name.encode(), data)
    if start is None or (end := data.find(b"$End" + name.encode(), start.end())) < 0:
        raise InputError(f"its ${name} section is missing or cut short")
    return data[start.end() : end]


class _Numbers:
    """A reader of a section's numbers in turn. Their types matter only in a binary file."""

    def __init__(self, data: bytes, is_binary: bool, size_type: str) -> None:
        self.is_binary, self._data, self._size_type, self._at = is_binary, data, size_type, 0
        self._text = np.array([] if is_binary else data.split(), dtype=np.float64)

    def take(self, kind: Any, count: int) -> Any:
        """Read an array of `count` numbers of the NumPy type `kind`."""
        if count < 0:
            raise ValueError
        if self.is_binary:
            taken = np.frombuffer(self._data, kind, count, self._at)
            self._at += taken.nbytes
            return taken
        self._at += count
        return self._text[self._at - count : self._at].reshape(count)

    def ints(self, count: int) -> list[int]:
        return [int(number) for number in self.take("<i4", count).tolist()]

    def sizes(self, count: int) -> Any:
        return self.take(self._size_type, count)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def leading_count(self) -> int:
        """Read a count that format 2 writes as text in either kind of file."""
        if not self.is_binary:
            return self.size()
        self._at = self._data.index(b"\n") + 1
        return int(self._data[: self._at])


def _node_count(kind: int) -> int:
    if kind not in _TYPES:
        raise InputError(
            f"it has elements of type {kind}; only plane meshes of order 1 or 2 are read"
        )
    return _TYPES[kind][2]


def _nodes_2(numbers: _Numbers) -> tuple[Any, Reals]:
    count = numbers.leading_count()
    if numbers.is_binary:
        rows = numbers.take([("tag", "<i4"), ("coordinates", "<f8", 3)], count)
        return rows["tag"], rows["coordinates"]
    rows = numbers.take("<f8", 4 * count).reshape(-1, 4)
    return rows[:, 0], rows[:, 1:]


def _elements_2(numbers: _Numbers) -> Iterator[_Block]:
    found = defaultdict(list)
    left_in_block = 0
    for _ in range(numbers.leading_count()):
        if not numbers.is_binary:
            _, kind, tag_count = numbers.ints(3)
        else:
            if not left_in_block:
                kind, left_in_block, tag_count = numbers.ints(3)
            left_in_block -= 1
            numbers.ints(1)
        row = numbers.ints(tag_count + _node_count(kind))
        found[kind, row[0] if tag_count else 0].append(row[tag_count:])
    for (kind, group), rows in found.items():
        yield kind, group, np.array(rows)


def _entity_groups(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate(numbers.sizes(4)):
        for _ in range(int(count)):
            (tag,) = numbers.ints(1)
            numbers.take("<f8", 6 if dimension else 3)
            groups[dimension, tag] = numbers.ints(numbers.size())
            if dimension:
                numbers.ints(numbers.size())
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[Any, Reals]:
    tags, points = [], []
    for _ in range(int(numbers.sizes(4)[0])):
        dimension, _, is_parametric = numbers.ints(3)
        count, width = numbers.size(), 3 + dimension * is_parametric
        tags.append(numbers.sizes(count))
        points.append(numbers.take("<f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Numbers, groups: dict[tuple[int, int], list[int]]) -> Iterator[_Block]:
    for _ in range(int(numbers.sizes(4)[0])):
        dimension, entity, kind = numbers.ints(3)
        count, width = numbers.size(), 1 + _node_count(kind)
        rows = numbers.sizes(count * width).reshape(count, width)[:, 1:]
        for group in groups.get((dimension, entity)) or [0]:
            yield kind, group, rows
