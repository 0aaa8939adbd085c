"""The conversion of a solved model into a FEMM document.

The solution supplies a point inside each face for its label, and the current of each circuit.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emdesign._types import Indices, Points
from emdesign.errors import InputError
from emdesign.fields.field import Field
from emdesign.fields.magnetic import MagneticField
from emdesign.formats.femm.blocks import material_to_block
from emdesign.formats.femm.document import (
    LITZ,
    QUADRATIC_SIZE_FACTOR,
    Block,
    CircuitProperty,
    FemmDocument,
    FemmProblem,
    Label,
    unique_names,
)
from emdesign.formats.femm.exporter.edges import DocumentEdges
from emdesign.materials.composite import Composite
from emdesign.model.parts import Region
from emdesign.physics.circuits import UNNAMED

# A single turn with uniform current is written as litz wire. Its strands are so many, and so fine,
# that they add no eddy-current loss or energy of their own.
_STRAND_COUNT = 1_000_000
# The factors that are tried, in order, to make a circuit's turns integers, and the relative error
# that is accepted. Both are heuristic: a looser tolerance gives smaller factors.
_TURN_SCALES = (*range(1, 13), *(10**power for power in range(2, 9)))
_TURN_TOLERANCE = 2e-5
# FEMM reads lines of at most a thousand characters, of which the key takes a few.
_MAX_COMMENT_LENGTH = 900
# A conductor's elements are half a skin depth across, but no smaller than its area divided into
# this many squares. The limit is heuristic, and trades accuracy for FEMM's meshing time.
_MAX_CELLS_PER_FACE = 50_000


class _Face(NamedTuple):
    """A connected part of a region, with its elements and its area in m²."""

    region: int
    elements: Indices
    area: float


def document_of(field: Field) -> FemmDocument:
    """Return a solved model as a FEMM document, or raise an `InputError` if FEMM cannot hold it."""
    if not isinstance(field, MagneticField):
        physics = field._layout.physics.name
        raise InputError(f"a .fem file holds a magnetic model, not one of {physics}")
    if field._layout.source is None:
        return _DocumentBuilder(field).document()
    for region in field._layout.regions:
        if not isinstance(region.material, Composite):
            raise InputError(f"region {region.name!r} was added to a FEMM model; draw it in FEMM")
    return cast(FemmDocument, field._layout.source.document)


class _DocumentBuilder:
    def __init__(self, field: MagneticField) -> None:
        self._field, self._layout, self._coupling = field, field._layout, field._problem.coupling
        self._faces = _faces(field)
        self._blocks = {Block("Air"): 1}
        self._circuits: list[CircuitProperty] = []
        self._windings: dict[int, tuple[int, int]] = {}
        """The circuit number and the turns of each face that carries a current."""
        self._remarks: list[str] = []
        self._currents = self._coupling.currents(self._coupling.linkages(field._potential))
        for circuit, members in self._coupling.groups.values():
            self._add_circuit(circuit.name, members, circuit.parallel)

    def document(self) -> FemmDocument:
        """Return the document, in which each region that the user drew has a group of its own."""
        layout = self._layout
        drawn = [index for index, region in enumerate(layout.regions) if not region.is_filler]
        groups = [0] * (len(layout.regions) - len(drawn)) + list(range(1, len(drawn) + 1))
        edges = DocumentEdges(self._field._mesh, groups)
        boundaries, nodes, links = edges.tables()
        labels = [self._label(i, face, groups[face.region]) for i, face in enumerate(self._faces)]
        group_names = ", ".join(f"{groups[index]} {layout.regions[index].name}" for index in drawn)
        comment = " ".join(["Written by emdesign.", *self._remarks, f"Groups: {group_names}"])
        problem = FemmProblem(
            layout.frequency,
            1.0 if layout.axisymmetric else layout.depth,
            layout.unit,
            layout.axisymmetric,
            comment=comment[:_MAX_COMMENT_LENGTH],
            **(edges.outer if layout.axisymmetric else {}),
        )
        properties = map(_with_unique_names, (boundaries, self._blocks, self._circuits))
        boundaries, blocks, circuits = properties
        return FemmDocument(
            problem, (), boundaries, blocks, circuits, nodes, links, (*labels, *edges.labels)
        )

    def _add_circuit(self, name: str, members: list[int], parallel: bool) -> None:
        """Add FEMM circuits that carry the solved currents of these branches.

        FEMM's circuits prescribe only a current, through labels in series or through solid
        conductors in parallel. Any other circuit becomes one FEMM circuit for each branch.
        """
        branches, regions = [self._coupling.branches[m] for m in members], self._layout.regions
        if branches[0].region == UNNAMED:
            conducts = np.zeros(len(self._field._mesh.topology.regions), dtype=bool)
            conducts[branches[0].elements] = True
            faces = [i for i, face in enumerate(self._faces) if conducts[face.elements[0]]]
            name = f"eddy currents in {regions[self._faces[faces[0]].region].name}"
            return self._connect(name, 0, dict.fromkeys(faces, 1), in_series=False)
        turns: dict[int, float] = {}
        for branch in branches:
            areas = {i: f.area for i, f in enumerate(self._faces) if f.region == branch.region}
            total_turns = getattr(regions[branch.region].winding, "turns", 0)
            region_area = sum(areas.values())
            for index, area in areas.items():
                turns[index] = total_turns * (1 if branch.is_solid else area / region_area)
        currents = self._currents[members]
        solid = [b.region for b in branches if b.is_solid]
        is_split = sum(face.region in solid for face in self._faces) > len(solid)
        are_like_solids = len(solid) == len(branches) and len({*turns.values()}) == 1
        if are_like_solids and (parallel or (len(solid) == 1 and is_split)):
            total_current = next(iter(turns.values())) * currents.sum()
            return self._connect(name, total_current, dict.fromkeys(turns, 1), in_series=False)
        if len(members) == 1 or not (parallel or is_split):
            return self._connect(name, currents[0], turns, in_series=True)
        self._remarks.append(f"Each branch of {name} is a circuit with the current that it had.")
        for member, branch in zip(members, branches, strict=True):
            self._add_circuit(regions[branch.region].name, [member], False)
        return None

    def _connect(self, name: str, current: complex, turns: dict[int, Any], in_series: bool) -> None:
        """Add a circuit with the given turns on each face, scaled to integers as FEMM requires."""
        counts = np.array(list(turns.values()))
        integer_scales = (
            k
            for k in _TURN_SCALES
            if np.allclose(k * counts, (k * counts).round(), _TURN_TOLERANCE, 0)
        )
        if (scale := next(integer_scales, _TURN_SCALES[-1])) > 1:
            self._remarks.append(
                f"For whole turns, {name} has {scale} times its turns and flux linkage, "
                f"and 1/{scale} of its current."
            )
        current = complex(current) / scale
        self._circuits.append(CircuitProperty(name, current.real, current.imag, int(in_series)))
        for face, count in turns.items():
            self._windings[face] = len(self._circuits), round(scale * count)

    def _label(self, number: int, face: _Face, group: int) -> Label:
        layout, region = self._layout, self._layout.regions[face.region]
        if region.angular_speed:
            raise InputError(f"region {region.name!r} spins, which FEMM cannot model")
        operators = self._field._operators
        points = operators.points(face.elements)
        centroid = (
            complex(points[:, operators.areas[0, face.elements].argmax()].mean()) / layout.metres
        )
        circuit, turns = self._windings.get(number, (0, 1))
        block = Block("Air") if region.is_filler else self._block(region, face, turns)
        direction, formula = 0.0, ""
        if region.direction is not None:
            x, y = self._field._laws[face.region].direction(points.ravel())
            direction, formula = _direction(region, x + 1j * y, points.ravel() / layout.metres)
        if block.mu_x != block.mu_y:
            if formula or abs(math.remainder(direction, 90)) > 1e-6:
                raise InputError(f"FEMM needs the axis of region {region.name!r} along x or y")
            if round(direction / 90) % 2:
                block = block._replace(mu_x=block.mu_y, mu_y=block.mu_x)
        size = (region.mesh_size or math.inf) / QUADRATIC_SIZE_FACTOR
        if depth := layout.skin_depths[face.region]:
            size = min(
                size, max(depth / 2, math.sqrt(face.area / _MAX_CELLS_PER_FACE) / layout.metres)
            )
        return Label(
            centroid.real,
            centroid.imag,
            self._blocks.setdefault(block, len(self._blocks) + 1),
            size if size < math.inf else -1,
            circuit if turns else 0,
            direction,
            group,
            turns or 1,
            formula=formula,
        )

    def _block(self, region: Region, face: _Face, turns: int) -> Block:
        block, winding = material_to_block(region.material), region.winding
        if winding is None or winding.solid:
            return block
        is_uniform = abs(turns) > 1 or not (self._layout.frequency or self._layout.axisymmetric)
        if is_uniform or not block.conductivity:
            return block._replace(conductivity=block.conductivity * winding.fill)
        # FEMM treats a single turn as solid, unless it is stranded or does not conduct.
        if region.material.is_magnetic or not turns:
            return block._replace(conductivity=0.0)
        diameter = 1e3 * math.sqrt(4 / math.pi * winding.fill * face.area / _STRAND_COUNT)
        return block._replace(lam_type=LITZ, strands=_STRAND_COUNT, diameter=diameter)


def _faces(field: Field) -> list[_Face]:
    """Return the connected parts of each region."""
    topology = field._mesh.topology
    # Two elements of a region are neighbours if they share a midside node.
    keys = topology.regions[:, None] * topology.node_count + topology.triangles[:, 3:]
    facets = np.unique(keys, return_inverse=True)[1].ravel()
    incidence = sparse.csr_array((np.ones(keys.size), (np.arange(keys.size) // 3, facets)))
    count, parts = connected_components(incidence @ incidence.T, directed=False)
    members = (np.flatnonzero(parts == part) for part in range(count))
    areas = field._operators.areas
    return [_Face(int(topology.regions[e[0]]), e, float(areas[:, e].sum())) for e in members]


def _direction(region: Region, directions: Points, points: Points) -> tuple[float, str]:
    """Return an angle in degrees, and a formula for the angle if it is not constant.

    A formula is found if the angle is linear in the polar angle, or linear in x and y.

    Args:
        region: The region, which is named in the error.
        directions: The unit direction at each point, as x + iy.
        points: The points, in the model's unit.
    """

    def offset(degrees: Any) -> float | None:
        rest = directions * np.exp(-1j * np.radians(degrees))
        is_constant = abs(rest - rest[0]).max() < 1e-6
        return round(math.degrees(np.angle(rest[0])), 9) if is_constant else None

    if (constant := offset(0)) is not None:
        return constant, ""
    # Both formulas are fitted at the two points nearest the first, and checked at all points.
    nearest = abs(points - points[0]).argsort()[1:3]
    changes, steps = (
        np.angle(directions[nearest] / directions[0], deg=True),
        points[nearest] - points[0],
    )
    polar_steps = np.angle(points[nearest] / points[0], deg=True)
    order = float(polar_steps @ changes / (polar_steps @ polar_steps))
    if (constant := offset(order * np.angle(points, deg=True))) is not None:
        return constant, f"{order:.10g}*theta{constant:+.10g}"
    a, b = np.linalg.lstsq(np.column_stack([steps.real, steps.imag]), changes)[0]
    if (constant := offset(a * points.real + b * points.imag)) is not None:
        return constant, f"{a:.12g}*x{b:+.12g}*y{constant:+.10g}"
    raise InputError(
        f"the direction of region {region.name!r} is linear neither in the polar angle nor in "
        "x and y, so no formula for it can be written"
    )


def _with_unique_names(properties: Any) -> tuple[Any, ...]:
    """Return the properties with unique names, as FEMM's editor identifies them by name."""
    names = unique_names([each.name for each in properties])
    return tuple(each._replace(name=name) for each, name in zip(properties, names, strict=True))
