"""H and the energy density in a region's material, from B. Vectors have the shape (2, ...)."""

import numpy as np

from emdesign.fem.magnetostatics import magnitude, remanence
from emdesign.model.bh_curve import MU0
from emdesign.model.curves import Reals
from emdesign.model.model import Region


def field_strength(region: Region, B: Reals) -> Reals:
    if (curve := region.material.curve) is not None:
        b = magnitude(B)
        return B * (curve.field_strength(b) / b)
    Br = remanence(region)
    return np.array([B[0] - Br.real, B[1] - Br.imag], dtype=np.float64) / (
        MU0 * region.material.permeability
    )


def energy_density(region: Region, B: Reals) -> Reals:
    """∫ H·dB from H = 0, which in a magnet is μ H²/2."""
    if (curve := region.material.curve) is not None:
        return curve.energy_density(np.hypot(*B))
    H = field_strength(region, B)
    return np.asarray(MU0 * region.material.permeability * (H * H).sum(axis=0) / 2)


def coenergy_density(region: Region, B: Reals) -> Reals:
    """∫ B·dH from H = 0."""
    return np.asarray((field_strength(region, B) * B).sum(axis=0) - energy_density(region, B))
