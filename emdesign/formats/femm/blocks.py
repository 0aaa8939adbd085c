"""A material as a block of a FEMM sketch."""

from functools import lru_cache

import numpy as np

from emdesign.formats.femm.document import Block
from emdesign.materials.bh_curve import MU0, BHCurve
from emdesign.materials.material import Material

_POINTS_PER_INTERVAL = 4  # to each interval of a table
_MAX_POINTS = 200


@lru_cache(maxsize=64)
def material_to_block(material: Material) -> Block:
    """Its own direction, if it is anisotropic, is along x."""
    block = Block(material.name, conductivity=material.conductivity / 1e6, density=material.density)
    if (curve := material.curve) is not None:
        B, H = _sample_curve(curve)
        return block._replace(B=B, H=H, coercivity=curve.coercive)
    return block._replace(
        mu_x=material.permeability,
        mu_y=material.cross_permeability or material.permeability,
        coercivity=material.remanence / (MU0 * material.permeability),
    )


def _sample_curve(curve: BHCurve) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Points close enough for FEMM's spline to follow the curve, on to where its slope is μ0."""
    rows = len(curve.B)
    row_positions = np.linspace(
        0, rows - 1, min(_POINTS_PER_INTERVAL * (rows - 1) + 1, _MAX_POINTS)
    )
    tail = curve._ends[rows - 1 :]
    B = np.r_[np.interp(row_positions, np.arange(rows), curve.B), tail[:12], tail[12:48:4]]
    return tuple(B.tolist()), tuple(curve.field_strength(B).tolist())
