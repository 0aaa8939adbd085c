"""A figure of a model's regions, named and coloured by role and material."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from emdesign._types import Points
from emdesign.fields.snapshot import role_of
from emdesign.geometry.curves import box_of, polyline
from emdesign.mesh.faces import find_faces
from emdesign.model.layout import Layout
from emdesign.plots.fonts import MultilingualFigure
from emdesign.plots.palette import FAINT, INK
from emdesign.plots.style import escape_math

_SHADES = {
    "iron": ["#b9c0cc", "#8f9bb0", "#d5d9e0"],
    "coil": ["#e9a66b"],
    "magnet": ["#de7480", "#b06aa0"],
    "air": ["#f4f7fb"],
    "other": ["#8fcfc4", "#cfe39b", "#9ec5ee"],
}
# A model with more faces than this heuristic limit is drawn without names, which would overlap.
_MAX_NAMES = 40
# A name needs this clearance for each character, as a fraction of the model's size. The value is a
# heuristic for the 9-point font.
_CLEARANCE_PER_CHARACTER = 0.006


def drawing_figure(layout: Layout, title: str = "") -> Figure:
    """Draw the modelled part of a device. A region is named only if its name fits inside it."""
    lines = [polyline(edge.curve, edge.t0, edge.t1, density=2) for edge in layout.edges]
    faces = find_faces(layout, lines)
    faces = [face for face in faces if not layout.regions[face.region].is_filler] or faces
    left, bottom, right, top = box_of(np.concatenate([face.rings[0] for face in faces]))
    span = max(right - left, top - bottom)
    aspect = np.clip((top - bottom + 0.1 * span) / (right - left + 0.1 * span), 0.3, 1.6)
    width = min(7.0, 4.8 / aspect)
    figure = MultilingualFigure(figsize=(width + 2.6, width * aspect + 0.9), layout="compressed")
    axes = figure.subplots()

    colours: dict[tuple[str, str], str] = {}
    for face in faces:
        region = layout.regions[face.region]
        role = role_of(region)
        same_role_count = sum(other == role for other, _ in colours)
        shade = _SHADES[role][same_role_count % len(_SHADES[role])]
        colour = colours.setdefault((role, region.material.name), shade)
        rings = [Path(_pairs(np.append(ring, ring[0])), closed=True) for ring in face.rings]
        outline = Path.make_compound_path(*rings)
        axes.add_patch(PathPatch(outline, facecolor=colour, edgecolor=INK, linewidth=0.7))
        if len(faces) <= _MAX_NAMES:
            position, clearance = _label_position(face.rings)
            if clearance > _CLEARANCE_PER_CHARACTER * span * len(region.name):
                axes.text(
                    position.real,
                    position.imag,
                    escape_math(region.name),
                    ha="center",
                    va="center",
                    size=9,
                )

    mirrors = layout.mirrors[0] or layout.axisymmetric, layout.mirrors[1]
    for is_mirror, draw_line in zip(mirrors, (axes.axvline, axes.axhline), strict=True):
        if is_mirror:
            draw_line(0, color=FAINT, linewidth=0.8, linestyle="dashdot")
    keys = [
        Patch(facecolor=c, edgecolor=INK, label=escape_math(name))
        for (_, name), c in colours.items()
    ]
    axes.legend(handles=keys[:12], loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    across, up = ("r", "z") if layout.axisymmetric else ("x", "y")
    margin = 0.05 * span
    axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
    axes.set(xlabel=f"{across} ({layout.unit})", ylabel=f"{up} ({layout.unit})", aspect="equal")
    if title:
        axes.set_title(escape_math(title), fontweight="bold")
    return figure


def _label_position(rings: list[Points]) -> tuple[complex, float]:
    """Return the point of a grid that is deepest inside a face, and its distance to the outline."""
    starts = np.concatenate(rings)
    ends = np.concatenate([np.roll(ring, -1) for ring in rings])
    left, bottom, right, top = box_of(rings[0])
    fractions = (np.arange(21) + 0.5) / 21
    x, y = left + fractions * (right - left), bottom + fractions * (top - bottom)
    grid = (x + 1j * y[:, None]).reshape(-1, 1)
    along = (grid - starts) / (ends - starts)
    clearance = abs((along - along.real.clip(0, 1)) * (ends - starts)).min(axis=1)
    # The winding angle is 2π inside the face and zero outside. Ties go to the most central point.
    clearance *= np.angle((ends - grid) * (starts - grid).conj()).sum(axis=1) > np.pi
    best = (clearance - 1e-3 * abs(grid - grid.mean())[:, 0]).argmax()
    return grid[best, 0], clearance[best]


def _pairs(points: Points) -> np.ndarray:
    return np.column_stack([points.real, points.imag])
