"""A model as FEMM stores it: nodes joined by segments and arcs, and a block label in each face.

A document is plain data in FEMM's own units, so that a run can store it. References to properties
count from 1, and 0 means none. References to nodes count from 0. Each record's `line` is its line
in the file, or 0 if it came from no file.

Stored runs hold the fields by position, so a new field must go last and have a default.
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
    """The problem definition in the header of a file.

    Attributes:
        frequency: The frequency in Hz, which is zero for a static problem.
        depth: The depth of a planar model, in `unit`.
        polar: Whether prescribed potentials are functions of (r, θ) instead of (x, y).
        outer_z: The centre of the half disc that represents the exterior of an axisymmetric model.
        outer_radius: The radius of that half disc.
        inner_radius: The radius of the half disc that contains the device.
    """

    frequency: float = 0.0
    depth: float = 1.0
    unit: str = "inch"
    axisymmetric: bool = False
    polar: bool = False
    outer_z: float = 0.0
    outer_radius: float = 0.0
    inner_radius: float = 0.0
    comment: str = ""
    precision: float = 1e-8
    min_angle: float = 30.0
    smart_mesh: int = 1
    ac_solver: int = 0
    line: int = 0


class PointProperty(NamedTuple):
    """A line current in A or, if the current is zero, a prescribed potential in Wb/m."""

    name: str = ""
    current_re: float = 0.0
    current_im: float = 0.0
    potential_re: float = 0.0
    potential_im: float = 0.0
    line: int = 0


# The values of BdryType in a .fem file.
PRESCRIBED, SKIN_DEPTH, MIXED, DUAL_IMAGE, PERIODIC, ANTIPERIODIC, GAP, ANTIPERIODIC_GAP = range(8)


class BoundaryProperty(NamedTuple):
    """A boundary condition, whose `kind` says which of the other fields apply.

    A prescribed potential is (a0 + a1 x + a2 y) exp(j phase). A mixed condition has the
    coefficients c0 and c1. A skin-depth condition has a relative `permeability` and a
    `conductivity` in MS/m. An air gap has an `inner_angle` and an `outer_angle`. Angles are in
    degrees.
    """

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


# The values of LamType in a .fem file: three directions of laminations, then six types of wire.
IN_PLANE, ALONG_X, ALONG_Y, MAGNET_WIRE, STRANDED, LITZ, SQUARE_WIRE, CLAD_10, CLAD_15 = range(9)


class Block(NamedTuple):
    """A material, which FEMM calls a block property.

    Attributes:
        mu_x: The relative permeability along x, if the material has no B-H curve.
        mu_y: The relative permeability along y.
        coercivity: The coercive field of a magnet, in A/m.
        J_re: The real part of the source current density, in MA/m².
        J_im: The imaginary part of the source current density.
        conductivity: The conductivity, in MS/m.
        thickness: The thickness of a lamination, in mm.
        lag: The greatest hysteresis lag of a nonlinear material, in degrees.
        lag_x: The hysteresis lag of a linear material along x, in degrees.
        lag_y: The hysteresis lag of a linear material along y.
        lam_type: The direction of the laminations, or the type of wire.
        fill: The stacking factor of the laminations.
        strands: The number of strands in a wire.
        diameter: The diameter of a strand, in mm.
        B: The flux densities of the B-H table, in T.
        H: The field strengths of the B-H table, in A/m.
        density: The density in kg/m³, which a FEMM file cannot store.
    """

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
    """A total current in A, which flows through its labels in series or in parallel."""

    name: str = ""
    current_re: float = 0.0
    current_im: float = 0.0
    in_series: int = 0
    line: int = 0


class Node(NamedTuple):
    """A point of the geometry. `property` is the number of its point property."""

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
    """The maximum element length on a segment, or the maximum degrees per chord of an arc."""
    boundary: int = 0
    hidden: int = 0
    group: int = 0
    line: int = 0


EXTERNAL, DEFAULT = 1, 2  # The bits of a label's flags in a .fem file.
# A label's mesh size is meant for linear elements, and our quadratic elements are made this many
# times larger. The factor is heuristic: a smaller one is more accurate and slower.
QUADRATIC_SIZE_FACTOR = 5


class Label(NamedTuple):
    """A block label, which assigns properties to the face around it.

    Attributes:
        block: The number of the material, or 0 if the face is a hole.
        size: The element size, or a value of zero or less if the size is automatic.
        direction: The direction of magnetization, in degrees.
        flags: A combination of `EXTERNAL` and `DEFAULT`.
        formula: A Lua expression that replaces `direction`, if it is not empty.
    """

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
        """Whether the label also applies to every face that has no label."""
        return bool(self.flags & DEFAULT)


class FemmDocument(NamedTuple):
    """The whole content of a .fem file."""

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
        """Rebuild a document from the nested lists in which a run stores it."""
        kinds: Any = PointProperty, BoundaryProperty, Block, CircuitProperty, Node, Link, Label
        tables: list[Any] = [
            tuple(kind(*(tuple(x) if isinstance(x, list) else x for x in row)) for row in rows)
            for kind, rows in zip(kinds, data[1:], strict=True)
        ]
        return cls(FemmProblem(*data[0]), *tables)


_Located = TypeVar("_Located", Node, Label)


def position(item: Node | Label) -> complex:
    """Return the position of a node or a label as x + iy."""
    return complex(item.x, item.y)


def transformed(item: _Located, motion: Isometry, **changes: Any) -> _Located:
    """Return a node or a label at its transformed position, with any other fields changed."""
    point = motion(position(item))
    return item._replace(x=point.real, y=point.imag, **changes)


def gap_parts(document: FemmDocument) -> list[GapPart]:
    """Return the parts of the air gap in anticlockwise order. Each must have two unbroken rims."""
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
    # The order starts at the part that follows no other, or at any part of a full circle.
    leading_nodes = [first for first in parts if first not in last_nodes.values()] or list(parts)
    return sorted(
        parts.values(), key=lambda part: (part.start - parts[leading_nodes[0]].start) % math.tau
    )


def unique_names(names: list[str]) -> list[str]:
    """Return the names, with a number appended to each one that occurs more than once."""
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
