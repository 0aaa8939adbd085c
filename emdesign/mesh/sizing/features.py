"""The element sizes that the corners of a layout need.

The field varies fastest at corners, on the scale of the distance to the next magnetic surface, and
becomes smoother away from them. No size depends on the currents, so one mesh serves every
excitation.
"""

import cmath
import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from emdesign._types import Points, Reals
from emdesign.mesh.sizing.chords import Chords
from emdesign.mesh.sizing.cones import least_sizes
from emdesign.mesh.sizing.grading import FINE, Grading, grading_for
from emdesign.model.layout import OUTSIDE, Layout

# The limits in this module are heuristic choices, which trade accuracy against elements.

# Two edges that leave a vertex within this angle form a cusp. The size at a cusp is this fraction
# of the distance to the next edge, in place of `Grading.any_vertex`.
_CUSP_ANGLE = math.radians(15)
_CUSP_SIZE = 0.02
# A gap counts as at least this fraction of the layout's extent, so a narrower gap gets long, thin
# elements instead of very many.
MIN_GAP = 1e-3
# A conductor is meshed like iron if its skin depth is below this fraction of the extent.
_SHIELDING_SKIN_DEPTH = 0.05
# The size that a flat vertex asks for is at least this fraction of the extent. Otherwise a curve
# that is drawn as many chords would be refined like a corner at each joint.
_MIN_FLAT_VERTEX_SIZE = 0.01
# A corner counts as singular if the surface turns by more than this fraction of a right angle. At
# 30°, the field at the corner grows by a tenth each time the element size is halved.
_SINGULAR_BEND = 1 / 3
# A current is singular where the interior angle exceeds 180°, or 90° at the end of an electrode.
# This factor on those angles lets nearly straight and nearly square vertices count as smooth.
_SMOOTH_ANGLE_MARGIN = 1.05

_Ray = tuple[complex, int, int]
"""An edge as it leaves a vertex: its direction, and the regions to its left and right."""


class SizeSources(NamedTuple):
    """Size sources: points, each with the element size that is needed there."""

    points: Points
    sizes: Reals

    def sizes_at(self, points: Points, growth: float) -> Reals:
        """Return the smallest size at each point, if sizes grow by `growth` per unit distance."""
        return least_sizes(self.points, self.sizes, points, growth)


NO_SOURCES = SizeSources(np.empty(0, dtype=np.complex128), np.empty(0))


def feature_sizes(
    layout: Layout, chords: Chords, grading: Grading | None = None
) -> tuple[SizeSources, SizeSources, Grading]:
    """Return the size sources around the corners, those at the tips of iron, and the grading.

    If no grading is given, it is chosen from the number of corners.
    """
    vertices = np.array(layout.vertices)
    rays = _rays(layout)
    materials = [region.material for region in layout.regions]
    if not layout.physics.has_vector_potential:
        return *_conduction_sizes(layout, chords, rays, grading or FINE), grading or FINE
    permeable = _acts_as_iron(layout)
    iron_bend = np.array([_bend(incident, permeable) for incident in rays])
    magnets = [m.remanence > 0 for m in materials]
    magnet_bend = np.array([_bend(incident, magnets) for incident in rays])
    iron_bend[list(layout.chord_joints)] = magnet_bend[list(layout.chord_joints)] = np.nan

    # For each edge and each of its sides, `solid` says whether iron lies on that side, and
    # `surface` says whether magnetic material or the outside lies on the opposite side.
    sides = np.array([(edge.left, edge.right) for edge in layout.edges])
    solid = np.array([*permeable, False])[sides]
    surface = (np.array([*(m.is_magnetic for m in materials), True])[sides] | solid)[:, ::-1]
    own = np.arange(len(vertices))[:, None]
    across_air = chords.to_nearest_edge(vertices, own, surface & ~solid & (sides != OUTSIDE))
    across_iron = chords.to_nearest_edge(vertices, own, solid)
    shortest = np.full(len(vertices), np.inf)
    np.minimum.at(shortest, chords.ends, chords.lengths[:, None])

    def local_length(offset: Points) -> Reals:
        return np.asarray(np.maximum(np.minimum(abs(offset), shortest), MIN_GAP * layout.extent))

    def sharpness(bend: Reals) -> Reals:
        # The square root keeps a slight bend refined, because the field there is still singular.
        return np.sqrt(np.fmax(bend, 1e-18))

    gap = np.maximum(abs(across_air), MIN_GAP * layout.extent)
    is_cusp = np.array([_is_cusp(incident) for incident in rays])
    to_air, to_edge = local_length(across_air), local_length(chords.to_nearest_edge(vertices, own))
    corner_scale = np.minimum(
        to_air / sharpness(iron_bend), local_length(across_iron) / sharpness(-iron_bend)
    )

    def at_vertices(grading: Grading) -> Reals:
        flat = np.maximum(grading.flat_vertex * to_air, _MIN_FLAT_VERTEX_SIZE * layout.extent)
        sizes = [
            np.where(is_cusp, _CUSP_SIZE, grading.any_vertex) * to_edge,
            grading.iron_corner * corner_scale,
            grading.magnet_edge * to_air / sharpness(abs(magnet_bend)),
            np.where(np.isnan(iron_bend), np.inf, flat),
        ]
        return np.asarray(np.min(sizes, axis=0))

    grading = grading or grading_for(at_vertices(FINE), layout, any(permeable))
    # The fringing flux of a corner reaches the facing surface up to a gap's width to either side.
    facing = np.isfinite(gap) & (iron_bend > 0)
    rays_across = across_air[facing] * np.array([[1 - 1j], [1], [1 + 1j]])
    facing_sizes = (
        grading.facing_surface
        * np.maximum(abs(rays_across), gap[facing])
        / sharpness(iron_bend[facing])
    )
    points = np.append(vertices, vertices[facing] + rays_across)
    features = SizeSources(points, np.append(at_vertices(grading), facing_sizes))
    return features, SizeSources(vertices, grading.tip * corner_scale), grading


