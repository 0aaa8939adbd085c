"""The rectangles of a figure that have axes, and the title above them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Points
from emdesign.report.charts import Scale
from emdesign.report.png.canvas import Canvas, PixelBox
from emdesign.report.png.text import text_mask

# These lengths are in pixels: a line of text, a tick, and the space between neighbouring things.
LINE, TICK, GAP = 36, 8, 8
TITLE_HEIGHT = 58
BOTTOM_MARGIN = TICK + 2 * LINE + GAP
"""The space below a panel for its ticks and its label."""


class Panel(NamedTuple):
    """A rectangle of pixels, with the scales of its axes."""

    box: PixelBox
    x: Scale
    y: Scale

    def place(self, x: ArrayLike, y: ArrayLike) -> Points:
        """Return the pixel positions of points that are given in the units of the scales."""
        left, top, right, bottom = self.box
        across, up = self.x.fractions(x), self.y.fractions(y)
        with np.errstate(invalid="ignore", over="ignore"):
            return left + across * (right - left) + 1j * (bottom - up * (bottom - top))

    def draw_grid(self, canvas: Canvas, colour: str) -> None:
        """Draw a line across the panel at each tick."""
        left, top, right, bottom = self.box
        for x in self.place(list(self.x.ticks()), self.y.low).real:
            canvas.rule(complex(x, top), complex(x, bottom), colour)
        for y in self.place(self.x.low, list(self.y.ticks())).imag:
            canvas.rule(complex(left, y), complex(right, y), colour)

    def draw_axes(self, canvas: Canvas, is_framed: bool) -> None:
        """Draw the left and the lower axis with their ticks and labels, or a whole frame."""
        left, top, right, bottom = self.box
        corners = np.array([left, left, right, right, left]) + 1j * np.array(
            [top, bottom, bottom, top, top]
        )
        for side in range(4 if is_framed else 2):
            canvas.rule(corners[side], corners[side + 1])
        free_from = -np.inf
        for value, label in self.x.ticks().items():
            foot, mask = self.place(value, self.y.low)[0], text_mask(label)
            canvas.rule(foot, foot + 1j * TICK)
            if foot.real - mask.width / 2 >= free_from:  # A label that would overlap is left out.
                canvas.text(mask, foot.real, bottom + TICK + LINE / 2 + 2)
                free_from = foot.real + mask.width / 2 + GAP
        canvas.text(text_mask(self.x.label), (left + right) / 2, bottom + TICK + 1.5 * LINE + 2)
        draw_side_axis(canvas, self.y, left, top, bottom, outward=-1)


def draw_side_axis(
    canvas: Canvas, scale: Scale, x: int, top: int, bottom: int, outward: int
) -> None:
    """Draw the ticks and the label of a vertical axis, to its left (−1) or to its right (1)."""
    free_from = np.inf
    for value, label in scale.ticks().items():
        y = bottom - scale.fractions(value)[0] * (bottom - top)
        canvas.rule(complex(x, y), complex(x + outward * TICK, y))
        if y <= free_from:
            canvas.text(text_mask(label), x + outward * (TICK + GAP), y, align=outward < 0)
            free_from = y - 0.7 * LINE
    middle = x + outward * (side_margin(scale) - GAP - LINE / 2)
    canvas.upright_text(text_mask(scale.label), middle, (top + bottom) / 2)


def side_margin(scale: Scale) -> int:
    """Return the space that a vertical axis needs for its ticks and its label."""
    widest = max((text_mask(label).width for label in scale.ticks().values()), default=0)
    return TICK + widest + LINE + 3 * GAP


def titled_canvas(title: str, width: int, height: int) -> tuple[Canvas, int]:
    """Return a canvas with a title, and the left of this width in it. A long title widens it."""
    mask = text_mask(title, 12, bold=True)
    canvas = Canvas(max(width, mask.width + 4 * GAP), height)
    canvas.text(mask, canvas.image.width / 2, TITLE_HEIGHT / 2 - 2)
    return canvas, (canvas.image.width - width) // 2
