"""What a field map shows: the window, the mirror images in it, and the scales."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emdesign._types import Indices, Points, Reals
from emdesign.fields.snapshot import Border, Snapshot
from emdesign.geometry.curves import Box, box_of, cross, enclosing, polyline


@dataclass(frozen=True)
class View:
    """What several maps share so that they can be compared: window, top colour and flux lines."""

    window: Box
    peak: float
    levels: Reals

    @classmethod
    def of(cls, snapshots: Sequence[Snapshot], window: Box | None = None, lines: int = 14) -> View:
        window = window or enclosing([_device_window(snapshot) for snapshot in snapshots])
        seen = [(s, visible_triangles(s, window)) for s in snapshots]
        flux = np.concatenate([flux_function(s)[np.unique(triangles)] for s, triangles in seen])
        peak = max(_peak(s, triangles) for s, triangles in seen)
        return cls(
            window, peak or 1.0, _levels(flux, lines, snapshots[0].physics.has_vector_potential)
        )


def _levels(flux: Reals, count: int, is_flux: bool) -> Reals:
    """About `count` evenly spaced values within the range of the flux.

    Those of a magnetic field are odd multiples of half the spacing. The potential changes its sign
    from one antiperiodic sector to the next, so lines meet at the seams only if each level's
    negative is a level too. No level is then near zero, the value in shielded parts.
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
    """Round the edges that differ and the points probed, if that is much less than the device."""
    old, new = ({border[:3] for border in device_borders(s)} for s in (before, after))
    changed = [polyline(*border) for border in old ^ new]
    # Of an edge that only grew or shrank, the end that moved is enough.
    ends = [{complex(b[0].at(t)) for b in side for t in b[1:]} for side in (old, new)]
    points = [*(ends[0] ^ ends[1]), *(p for line in changed for p in line[1:-1])]
    if after.probe is not None:
        points += list(after.probe.points)
    if not points and after.sectors > 1:
        points = list(after.nodes)
    if not points:
        return None
    left, bottom, right, top = box_of(points)
    if is_mirrored(after)[1] and bottom < top / 2:  # a gap across the plane is shown whole
        bottom = -top
    whole = _device_window(after)
    extent = max(whole[2] - whole[0], whole[3] - whole[1])
    span = max(right - left, top - bottom, 0.1 * extent)
    if span > 0.45 * extent:
        return None
    half_width, half_height = (
        max(side, 0.55 * span) / 2 + 0.12 * span for side in (right - left, top - bottom)
    )
    x, y = (left + right) / 2, (bottom + top) / 2
    return x - half_width, y - half_height, x + half_width, y + half_height


def device_borders(snapshot: Snapshot) -> list[Border]:
    """The borders of anything but air."""
    return [
        border
        for index, border in enumerate(snapshot.borders)
        if (snapshot.sectors == 1 or index not in snapshot.cuts)
        and any(side >= 0 and snapshot.labels[side].role != "air" for side in border[3:])
    ] or list(snapshot.borders)


def is_mirrored(snapshot: Snapshot) -> tuple[bool, bool]:
    return snapshot.axisymmetric or snapshot.mirrors[0] is not None, snapshot.mirrors[1] is not None


def mirror_images(snapshot: Snapshot, points: Points) -> list[Points]:
    """The points, then their images in mirror planes and in the other sectors."""
    in_x, in_y = is_mirrored(snapshot)
    images = [points, -points.conj()] if in_x else [points]
    if in_y:
        images += [image.conj() for image in images]
    turns = np.exp(2j * np.pi * np.arange(snapshot.sectors) / snapshot.sectors)
    return [image * turn for turn in turns for image in images]


def visible_triangles(snapshot: Snapshot, window: Box) -> Indices:
    """The triangles that reach into the window, themselves or by an image."""
    images = mirror_images(snapshot, snapshot.nodes[snapshot.triangles])
    return snapshot.triangles[np.any([overlaps_window(nodes, window) for nodes in images], axis=0)]


def overlaps_window(rows: Points, window: Box) -> NDArray[np.bool_]:
    """For each row of points, whether its box meets the window."""
    (left, bottom, right, top), x, y = window, rows.real, rows.imag
    return np.asarray(
        (x.max(1) > left) & (x.min(1) < right) & (y.max(1) > bottom) & (y.min(1) < top)
    )


def flux_function(snapshot: Snapshot) -> Reals:
    """The function whose contours are equipotentials, or flux lines when the flux is greatest."""
    is_flux_of_ring = snapshot.axisymmetric and snapshot.physics.has_vector_potential
    flux = snapshot.potential * snapshot.nodes.real if is_flux_of_ring else snapshot.potential
    return np.asarray((flux * np.exp(-0.5j * np.angle(flux @ flux))).real)


def _device_window(snapshot: Snapshot) -> Box:
    """The device with a margin, which is wide if no iron holds the flux in."""
    device = np.concatenate([polyline(*border[:3]) for border in device_borders(snapshot)])
    left, bottom, right, top = box_of(np.concatenate(mirror_images(snapshot, device)))
    has_iron = any(label.role == "iron" for label in snapshot.labels)
    margin = (0.08 if has_iron else 0.45) * max(right - left, top - bottom)
    domain = box_of(np.concatenate(mirror_images(snapshot, snapshot.nodes)))
    return (
        max(left - margin, domain[0]),
        max(bottom - margin, domain[1]),
        min(right + margin, domain[2]),
        min(top + margin, domain[3]),
    )


def _peak(snapshot: Snapshot, triangles: Indices) -> float:
    """The field that all but a sliver stays below: singular corners must not set the scale."""
    a, b, c = snapshot.nodes[triangles[:, :3].T]
    strength = np.hypot(*abs(snapshot.derivative))[triangles].mean(axis=1)
    areas = cross(b - a, c - a) * strength  # weighted, so that empty air does not count
    if not areas.any():
        return 0.0
    return float(np.quantile(strength, 0.99, weights=areas, method="inverted_cdf"))
