"""The layout of a model: its visible edges, each with a region on either side.

Two layouts with the same `structure` differ only in the positions of their edges, so the mesh of
one can be morphed onto the other instead of being generated again.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from emdesign.geometry.curves import Curve, Line
from emdesign.materials.bh_curve import MU0
from emdesign.model.conventions import OWN_CONVENTIONS, Conventions, SourceFile
from emdesign.model.parts import METRES, Boundary, Circuit, Mirror, PointCondition, Region, Rotor
from emdesign.model.physics import MAGNETICS, Physics

OUTSIDE = -1
PERIODIC = frozenset(("periodic", "antiperiodic"))


class Edge(NamedTuple):
    """A part of a curve that separates two regions, or a region from the outside.

    Attributes:
        curve: The curve.
        t0: The curve's parameter at the start of the edge.
        t1: The curve's parameter at the end of the edge.
        start: The index of the first vertex in the layout.
        end: The index of the last vertex in the layout.
        left: The index of the region on the left, or `OUTSIDE`.
        right: The index of the region on the right, or `OUTSIDE`.
        condition: The boundary condition, "sliding" on the rotor's circle, and empty elsewhere.
        boundary: The index of the boundary that set the condition, or -1.
        rotation: The angle by which the rotor has rotated the edge from its drawn position, in
            radians.
    """

    curve: Curve
    t0: float
    t1: float
    start: int
    end: int
    left: int
    right: int
    condition: str = ""
    boundary: int = -1
    rotation: float = 0.0

    def at(self, fraction: Any) -> Any:
        """Return the point at a fraction of the edge's range of parameters."""
        return self.curve.at(self.t0 + (self.t1 - self.t0) * fraction)

    @property
    def length(self) -> float:
        """The length, which is exact for a line or an arc and approximate for a spline."""
        if isinstance(self.curve, Line):
            return abs(self.curve.end - self.curve.start) * (self.t1 - self.t0)
        return float(abs(self.curve.velocity((self.t0 + self.t1) / 2))) * (self.t1 - self.t0)

    def direction(self, fraction: Any) -> Any:
        """Return the unit tangent at a fraction of the edge's range of parameters."""
        velocity = self.curve.velocity(self.t0 + (self.t1 - self.t0) * fraction)
        return velocity / abs(velocity)


@dataclass(frozen=True, eq=False)
class Layout:
    """Everything that is needed to mesh and solve a model. Lengths are in the model's unit.

    Attributes:
        axisymmetric: Whether the coordinates are (r, z).
        unit: The name of the length unit.
        depth: The length of a planar model out of the plane.
        regions: The regions, including the air that fills the domain.
        vertices: The points at which edges end.
        edges: The visible edges.
        boundaries: The boundary conditions or electrodes to which the edges refer.
        extent: The diagonal of the device's bounding box, without the surrounding air.
        max_elements: The limit on the number of elements.
        physics: The kind of physics.
        mirrors: The conditions on the mirror planes x = 0 and y = 0 (or z = 0).
        frequency: The frequency, in Hz.
        circuits: The circuits that drive the windings.
        applied_field: The uniform external flux density, in T.
        rotor: The part that rotates, if there is one.
        point_conditions: The prescribed potentials and line currents at vertices.
        chord_joints: The vertices between the chords that approximate an arc. The mesh does not
            treat them as corners.
        conventions: The modelling conventions of the program from which the model came.
        source: The file from which the layout was imported.
        notes: Warnings that the solution reports.
    """

    axisymmetric: bool
    unit: str
    depth: float
    regions: tuple[Region, ...]
    vertices: tuple[complex, ...]
    edges: tuple[Edge, ...]
    boundaries: tuple[Boundary, ...]
    extent: float
    max_elements: int
    physics: Physics = MAGNETICS
    mirrors: tuple[Mirror | None, Mirror | None] = (None, None)
    frequency: float = 0.0
    circuits: tuple[Circuit, ...] = ()
    applied_field: tuple[complex, complex] = (0, 0)
    rotor: Rotor | None = None
    point_conditions: tuple[PointCondition, ...] = ()
    chord_joints: tuple[int, ...] = ()
    conventions: Conventions = OWN_CONVENTIONS
    source: SourceFile | None = None
    notes: tuple[str, ...] = ()

    @property
    def metres(self) -> float:
        """The length of the model's unit, in metres."""
        return METRES[self.unit]

    def out_of_plane_length(self, x: Any) -> Any:
        """Return the length out of the plane at x, both in metres: the depth, or 2πx."""
        return math.tau * x if self.axisymmetric else self.depth * self.metres

    def is_on_axis(self, edge: Edge) -> bool:
        """Return whether an edge lies on the axis of an axisymmetric model."""
        return self.axisymmetric and abs(edge.at(0.5).real) < 1e-6 * self.extent

    @cached_property
    def is_curved(self) -> bool:
        """Whether any edge is an arc or a spline."""
        return not all(isinstance(edge.curve, Line) for edge in self.edges)

    @cached_property
    def conditions(self) -> frozenset[str]:
        """The set of the conditions on the edges."""
        return frozenset([edge.condition for edge in self.edges])

    @cached_property
    def has_eddy_currents(self) -> bool:
        """Whether the model has a frequency or a spinning region."""
        return bool(self.frequency) or any(region.angular_speed for region in self.regions)

    @cached_property
    def skin_depths(self) -> list[float | None]:
        """The smallest skin depth that each region can have, or None without eddy currents."""
        if not self.has_eddy_currents:
            return [None] * len(self.regions)
        return [self._skin_depth(region) for region in self.regions]

    @property
    def structure(self) -> tuple[object, ...]:
        """The topology and the physics, which must be equal for two layouts to share a mesh."""
        permeable = [region.material.is_permeable for region in self.regions]
        physics = self.axisymmetric, self.physics, self.has_eddy_currents, bool(self.frequency)
        points = [(point.vertex, point.potential is None) for point in self.point_conditions]
        return physics, permeable, points, [edge[3:] for edge in self.edges]

    def _skin_depth(self, region: Region) -> float | None:
        # A spinning region is sized for the second space harmonic, seen at twice its speed.
        rate = math.tau * self.frequency + 2 * abs(region.angular_speed)
        if not (rate and region.has_eddy_currents):
            return None
        diffusivity = 1 / (region.material.conductivity * region.material.top_permeability * MU0)
        return math.sqrt(2 * diffusivity / rate) / self.metres
