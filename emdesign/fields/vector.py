"""Vectors in the plane of a model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Vector:  # raises nothing
    """A vector in the plane of a model, or an array of such vectors.

    Vectors add, subtract, scale and unpack as `x, y = vector`. `abs(vector)` is the length. For
    phasors that is the root of the summed squared magnitudes of the components, which is the peak
    value if the direction is constant.

    Args:
        x: The first component, as a number or an array.
        y: The second component, with the same shape and unit.
    """

    x: Any
    y: Any

    __array_ufunc__ = None  # This makes an array times a vector give a vector.

    @property
    def r(self) -> Any:
        """The radial component in an axisymmetric model, which is another name for `x`."""
        return self.x

    @property
    def z(self) -> Any:
        """The axial component in an axisymmetric model, which is another name for `y`."""
        return self.y

    def __abs__(self) -> Any:
        return np.hypot(abs(self.x), abs(self.y))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self.y))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> Any:
        """Return a component by its index.

        Args:
            index: 0 for `x`, or 1 for `y`.

        Returns:
            The component.

        Raises:
            IndexError: The index is out of range.
        """
        return (self.x, self.y)[index]

    def __add__(self, other: Vector) -> Vector:
        x, y = other
        return Vector(self.x + x, self.y + y)

    def __sub__(self, other: Vector) -> Vector:
        x, y = other
        return Vector(self.x - x, self.y - y)

    def __neg__(self) -> Vector:
        return Vector(-self.x, -self.y)

    def __mul__(self, factor: Any) -> Vector:
        return (
            NotImplemented
            if isinstance(factor, Vector)
            else Vector(self.x * factor, self.y * factor)
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Vector:
        return Vector(self.x / divisor, self.y / divisor)
