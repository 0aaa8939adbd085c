"""A model resolved into what can be seen of it: edges, with a region on either side.

Two layouts with the same `structure` differ only in where their edges lie, so the mesh of one can
be moved onto the other. That is the test on which the fast path rests.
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
    """The part of a curve from t0 to t1. The integers index a layout's vertices and regions."""

    curve: Curve
    t0: float
    t1: float
    start: int
    end: int
    left: int
    right: int
    condition: str = ""
    """A boundary's condition, "sliding" on the rotor's circle, and empty elsewhere."""
    boundary: int = -1
    """The index of the boundary that set the condition, if one did."""
    turned: float = 0.0
    """The radians by which the rotor has carried it from where it was drawn."""

    def at(self, fraction: Any) -> Any:
        return self.curve.at(self.t0 + (self.t1 - self.t0) * fraction)

    @property
    def length(self) -> float:
        """Exact for a line or an arc, and near enough for a spline."""
        if isinstance(self.curve, Line):
            return abs(self.curve.end - self.curve.start) * (self.t1 - self.t0)
        return float(abs(self.curve.velocity((self.t0 + self.t1) / 2))) * (self.t1 - self.t0)

    def direction(self, fraction: Any) -> Any:
        velocity = self.curve.velocity(self.t0 + (self.t1 - self.t0) * fraction)
        return velocity / abs(velocity)


@dataclass(frozen=True, eq=False)
class Layout:
    """Lengths are in the model's unit."""

    axisymmetric: bool
    unit: str
    depth: float
    regions: tuple[Region, ...]
    vertices: tuple[complex, ...]
    edges: tuple[Edge, ...]
    boundaries: tuple[Boundary, ...]
    extent: float
    """The diagonal of the device, without the air round it."""
    max_elements: int
    physics: Physics = MAGNETICS
    mirrors: tuple[Mirror | None, Mirror | None] = (None, None)
    frequency: float = 0.0
    circuits: tuple[Circuit, ...] = ()
    applied_field: tuple[complex, complex] = (0, 0)
    rotor: Rotor | None = None
    point_conditions: tuple[PointCondition, ...] = ()
    chord_joints: tuple[int, ...] = ()
    """The vertices between the chords of an arc, which are too blunt to count as corners."""
    conventions: Conventions = OWN_CONVENTIONS
    source: SourceFile | None = None
    notes: tuple[str, ...] = ()
    """Warnings for the solution to pass on."""

    @property
    def metres(self) -> float:
        return METRES[self.unit]

    def length_across(self, x: Any) -> Any:
        """The body's length out of the plane at x, both in metres: its depth, or once round."""
        return math.tau * x if self.axisymmetric else self.depth * self.metres

    def is_on_axis(self, edge: Edge) -> bool:
        return self.axisymmetric and abs(edge.at(0.5).real) < 1e-6 * self.extent

    @cached_property
    def is_curved(self) -> bool:
        return not all(isinstance(edge.curve, Line) for edge in self.edges)

    @cached_property
    def conditions(self) -> frozenset[str]:
        return frozenset([edge.condition for edge in self.edges])

    @property
    def has_eddy_currents(self) -> bool:
        return bool(self.frequency) or any(region.angular_speed for region in self.regions)

    @cached_property
    def skin_depths(self) -> list[float | None]:
        """For each region with eddy currents, the least that it may have."""
        if not self.has_eddy_currents:
            return [None] * len(self.regions)
        return [self._skin_depth(region) for region in self.regions]

    @property
    def structure(self) -> tuple[object, ...]:
        permeable = [region.material.is_permeable for region in self.regions]
        physics = self.axisymmetric, self.physics, self.has_eddy_currents, bool(self.frequency)
        points = [(point.vertex, point.potential is None) for point in self.point_conditions]
        return physics, permeable, points, [edge[3:] for edge in self.edges]

    def _skin_depth(self, region: Region) -> float | None:
        # A spinning region sees the field's second harmonic in space at twice its own speed.
        rate = math.tau * self.frequency + 2 * abs(region.angular_speed)
        if not (rate and region.has_eddy_currents):
            return None
        diffusivity = 1 / (region.material.conductivity * region.material.top_permeability * MU0)
        return math.sqrt(2 * diffusivity / rate) / self.metres
