"""The conversion of a material into a FEMM block property."""

from functools import lru_cache

import numpy as np

from emdesign.formats.femm.document import Block
from emdesign.materials.bh_curve import MU0, BHCurve
from emdesign.materials.material import Material

# The sampling of a B-H table. Both are heuristic: more points bring FEMM's spline closer to our
# curve, and make the file longer.
_POINTS_PER_INTERVAL = 4
_MAX_POINTS = 200


@lru_cache(maxsize=64)
def material_to_block(material: Material) -> Block:
    """Return a material as a FEMM block. The axis of an anisotropic material lies along x."""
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
    """Return B and H at points dense enough for FEMM's spline to follow the curve.

    The points continue past the table into saturation, because FEMM extrapolates the last slope.
    """
    rows = len(curve.B)
    row_positions = np.linspace(
        0, rows - 1, min(_POINTS_PER_INTERVAL * (rows - 1) + 1, _MAX_POINTS)
    )
    # The knots past the table are sampled densely at first, and sparsely once the curve is flat.
    tail = curve._ends[rows - 1 :]
    B = np.r_[np.interp(row_positions, np.arange(rows), curve.B), tail[:12], tail[12:48:4]]
    return tuple(B.tolist()), tuple(curve.field_strength(B).tolist())
