"""The window, the mirror images and the scales of a field map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from emdesign._types import Indices, Points, Reals
from emdesign.fields.snapshot import Border, Snapshot
from emdesign.geometry.curves import Box, box_of, cross, enclosing, polyline

# The following values are heuristic choices of appearance.
# A close-up spans between these fractions of the device. A larger one would show nothing new.
_MIN_DETAIL_SPAN, _MAX_DETAIL_SPAN = 0.1, 0.45
# A close-up's shorter side and its margin, as fractions of its longer side.
_MIN_DETAIL_ASPECT, _DETAIL_MARGIN = 0.55, 0.12
# The margin around a device, as a fraction of its size. Without iron, the flux spreads further.
_MARGIN_WITH_IRON, _MARGIN_WITHOUT_IRON = 0.08, 0.45
# The colour scale ends at this quantile, so that singular corners do not determine it.
_PEAK_QUANTILE = 0.99
# The local node numbers of the four linear triangles that make up a quadratic element.
_SUBTRIANGLES = [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]


@dataclass(frozen=True)
class View:
    """The window and scales that several maps share so that they can be compared.

    Attributes:
        window: The left, bottom, right and top limits, in the model's length unit.
        peak: The field magnitude at the top of the colour scale, in SI units.
        levels: The values of the flux function at which lines are drawn.
    """

    window: Box
    peak: float
    levels: Reals

    @classmethod
    def of(cls, snapshots: Sequence[Snapshot], window: Box | None = None, lines: int = 14) -> View:
        """Return a view that fits all the snapshots, with about `lines` contour levels."""
        window = window or enclosing([_device_window(snapshot) for snapshot in snapshots])
        seen = [(s, visible_triangles(s, window)) for s in snapshots]
        flux = np.concatenate([flux_function(s)[np.bincount(t.ravel()).nonzero()] for s, t in seen])
        peak = max(_peak(s, triangles) for s, triangles in seen)
        return cls(
            window, peak or 1.0, _levels(flux, lines, snapshots[0].physics.has_vector_potential)
        )


def _levels(flux: Reals, count: int, is_flux: bool) -> Reals:
    """Return about `count` evenly spaced contour levels within the range of the flux function.

    The levels of a magnetic field are odd multiples of half the spacing. The potential changes sign
    from one antiperiodic sector to the next, so lines join across sectors only if the negative of
    each level is also a level. This also keeps levels away from zero, the value in shielded parts.
    """
    low, high = flux.min(), flux.max()
    spacing = (high - low) / count
    if spacing <= 1e-12 * max(abs(low), abs(high)):
        return np.empty(0)
    if not is_flux:
        return np.asarray(low + spacing * (np.arange(count) + 0.5))
    levels = spacing * (np.floor(low / spacing) + np.arange(count + 1) + 0.5)
    return np.asarray(levels[(low < levels) & (levels < high)])


def detail_window(before: Snapshot, after: Snapshot) -> Box | None:
    """Return a window around the edges that differ between two designs and the sampled points.

    The result is None if there are no such edges or points, or if they cover much of the device.
    """
    old, new = ({border[:3] for border in device_borders(s)} for s in (before, after))
    changed = [polyline(*border) for border in old ^ new]
    # If a straight edge only changed its length, the window needs only the end that moved.
    ends = [{complex(b[0].at(t)) for b in side for t in b[1:]} for side in (old, new)]
    points = [*(ends[0] ^ ends[1]), *(p for line in changed for p in line[1:-1])]
    if after.probe is not None:
        points += list(after.probe.points)
    if not points and after.sectors > 1:
        points = list(after.nodes)
    if not points:
        return None
    left, bottom, right, top = box_of(points)
    if is_mirrored(after)[1] and bottom < top / 2:  # Show both sides of a gap at the plane.
        bottom = -top
    whole = _device_window(after)
    extent = max(whole[2] - whole[0], whole[3] - whole[1])
    span = max(right - left, top - bottom, _MIN_DETAIL_SPAN * extent)
    if span > _MAX_DETAIL_SPAN * extent:
        return None
    half_width, half_height = (
        max(side, _MIN_DETAIL_ASPECT * span) / 2 + _DETAIL_MARGIN * span
        for side in (right - left, top - bottom)
    )
    x, y = (left + right) / 2, (bottom + top) / 2
    return x - half_width, y - half_height, x + half_width, y + half_height


def device_borders(snapshot: Snapshot) -> list[Border]:
    """Return the borders of all regions except air, or every border if there is only air."""
    return [
        border
        for index, border in enumerate(snapshot.borders)
        if (snapshot.sectors == 1 or index not in snapshot.cuts)
        and any(side >= 0 and snapshot.labels[side].role != "air" for side in border[3:])
    ] or list(snapshot.borders)


def is_mirrored(snapshot: Snapshot) -> tuple[bool, bool]:
    """Return whether the picture is mirrored in x = 0 and whether it is mirrored in y = 0."""
    return snapshot.axisymmetric or snapshot.mirrors[0] is not None, snapshot.mirrors[1] is not None


def mirror_images(snapshot: Snapshot, points: Points) -> list[Points]:
    """Return the points, followed by their images in mirror planes and in the other sectors."""
    in_x, in_y = is_mirrored(snapshot)
    images = [points, -points.conj()] if in_x else [points]
    if in_y:
        images += [image.conj() for image in images]
    turns = np.exp(2j * np.pi * np.arange(snapshot.sectors) / snapshot.sectors)
    return [image * turn for turn in turns for image in images]


def visible_triangles(snapshot: Snapshot, window: Box) -> Indices:
    """Return the triangles that overlap the window, directly or through a mirror image."""
    triangles, images = snapshot.triangles, mirror_images(snapshot, snapshot.nodes)
    is_seen = np.any([overlapping(nodes, triangles, window) for nodes in images], axis=0)
    return triangles.compress(is_seen, axis=0)


def overlapping(nodes: Points, triangles: Indices, window: Box) -> NDArray[np.bool_]:
    """Return whether the bounding box of each triangle overlaps the window."""
    (left, bottom, right, top), x, y = window, nodes.real, nodes.imag
    # Each node has a bit for each side of the window beyond which it lies.
    beyond = x <= left, x >= right, y <= bottom, y >= top
    sides = sum(is_beyond.view(np.uint8) << bit for bit, is_beyond in enumerate(beyond))
    return np.asarray(reduce(np.bitwise_and, np.take(sides, triangles).T) == 0)


def subtriangles(triangles: Indices) -> Indices:
    """Return the four linear triangles of each quadratic element, as an array (4 n, 3)."""
    return triangles.take(_SUBTRIANGLES, axis=1).reshape(-1, 3)


def flux_function(snapshot: Snapshot) -> Reals:
    """Return the nodal function whose contours are the flux lines or the equipotentials.

    A phasor is evaluated at the instant at which the sum of the squared nodal values is greatest.
    """
    is_flux_of_ring = snapshot.axisymmetric and snapshot.physics.has_vector_potential
    flux = snapshot.potential * snapshot.nodes.real if is_flux_of_ring else snapshot.potential
    return np.asarray((flux * np.exp(-0.5j * np.angle(flux @ flux))).real)


def _device_window(snapshot: Snapshot) -> Box:
    """Return the bounding box of the whole device with a margin, clipped to the domain."""
    device = np.concatenate([polyline(*border[:3]) for border in device_borders(snapshot)])
    left, bottom, right, top = box_of(np.concatenate(mirror_images(snapshot, device)))
    size = max(right - left, top - bottom)
    has_iron = any(label.role == "iron" for label in snapshot.labels)
    margin = (_MARGIN_WITH_IRON if has_iron else _MARGIN_WITHOUT_IRON) * size
    domain = box_of(np.concatenate(mirror_images(snapshot, snapshot.nodes)))
    return (
        max(left - margin, domain[0]),
        max(bottom - margin, domain[1]),
        min(right + margin, domain[2]),
        min(top + margin, domain[3]),
    )


def _peak(snapshot: Snapshot, triangles: Indices) -> float:
    """Return the field magnitude for the top of the colour scale."""
    a, b, c = snapshot.nodes[triangles[:, :3].T]
    strength = np.hypot(*abs(snapshot.derivative))[triangles].mean(axis=1)
    areas = cross(b - a, c - a) * strength  # Air with a weak field gets little weight.
    if not areas.any():
        return 0.0
    return float(np.quantile(strength, _PEAK_QUANTILE, weights=areas, method="inverted_cdf"))