def corners_of_iron(layout: Layout) -> list[int]:
    """Return the vertices at which the surface of iron turns enough to make the field singular."""
    permeable = [region.material.is_permeable for region in layout.regions]
    bends = enumerate(_bend(incident, permeable) for incident in _rays(layout))
    return [
        vertex
        for vertex, bend in bends
        if abs(bend) > _SINGULAR_BEND and vertex not in layout.chord_joints
    ]


def singular_vertices(layout: Layout) -> list[int]:
    """Return the vertices near which the derivative of the potential is unbounded."""
    rays = _rays(layout)
    if not layout.physics.has_vector_potential:
        return [vertex for vertex, smooth in enumerate(_is_smooth(layout, rays)) if not smooth]
    solids = _acts_as_iron(layout), [r.material.remanence > 0 for r in layout.regions]
    joints = set(layout.chord_joints)
    return [
        vertex
        for vertex, incident in enumerate(rays)
        if vertex not in joints and any(abs(_bend(incident, s)) > _SINGULAR_BEND for s in solids)
    ]


def _acts_as_iron(layout: Layout) -> list[bool]:
    """Return whether each region is permeable, or has a skin that makes its corners as singular."""
    return [
        region.material.is_permeable or 0 < (depth or 0) < _SHIELDING_SKIN_DEPTH * layout.extent
        for region, depth in zip(layout.regions, layout.skin_depths, strict=True)
    ]


def _rays(layout: Layout) -> list[list[_Ray]]:
    """Return, for each vertex, the edges that leave it."""
    rays: list[list[_Ray]] = [[] for _ in layout.vertices]
    for edge in layout.edges:
        rays[edge.start].append((edge.direction(0.0), edge.left, edge.right))
        rays[edge.end].append((-edge.direction(1.0), edge.right, edge.left))
    return rays


def _conduction_sizes(
    layout: Layout, chords: Chords, rays: list[list[_Ray]], grading: Grading
) -> tuple[SizeSources, SizeSources]:
    """Return the size sources around the corners of a conduction model, and those at their tips."""
    vertices = np.array(layout.vertices)
    distance = abs(chords.to_nearest_edge(vertices, np.arange(len(vertices))[:, None]))
    corner_scale = np.where(
        _is_smooth(layout, rays), np.inf, distance.clip(MIN_GAP * layout.extent, layout.extent)
    )
    sizes = np.minimum(grading.iron_corner * corner_scale, grading.flat_vertex * layout.extent)
    return SizeSources(vertices, sizes), SizeSources(vertices, grading.tip * corner_scale)


def _is_smooth(layout: Layout, rays: list[list[_Ray]]) -> list[bool]:
    """Return whether the current density is bounded at each vertex of a conduction model.

    It is singular at a re-entrant corner, and where an electrode ends on a straight insulating
    wall.
    """
    conditions: list[set[int]] = [set() for _ in rays]
    for edge in layout.edges:
        for vertex in (edge.start, edge.end):
            conditions[vertex].add(edge.boundary)
    is_smooth = []
    for incident, kinds in zip(rays, conditions, strict=True):
        (first, *_), *_, (last, *_) = sorted(incident, key=lambda ray: ray[1] == OUTSIDE)
        inside = cmath.phase(last / first) % math.tau
        max_smooth_angle = _SMOOTH_ANGLE_MARGIN * math.pi / len(kinds)
        is_smooth.append(len(incident) == 2 and inside < max_smooth_angle)
    return is_smooth


def _is_cusp(rays: list[_Ray]) -> bool:
    return any(abs(cmath.phase(a[0] / b[0])) < _CUSP_ANGLE for a, b in combinations(rays, 2))


def _bend(rays: list[_Ray], solid: list[bool]) -> float:
    """Return the angle by which the surface of the `solid` regions turns at a vertex.

    The result is in right angles, limited to ±1. It is positive at a convex corner, and NaN if the
    vertex is not on the surface. A surface that ends on the domain's outer edge is continued by its
    mirror image.
    """
    outer = [direction for direction, *sides in rays if OUTSIDE in sides]
    surface = [
        (direction, solid[left])
        for direction, left, right in rays
        if OUTSIDE not in (left, right) and solid[left] != solid[right]
    ]
    if len(surface) == 1 and outer:
        direction, solid_on_left = surface[0]
        surface.append(((direction / outer[0]).conjugate() * outer[0], not solid_on_left))
    if len(surface) != 2:
        return 1.0 if len(surface) > 2 else math.nan
    (first, _), (last, _) = sorted(surface, key=lambda ray: not ray[1])
    inside = cmath.phase(last / first) % math.tau
    return max(-1.0, min(1.0, (math.pi - inside) / (math.pi / 2)))
