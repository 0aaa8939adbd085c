"""The unit cube in which every optimizer searches, and its map to the user's variables."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from emdesign.errors import InputError

Array: TypeAlias = NDArray[np.float64]


class Space:
    """A variable with equal bounds has no axis. Each value of an integer has an equal cell."""

    def __init__(self, bounds: Sequence[tuple[float, float]], integers: Sequence[int] = ()) -> None:
        self.lower, self.upper = _checked_bounds(bounds)
        self._integer = _integer_mask(integers, len(self.lower))
        self.lower[self._integer] = np.ceil(self.lower[self._integer])
        self.upper[self._integer] = np.floor(self.upper[self._integer])
        if (empty := self.lower > self.upper).any():
            raise InputError(f"the bounds of variable {empty.argmax()} hold no integer")
        self._free = self.lower < self.upper
        self._origin = (self.lower - 0.5 * self._integer)[self._free]
        self._width = (self.upper - self.lower + self._integer)[self._free]
        self.dimension = len(self._width)
        self.cells: Array = self._integer[self._free] / self._width
        """On each axis, the width of one integer's cell, or zero if the axis is continuous."""

    def to_unit(self, designs: Array) -> Array:
        return np.asarray((designs[..., self._free] - self._origin) / self._width)

    def to_designs(self, points: Array) -> Array:
        designs = np.empty((len(points), len(self.lower)))
        designs[:] = self.lower
        designs[:, self._free] = self._origin + self._width * points
        return self.nearest(designs)

    def nearest(self, designs: Array) -> Array:
        """The designs within the bounds, and with whole integers, that are nearest to these."""
        return np.where(self._integer, designs.round(), designs).clip(self.lower, self.upper)


def reflect(points: Array) -> Array:
    """Fold points back into the unit cube. Clipping would pile them up on its faces."""
    return np.asarray(1 - abs(1 - points % 2))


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


def _integer_mask(integers: Sequence[int], count: int) -> NDArray[np.bool_]:
    mask = np.zeros(count, dtype=bool)
    try:
        mask[list(integers)] = True
    except IndexError:
        raise InputError(
            f"integers must be indices below {count}, or one boolean for each variable"
        ) from None
    return mask
