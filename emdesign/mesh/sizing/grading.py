"""How finely a mesh follows a layout's features.

A device with few corners can afford to resolve each to 1e-4 or better. One with many would pay for
that many times over, so its grading slides toward one that keeps its outputs within about 0.3 %.
"""

import math
from typing import NamedTuple

import numpy as np

from emdesign._types import Reals
from emdesign.model.layout import Layout

FINE_UP_TO_COMPLEXITY, COARSE_FROM_COMPLEXITY = (
    100.0,
    170.0,
)  # e-folds of size between the device and its vertices, summed
_MAGNET_COMPLEXITY_DIVISOR = (
    4.0  # they pull on every corner, and a cogging torque is the little that is left
)
_MAX_BLEND_WITHOUT_IRON = (
    0.25  # of the way to the lean grading: fields in open space are asked for at points
)


class Grading(NamedTuple):
    # Sizes at a right angle, as shares of the distance to the next magnetic surface.
    iron_corner: float
    """The field is singular outside an edge of iron, and inside a nook."""
    tip: float
    """At the very corner, from which sizes may grow much faster."""
    magnet_edge: float
    facing_surface: float
    """On the surface that faces such an edge across a gap."""
    flat_vertex: float
    """At a vertex on a flat face of iron, which a nearby design may well bend."""
    any_vertex: float
    """At any vertex, as a share of the distance to the next edge of any kind."""
    growth: float
    """Of the size, per unit of distance."""
    open_growth: float
    """The same round a small source."""
    along_gap: float
    """The longest element along a straight gap, in widths of the gap."""
    skin: float
    """The longest element on a conductor, in skin depths; layers resolve the rest."""


FINE = Grading(0.04, 0.008, 0.1, 0.15, 0.2, 1.2, 0.42, 0.2, 2.0, 12.0)
COARSE = Grading(0.2, 0.14, 0.3, 0.9, 1.2, 2.5, 0.65, 0.45, 20.0, 24.0)


def grading_for(fine_sizes: Reals, layout: Layout, has_iron: bool) -> Grading:
    """From the sizes that `FINE` gives at the vertices, which tell what that mesh would cost."""
    complexity = np.log(layout.extent / fine_sizes.clip(max=layout.extent)).sum()
    if any(region.material.remanence for region in layout.regions):
        complexity /= _MAGNET_COMPLEXITY_DIVISOR
    if complexity <= FINE_UP_TO_COMPLEXITY:
        return FINE
    blend = min(
        1.0 if has_iron else _MAX_BLEND_WITHOUT_IRON,
        math.log(complexity / FINE_UP_TO_COMPLEXITY)
        / math.log(COARSE_FROM_COMPLEXITY / FINE_UP_TO_COMPLEXITY),
    )
    return Grading(
        *(fine * (coarse / fine) ** blend for fine, coarse in zip(FINE, COARSE, strict=True))
    )
