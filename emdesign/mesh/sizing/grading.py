"""The grading of a mesh, which says how finely the mesh resolves a layout's features.

A model with few corners gets a fine mesh, whose outputs are accurate to about 1e-4. A model with
many corners gets a coarser default mesh, whose outputs are accurate to about 0.3 %.
"""

import math
from typing import NamedTuple

import numpy as np

from emdesign._types import Reals
from emdesign.model.layout import Layout

# The complexity of a mesh is the sum over the layout's vertices of ln(extent / element size).
# Between these limits the grading blends from FINE to COARSE. The limits are empirical. Among the
# built-in devices, electromagnet has a complexity of 59, team25 has 96 and clutch has 169.
FINE_UP_TO_COMPLEXITY = 100.0
COARSE_FROM_COMPLEXITY = 170.0
# A model with magnets keeps the fine grading up to this many times the complexity. Magnets pull on
# every corner, and a cogging torque is a small difference between those forces. The factor is a
# heuristic choice.
_MAGNET_COMPLEXITY_DIVISOR = 4.0
# A model without iron blends at most this fraction of the way to COARSE, because its results are
# usually fields at points, which need finer meshes than integrals. The limit is a heuristic choice.
_MAX_BLEND_WITHOUT_IRON = 0.25


class Grading(NamedTuple):
    """The ratios that set the element sizes.

    The first five are sizes as fractions of a local length, which is at most the distance to the
    next magnetic surface. Those for corners hold at a right angle, and a blunter corner gets larger
    elements.

    Attributes:
        iron_corner: The size around a convex or concave corner of iron, where the field is
            singular.
        tip: The size at the corner itself, from which sizes grow faster than elsewhere.
        magnet_edge: The size at a corner of a magnet.
        facing_surface: The size on the surface that faces a convex corner of iron across a gap.
        flat_vertex: The size at a vertex on a flat face of iron, which may be a corner in a nearby
            design.
        any_vertex: The size at any vertex, as a fraction of the distance to the next edge.
        growth: The increase of the size per unit of distance.
        open_growth: The increase per unit of distance around a small source, and everywhere in a
            model without iron.
        along_gap: The largest size along a straight gap, in widths of the gap.
        skin: The largest size on a conductor, in skin depths. Layers resolve the skin itself.
    """

    iron_corner: float
    tip: float
    magnet_edge: float
    facing_surface: float
    flat_vertex: float
    any_vertex: float
    growth: float
    open_growth: float
    along_gap: float
    skin: float


# Both gradings are empirical. FINE aims at errors of about 1e-4 in a device's outputs, and COARSE
# at about 0.3 %. Smaller values give smaller errors and more elements.
FINE = Grading(
    iron_corner=0.04,
    tip=0.008,
    magnet_edge=0.1,
    facing_surface=0.15,
    flat_vertex=0.2,
    any_vertex=1.2,
    growth=0.42,
    open_growth=0.2,
    along_gap=2.0,
    skin=12.0,
)
COARSE = Grading(
    iron_corner=0.2,
    tip=0.14,
    magnet_edge=0.3,
    facing_surface=0.9,
    flat_vertex=1.2,
    any_vertex=2.5,
    growth=0.65,
    open_growth=0.45,
    along_gap=20.0,
    skin=24.0,
)

# An adaptive mesh starts from elements about as large as the features, and its error estimate does
# the rest. These sizes only keep the triangles well shaped.
UNGRADED = Grading(
    iron_corner=1.5,
    tip=1.5,
    magnet_edge=1.5,
    facing_surface=3.0,
    flat_vertex=3.0,
    any_vertex=3.0,
    growth=0.9,
    open_growth=0.8,
    along_gap=20.0,
    skin=48.0,
)


def grading_for(fine_sizes: Reals, layout: Layout, has_iron: bool) -> Grading:
    """Return the grading for a layout, from the sizes that `FINE` would give at its vertices."""
    complexity = np.log(layout.extent / fine_sizes.clip(max=layout.extent)).sum()
    if any(region.material.remanence for region in layout.regions):
        complexity /= _MAGNET_COMPLEXITY_DIVISOR
    if complexity <= FINE_UP_TO_COMPLEXITY:
        return FINE
    log_range = math.log(COARSE_FROM_COMPLEXITY / FINE_UP_TO_COMPLEXITY)
    max_blend = 1.0 if has_iron else _MAX_BLEND_WITHOUT_IRON
    blend = min(max_blend, math.log(complexity / FINE_UP_TO_COMPLEXITY) / log_range)
    return Grading(
        *(fine * (coarse / fine) ** blend for fine, coarse in zip(FINE, COARSE, strict=True))
    )
