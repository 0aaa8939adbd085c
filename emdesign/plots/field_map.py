"""A map of |B| with flux lines and outlines, mirrored to the whole device."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.tri import Triangulation

from emdesign.fields.snapshot import Border, Snapshot
from emdesign.model.curves import Box, Indices, Points, Reals, box_of, cross, enclosing, polyline
from emdesign.plots.style import ACCENT, COPPER, INK, plain, tesla_unit

_COLOURS = ListedColormap([(1.0, 1.0, 1.0, 1.0), *colormaps["YlGnBu"](np.linspace(0, 0.82, 255))])
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
_SIDES = [0, 3, 1, 4, 2, 5, 0]
_FLUX_LINES = 14


@dataclass(frozen=True)
class View:
    """What several maps share so that they can be compared: window, top colour and flux lines."""

    window: Box
    peak: float
    levels: Reals

    @classmethod
    def of(
        cls, snapshots: Sequence[Snapshot], window: Box | None = None, lines: int = _FLUX_LINES
    ) -> "View":
        window = window or enclosing([_device_window(snapshot) for snapshot in snapshots])
        seen = [(s, _visible(s, window)) for s in snapshots]
        flux = np.concatenate([_flux(s)[np.unique(triangles)] for s, triangles in seen])
        edges = np.linspace(flux.min(), flux.max(), lines + 1)
        peak = max(_peak(s, triangles) for s, triangles in seen)
        return cls(window, peak or 1.0, np.unique((edges[1:] + edges[:-1]) / 2))


def field_figure(
    snapshot: Snapshot,
    title: str = "",
    *,
    view: View | None = None,
    detail: View | None = None,
    ghost: Snapshot | None = None,
    mesh: bool = False,
) -> Figure:
    """The whole device and, if given, a `detail` on which `ghost` is outlined for comparison."""
    views = [view or View.of([snapshot]), *([detail] if detail else [])]
    shapes = [min(2.2, max(0.4, _aspect(each.window))) for each in views]
    height = min(5.0, 9.5 / sum(shapes))
    size = height * sum(shapes) + 1.9 * len(views), height + 1.0
    figure = Figure(figsize=size, layout="compressed")
    panels = figure.subplots(1, len(views), width_ratios=shapes, squeeze=False)[0]
    for axes, each in zip(panels, views, strict=True):
        unit, tesla = tesla_unit(each.peak)
        _draw(axes, snapshot, each, mesh)
        scale = ScalarMappable(Normalize(0, each.peak / tesla), _COLOURS)
        figure.colorbar(scale, ax=axes, label=f"|B| ({unit})", extend="max", pad=0.02, aspect=28)
    if detail is not None:
        left, bottom, right, top = detail.window
        frame = Rectangle((left, bottom), right - left, top - bottom, fill=False, zorder=5)
        frame.set(edgecolor=ACCENT, linewidth=1.2)
        panels[0].add_patch(frame)
        _annotate(panels[1], snapshot, ghost)
    if title:
        figure.suptitle(plain(title), fontweight="bold")
    return figure


def detail_window(before: Snapshot, after: Snapshot) -> Box | None:
    """Round the edges that differ and the points probed, if that is much less than the device."""
    old, new = ({border[:3] for border in _device_borders(s)} for s in (before, after))
    changed = [polyline(*border) for border in old ^ new]
    # Of an edge that only grew or shrank, the end that moved is enough.
    ends = [{complex(b[0].at(t)) for b in side for t in b[1:]} for side in (old, new)]
    points = [*(ends[0] ^ ends[1]), *(p for line in changed for p in line[1:-1])]
    if after.probe is not None:
        points += list(after.probe.points)
    if not points:
        return None
    left, bottom, right, top = box_of(points)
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


def _draw(axes: Axes, snapshot: Snapshot, view: View, mesh: bool) -> None:
    triangles = _visible(snapshot, view.window)
    quarters = triangles[:, _QUARTERS].reshape(-1, 3)
    strength, flux = np.hypot(*snapshot.B), _flux(snapshot)
    for nodes in _images(snapshot, snapshot.nodes):
        grid = Triangulation(nodes.real, nodes.imag, quarters)
        axes.tripcolor(
            grid,
            strength,
            shading="gouraud",
            cmap=_COLOURS,
            vmin=0,
            vmax=view.peak,
            rasterized=True,
        )
        if np.ptp(flux) > 0:
            axes.tricontour(
                grid, flux, view.levels, colors=INK, linewidths=0.5, linestyles="solid", alpha=0.75
            )
        if mesh:
            axes.add_collection(_lines(list(nodes[triangles[:, _SIDES]]), "#6b7280", 0.2))
    for is_coil, colour in ((False, INK), (True, COPPER)):
        axes.add_collection(_lines(_outlines(snapshot, is_coil), colour, 1.3))
    left, bottom, right, top = view.window
    across, up = ("r", "z") if snapshot.axisymmetric else ("x", "y")
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set(xlabel=f"{across} ({snapshot.unit})", ylabel=f"{up} ({snapshot.unit})")


def _annotate(axes: Axes, snapshot: Snapshot, ghost: Snapshot | None) -> None:
    if ghost is not None:
        outline = _lines(_outlines(ghost, False) + _outlines(ghost, True), ACCENT, 0.9)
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


def _outlines(snapshot: Snapshot, of_coils: bool) -> list[Points]:
    """The borders of coils, or the others, and their images; not the cuts along mirror planes."""
    lines = []
    for border in _device_borders(snapshot):
        line = polyline(*border[:3], density=2)
        near = 1e-9 * abs(line).max()
        on_x, on_y = abs(line.real).max() <= near, abs(line.imag).max() <= near
        is_cut = (on_x and _is_mirrored(snapshot)[0]) or (on_y and _is_mirrored(snapshot)[1])
        is_coil = any(i >= 0 and snapshot.labels[i].role == "coil" for i in border[3:])
        if is_coil == of_coils and not is_cut:
            lines += _images(snapshot, line)
    return lines


def _device_borders(snapshot: Snapshot) -> list[Border]:
    """The borders of anything but air."""
    return [
        border
        for border in snapshot.borders
        if any(side >= 0 and snapshot.labels[side].role != "air" for side in border[3:])
    ] or list(snapshot.borders)


def _is_mirrored(snapshot: Snapshot) -> tuple[bool, bool]:
    return snapshot.axisymmetric or snapshot.mirrors[0] is not None, snapshot.mirrors[1] is not None


def _images(snapshot: Snapshot, points: Points) -> list[Points]:
    in_x, in_y = _is_mirrored(snapshot)
    images = [points, -points.conj()] if in_x else [points]
    return images + [image.conj() for image in images] if in_y else images


def _device_window(snapshot: Snapshot) -> Box:
    """The device with a margin, which is wide if no iron holds the flux in."""
    device = np.concatenate([polyline(*border[:3]) for border in _device_borders(snapshot)])
    left, bottom, right, top = box_of(np.concatenate(_images(snapshot, device)))
    has_iron = any(label.role == "iron" for label in snapshot.labels)
    margin = (0.08 if has_iron else 0.45) * max(right - left, top - bottom)
    domain = box_of(np.concatenate(_images(snapshot, snapshot.nodes)))
    return (
        max(left - margin, domain[0]),
        max(bottom - margin, domain[1]),
        min(right + margin, domain[2]),
        min(top + margin, domain[3]),
    )


def _aspect(window: Box) -> float:
    return (window[2] - window[0]) / (window[3] - window[1])


def _visible(snapshot: Snapshot, window: Box) -> Indices:
    """The triangles that reach into the window, themselves or by an image."""
    left, bottom, right, top = window
    visible = np.zeros(len(snapshot.triangles), dtype=bool)
    for nodes in _images(snapshot, snapshot.nodes[snapshot.triangles]):
        x, y = nodes.real, nodes.imag
        visible |= (x.max(1) > left) & (x.min(1) < right) & (y.max(1) > bottom) & (y.min(1) < top)
    return snapshot.triangles[visible]


def _flux(snapshot: Snapshot) -> Reals:
    """The function whose contours are flux lines."""
    return snapshot.A * snapshot.nodes.real if snapshot.axisymmetric else snapshot.A


def _peak(snapshot: Snapshot, triangles: Indices) -> float:
    """The field that all but a sliver stays below, so that singular corners do not set the scale."""
    a, b, c = snapshot.nodes[triangles[:, :3].T]
    strength = np.hypot(*snapshot.B)[triangles].mean(axis=1)
    areas = cross(b - a, c - a) * strength  # weighted, so that empty air does not count
    if not areas.any():
        return 0.0
    return float(np.quantile(strength, 0.99, weights=areas, method="inverted_cdf"))
