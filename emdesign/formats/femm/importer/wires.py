"""Skin and proximity effect in a winding, homogenized over its strands.

Round wires follow Meeker, "An improved continuum skin and proximity effect model for hexagonally
packed wires", with the fitted coefficients that FEMM uses. Square wires are treated as foils.
"""

import cmath
import math
from typing import NamedTuple

from emdesign.formats.femm.document import CLAD_10, CLAD_15, SQUARE_WIRE, STRANDED, Block
from emdesign.materials.bh_curve import MU0

# fmt: off
# The model's coefficients are cubics in the fill factor, listed from the constant term up: c1 and
# c3 for plain wire, and c1 to c4 for copper-clad aluminium.
_PLAIN_FITS = (0.775607, 0.687385, 0.068416, -0.071437), (0.882464, -0.008606, 0.722321, -0.215718)
_CLAD_FITS = {
    CLAD_10: (
        (0.727074, 0.890295, 0.118947, -0.122473), (0.006785, 1.894288, -1.363144, 0.504432),
        (0.787915, -0.721638, 2.266563, -1.134960), (1.619036, -3.967461, 4.068458, -1.797553)),
    CLAD_15: (
        (0.748691, 0.904285, 0.136104, -0.106524), (0.006790, 1.894551, -1.364350, 0.503677),
        (0.751932, -0.718413, 2.255160, -1.143985), (1.620488, -3.966251, 4.064413, -1.794030)),
}
# fmt: on
# Real files overfill their coils, and the fits diverge at large fill factors. The fill factor is
# therefore clamped at these limits, which are judgements.
_MAX_PLAIN_FILL, _MAX_CLAD_FILL = 3.0, 2.0
# Two geometric constants of the model's hexagonal cell, with the values that FEMM uses: one in the
# logarithm of c4, and the cell's equivalent width in strand radii at a fill factor of one.
_CELL_LOG_CONSTANT = 1.529924
_CELL_WIDTH = 1.649454


class WindingProperties(NamedTuple):
    """A winding's relative permeability, and its values of the same names in `Winding`."""

    permeability: complex
    fill: float
    skin: float
    inductivity: float


def homogenize_winding(
    block: Block, turns: int, area: float, frequency: float
) -> WindingProperties:
    """Return the properties of `turns` turns of wire in `area` m², at a frequency in Hz."""
    width, count = 1e-3 * block.diameter, max(block.strands, 1)
    if block.lam_type == STRANDED:  # Uninsulated strands act as one wire.
        width, count = width * math.sqrt(count), 1
    section = width**2 if block.lam_type == SQUARE_WIRE else count * math.pi * width**2 / 4
    if not (fill := abs(turns) * section / area):
        return WindingProperties(1, 1, 1, 0)
    omega, conductivity = math.tau * frequency, 1e6 * block.conductivity
    reduced_frequency = omega * conductivity * MU0 * width**2
    model = _square_wires if block.lam_type == SQUARE_WIRE else _round_wires
    permeability, impedance = (
        model(block.lam_type, fill, reduced_frequency) if reduced_frequency else (1, 1)
    )
    # In a static field, the inductance is the limit at a low frequency.
    nonzero_frequency = max(reduced_frequency, 1e-4 / max(1, fill) ** 3)
    reactance = model(block.lam_type, fill, nonzero_frequency)[1].imag
    inductivity = reactance / fill * MU0 * width**2 / nonzero_frequency
    return WindingProperties(permeability, fill, impedance.real, inductivity)


def _round_wires(lam_type: int, fill: float, reduced_frequency: float) -> tuple[complex, complex]:
    """Return the relative permeability, and the ratio of the impedance to the DC resistance.

    `reduced_frequency` is ωσμ0 d², where d is the diameter of a strand.
    """
    clamped_fill = min(fill, _MAX_CLAD_FILL if lam_type in _CLAD_FITS else _MAX_PLAIN_FILL)
    fits = [
        sum(c * clamped_fill**k for k, c in enumerate(fit))
        for fit in _CLAD_FITS.get(lam_type, _PLAIN_FITS)
    ]
    if lam_type in _CLAD_FITS:
        c1, c2, c3, c4 = fits
    else:
        c1, c3 = fits
        c2, c4 = 1.5 * fill / c1, math.log(_CELL_LOG_CONSTANT / math.sqrt(fill)) - c3 / 3
    W = 1j * reduced_frequency / 8
    permeability = c2 * screening_factor(c1 * W) + 1 - c2
    # The energy of a uniformly filled cell is subtracted, as the mesh already accounts for it.
    cell = W * permeability * _CELL_WIDTH**2 / 6
    return permeability, c4 * W + 1 / screening_factor(c3 * W) - cell


def _square_wires(lam_type: int, fill: float, reduced_frequency: float) -> tuple[complex, complex]:
    """Return the same two values as `_round_wires`, for square wires of width d."""
    pitch_fraction = math.sqrt(fill)  # The wire's width divided by the pitch.
    foil_screening = screening_factor(1j * reduced_frequency * pitch_fraction / 4)
    permeability = pitch_fraction * foil_screening + 1 - pitch_fraction
    return permeability, 1 / foil_screening + 1j * reduced_frequency * (
        (1 - pitch_fraction) / 4 - permeability / 12
    )


def screening_factor(k_squared: complex) -> complex:
    """Return tanh(k) / k, the ratio of the mean field in a plate to the field at its surfaces."""
    k = cmath.sqrt(k_squared)
    return cmath.tanh(k) / k if k else 1
