"""Vectors in the plane of a model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Vector:
    """Two components, each a number or an array. `abs(vector)` is its length.

    In an axisymmetric model the same two are called `r` and `z`. The length of a vector of phasors
    is √(|x|² + |y|²), which is its peak if it keeps one direction.
    """

    x: Any
    y: Any

    __array_ufunc__ = None  # so that an array times a vector is a vector

    @property
    def r(self) -> Any:
        return self.x

    @property
    def z(self) -> Any:
        return self.y

    def __abs__(self) -> Any:
        return np.hypot(abs(self.x), abs(self.y))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self.y))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> Any:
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
