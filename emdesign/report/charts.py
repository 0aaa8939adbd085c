"""Charts as plain data, which the report renders as SVG and the figures as PNG."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from emdesign.optimizers.space import Array
from emdesign.plots.palette import CURVE_COLOURS, blend
from emdesign.report.wording import number

ScatterStyle = Literal["coarse", "design", "infeasible", "failed"]
LineStyle = Literal["best", "curve", "before", "limit", "link"]  # A NaN makes a gap.
MarkerStyle = Literal["point", "front", "start", "twin", "verified", "target"]
Style = ScatterStyle | LineStyle | MarkerStyle
SCATTER_STYLES, LINE_STYLES = get_args(ScatterStyle), get_args(LineStyle)
INFEASIBLE_LABEL = "violates a constraint"

# An axis extends past the data by this fraction of their range, so that markers are not cut off.
_AXIS_PADDING = 0.04
# Scatter plots are thinned to this many points, starting from a grid with this many columns. Both
# are heuristic: larger values show more detail and make the page larger.
_MAX_SCATTER_POINTS = 5000
_THINNING_COLUMNS = 600


class Marks(NamedTuple):
    """One series of a chart: a scatter of points, a line or a set of markers.

    Attributes:
        style: How the series is drawn.
        label: The legend entry, or an empty string for none.
        x: The horizontal coordinates, in data units.
        y: The vertical coordinates, in data units.
        designs: The evaluation number of each marker, if the markers are reported designs.
        colour: A colour that overrides the style's colour.
    """

    style: Style
    label: str
    x: ArrayLike
    y: ArrayLike
    designs: Sequence[int] = ()
    colour: str = ""


@dataclass(frozen=True)
class Scale:
    """An axis, with its label, limits and ticks."""

    label: str
    low: float
    high: float
    is_log: bool = False
    is_integer: bool = False
    names: Sequence[str] = ()
    """The tick labels at 0, 1, 2 and so on, if the axis shows a choice variable."""
    intervals: int = 5
    """The most intervals between round ticks that fit a linear axis."""

    @classmethod
    def over(
        cls,
        label: str,
        *values: ArrayLike,
        log_above_ratio: float = np.inf,
        is_integer: bool = False,
        names: Sequence[str] = (),
    ) -> Scale:
        """Return an axis that covers all finite values.

        The axis is logarithmic if the values are positive and the ratio of the largest to the
        smallest exceeds `log_above_ratio`.
        """
        every = np.concatenate([np.ravel(np.asarray(each, dtype=float)) for each in values])
        every = every[np.isfinite(every)].clip(-1e300, 1e300)
        low, high = map(float, (every.min(), every.max()) if len(every) else (0, 1))
        if low > 1e-290 and high / low > log_above_ratio:
            factor = 10 ** (_AXIS_PADDING * (np.log10(high) - np.log10(low)))
            return cls(label, low / float(factor), min(high * float(factor), 1e300), is_log=True)
        is_constant = high - low <= 1e-9 * abs(high)
        if names:
            pad = 0.5
        elif is_constant:
            pad = 0.1 * abs(high) or 1
        else:
            pad = _AXIS_PADDING * (high - low)
        return cls(label, low - pad, high + pad, False, is_integer, names)

    def fractions(self, values: ArrayLike) -> Array:
        """Return the positions of values along the axis, from 0 at the low end to 1 at the high."""
        along = np.log if self.is_log else np.asarray
        with np.errstate(all="ignore"):
            low, high = along([self.low, self.high])
            return np.asarray((along(np.array(values, float, ndmin=1)) - low) / (high - low))

    def ticks(self) -> dict[float, str]:
        """Return the label of each tick, by its value."""
        if self.names:
            return dict(enumerate(self.names))
        values = self._logarithmic_ticks() if self.is_log else self._linear_ticks()
        inside = [float(value) for value in values if self.low <= value <= self.high]
        return {value: number(value, 10).removeprefix("1×") for value in inside}

    def _linear_ticks(self) -> list[float]:
        """Return the multiples of 1, 2 or 5 times a power of ten that cover the axis."""
        least = max((self.high - self.low) / self.intervals, 1.0 if self.is_integer else 1e-300)
        exponent = math.floor(math.log10(least))
        digit = next(d for d in (1, 2, 5, 10) if d * 10.0**exponent >= least * (1 - 1e-9))
        first, last = (end / (digit * 10.0**exponent) for end in (self.low, self.high))
        multiples = range(math.floor(first), math.ceil(last) + 1)
        return [float(f"{k * digit}e{exponent}") for k in multiples]

    def _logarithmic_ticks(self) -> list[float]:
        low, high = math.log10(self.low), math.log10(self.high)
        digits = (1, 2, 5) if high - low < 2.2 else (1, 3) if high - low < 3.2 else (1,)
        stride = math.ceil((high - low) / 7) or 1
        exponents = range(stride * math.floor(low / stride), math.ceil(high) + 1, stride)
        return [float(f"{digit}e{exponent}") for exponent in exponents for digit in digits]


class Chart(NamedTuple):
    """Two axes and the series that are plotted on them."""

    x: Scale
    y: Scale
    marks: Sequence[Marks]

    def drawn(self) -> list[Marks]:
        """Return the series that have points, with each scatter thinned."""
        marks = [self._thinned(m) if m.style in SCATTER_STYLES else m for m in self.marks]
        return [each for each in marks if np.size(each.x)]

    def _thinned(self, scatter: Marks) -> Marks:
        """Keep one point in each cell of a grid, which is coarsened until few enough remain."""
        x, y = np.asarray(scatter.x), np.asarray(scatter.y)
        across = self.x.fractions(x)
        up = np.zeros(len(x)) if scatter.style == "failed" else self.y.fractions(y)
        kept = np.flatnonzero((abs(across - 0.5) <= 0.5) & (abs(up - 0.5) <= 0.5))
        columns = _THINNING_COLUMNS
        while True:
            column, row = (across[kept] * columns).astype(int), (up[kept] * columns / 2).astype(int)
            _, first_in_cell = np.unique(column * columns + row, return_index=True)
            kept = kept[np.sort(first_in_cell)]
            if len(kept) <= _MAX_SCATTER_POINTS:
                return scatter._replace(x=x[kept], y=y[kept])
            columns = columns * 3 // 4


def curve_colours(count: int) -> list[str]:
    """Return a sequence of colours for an ordered family of curves."""
    return [f"#{bytes(rgb).hex()}" for rgb in blend(CURVE_COLOURS, np.linspace(0, 1, count))]


def horizontal_line(scale: Scale, label: str, value: float) -> Marks:
    """Return a line across the chart that marks a limit or a goal."""
    return Marks("limit", label, [scale.low, scale.high], [value, value])
