"""A model as FEMM holds it: nodes joined by segments and arcs, and a label in each face.

It is plain data in FEMM's own units, so that a run can store it. A reference to a property counts
from 1, and 0 means none. `line` is where a file gave the item. Stored runs hold the fields by
position, so a new one goes last and has a default.
"""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from emdesign.geometry.curves import Isometry
from emdesign.model.parts import GapPart


class FemmProblem(NamedTuple):
    frequency: float = 0.0
    depth: float = 1.0
    unit: str = "inch"
    axisymmetric: bool = False
    polar: bool = False
    outer_z: float = 0.0
    """The centre of the half disc that stands for the space outside. Its radius follows, and then
    that of the half disc which holds the device."""
    outer_radius: float = 0.0
    inner_radius: float = 0.0
    comment: str = ""
    precision: float = 1e-8
    min_angle: float = 30.0
    smart_mesh: int = 1
    ac_solver: int = 0
    line: int = 0


class PointProperty(NamedTuple):
    name: str = ""
    current_re: float = 0.0
    current_im: float = 0.0
    potential_re: float = 0.0
    potential_im: float = 0.0
    line: int = 0


PRESCRIBED, SKIN_DEPTH, MIXED, DUAL_IMAGE, PERIODIC, ANTIPERIODIC, GAP, ANTIPERIODIC_GAP = range(8)


class BoundaryProperty(NamedTuple):
    name: str = ""
    kind: int = PRESCRIBED
    a0: float = 0.0
    a1: float = 0.0
    a2: float = 0.0
    phase: float = 0.0
    c0_re: float = 0.0
    c0_im: float = 0.0
    c1_re: float = 0.0
    c1_im: float = 0.0
    permeability: float = 0.0
    conductivity: float = 0.0
    inner_angle: float = 0.0
    outer_angle: float = 0.0
    line: int = 0


IN_PLANE, ALONG_X, ALONG_Y, MAGNET_WIRE, STRANDED, LITZ, SQUARE_WIRE, CLAD_10, CLAD_15 = range(9)


class Block(NamedTuple):
    """A material. J is in MA/m², conductivity in MS/m, and thickness and diameter in mm."""

    name: str = ""
    mu_x: float = 1.0
    mu_y: float = 1.0
    coercivity: float = 0.0
    J_re: float = 0.0
    J_im: float = 0.0
    conductivity: float = 0.0
    thickness: float = 0.0
    lag: float = 0.0
    lag_x: float = 0.0
    lag_y: float = 0.0
    lam_type: int = IN_PLANE
    fill: float = 1.0
    strands: int = 0
    diameter: float = 0.0
    B: tuple[float, ...] = ()
    H: tuple[float, ...] = ()
    density: float | None = None
    """In kg/m³. A file has no place for it."""
    line: int = 0


# fmt: off
BLOCK_KEYS = {
    "BlockName": "name", "Mu_x": "mu_x", "Mu_y": "mu_y", "H_c": "coercivity", "J_re": "J_re",
    "J_im": "J_im", "Sigma": "conductivity", "d_lam": "thickness", "Phi_h": "lag",
    "Phi_hx": "lag_x", "Phi_hy": "lag_y", "LamType": "lam_type", "LamFill": "fill",
    "NStrands": "strands", "WireD": "diameter",
}
"""The field of a `Block` that each key of a model file or a material library gives."""
# fmt: on


class CircuitProperty(NamedTuple):
    name: str = ""
    current_re: float = 0.0
    current_im: float = 0.0
    in_series: int = 0
    line: int = 0


class Node(NamedTuple):
    x: float
    y: float
    property: int = 0
    group: int = 0
    line: int = 0


class Link(NamedTuple):
    """A segment, or an arc that sweeps `angle` degrees anticlockwise."""

    start: int
    end: int
    angle: float = 0.0
    size: float = -1.0
    """The longest element on a segment, or the most degrees in a chord of an arc."""
    boundary: int = 0
    hidden: int = 0
    group: int = 0
    line: int = 0


EXTERNAL, DEFAULT = 1, 2
QUADRATIC_SIZE_FACTOR = 5
"""A label's size is for linear elements. Quadratic ones do as well when this many times larger."""


class Label(NamedTuple):
    """Without a block, it marks a hole."""

    x: float
    y: float
    block: int = 0
    size: float = -1.0
    circuit: int = 0
    direction: float = 0.0
    group: int = 0
    turns: int = 1
    flags: int = 0
    formula: str = ""
    line: int = 0

    @property
    def is_default(self) -> bool:
        return bool(self.flags & DEFAULT)


class FemmDocument(NamedTuple):
    problem: FemmProblem
    points: tuple[PointProperty, ...]
    boundaries: tuple[BoundaryProperty, ...]
    blocks: tuple[Block, ...]
    circuits: tuple[CircuitProperty, ...]
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    labels: tuple[Label, ...]

    @classmethod
    def from_json(cls, data: Sequence[Any]) -> FemmDocument:
        kinds: Any = PointProperty, BoundaryProperty, Block, CircuitProperty, Node, Link, Label
        tables: list[Any] = [
            tuple(kind(*(tuple(x) if isinstance(x, list) else x for x in row)) for row in rows)
            for kind, rows in zip(kinds, data[1:], strict=True)
        ]
        return cls(FemmProblem(*data[0]), *tables)


_Located = TypeVar("_Located", Node, Label)


def position(item: Node | Label) -> complex:
    return complex(item.x, item.y)


def transformed(item: _Located, motion: Isometry, **changes: Any) -> _Located:
    point = motion(position(item))
    return item._replace(x=point.real, y=point.imag, **changes)


def gap_parts(document: FemmDocument) -> list[GapPart]:
    """The parts of the air gap, in anticlockwise order. Each must have two unbroken rims."""
    rims: dict[int, list[Link]] = {}
    for link in document.links:
        if link.boundary and document.boundaries[link.boundary - 1].kind >= GAP:
            rims.setdefault(link.boundary, []).append(link)
    parts, last_nodes = {}, {}
    for number, links in rims.items():
        radii = [abs(position(document.nodes[link.start])) for link in links]
        middle = (min(radii) + max(radii)) / 2
        outer = [link for link, radius in zip(links, radii, strict=True) if radius > middle]
        starts, ends = {link.start for link in outer}, {link.end for link in outer}
        first, boundary = min(starts - ends or starts), document.boundaries[number - 1]
        last_nodes[first] = min(ends - starts or starts)
        parts[first] = GapPart(
            number,
            cmath.phase(position(document.nodes[first])),
            math.radians(sum(link.angle for link in outer)),
            1 if boundary.kind == GAP else -1,
            math.radians(boundary.inner_angle - boundary.outer_angle),
        )
    leading_nodes = [first for first in parts if first not in last_nodes.values()] or list(parts)
    return sorted(
        parts.values(), key=lambda part: (part.start - parts[leading_nodes[0]].start) % math.tau
    )


def unique_names(names: list[str]) -> list[str]:
    """A name that repeats is numbered."""
    counts, taken, last_number = Counter(names), set(names), Counter[str]()
    result = []
    for name in names:
        numbered = name
        while counts[name] > 1 and numbered in taken:
            last_number[name] += 1
            numbered = f"{name} {last_number[name]}"
        taken.add(numbered)
        result.append(numbered)
    return result
