"""The conversion of FEMM's blocks into materials at one frequency."""

import cmath
import math
from dataclasses import replace
from functools import lru_cache

from emdesign.errors import InputError
from emdesign.formats.femm.document import ALONG_X, ALONG_Y, CLAD_15, IN_PLANE, MAGNET_WIRE, Block
from emdesign.formats.femm.importer.bh_curves import solved_curve
from emdesign.formats.femm.importer.wires import screening_factor
from emdesign.formats.femm.parse import LineError
from emdesign.materials.bh_curve import MU0
from emdesign.materials.composite import Composite


@lru_cache(maxsize=256)
def block_to_material(block: Block, frequency: float, conducts: bool = True) -> Composite:
    """Return a block's homogenized material at a frequency in Hz.

    Unless `conducts` is true, the material's conductivity is zero.

    Raises:
        LineError: The block's properties are invalid or not supported.
    """
    if not conducts:
        return replace(block_to_material(block, frequency), conductivity=0.0)
    try:
        _check(block, frequency)
        return _material(block, frequency)
    except InputError as error:
        raise LineError(block.line, f"material {block.name!r}: {error}") from None


def _check(block: Block, frequency: float) -> None:
    if not IN_PLANE <= block.lam_type <= CLAD_15:
        raise InputError(f"LamType {block.lam_type} is not supported")
    if min(block.conductivity, block.thickness, block.diameter) < 0:
        raise InputError("Sigma, d_lam and WireD must be zero or more")
    if block.lam_type >= MAGNET_WIRE:
        return
    if not (0 <= block.fill <= 1 and (block.fill > 1e-9 or block.lam_type == IN_PLANE)):
        raise InputError(f"LamFill must be above 0 and at most 1, not {block.fill:g}")
    if not (block.B or min(block.mu_x, block.mu_y) > 1e-9):
        raise InputError("Mu_x and Mu_y must be above zero")
    if frequency and not all(0 <= lag < 90 for lag in (block.lag, block.lag_x, block.lag_y)):
        raise InputError("a hysteresis lag must lie between 0 and 90 degrees")
    if block.lam_type != IN_PLANE and frequency:
        raise InputError("sheets seen on edge are not supported in an alternating field")
    if block.lam_type != IN_PLANE and block.B and block.coercivity:
        raise InputError("a nonlinear magnet in sheets seen on edge is not supported")


def _material(block: Block, frequency: float) -> Composite:
    is_insulated = frequency and block.lam_type == IN_PLANE and block.thickness
    plain = Composite(
        block.name,
        conductivity=0.0 if is_insulated else 1e6 * block.conductivity,
        density=block.density,
        coercive=0.0 if frequency else block.coercivity,
    )
    if block.lam_type >= MAGNET_WIRE:
        return replace(plain, coercive=0.0, is_wire=True)
    if block.B:
        law = solved_curve(block, frequency)
        on_edge = block.lam_type != IN_PLANE and block.fill < 1
        return replace(
            plain,
            law=law,
            remanence=float(law.flux_density(abs(plain.coercive))),
            sheets=(block.fill, block.lam_type - ALONG_X) if on_edge else None,
        )
    x = _permeability(block, block.mu_x, block.lag_x, frequency, block.lam_type == ALONG_Y)
    y = _permeability(block, block.mu_y, block.lag_y, frequency, block.lam_type == ALONG_X)
    return replace(
        plain,
        permeabilities=(x, y),
        permeability=abs(x),
        cross_permeability=None if x == y else abs(y),
        remanence=abs(MU0 * x * plain.coercive),
    )


def _permeability(block: Block, mu: complex, lag: float, frequency: float, across: bool) -> complex:
    """Return the effective relative permeability of laminations, `across` or along them."""
    if across:
        return mu / (block.fill + mu * (1 - block.fill))
    if frequency:
        mu *= cmath.exp(-1j * math.radians(lag))
        if not block.thickness:  # FEMM then ignores the fill factor too.
            return mu
        omega_sigma_mu = math.tau * frequency * 1e6 * block.conductivity * MU0 * mu
        mu *= screening_factor(1j * omega_sigma_mu * (5e-4 * block.thickness) ** 2)
    return 1 + block.fill * (mu - 1)
