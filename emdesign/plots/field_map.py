"""A map of the field's magnitude with flux lines and outlines, mirrored to the whole device."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.tri import Triangulation

from emdesign._types import Points
from emdesign.fields.snapshot import Snapshot
from emdesign.geometry.curves import Box, polyline
from emdesign.plots.flux_lines import flux_lines
from emdesign.plots.fonts import MultilingualFigure
from emdesign.plots.style import ACCENT, COPPER, INK, escape_math, field_scale
from emdesign.plots.view import (
    View,
    detail_window,
    device_borders,
    is_mirrored,
    mirror_images,
    overlaps_window,
    visible_triangles,
)

COLOURS = LinearSegmentedColormap.from_list(
    "field", [(1.0, 1.0, 1.0, 1.0), *colormaps["YlGnBu"](np.linspace(0.05, 0.82, 15))]
)
# The local node numbers of the four linear triangles that make up a quadratic element.
SUBTRIANGLES = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
_ELEMENT_OUTLINE = [0, 3, 1, 4, 2, 5, 0]


def field_figure(
    snapshot: Snapshot,
    title: str = "",
    *,
    view: View | None = None,
    detail: View | None = None,
    reference: Snapshot | None = None,
    mesh: bool = False,
) -> Figure:
    """Draw the field of the whole device, and a close-up beside it if there is one.

    Args:
        snapshot: The field to draw.
        title: The figure's title.
        view: The window and scales of the main panel. By default they fit the snapshot.
        detail: The window and scales of the close-up. Without a `view`, a model of one sector gets
            a close-up by default.
        reference: A design whose outline is dashed in the close-up, for comparison.
        mesh: Whether to draw the elements.
    """
    if view is None and snapshot.sectors > 1 and (window := detail_window(snapshot, snapshot)):
        detail = View.of([snapshot], window, lines=24)
    views = [view or View.of([snapshot]), *([detail] if detail else [])]
    aspects = [min(2.2, max(0.4, _aspect(each.window))) for each in views]
    height = min(5.0, 9.5 / sum(aspects))
    size = height * sum(aspects) + 1.9 * len(views), height + 1.0
    figure = MultilingualFigure(figsize=size, layout="compressed")
    panels = figure.subplots(1, len(views), width_ratios=aspects, squeeze=False)[0]
    for axes, each in zip(panels, views, strict=True):
        label, unit = field_scale(snapshot, each.peak)
        _draw(axes, snapshot, each, mesh, each is detail)
        scale = ScalarMappable(Normalize(0, each.peak / unit), COLOURS)
        figure.colorbar(scale, ax=axes, label=label, extend="max", pad=0.02, aspect=28)
    if detail is not None:
        left, bottom, right, top = detail.window
        frame = Rectangle((left, bottom), right - left, top - bottom, fill=False, zorder=5)
        frame.set(edgecolor=ACCENT, linewidth=1.2)
        panels[0].add_patch(frame)
        _annotate(panels[1], snapshot, reference)
    if title:
        figure.suptitle(escape_math(title), fontweight="bold")
    return figure


def _draw(axes: Axes, snapshot: Snapshot, view: View, mesh: bool, is_detail: bool) -> None:
    strength = np.hypot(*abs(snapshot.derivative))
    for nodes in mirror_images(snapshot, snapshot.nodes):
        triangles = snapshot.triangles[overlaps_window(nodes[snapshot.triangles], view.window)]
        if not len(triangles):
            continue
        grid = Triangulation(nodes.real, nodes.imag, triangles[:, SUBTRIANGLES].reshape(-1, 3))
        axes.tripcolor(
            grid,
            strength,
            shading="gouraud",
            cmap=COLOURS,
            vmin=0,
            vmax=view.peak,
            rasterized=True,
        )
        if mesh:
            axes.add_collection(_lines(list(nodes[triangles[:, _ELEMENT_OUTLINE]]), "#6b7280", 0.2))
    subtriangles = visible_triangles(snapshot, view.window)[:, SUBTRIANGLES].reshape(-1, 3)
    lines = flux_lines(snapshot, subtriangles, view.levels)
    contours = _lines(
        [image for line in lines for image in mirror_images(snapshot, line)], INK, 0.5
    )
    contours.set(alpha=0.75, capstyle="butt", zorder=2, gid="flux-lines")
    axes.add_collection(contours)
    for is_coil, colour in ((False, INK), (True, COPPER)):
        axes.add_collection(
            _lines(
                outlines(snapshot, is_coil),
                colour,
                1.3 if snapshot.sectors < 5 or is_detail else 0.4,
            )
        )
    if snapshot.bands is not None:
        axes.add_collection(_lines(list(snapshot.bands), ACCENT, 2.2))
    for collection in axes.collections:
        collection.set_in_layout(False)  # Measuring the triangles takes longer than drawing them.
    left, bottom, right, top = view.window
    across, up = ("r", "z") if snapshot.axisymmetric else ("x", "y")
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set(xlabel=f"{across} ({snapshot.unit})", ylabel=f"{up} ({snapshot.unit})")


def _annotate(axes: Axes, snapshot: Snapshot, reference: Snapshot | None) -> None:
    """Add the reference design's outline and the sampled points to a close-up."""
    if reference is not None:
        outline = _lines(outlines(reference, False) + outlines(reference, True), ACCENT, 0.9)
        outline.set(linestyle=(0, (4, 3)), label="start")
        axes.add_collection(outline)
    if snapshot.probe is not None:
        points = snapshot.probe.points
        axes.plot(points.real, points.imag, ".", color=ACCENT, markersize=2.5, label="sampled")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", fontsize="small", framealpha=0.9)


def _lines(lines: list[Points], colour: str, width: float) -> LineCollection:
    paths = [np.column_stack([line.real, line.imag]) for line in lines]
    return LineCollection(paths, colors=colour, linewidths=width, capstyle="round", zorder=3)


def outlines(snapshot: Snapshot, of_coils: bool) -> list[Points]:
    """Return the outlines of the coils, or of all other parts, with their mirror images.

    Borders that lie on a mirror plane are left out, since the whole device has no edge there.
    """
    lines = []
    for border in device_borders(snapshot):
        line = polyline(*border[:3], density=2)
        near = 1e-9 * abs(line).max()
        on_x, on_y = abs(line.real).max() <= near, abs(line.imag).max() <= near
        is_cut = (on_x and is_mirrored(snapshot)[0]) or (on_y and is_mirrored(snapshot)[1])
        is_coil = any(i >= 0 and snapshot.labels[i].role == "coil" for i in border[3:])
        if is_coil == of_coils and not is_cut:
            lines += mirror_images(snapshot, line)
    return lines


def _aspect(window: Box) -> float:
    return (window[2] - window[0]) / (window[3] - window[1])
