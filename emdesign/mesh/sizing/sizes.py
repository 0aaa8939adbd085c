"""Where to put nodes along a layout's edges. The sizes inside the regions follow from these.

Sizes grow steadily away from the features that ask for small ones. Narrow gaps, curvature, sources
and the user's `mesh_size` cap them.
"""

from __future__ import annotations

import math

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError
from emdesign.geometry.curves import Line, format_point
from emdesign.mesh.faces import Face
from emdesign.mesh.sizing.chords import Chords
from emdesign.mesh.sizing.features import MIN_GAP, NO_SOURCES, SizeSources, feature_sizes
from emdesign.mesh.sizing.grading import FINE, Grading
from emdesign.mesh.sizing.interior_points import interior_size_points
from emdesign.model.layout import Layout
from emdesign.model.parts import Region

_TIP_GROWTH = 0.9  # next to a singular corner, where a steeper grading pays
_SOURCE_SIZE = 0.1  # of the device: the longest element on a coil or a magnet
_SOURCE_SIZE_WITHOUT_IRON = 0.05  # the same where there is no iron
_MAX_FACET_TURN = math.radians(15)  # the most that a curved side turns
_MAX_OPEN_FACET_TURN = math.radians(10)  # on an open boundary
_CONDUCTION_SIZE = 0.2  # the longest element along a conductor of steady current, in its widths
_MIN_CONDUCTOR_SIZE = 0.02  # of the device, however thin the skin
MAX_SAMPLES = 100_000


def edge_divisions(sizes: Sizes, scale: float) -> list[Reals]:
    """For each edge, the fractions along it of its inner nodes; `scale` scales every size."""
    layout = sizes.layout
    edges, fractions, points, targets = _sample(sizes)
    targets = (
        sizes.with_tips(points, SizeSources(points, targets).sizes_at(points, sizes.growth)) * scale
    )
    divisions = []
    bounds = edges.searchsorted(np.arange(len(layout.edges) + 1))
    for index, edge in enumerate(layout.edges):
        span = slice(bounds[index], bounds[index + 1])
        size = targets[span]
        elements = np.append(0, np.cumsum(abs(np.diff(points[span])) * 2 / (size[1:] + size[:-1])))
        count = max(1 if isinstance(edge.curve, Line) else 2, math.ceil(elements[-1] - 0.2))
        even = np.arange(1, count) * (elements[-1] / count)
        divisions.append(np.interp(even, elements, fractions[span]))
    return divisions


class Sizes:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.chords = Chords(layout)
        self._features, self._tips, grading = feature_sizes(layout, self.chords)
        self._grading = grading
        self._sources = _source_sizes(layout, grading.open_growth)
        # Where no iron gathers the field, it settles slowly.
        self.growth = grading.growth if _has_iron(layout) else grading.open_growth
        is_straight = [isinstance(edge.curve, Line) for edge in layout.edges]
        along_gaps = np.where(is_straight, grading.along_gap, FINE.along_gap)
        self._gap_factors = (
            along_gaps
            if layout.physics.has_vector_potential
            else np.full(len(along_gaps), _CONDUCTION_SIZE)
        )
        limits = [_limit(layout, index, grading) for index in range(len(layout.regions))] + [
            math.inf
        ]
        self._limits = np.array([min(limits[e.left], limits[e.right]) for e in layout.edges])

    def at(self, edges: Indices, fractions: Reals) -> tuple[Points, Reals]:
        """The points at these fractions of these edges (sorted), and the size wanted at each."""
        points = np.empty(len(edges), dtype=np.complex128)
        sizes = self._limits[edges]
        present, first = np.unique(edges, return_index=True)
        for index, start, stop in zip(present, first, [*first[1:], len(edges)], strict=True):
            edge, here = self.layout.edges[index], fractions[start:stop]
            points[start:stop] = edge.at(here)
            if not isinstance(edge.curve, Line):
                turn = abs(np.angle(edge.direction(here + 1e-3) / edge.direction(here - 1e-3)))
                radius = abs(edge.at(here + 1e-3) - edge.at(here - 1e-3)) / np.maximum(turn, 1e-12)
                radius = np.maximum(radius, 1e-3 * self.chords.lengths[index])
                max_turn = _MAX_OPEN_FACET_TURN if edge.condition == "open" else _MAX_FACET_TURN
                sizes[start:stop] = np.minimum(sizes[start:stop], max_turn * radius)
        gaps = abs(self.chords.to_nearest_edge(points, self.chords.ends[edges]))
        from_gaps = self._gap_factors[edges] * np.maximum(gaps, MIN_GAP * self.layout.extent)
        from_features = self._features.sizes_at(points, self.growth)
        from_sources = self._sources.sizes_at(points, self._grading.open_growth)
        return points, np.min([sizes, from_gaps, from_features, from_sources], axis=0)

    def interior_sources(self, face: Face, scale: float) -> SizeSources:
        """Inner points at which the size is given. A fine mesh gains by having none."""
        if self._grading is FINE:
            return NO_SOURCES
        return interior_size_points(face, scale * self.growth, scale * self.limit(face))

    def limit(self, face: Face) -> float:
        """The longest element that a face may have. It is infinite if nothing limits it."""
        return _limit(self.layout, face.region, self._grading)

    def with_tips(self, points: Points, sizes: Reals) -> Reals:
        return np.minimum(sizes, self._tips.sizes_at(points, _TIP_GROWTH))


def _source_sizes(layout: Layout, growth: float) -> SizeSources:
    """The middle of each small coil and magnet, and the size there."""
    shapes = [region.shape for region in layout.regions if _is_source(layout, region)]
    boxes = np.array([outline.box for shape in shapes for outline in shape._outlines()])
    low, high = boxes.reshape(-1, 4).view(np.complex128).T
    radii = abs(high - low) / 2
    small = radii < _SOURCE_SIZE * layout.extent
    return SizeSources((low + high)[small] / 2, growth * radii[small])


def _has_iron(layout: Layout) -> bool:
    return any(region.material.is_permeable for region in layout.regions)


def _is_source(layout: Layout, region: Region) -> bool:
    is_induced = layout.has_eddy_currents and region.has_eddy_currents
    is_driven = region.winding is not None or bool(region.current_density)
    return is_driven or region.material.remanence > 0 or is_induced


def _limit(layout: Layout, index: int, grading: Grading) -> float:
    region, depth = layout.regions[index], layout.skin_depths[index]
    limit = min(
        region.mesh_size or math.inf,
        max(grading.skin * (depth or math.inf), _MIN_CONDUCTOR_SIZE * layout.extent),
    )
    source_limit = (
        _SOURCE_SIZE if _has_iron(layout) else _SOURCE_SIZE_WITHOUT_IRON
    ) * layout.extent
    return min(limit, source_limit) if _is_source(layout, region) else limit


def _sample(sizes: Sizes) -> tuple[Indices, Reals, Points, Reals]:
    """The edges, fractions, points and sizes of samples that are no further apart than that."""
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
