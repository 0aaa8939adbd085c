"""Charts as plain data, which the report renders as SVG and the figures with matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from emdesign.optimizers.space import Array
from emdesign.report.wording import number

ScatterStyle = Literal["design", "infeasible", "failed"]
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
        if self.is_log:
            decades = np.log10(self.high) - np.log10(self.low)
            subs = (1, 2, 5) if decades < 2.2 else (1, 3) if decades < 3.2 else (1,)
            values = LogLocator(subs=subs, numticks=7).tick_values(self.low, self.high)
        else:
            locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=self.is_integer, min_n_ticks=1)
            values = locator.tick_values(self.low, self.high)
        inside = [float(value) for value in values if self.low <= value <= self.high]
        return {value: number(value, 10).removeprefix("1×") for value in inside}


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
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0.1, 0.8, count))]


def horizontal_line(scale: Scale, label: str, value: float) -> Marks:
    """Return a line across the chart that marks a limit or a goal."""
    return Marks("limit", label, [scale.low, scale.high], [value, value])
