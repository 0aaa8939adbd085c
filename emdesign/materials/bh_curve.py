"""A magnetization curve: a monotone cubic through a table, extrapolated into saturation."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Reals
from emdesign.errors import InputError
from emdesign.geometry.cubics import Cubics, monotone_slopes

MU0 = 4e-7 * math.pi
"""The permeability of free space, in H/m."""

# The saturation tail is tabulated over this many decay lengths, in this many intervals. At its end
# the slope differs from μ0 by exp(-30), or 1e-13, of the initial difference.
_TAIL_DECAY_LENGTHS = 30
_TAIL_INTERVALS = 120
# A table whose last slope exceeds μ0 by less than this fraction is already saturated, and a given
# saturation is ignored. The value is a heuristic choice that keeps the decay length finite.
_MIN_EXCESS_SLOPE = 0.01
# No material is this permeable, so a table that exceeds the limit probably has B and H exchanged.
_MAX_PERMEABILITY = 1e7
# A row of a demagnetization curve counts as lying on an axis if it is within this fraction of the
# table's range. The value is a heuristic allowance for rounded tables.
_AXIS_TOLERANCE = 1e-3


class BHCurve:
    """The field strength H as a function of the flux density B.

    Past the last row, the excess of the slope dB/dH over μ0 decays exponentially, so that the
    polarization B - μ0 H approaches `saturation`. If no saturation is given, or the table already
    exceeds it, the decay length is at most the last H, as in the law of approach to saturation.

    A demagnetization curve is shifted along H by its coercive field, so that it too starts at the
    origin.

    Args:
        B: The flux densities in T, as an array of shape (rows,). The origin may be left out.
        H: The field strengths in A/m, as an array of shape (rows,).
        saturation: The saturation polarization, in T.

    Attributes:
        B: The table's flux densities from the origin on, in T.
        H: The table's field strengths from the origin on, in A/m, after any shift.
        remanence: The remanence of a magnet in T, and otherwise zero.
        coercive: The normal coercivity HcB of a magnet in A/m, and otherwise zero.

    Raises:
        InputError: The table has too few rows, does not rise, or has implausible values.
    """

    def __init__(self, B: ArrayLike, H: ArrayLike, saturation: float | None = None) -> None:
        b, h = _as_columns(B, H)
        self.remanence = self.coercive = 0.0
        if h[0] < 0 or h[-1] < 0:
            b, h, self.remanence, self.coercive = _shift_to_origin(b, h)
        self.B, self.H = _checked_table(b, h)
        slopes = monotone_slopes(self.B, self.H)
        secants = np.diff(self.H) / np.diff(self.B)
        # A monotone slope may be zero at either end, which would be an infinite permeability.
        slopes[[0, -1]] = np.maximum(slopes[[0, -1]], secants[[0, -1]] / 2)
        slopes[-1] = min(slopes[-1], 1 / MU0)
        tail = _saturation_tail(self.B[-1], self.H[-1], slopes[-1], saturation)
        b, h, slopes = np.concatenate([[self.B, self.H, slopes], tail], axis=1)

        # The curve continues as a straight line after the last knot.
        cubics = np.column_stack(
            [Cubics.through(b, h, slopes).coefficients, [h[-1], slopes[-1], 0, 0]]
        )
        width = np.diff(b)
        energy_gain = width * (h[:-1] + h[1:]) / 2 - width**2 * np.diff(slopes) / 12
        self._ends = b[1:].copy()
        self._cubics = np.vstack([b, cubics])
        self._energies = np.append(0, np.cumsum(energy_gain))

    @cached_property
    def effective(self) -> BHCurve:
        """The curve for phasors, which gives the fundamental of B for a sinusoidal H."""
        knots, strengths = self._cubics[:2]
        # B(H) is interpolated linearly between eight points in each interval of the curve.
        fine = np.interp(np.arange(0, len(knots) - 1, 0.125), np.arange(len(knots)), knots)
        # The amplitudes go far past the table, because the fundamental saturates more slowly.
        H = np.append(self.H[1:], self.H[-1] * np.geomspace(1.3, 1000, 20))
        # The Fourier integral uses the midpoint rule over a quarter of the period.
        sines = np.sin((np.arange(400) + 0.5) * (math.pi / 800))
        waves = H[:, None] * sines
        B = np.interp(waves, self.field_strength(fine), fine)
        B += MU0 * np.maximum(waves - strengths[-1], 0)
        return BHCurve(2 * (B * sines).mean(axis=1), H)

    def field_strength(self, B: Reals) -> Reals:
        """Return H in A/m for an array of B ≥ 0 in T."""
        knot, c0, c1, c2, c3 = self._cubics.take(self._ends.searchsorted(B), axis=1)
        x = B - knot
        return np.asarray(c0 + x * (c1 + x * (c2 + x * c3)))

    def slope(self, B: Reals) -> Reals:
        """Return dH/dB in m/H for an array of B ≥ 0 in T."""
        knot, _, c1, c2, c3 = self._cubics.take(self._ends.searchsorted(B), axis=1)
        x = B - knot
        return np.asarray(c1 + x * (2 * c2 + 3 * x * c3))

    def energy_density(self, B: Reals) -> Reals:
        """Return ∫ H dB in J/m³ for an array of B ≥ 0 in T."""
        interval = self._ends.searchsorted(B)
        knot, c0, c1, c2, c3 = self._cubics.take(interval, axis=1)
        x = B - knot
        energy_gain = x * (c0 + x * (c1 / 2 + x * (c2 / 3 + x * c3 / 4)))
        return np.asarray(self._energies[interval] + energy_gain)


def _saturation_tail(B: float, H: float, slope: float, saturation: float | None) -> Reals:
    """Return B, H and dH/dB, as an array (3, points), that continue a table past its last row."""
    excess = 1 / slope - MU0
    remaining_polarization = 0.0 if saturation is None else saturation - (B - MU0 * H)
    # The second term keeps the polarization from more than doubling if the table ends steeply.
    scale = min(H, B * slope)
    if remaining_polarization > 0 and excess > _MIN_EXCESS_SLOPE * MU0:
        scale = remaining_polarization / excess
    x = np.linspace(0, _TAIL_DECAY_LENGTHS, _TAIL_INTERVALS + 1)[1:]
    decay = np.exp(-x)
    tail = B + MU0 * scale * x + excess * scale * (1 - decay)
    return np.array([tail, H + scale * x, 1 / (MU0 + excess * decay)])


def _as_columns(B: ArrayLike, H: ArrayLike) -> tuple[Reals, Reals]:
    try:
        b, h = np.array([B, H], dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("B and H must be lists of numbers of equal length") from None
    if b.ndim != 1 or np.count_nonzero(b) < 2:
        raise InputError("a B-H table needs at least two points besides the origin")
    return b, h


def _shift_to_origin(b: Reals, h: Reals) -> tuple[Reals, Reals, float, float]:
    """Shift a demagnetization curve, given in either order, so that H is zero where B is zero.

    Returns:
        The rows of B and H above the origin, the remanence and the normal coercivity.
    """
    if h[0] > h[-1]:
        b, h = b[::-1], h[::-1]
    if not (np.isfinite(b + h).all() and (np.diff([b, h]) > 0).all()):
        raise InputError("along a demagnetization curve, B must rise with H")
    if h[-1] < _AXIS_TOLERANCE * h[0] or b[-1] <= 0:
        raise InputError("a demagnetization curve must reach the remanence, at H = 0")
    # A table that stops short of B = 0 is extrapolated linearly.
    below = max(b[0], 0) * (h[1] - h[0]) / (b[1] - b[0])
    coercive = float(below - np.interp(0, b, h))
    kept = b > _AXIS_TOLERANCE * b[-1]
    return b[kept], h[kept] + coercive, float(np.interp(0, h, b)), coercive


def _checked_table(b: Reals, h: Reals) -> tuple[Reals, Reals]:
    """Return the table with the origin as its first row, and check that it is plausible."""
    added = int(b[0] != 0 or h[0] != 0)
    b, h = np.pad(b, (added, 0)), np.pad(h, (added, 0))
    for i in range(1, len(b)):
        row = f"row {i + 1 - added} (B = {b[i]:g} T, H = {h[i]:g} A/m)"
        if not np.isfinite(b[i] + h[i]):
            raise InputError(f"{row} is not finite")
        if b[i] <= b[i - 1] or h[i] <= h[i - 1]:
            raise InputError(f"B and H must both rise, and {row} does not")
    if (b / np.maximum(h, 1e-300)).max() > _MAX_PERMEABILITY * MU0:
        raise InputError("the permeability passes 1e7 μ0; are B and H exchanged?")
    return b, h
