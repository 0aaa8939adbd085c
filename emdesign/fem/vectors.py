"""Arithmetic on fields of plane vectors, which have the shape (2, ...) and may be phasors."""

import numpy as np

from emdesign._types import Reals

# This stands in for a magnitude of zero, so that a quotient such as H/B takes its limiting value.
_LEAST_MAGNITUDE = 1e-30


def dot(first: Reals, second: Reals) -> Reals:
    """Return the real part of the scalar product of `first` and the conjugate of `second`."""
    products = (first * second.conj()).real
    return np.asarray(products[0] + products[1])


def magnitude(vectors: Reals) -> Reals:
    """Return the length of each vector. The result is never exactly zero."""
    if vectors.dtype.kind == "c":
        squares = dot(vectors, vectors)
    else:
        squares = vectors[0] * vectors[0] + vectors[1] * vectors[1]
    return np.asarray(np.sqrt(squares + _LEAST_MAGNITUDE**2))
