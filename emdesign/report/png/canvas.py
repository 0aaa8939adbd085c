"""An image on which antialiased lines and text are drawn. Positions are x + iy, in pixels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from emdesign._types import Points
from emdesign.plots.palette import INK
from emdesign.report.png.text import POINT
from emdesign.report.raster import integer_ranges

PixelBox = tuple[int, int, int, int]
"""The left, top, right and bottom of a rectangle of pixels."""


class Pen(NamedTuple):
    """A line's colour, width, opacity, and lengths of dashes and gaps. Lengths are in points."""

    colour: str
    width: float
    opacity: float = 1.0
    dashes: tuple[float, float] | None = None


class Canvas:
    """A white image, in which y points down."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")

    def text(self, mask: Image.Image, x: float, y: float, align: float = 0.5) -> None:
        """Place text with its middle at height y, and the fraction `align` of it left of x."""
        self.image.paste(INK, (round(x - align * mask.width), round(y - mask.height / 2)), mask)

    def upright_text(self, mask: Image.Image, x: float, y: float) -> None:
        """Place text that reads upward, with its centre at (x, y)."""
        self.text(mask.transpose(Image.Transpose.ROTATE_90), x, y)

    def stroke(
        self, lines: Sequence[Points] | Points, pen: Pen, box: PixelBox | None = None
    ) -> None:
        """Draw polylines, clipped to a box. A point that is not finite makes a gap."""
        left, top, right, bottom = box or (0, 0, *self.image.size)
        radius = pen.width * POINT / 2
        reach = math.ceil(radius + 1)
        size = complex(right - left, bottom - top)
        # The coordinates of the pieces count from the centre of the box's first pixel.
        middles, steps = _pieces(lines, complex(left + 0.5, top + 0.5), size, reach, pen.dashes)
        if not len(middles):
            return
        x, y = middles.real, middles.imag
        columns, rows = np.floor(x).astype(np.intp), np.floor(y).astype(np.intp)
        first_column, first_row = int(columns.min()) - reach, int(rows.min()) - reach
        width, height = columns.max() + reach + 1 - first_column, rows.max() + reach + 1 - first_row
        places = (rows - first_row) * width + columns - first_column
        offsets = np.arange(1 - reach, reach + 1)
        across, down = ((offsets[:, None] - part % 1).astype(np.float32) for part in (x, y))
        half_lengths = abs(steps).astype(np.float32) / 2
        cosines, sines = np.array([f(np.angle(steps)) for f in (np.cos, np.sin)], dtype=np.float32)
        coverage = np.zeros(height * width, dtype=np.uint8)
        # Each pixel near a piece is covered according to its distance from that piece.
        for offset, dy in zip(offsets, down, strict=True):
            beyond = np.maximum(abs(across * cosines + dy * sines) - half_lengths, 0)
            distances = np.sqrt(beyond**2 + (across * sines - dy * cosines) ** 2)
            covered = (radius + 0.5 - distances).clip(0, min(1, 2 * radius))
            shades = (255 * pen.opacity * covered).astype(np.uint8)
            np.maximum.at(
                coverage, (places + (offset * width + offsets[:, None])).ravel(), shades.ravel()
            )
        skipped_x, skipped_y = max(0, -first_column), max(0, -first_row)
        inside = coverage.reshape(height, width)[
            skipped_y : max(0, bottom - top - first_row),
            skipped_x : max(0, right - left - first_column),
        ]
        if inside.size:
            corner = left + first_column + skipped_x, top + first_row + skipped_y
            self.image.paste(pen.colour, corner, Image.fromarray(inside))

    def rule(self, start: complex, end: complex, colour: str = INK) -> None:
        """Draw a sharp horizontal or vertical line, two pixels wide."""
        xs, ys = sorted([start.real, end.real]), sorted([start.imag, end.imag])
        box = round(xs[0]) - 1, round(ys[0]) - 1, round(xs[1]) + 1, round(ys[1]) + 1
        self.image.paste(colour, box)


def _pieces(
    lines: Sequence[Points] | Points,
    origin: complex,
    size: complex,
    margin: float,
    dashes: tuple[float, float] | None,
) -> tuple[Points, Points]:
    """Cut the lines within a box and its margin into pieces that are at most a pixel long.

    Returns:
        The middle of each piece, and the step from its start to its end.
    """
    gap = np.array([np.nan])
    points = np.concatenate([gap, *(part for line in lines for part in (line, gap))]) - origin
    is_finite = np.isfinite(points[:-1]) & np.isfinite(points[1:])
    starts = points[:-1][is_finite].astype(np.complex128)
    steps = points[1:][is_finite] - starts
    # Each segment is clipped to the box, as an interval of its parameter.
    enter, leave = np.zeros(len(starts)), np.ones(len(starts))
    for part in (np.real, np.imag):
        slopes = np.where(abs(part(steps)) > 1e-9, part(steps), 1e-9)
        low, high = ((limit - part(starts)) / slopes for limit in (-margin, part(size) + margin))
        enter, leave = (
            np.maximum(enter, np.minimum(low, high)),
            np.minimum(leave, np.maximum(low, high)),
        )
    is_seen = enter <= leave
    starts, steps = (starts + enter * steps)[is_seen], ((leave - enter) * steps)[is_seen]
    lengths = abs(steps)
    counts = np.ceil(lengths).clip(min=1)
    segments, ranks = integer_ranges(0 * counts, counts, 2**31)
    steps = (steps / counts)[segments]
    middles = starts[segments] + (ranks + 0.5) * steps
    if dashes is None:
        return middles, steps
    is_drawn = abs(steps).cumsum() / POINT % sum(dashes) < dashes[0]
    return middles[is_drawn], steps[is_drawn]
