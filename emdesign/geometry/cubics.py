"""Piecewise cubic interpolation.

SciPy has the same functions, and the tests compare with them. They are not used here because
importing them takes a fifth of a second, and building or calling one takes longer than solving a
nearby design.
"""

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

_Array = NDArray[Any]


class Cubics(NamedTuple):
    """A cubic Hermite polynomial on each interval. The first and the last also extrapolate.

    Attributes:
        knots: The ends of the intervals, in rising order.
        coefficients: An array (4, intervals), by rising power of the distance from the start of the
            interval.
    """

    knots: _Array
    coefficients: _Array

    @classmethod
    def through(cls, knots: _Array, values: _Array, slopes: _Array) -> "Cubics":
        """Return the cubics that have the given values and slopes at the knots."""
        widths = knots[1:] - knots[:-1]
        secants = (values[1:] - values[:-1]) / widths
        square = (3 * secants - 2 * slopes[:-1] - slopes[1:]) / widths
        cube = (slopes[:-1] + slopes[1:] - 2 * secants) / widths**2
        return cls(knots, np.array([values[:-1], slopes[:-1], square, cube]))

    def value(self, at: Any) -> Any:
        """Evaluate the cubics at a number or an array."""
        x, (c0, c1, c2, c3) = self._local(at)
        return c0 + x * (c1 + x * (c2 + x * c3))

    def slope(self, at: Any) -> Any:
        """Evaluate the first derivative at a number or an array."""
        x, (_, c1, c2, c3) = self._local(at)
        return c1 + x * (2 * c2 + 3 * x * c3)

    def _local(self, at: Any) -> tuple[Any, Any]:
        """Return the distance from the start of the interval, and the interval's coefficients."""
        knots = self.knots
        if isinstance(at, float | int):
            index = bisect_right(knots, at, 1, len(knots) - 1) - 1
            return at - knots[index], self.coefficients[:, index]
        indices = knots[1:-1].searchsorted(at, "right")
        return at - knots[indices], self.coefficients.take(indices, axis=1)


def spline_slopes(
    knots: _Array, values: _Array, first: complex | None, last: complex | None
) -> _Array:
    """Return the slopes at the knots that make the second derivative continuous.

    `first` and `last` are the slopes at the ends. Where one is None, the second derivative is zero.
    """
    inverse_widths = 1 / (knots[1:] - knots[:-1])
    interval_terms = 3 * (values[1:] - values[:-1]) * inverse_widths**2
    bands, right_side = np.zeros((3, len(knots))), np.zeros_like(values)
    bands[0, 1:] = bands[2, :-1] = inverse_widths
    for side in (slice(1, None), slice(-1)):
        bands[1, side] += 2 * inverse_widths
        right_side[side] += interval_terms
    if first is not None:
        bands[0, 1], bands[1, 0], right_side[0] = 0, 1, first
    if last is not None:
        bands[2, -2], bands[1, -1], right_side[-1] = 0, 1, last
    return solve_banded((1, 1), bands, right_side, check_finite=False)


def monotone_slopes(knots: _Array, values: _Array) -> _Array:
    """Return slopes at the knots that keep the cubics through rising values monotone.

    The method is that of Fritsch and Butland, "A method for constructing local monotone piecewise
    cubic interpolants".
    """
    widths = np.diff(knots)
    secants = np.diff(values) / widths
    if len(secants) == 1:
        return secants.repeat(2)
    before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = (before + after) / (before / secants[:-1] + after / secants[1:])
    end, next_to_end = [0, -1], [1, -2]
    correction = (
        (secants[end] - secants[next_to_end]) * widths[end] / (widths[end] + widths[next_to_end])
    )
    first, last = np.maximum(secants[end] + correction, 0)
    return np.concatenate([[first], inner, [last]])
