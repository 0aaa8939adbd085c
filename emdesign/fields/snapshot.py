"""A field as plain data: all that figures and exports need, with no solver behind it."""

from __future__ import annotations

import cmath
import io
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from emdesign._types import Indices, Points, Reals
from emdesign.fields.bands import band_positions
from emdesign.fields.conduction import ConductionField
from emdesign.fields.field import Field, Probe
from emdesign.fields.packing import TOLERANCE, Equation, NodalField, pack, unpack
from emdesign.fields.recovery import recover
from emdesign.geometry.curves import Arc, Curve, Line, Spline
from emdesign.mesh.element import BARYCENTRIC_NODES, TO_VERTEX_NODES
from emdesign.model.layout import PERIODIC, Layout
from emdesign.model.parts import METRES, Mirror, Region
from emdesign.model.physics import CONDUCTION, MAGNETICS, PHYSICS_BY_NAME, Physics


class RegionLabel(NamedTuple):
    """A region's name and material, and its role in figures: coil, magnet, iron, air or other."""

    name: str
    material: str
    role: str


class Border(NamedTuple):
    """The part of a curve from t0 to t1, with the regions on its two sides. -1 is the outside."""

    curve: Curve
    t0: float
    t1: float
    left: int
    right: int


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A solved field at the nodes of its mesh, with the outlines of its regions.

    Lengths are in `unit`. Each region has its own nodes, since the fields jump between regions.
    The potential, its derivative and the response are phasors if the field alternates. Stored
    snapshots hold them under the keys A, B and H, whatever their physics.
    """

    physics: Physics
    axisymmetric: bool
    unit: str
    mirrors: tuple[Mirror | None, Mirror | None]
    labels: tuple[RegionLabel, ...]
    borders: tuple[Border, ...]
    nodes: Points
    mesh_nodes: Indices
    """The number of each node in the connected mesh."""
    triangles: Indices
    regions: Indices
    potential: Reals
    derivative: Reals
    response: Reals
    probe: Probe | None
    sectors: int = 1
    """The number of copies that make up the whole device around the origin."""
    cuts: tuple[int, ...] = ()
    """The borders that are periodic sides."""
    bands: Points | None = None
    """The positions of a band of particles, of shape (times, streamlines)."""
    femm_document: Sequence[Any] | str = "the run was stored without its model"
    """The model in FEMM's terms as JSON data, or a sentence that says why it has none."""

    def to_bytes(self, tolerance: float = TOLERANCE) -> bytes:
        """Return a NumPy .npz archive with a JSON header. It is part of the run store's format.

        The nodes are renumbered, and the values are rounded. The derivative and the response keep
        a relative error within the tolerance, which must be at least 1e-7.
        """
        header = {
            "physics": self.physics.name,
            "axisymmetric": self.axisymmetric,
            "unit": self.unit,
            "mirrors": self.mirrors,
            "sectors": self.sectors,
            "cuts": self.cuts,
            "sketch": self.femm_document,
            "labels": self.labels,
            "borders": [[_curve_to_json(curve), *rest] for curve, *rest in self.borders],
        }
        field = NodalField(*(getattr(self, name) for name in NodalField._fields))
        arrays: dict[str, Any] = {
            "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
            **pack(field, _equation(header), tolerance),
        }
        if self.probe is not None:
            arrays.update(probe_points=self.probe.points, probe_B=self.probe.derivative)
        if self.bands is not None:
            arrays.update(bands=self.bands)
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Snapshot:
        """Read an archive of any store format."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                arrays = dict(archive)
        except zlib.error as error:
            raise ValueError(f"a field cannot be decompressed: {error}") from None
        header = json.loads(arrays["header"].tobytes())
        field = unpack(arrays, _equation(header)) if "corners" in arrays else _plain_field(arrays)
        probed = "probe_points" in arrays
        return cls(
            physics=_stored_physics(header),
            axisymmetric=header["axisymmetric"],
            unit=header["unit"],
            mirrors=(header["mirrors"][0], header["mirrors"][1]),
            labels=tuple(RegionLabel(*label) for label in header["labels"]),
            borders=tuple(Border(_curve_from_json(c), *rest) for c, *rest in header["borders"]),
            sectors=header["sectors"],
            cuts=tuple(header["cuts"]),
            bands=arrays.get("bands"),
            femm_document=header.get("sketch", cls.femm_document),
            probe=Probe(arrays["probe_points"], arrays["probe_B"]) if probed else None,
            **field._asdict(),
        )


def _plain_field(arrays: dict[str, Any]) -> NodalField:
    """Return a field of store format 1, whose arrays are not packed."""
    indices = (arrays[name].astype(np.intp) for name in ("mesh_nodes", "triangles", "regions"))
    values = (arrays[name].astype(arrays["A"].dtype) for name in "ABH")
    return NodalField(arrays["nodes"], *indices, *values)


def _equation(header: dict[str, Any]) -> Equation:
    is_curl = _stored_physics(header).has_vector_potential
    return Equation(is_curl, header["axisymmetric"], METRES[header["unit"]])


def _stored_physics(header: dict[str, Any]) -> Physics:
    """Return the physics that a header names. Store format 1 says only whether it is magnetic."""
    if "physics" in header:
        return PHYSICS_BY_NAME[header["physics"]]
    return MAGNETICS if header["magnetic"] else CONDUCTION


def take_snapshot(field: Field) -> Snapshot:
    """Return the snapshot of a field, with its derivative recovered at the nodes."""
    mesh = field._mesh
    layout, topology = mesh.layout, mesh.topology
    keys = topology.regions[:, None] * topology.node_count + topology.triangles
    _, first, triangles = np.unique(keys, return_index=True, return_inverse=True)
    order = first.argsort()
    triangles = order.argsort()[triangles].reshape(keys.shape)
    elements, local = np.divmod(first[order], 6)
    mesh_nodes = topology.triangles[elements, local]
    derivative = _nodal_derivative(field, triangles, elements, local)
    stream = field._stream if isinstance(field, ConductionField) else None
    return Snapshot(
        physics=layout.physics,
        axisymmetric=layout.axisymmetric,
        unit=layout.unit,
        mirrors=layout.mirrors,
        labels=tuple(
            RegionLabel("air" if r.is_filler else r.name, r.material.name, role_of(r))
            for r in layout.regions
        ),
        borders=tuple(Border(e.curve, e.t0, e.t1, e.left, e.right) for e in layout.edges),
        nodes=mesh.nodes[mesh_nodes],
        mesh_nodes=mesh_nodes,
        triangles=triangles,
        regions=topology.regions,
        potential=field._potential[mesh_nodes],
        derivative=derivative,
        response=field._response(elements, derivative, mesh.nodes[mesh_nodes] * layout.metres),
        probe=field._probe,
        sectors=_sectors(layout),
        cuts=tuple(i for i, edge in enumerate(layout.edges) if edge.condition in PERIODIC),
        bands=None if stream is None else band_positions(mesh, field._potential, stream),
    )


def _nodal_derivative(field: Field, triangles: Indices, elements: Indices, local: Indices) -> Reals:
    """Return the derivative at each node, which is given by an element and its place in that."""
    mesh, values = field._mesh, field._derivative
    derivative = np.zeros((2, len(elements)), dtype=values.dtype)
    has_skin = np.array([depth is not None for depth in mesh.layout.skin_depths])
    in_skin = has_skin[mesh.topology.regions]
    # No polynomial follows a skin across its layers, so there the elements' values are averaged.
    own = BARYCENTRIC_NODES.T @ TO_VERTEX_NODES @ values[..., in_skin]
    nodes = triangles[in_skin].T.ravel()
    for total, part in zip(derivative, own / np.bincount(nodes)[nodes].reshape(6, -1), strict=True):
        np.add.at(total, nodes, part.ravel())
    if len(rest := np.flatnonzero(~in_skin[elements])):
        # Points are recovered in blocks. In the order of a tree, a block's points share their fits.
        points = mesh.nodes[mesh.topology.triangles[elements[rest], local[rest]]]
        order = KDTree(np.column_stack([points.real, points.imag]), 64, False).indices
        rest, barycentric = rest[order], BARYCENTRIC_NODES[:, local[rest[order]]]
        derivative[:, rest] = recover(
            field._operators, values, points[order], elements[rest], barycentric
        )
    return derivative


def _sectors(layout: Layout) -> int:
    """Return the number of sectors in the whole device, or 1 if it is not cut into sectors."""
    sides = [b.curves for b in layout.boundaries if b.condition in PERIODIC]
    ends = np.array([(curves[0].start, curves[-1].end) for curves in sides]).reshape(-1, 2, 2)
    first, second = ends.swapaxes(0, 1).reshape(2, -1)
    if layout.axisymmetric or not (angle := np.angle(np.vdot(first, second))):
        return 1
    count = round(math.tau / abs(angle))
    turn = cmath.rect(1, math.copysign(math.tau / count, angle))
    return count if np.allclose(first * turn, second, rtol=0, atol=1e-3 * layout.extent) else 1


def role_of(region: Region) -> str:
    """Return the role by which figures colour a region."""
    if region.is_filler:
        return "air"
    if region.winding is not None or region.current_density:
        return "coil"
    if region.material.remanence:
        return "magnet"
    if region.material.is_permeable:
        return "iron"
    return "air" if region.material.name == "air" else "other"


def _curve_to_json(curve: Curve) -> dict[str, Any]:
    def pairs(*points: complex | None) -> list[list[float] | None]:
        return [None if point is None else [point.real, point.imag] for point in points]

    if isinstance(curve, Line):
        return {"line": pairs(*curve)}
    if isinstance(curve, Arc):
        return {"arc": pairs(curve.start, curve.end, curve.center), "sweep": curve.sweep}
    directions = pairs(curve.start_direction, curve.end_direction)
    return {"spline": pairs(*curve.points), "directions": directions}


def _curve_from_json(data: dict[str, Any]) -> Curve:
    def points(key: str) -> list[Any]:
        return [pair and complex(*pair) for pair in data[key]]

    if "line" in data:
        return Line(*points("line"))
    if "arc" in data:
        start, end, center = points("arc")
        return Arc(start, end, center, data["sweep"])
    return Spline(tuple(points("spline")), *points("directions"))
