"""A figure of the numbered regions of an imported drawing."""

from collections import defaultdict

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from emdesign._types import Points
from emdesign.geometry.curves import box_of, polyline
from emdesign.geometry.section import Section
from emdesign.plots.fonts import MultilingualFigure
from emdesign.plots.palette import ACCENT, FAINT, INK
from emdesign.plots.style import escape_math

# The longer side of the drawing, in inches. A slender drawing is up to twice as long.
_LONG_SIDE = 10.0
# The space that a region's number needs in the 8-point font, in inches.
_LABEL_SIZE = 0.17


def regions_figure(section: Section) -> Figure:
    """Draw the regions with their numbers, and mark the open ends of curves."""
    lines = [polyline(curve, 0, 1, 2) for each in section._lines.values() for curve in each]
    left, bottom, right, top = box_of(np.concatenate([*section._whole.rings, *lines]))
    width, height = right - left, top - bottom
    enlargement = min(2.0, max(1.0, max(width, height) / min(width, height) / 4))
    inch = max(width, height) / (_LONG_SIDE * enlargement)
    margin = 0.5 * inch
    figure = MultilingualFigure(figsize=(width / inch + 2, height / inch + 2), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin), aspect=1)
    axes.set(xlabel=f"x ({section.unit})", ylabel=f"y ({section.unit})")
    axes.set_title(escape_math(section._file), loc="left", fontweight="bold")
    for line in lines:  # This also shows the curves that bound no region.
        axes.plot(line.real, line.imag, color=FAINT, linewidth=0.5, zorder=1.5)
    taken: list[complex] = []
    shades: dict[complex, set[int]] = defaultdict(set)
    patches = sorted(section._numbered.items(), key=lambda item: -item[1].area)
    for number, patch in patches:
        rings = [Path(np.column_stack([r.real, r.imag]), closed=True) for r in patch.rings]
        # A region avoids the colours of the regions with which it shares a vertex.
        corners = {curve.start for curve in patch.border}
        beside = {shade for corner in corners for shade in shades[corner]}
        shade = min(range(12), key=lambda shade: (shade in beside, (shade - number) % 12))
        for corner in corners:
            shades[corner].add(shade)
        colour = colormaps["Set3"](shade)
        axes.add_artist(PathPatch(Path.make_compound_path(*rings), fc=colour, ec=INK, lw=0.6))
        point, clearance = patch.interior_point
        place = _free_position(point, clearance, np.array(taken), _LABEL_SIZE * inch)
        taken.append(place)
        if place != point:
            xs, ys = (point.real, place.real), (point.imag, place.imag)
            axes.plot(xs, ys, "o-", color=INK, lw=0.5, markersize=1.5, markevery=[0])
        box = {"boxstyle": "round,pad=0.12", "fc": "white", "lw": 0, "alpha": 0.85}
        axes.text(place.real, place.imag, str(number), size=8, ha="center", va="center", bbox=box)
    if section.open_ends:
        x, y = np.transpose(section.open_ends)
        axes.plot(x, y, "o", color=ACCENT, fillstyle="none", markersize=9, label="open end")
        figure.legend(loc="outside lower right", frameon=False)
    return figure


def _free_position(point: complex, clearance: float, taken: Points, size: float) -> complex:
    """Return the point, or a position nearby if a label there would hide its region or a label."""
    around = np.exp(1j * np.pi / 6 * np.arange(12))
    # The candidates lie on rings, whose radii are in label sizes. A tiny region skips its centre.
    radii = [1.4, 2.4, 3.4] if clearance < size / 4 else [0, 1.4, 2.4, 3.4]
    places = point + size * np.outer(radii, around).ravel()
    is_free = (abs(places[:, None] - taken) > 1.2 * size).all(axis=1)
    return complex(places[is_free.argmax()])
