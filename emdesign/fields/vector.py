"""Vectors in the plane of a model."""

from typing import Any, NamedTuple

import numpy as np


class Vector(NamedTuple):
    """Two components, each a number or an array. `abs(vector)` is its length.

    In an axisymmetric model the same two are called `r` and `z`.
    """

    x: Any
    y: Any

    @property
    def r(self) -> Any:
        return self.x

    @property
    def z(self) -> Any:
        return self.y

    def __abs__(self) -> Any:
        return np.hypot(self.x, self.y)
