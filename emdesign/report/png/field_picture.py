"""A map of the field's magnitude with flux lines and outlines, as an image."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from emdesign._types import Points
from emdesign.fields.snapshot import Snapshot
from emdesign.plots.flux_lines import flux_lines
from emdesign.plots.outlines import outline_width, outlines
from emdesign.plots.palette import ACCENT, COPPER, FIELD_COLOURS, GRID, INK, blend, field_scale
from emdesign.plots.view import View, mirror_images, subtriangles, visible_triangles
from emdesign.report.charts import Scale
from emdesign.report.png.canvas import Canvas, Pen
from emdesign.report.png.panels import (
    BOTTOM_MARGIN,
    GAP,
    LINE,
    TITLE_HEIGHT,
    Panel,
    draw_side_axis,
    side_margin,
    titled_canvas,
)
from emdesign.report.png.text import text_mask
from emdesign.report.raster import linear_triangles, rasterized, shaded

# These lengths are in pixels: the greatest height of a map, the greatest width of all maps
# together, the least height of a colour bar, and its width.
_MAX_HEIGHT, _MAX_WIDTH, _MIN_BAR_HEIGHT, _BAR_WIDTH = 880, 1650, 260, 28
# The fewest pixels between the ticks of a horizontal and of a vertical axis.
_TICK_SPACINGS = 110, 70
_SHADES = 255
_PALETTE = blend(FIELD_COLOURS, np.linspace(0, 1, _SHADES))
_REFERENCE_PEN, _SAMPLE_PEN = Pen(ACCENT, 0.9, dashes=(2.8, 3.5)), Pen(ACCENT, 2.2)


def field_picture(
    title: str, snapshot: Snapshot, views: Sequence[View], reference: Snapshot | None = None
) -> Image.Image:
    """Draw the field of the whole device, and a close-up beside it if there is a second view.

    The outline of a `reference` design is dashed in the close-up.
    """
    aspects = [(w[2] - w[0]) / (w[3] - w[1]) for w in (view.window for view in views)]
    height = min(_MAX_HEIGHT, _MAX_WIDTH / sum(min(aspect, 2.2) for aspect in aspects))
    sizes = [
        (max(1, round(height * min(a, 2.2))), max(1, round(height * min(1, 2.2 / a))))
        for a in aspects
    ]
    tallest = max(_MIN_BAR_HEIGHT, *(size[1] for size in sizes))
    scales = [_scales(snapshot, view, size) for view, size in zip(views, sizes, strict=True)]
    widths = [
        side_margin(y) + size[0] + 3 * GAP + _BAR_WIDTH + side_margin(key) + GAP
        for (_, y, key), size in zip(scales, sizes, strict=True)
    ]
    canvas, start = titled_canvas(title, sum(widths), TITLE_HEIGHT + GAP + tallest + BOTTOM_MARGIN)
    middle = TITLE_HEIGHT + GAP + tallest // 2
    for index, (view, (x, y, key), size) in enumerate(zip(views, scales, sizes, strict=True)):
        left, top = start + sum(widths[:index]) + side_margin(y), middle - size[1] // 2
        panel = Panel((left, top, left + size[0], top + size[1]), x, y)
        _draw_field(canvas, panel, snapshot, view, is_detail=index > 0)
        if index:
            _annotate(canvas, panel, snapshot, reference)
        for detail in views[index + 1 :]:
            frame = panel.place(*np.array(detail.window)[[[0, 2, 2, 0, 0], [1, 1, 3, 3, 1]]])
            canvas.stroke([frame], Pen(ACCENT, 1.2), panel.box)
        panel.draw_axes(canvas, is_framed=True)
        half = max(_MIN_BAR_HEIGHT, size[1]) // 2
        _draw_colour_bar(canvas, key, panel.box[2] + 3 * GAP, middle - half, middle + half)
    return canvas.image


def _scales(snapshot: Snapshot, view: View, size: tuple[int, int]) -> tuple[Scale, Scale, Scale]:
    """Return the scales of the two coordinates and of the colours."""
    left, bottom, right, top = view.window
    across, up = ("r", "z") if snapshot.axisymmetric else ("x", "y")
    label, unit = field_scale(snapshot, view.peak)
    columns, rows = np.maximum(4, np.floor_divide(size, _TICK_SPACINGS)).tolist()
    return (
        Scale(f"{across} ({snapshot.unit})", left, right, intervals=columns),
        Scale(f"{up} ({snapshot.unit})", bottom, top, intervals=rows),
        Scale(label, 0, view.peak / unit, intervals=rows),
    )


def _placed(panel: Panel, snapshot: Snapshot, lines: Sequence[Points]) -> list[Points]:
    """Return the lines and their mirror images in pixels."""
    joined = np.concatenate([np.empty(0, complex), *(np.append(line, np.nan) for line in lines)])
    return [panel.place(image.real, image.imag) for image in mirror_images(snapshot, joined)]


def _draw_field(
    canvas: Canvas, panel: Panel, snapshot: Snapshot, view: View, is_detail: bool
) -> None:
    left, top, right, bottom = box = panel.box
    elements = visible_triangles(snapshot, view.window)
    pixel = (view.window[2] - view.window[0]) / (right - left)
    triangles = linear_triangles(snapshot.nodes, elements, pixel)
    images = np.array(mirror_images(snapshot, snapshot.nodes))
    copies = triangles + len(snapshot.nodes) * np.arange(len(images))[:, None, None]
    nodes = panel.place(images.real.ravel(), images.imag.ravel()) - complex(left, top)
    strength = np.tile(np.hypot(*abs(snapshot.derivative)) / view.peak, len(images))
    values = rasterized(nodes, strength, copies.reshape(-1, 3), (right - left, bottom - top))
    canvas.image.paste(shaded(values, _PALETTE).convert("RGB"), box)
    lines = flux_lines(snapshot, subtriangles(elements), view.levels)
    canvas.stroke(_placed(panel, snapshot, lines), Pen(INK, 0.5, 0.8), box)
    for of_coils, colour in ((False, INK), (True, COPPER)):
        pen = Pen(colour, outline_width(snapshot, is_detail))
        canvas.stroke(_placed(panel, snapshot, outlines(snapshot, of_coils)), pen, box)
    if snapshot.bands is not None:
        canvas.stroke(panel.place(snapshot.bands.real, snapshot.bands.imag), Pen(ACCENT, 2.2), box)


def _annotate(canvas: Canvas, panel: Panel, snapshot: Snapshot, reference: Snapshot | None) -> None:
    """Add the reference design's outline and the sampled points to a close-up, with a legend."""
    entries = []
    if reference is not None:
        lines = outlines(reference, False) + outlines(reference, True)
        canvas.stroke(_placed(panel, reference, lines), _REFERENCE_PEN, panel.box)
        entries.append((text_mask("start", 8.5), _REFERENCE_PEN, np.array([0, 40])))
    if snapshot.probe is not None:
        points = panel.place(snapshot.probe.points.real, snapshot.probe.points.imag)
        canvas.stroke(np.column_stack([points, points]), _SAMPLE_PEN, panel.box)
        entries.append((text_mask("sampled", 8.5), _SAMPLE_PEN, np.array([20, 20])))
    if not entries:
        return
    left, top = panel.box[0] + GAP, panel.box[1] + GAP
    width = 40 + 3 * GAP + max(mask.width for mask, *_ in entries)
    frame = left, top, left + width, top + len(entries) * LINE
    ImageDraw.Draw(canvas.image, "RGBA").rectangle(frame, "#ffffffe6", GRID, width=2)
    for row, (mask, pen, sample) in enumerate(entries):
        y = top + (row + 0.5) * LINE
        canvas.stroke([complex(left + GAP, y) + sample], pen)
        canvas.text(mask, left + 40 + 2 * GAP, y, align=0)


def _draw_colour_bar(canvas: Canvas, key: Scale, left: int, tip: int, bottom: int) -> None:
    """Draw the scale of colours, with a point at the top for the values beyond it."""
    right, top = left + _BAR_WIDTH, tip + _BAR_WIDTH
    column = blend(FIELD_COLOURS, np.linspace(1, 0, bottom - top))[:, None]
    canvas.image.paste(Image.fromarray(column.repeat(_BAR_WIDTH, axis=1)), (left, top))
    point = [(left, top), ((left + right) // 2, tip), (right, top)]
    ImageDraw.Draw(canvas.image).polygon(point, FIELD_COLOURS[-1])
    rim = [(left, bottom), *point, (right, bottom), (left, bottom)]
    canvas.stroke([np.array([complex(*corner) for corner in rim])], Pen(INK, 0.8))
    draw_side_axis(canvas, key, right, top, bottom, outward=1)
