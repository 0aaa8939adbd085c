"""The electromagnet that every peer solves, as the axisymmetric half above z = 0, in metres.

A_phi is zero on the axis and on the two far sides of the box; z = 0 is a natural boundary.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator, PPoly

Array = NDArray[np.float64]
Curve = tuple[Array, Array]
"""The steel's table, origin included: B in T and H in A/m."""
Point = tuple[float, float]

MM = 1e-3
NU0 = 1 / (4e-7 * np.pi)
BOX = 300 * MM
COIL = [(r * MM, z * MM) for r, z in [(58, 25), (98, 25), (98, 55), (58, 55)]]
FACE_RADII = np.array([0, 30, 44, 50]) * MM
SAMPLED_RADIUS = 50 * MM * 0.8**0.5
SAMPLE_RADII = (np.arange(50) + 0.5) / 50 * SAMPLED_RADIUS

REGIONS = {
    "iron": [[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]],
    "coil": [[10, 11, 12, 13]],
    "window": [[14, 15, 16, 6, 5, 4, 3, 2, 1, 0], [13, 12, 11, 10]],
    "outside": [[7, 17, 18, 19, 9, 8]],
}
"""Each region's boundary and holes, as loops of `vertices` with the region on their left."""


def outline(design: Sequence[float]) -> list[Point]:
    """Return the iron's corners (r, z), anticlockwise, for the face heights p1 to p4 in mm."""
    face = [(float(r), p * MM) for r, p in zip(FACE_RADII, design, strict=True)]
    yoke = [(50, 60), (105, 60), (105, 0), (120, 0), (120, 80), (0, 80)]
    return face + [(r * MM, z * MM) for r, z in yoke]


def vertices(design: Sequence[float]) -> list[Point]:
    """Return the points that `REGIONS` indexes: iron 0-9, coil 10-13, midplane 14-16, box 17-19."""
    midplane = [(0.0, 0.0), (30 * MM, 0.0), (SAMPLED_RADIUS, 0.0)]
    return outline(design) + COIL + midplane + [(BOX, 0.0), (BOX, BOX), (0.0, BOX)]


def sides(loop: Sequence[int]) -> list[tuple[int, int]]:
    """Return the pairs of consecutive vertices around a closed loop."""
    return list(zip(loop, [*loop[1:], loop[0]], strict=True))


def current_density(ampere_turns: float) -> float:
    """Return J in A/m² in the modelled coil, which carries half of the ampere-turns."""
    (r0, z0), _, (r1, z1), _ = COIL
    return ampere_turns / 2 / ((r1 - r0) * (z1 - z0))


def field_strength(curve: Curve) -> PPoly:
    """Return H(B) as a monotone cubic through the table, continued with the slope 1/μ0."""
    b, h = curve
    tail = [[0.0], [0.0], [NU0], [h[-1]]]
    # The tail reaches far beyond any overshoot of a Newton step.
    return PPoly(np.hstack([PchipInterpolator(b, h).c, tail]), np.append(b, 1e4))


def outputs(bz: Array, target_field: float) -> dict[str, float]:
    """Return the device's outputs from Bz in T at `SAMPLE_RADII` on z = 0."""
    field = np.abs(bz)
    error = field / target_field - 1
    return {
        "field_error": float(np.sqrt(np.mean(error**2))),
        "max_field_error": float(np.abs(error).max()),
        "mean_field": float(field.mean()),
    }
