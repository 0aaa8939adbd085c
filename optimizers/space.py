"""The unit cube in which every optimizer searches, and its map to the user's variables.

Throughout this package, a design holds the user's variables, and a point lies in the unit cube.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from emdesign.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

# Values are clipped to this magnitude, so that sums and squares of huge penalties cannot overflow.
HUGE = 1e100
# The limits on the standard deviation of a mutation, in the unit cube. A longer step would only be
# reflected into a nearly uniform sample, and a shorter one would be lost in rounding.
MAX_STEP = 0.5
MIN_STEP = 1e-14
# The least standard deviation on an integer axis, in cell widths. A normal variate exceeds half a
# cell, 1.67 standard deviations, in one mutation of ten, so the integer keeps changing.
_MIN_INTEGER_STEP = 0.3


class SearchSpace:
    """The map between designs and points of the unit cube.

    A variable with equal bounds is fixed and has no axis. The axis of an integer variable is
    divided into equal cells, one for each value.

    Attributes:
        lower: The lower bound of each variable, rounded up for an integer.
        upper: The upper bound of each variable, rounded down for an integer.
        dimension: The number of axes.
        cell_widths: The width of one cell on each axis, or zero if the axis is continuous.
        min_steps: The least standard deviation on each axis at which a mutation has an effect.
    """

    def __init__(self, bounds: Sequence[tuple[float, float]], integers: Sequence[int] = ()) -> None:
        self.lower, self.upper = _checked_bounds(bounds)
        self._integer = _integer_mask(integers, len(self.lower))
        self.lower[self._integer] = np.ceil(self.lower[self._integer])
        self.upper[self._integer] = np.floor(self.upper[self._integer])
        if (empty := self.lower > self.upper).any():
            raise InputError(f"the bounds of variable {empty.argmax()} hold no integer")
        free = self.lower < self.upper
        # If every variable is fixed, one dummy axis saves the algorithms from a special case.
        self._free = np.flatnonzero(free) if free.any() else np.array([0])
        self._origin = (self.lower - 0.5 * self._integer)[self._free]
        self._width = np.where(free, self.upper - self.lower + self._integer, 1.0)[self._free]
        self._has_integers = bool(self._integer.any())
        self.dimension = len(self._width)
        self.cell_widths: Array = self._integer[self._free] / self._width
        self.min_steps: Array = np.maximum(_MIN_INTEGER_STEP * self.cell_widths, MIN_STEP)

    @property
    def value_counts(self) -> Array:
        """The number of values of each variable: one if it is fixed, infinite if continuous."""
        is_countable = self._integer | (self.lower == self.upper)
        return np.where(is_countable, self.upper - self.lower + 1, np.inf)

    def to_unit(self, designs: Array) -> Array:
        """Map designs of shape (..., variables) to points of shape (..., dimension)."""
        return (designs.take(self._free, axis=-1) - self._origin) / self._width

    def to_designs(self, points: Array) -> Array:
        """Map rows of points to designs, with integers rounded and values clipped to the bounds."""
        designs = values = self._origin + self._width * points
        if self.dimension < len(self.lower):
            designs = np.tile(self.lower, (len(points), 1))
            designs[:, self._free] = values
        return self.nearest(designs)

    def as_evaluated(self, points: Array) -> Array:
        """Return the points reflected into the cube, with each integer at its cell's centre."""
        return self.to_unit(self.to_designs(reflect(points)))

    def nearest(self, designs: Array) -> Array:
        """Return the designs with integers rounded and values clipped to the bounds."""
        if self._has_integers:
            designs = np.where(self._integer, designs.round(), designs)
        return np.asarray(np.minimum(np.maximum(designs, self.lower), self.upper))


def reflect(points: Array) -> Array:
    """Reflect points into the unit cube. Clipping would pile them up on its faces."""
    return np.asarray(1.0 - abs(1.0 - points % 2.0))


def _checked_bounds(bounds: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
    try:
        lower, upper = np.array(bounds, dtype=np.float64).T.reshape(2, len(bounds)).copy()
    except (TypeError, ValueError):
        raise InputError("bounds must be a list of (lower, upper) pairs") from None
    if not len(lower):
        raise InputError("there must be at least one variable")
    for index, (low, high) in enumerate(zip(lower, upper, strict=True)):
        if not -np.inf < low <= high < np.inf:
            raise InputError(
                f"the bounds of variable {index}, ({low:g}, {high:g}), must be finite and in order"
            )
    return lower, upper


def _integer_mask(integers: Sequence[int], count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    try:
        mask[given := list(integers)] = True
    except (IndexError, TypeError):
        raise InputError(
            f"integers must be indices below {count}, or one boolean for each variable"
        ) from None
    if np.asarray(given).dtype != bool and mask.sum() < len(given):  # An example is [0, 0, 1].
        raise InputError("integers repeats an index; to mark each variable, use True and False")
    return mask
