"""Aliases for the array types that the solver and the geometry share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
"""An array of real numbers. In a time-harmonic solve, the same code holds complex phasors in it."""
Points: TypeAlias = NDArray[np.complex128]
"""An array of points or vectors in the plane, each as the complex number x + iy."""
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
