"""The placement of nodes along a layout's edges, from which the sizes inside the regions follow.

Sizes grow linearly with the distance from the size sources. They are also limited by narrow gaps,
by curvature, on coils and magnets, and by the user's `mesh_size`.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError
from emdesign.geometry.curves import Line, format_point
from emdesign.mesh.faces import Face
from emdesign.mesh.sizing.chords import Chords
from emdesign.mesh.sizing.features import MIN_GAP, NO_SOURCES, SizeSources, feature_sizes
from emdesign.mesh.sizing.grading import FINE, UNGRADED, Grading
from emdesign.mesh.sizing.interior_points import interior_size_points
from emdesign.model.layout import Layout
from emdesign.model.parts import Region

# Sizes grow by this much per unit of distance from the tip of a singular corner. Grading the tips
# this steeply was measured to triple the accuracy in an air gap, for a tenth more unknowns.
_TIP_GROWTH = 0.9

# The other limits in this module are heuristic choices, which trade accuracy against elements.

# The largest size on a coil, a magnet or a conductor with eddy currents is this fraction of the
# layout's extent, in models with and without iron.
_SOURCE_SIZE = 0.1
_SOURCE_SIZE_WITHOUT_IRON = 0.05
# A curved facet turns by at most this angle, or by this fraction of it on an open boundary.
_MAX_FACET_TURN = math.radians(15)
_OPEN_TURN_RATIO = 2 / 3
# A parabola through three points of an arc that turns by θ misses the area of its sector by the
# fraction θ⁴/480. The error estimate does not see that, so it gets this share of the accuracy,
# within these limits on θ.
_CURVE_ERROR_SHARE = 0.05
_ADAPTIVE_FACET_TURNS = math.radians(5), math.radians(40)
# Along a curved gap, the elements of an adaptive mesh start at most this many widths long.
_ALONG_CURVED_GAP = 5.0
# The radius of curvature counts as at least this fraction of the length of the edge.
_MIN_CURVATURE_RADIUS = 1e-3
# In a conduction model, the largest size along a conductor is this fraction of its width.
_CONDUCTION_SIZE = 0.2
# However thin the skin is, it asks for no size below these fractions of the extent.
_MIN_CONDUCTOR_SIZE, _MIN_ADAPTIVE_CONDUCTOR_SIZE = 0.02, 0.08
# An edge gets one more facet only if it needs more than this fraction of one.
_FACET_ROUNDING = 0.2
# Sampling stops with an error at this many points, before a tiny size exhausts the memory.
MAX_SAMPLES = 300_000


def edge_divisions(sizes: Sizes, scale: float) -> list[Reals]:
    """Return, for each edge, the fractions along it of the vertex nodes between its ends.

    The factor `scale` multiplies every element size.
    """
    layout = sizes.layout
    edges, fractions, points, targets = _sample(sizes)
    graded = SizeSources(points, targets).sizes_at(points, sizes.growth)
    targets = sizes.with_tips(points, graded) * scale
    divisions = []
    bounds = edges.searchsorted(np.arange(len(layout.edges) + 1))
    for index, edge in enumerate(layout.edges):
        span = slice(bounds[index], bounds[index + 1])
        size = targets[span]
        # The integral of 1 / size along the edge counts the facets up to each sample.
        elements = np.append(0, np.cumsum(abs(np.diff(points[span])) * 2 / (size[1:] + size[:-1])))
        count = max(
            1 if isinstance(edge.curve, Line) else 2, math.ceil(elements[-1] - _FACET_ROUNDING)
        )
        even = np.arange(1, count) * (elements[-1] / count)
        divisions.append(np.interp(even, elements, fractions[span]))
    return divisions


def _facet_turn(accuracy: float) -> float:
    """Return the angle by which a curved facet of a mesh for this accuracy may turn."""
    return float(np.clip((480 * _CURVE_ERROR_SHARE * accuracy) ** 0.25, *_ADAPTIVE_FACET_TURNS))


class Sizes:
    """The element sizes that a layout needs, before any refinement.

    Args:
        layout: The layout.
        accuracy: The accuracy to which the mesh will be adapted. If it is given, the sizes only
            resolve the geometry.

    Attributes:
        layout: The layout.
        chords: The chords that approximate its edges.
        growth: The increase of the size per unit of distance.
    """

    def __init__(self, layout: Layout, accuracy: float | None = None) -> None:
        self.layout = layout
        self.chords = Chords(layout)
        given = None if accuracy is None else UNGRADED
        self._features, self._tips, grading = feature_sizes(layout, self.chords, given)
        self._max_turn = _facet_turn(accuracy) if accuracy else _MAX_FACET_TURN
        self._grading = grading
        self._sources = _source_sizes(layout, grading.open_growth)
        # Without iron to confine it, the field decays slowly, so the sizes must grow slowly too.
        self.growth = grading.growth if _has_iron(layout) else grading.open_growth
        is_straight = [isinstance(edge.curve, Line) for edge in layout.edges]
        along_curves = _ALONG_CURVED_GAP if accuracy else FINE.along_gap
        self._gap_factors = np.where(is_straight, grading.along_gap, along_curves)
        if not layout.physics.has_vector_potential:
            self._gap_factors[:] = 1 if accuracy else _CONDUCTION_SIZE
        limits = [_limit(layout, index, grading) for index in range(len(layout.regions))]
        limits.append(math.inf)  # The index OUTSIDE selects this last entry.
        self._limits = np.array([min(limits[e.left], limits[e.right]) for e in layout.edges])

    def at(self, edges: Indices, fractions: Reals) -> tuple[Points, Reals]:
        """Return the points at these fractions of these sorted edges, and the size at each."""
        points = np.empty(len(edges), dtype=np.complex128)
        sizes = self._limits[edges]
        present, first = np.unique(edges, return_index=True)
        for index, start, stop in zip(present, first, [*first[1:], len(edges)], strict=True):
            edge, here = self.layout.edges[index], fractions[start:stop]
            points[start:stop] = edge.at(here)
            if not isinstance(edge.curve, Line):
                turn = abs(np.angle(edge.direction(here + 1e-3) / edge.direction(here - 1e-3)))
                radius = abs(edge.at(here + 1e-3) - edge.at(here - 1e-3)) / np.maximum(turn, 1e-12)
                radius = np.maximum(radius, _MIN_CURVATURE_RADIUS * self.chords.lengths[index])
                max_turn = self._max_turn * (_OPEN_TURN_RATIO if edge.condition == "open" else 1)
                sizes[start:stop] = np.minimum(sizes[start:stop], max_turn * radius)
        gaps = abs(self.chords.to_nearest_edge(points, self.chords.ends[edges]))
        from_gaps = self._gap_factors[edges] * np.maximum(gaps, MIN_GAP * self.layout.extent)
        from_features = self._features.sizes_at(points, self.growth)
        from_sources = self._sources.sizes_at(points, self._grading.open_growth)
        return points, np.min([sizes, from_gaps, from_features, from_sources], axis=0)

    def limit_near(self, points: Points, sizes: Reals) -> None:
        """Add size sources at these points."""
        known = self._features
        self._features = SizeSources(np.append(known.points, points), np.append(known.sizes, sizes))

    def interior_sources(self, face: Face, scale: float) -> SizeSources:
        """Return the size sources inside a face. A mesh with the fine grading gets none."""
        if self._grading is FINE:
            return NO_SOURCES
        return interior_size_points(face, scale * self.growth, scale * self.limit(face))

    def limit(self, face: Face) -> float:
        """Return the largest element size in a face, which is infinite if nothing limits it."""
        return _limit(self.layout, face.region, self._grading)

    def with_tips(self, points: Points, sizes: Reals) -> Reals:
        """Return the sizes at these points, reduced near the tips of singular corners."""
        return np.minimum(sizes, self._tips.sizes_at(points, _TIP_GROWTH))


def _source_sizes(layout: Layout, growth: float) -> SizeSources:
    """Return a size source at the centre of each small coil, magnet and eddy-current conductor."""
    shapes = [region.shape for region in layout.regions if _is_source(layout, region)]
    boxes = np.array([outline.box for shape in shapes for outline in shape._outlines()])
    low, high = boxes.reshape(-1, 4).view(np.complex128).T
    radii = abs(high - low) / 2
    small = radii < _SOURCE_SIZE * layout.extent
    return SizeSources((low + high)[small] / 2, growth * radii[small])


@lru_cache(maxsize=1)  # Every region's limit asks.
def _has_iron(layout: Layout) -> bool:
    return any(region.material.is_permeable for region in layout.regions)


def _is_source(layout: Layout, region: Region) -> bool:
    is_induced = layout.has_eddy_currents and region.has_eddy_currents
    is_driven = region.winding is not None or bool(region.current_density)
    return is_driven or region.material.remanence > 0 or is_induced


def _limit(layout: Layout, index: int, grading: Grading) -> float:
    """Return the largest element size in the region with this index."""
    region, depth = layout.regions[index], layout.skin_depths[index]
    # The sizes in another program's file aim at an accuracy, so a request replaces them.
    is_replaced = grading is UNGRADED and layout.source is not None
    least = _MIN_ADAPTIVE_CONDUCTOR_SIZE if grading is UNGRADED else _MIN_CONDUCTOR_SIZE
    limit = min(
        math.inf if is_replaced else region.mesh_size or math.inf,
        max(grading.skin * (depth or math.inf), least * layout.extent),
    )
    if grading is UNGRADED:
        return limit
    fraction = _SOURCE_SIZE if _has_iron(layout) else _SOURCE_SIZE_WITHOUT_IRON
    return min(limit, fraction * layout.extent) if _is_source(layout, region) else limit


def _sample(sizes: Sizes) -> tuple[Indices, Reals, Points, Reals]:
    """Sample the edges until neighbouring samples are no further apart than the local size.

    Returns:
        The edge, the fraction along it, the position and the element size of each sample.
    """
    counts = [max(4, count // 2) + 1 for count in sizes.chords.counts]
    edges = np.repeat(np.arange(len(counts)), counts)
    fractions = np.concatenate([np.arange(count) / (count - 1) for count in counts])
    points, targets = sizes.at(edges, fractions)
    while True:
        least = sizes.with_tips(points, targets)
        coarse = abs(np.diff(points)) > np.minimum(least[1:], least[:-1])
        (split,) = np.nonzero(coarse & (edges[1:] == edges[:-1]))
        if not len(split):
            return edges, fractions, points, targets
        if len(edges) + len(split) > MAX_SAMPLES:
            raise GeometryError(
                f"the mesh would need over {MAX_SAMPLES:,} nodes along its edges; the smallest "
                f"mesh_size or feature is near {format_point(points[targets.argmin()])}"
            )
        middles = (fractions[split] + fractions[split + 1]) / 2
        new_points, new_sizes = sizes.at(edges[split], middles)
        edges = np.insert(edges, split + 1, edges[split])
        fractions = np.insert(fractions, split + 1, middles)
        points = np.insert(points, split + 1, new_points)
        targets = np.insert(targets, split + 1, new_sizes)
