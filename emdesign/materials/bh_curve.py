"""A magnetisation curve: a monotone cubic through a table, continued into saturation."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Reals
from emdesign.errors import InputError
from emdesign.geometry.cubics import Cubics, monotone_slopes

MU0 = 4e-7 * math.pi
"""The permeability of free space, H/m."""


class BHCurve:
    """H as a function of B, from a table of B in T and H in A/m. The origin may be left out.

    Past the last row the excess of the slope dB/dH over μ0 decays exponentially, so that the
    polarisation B - μ0 H ends at `saturation` (T). Without one, or if the table already passes it,
    the decay takes the last H as its scale, as the law of approach to saturation does.

    A demagnetisation curve is shifted by its `coercive` field, so that it too starts at the origin.
    """

    def __init__(self, B: ArrayLike, H: ArrayLike, saturation: float | None = None) -> None:
        b, h = _as_columns(B, H)
        self.remanence = self.coercive = 0.0
        if h[0] < 0 or h[-1] < 0:
            b, h, self.remanence, self.coercive = _shift_to_origin(b, h)
        self.B, self.H = _checked_table(b, h)
        slopes = monotone_slopes(self.B, self.H)
        secants = np.diff(self.H) / np.diff(self.B)
        # At the two ends that may give a zero slope, which is an infinite permeability.
        slopes[[0, -1]] = np.maximum(slopes[[0, -1]], secants[[0, -1]] / 2)
        slopes[-1] = min(slopes[-1], 1 / MU0)
        tail = _saturation_tail(self.B[-1], self.H[-1], slopes[-1], saturation)
        b, h, slopes = np.concatenate([[self.B, self.H, slopes], tail], axis=1)

        # After the last knot comes a straight line.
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
        """For phasors: the amplitude of B's fundamental against that of a sinusoidal H."""
        knots, strengths = self._cubics[:2]
        fine = np.interp(np.arange(0, len(knots) - 1, 0.125), np.arange(len(knots)), knots)
        H = np.append(self.H[1:], self.H[-1] * np.geomspace(1.3, 1000, 20))
        sines = np.sin((np.arange(400) + 0.5) * (math.pi / 800))
        waves = H[:, None] * sines
        B = np.interp(waves, self.field_strength(fine), fine)
        B += MU0 * np.maximum(waves - strengths[-1], 0)
        return BHCurve(2 * (B * sines).mean(axis=1), H)

    def field_strength(self, B: Reals) -> Reals:
        """H in A/m at B ≥ 0 in T."""
        knot, c0, c1, c2, c3 = self._cubics.take(self._ends.searchsorted(B), axis=1)
        x = B - knot
        return np.asarray(c0 + x * (c1 + x * (c2 + x * c3)))

    def slope(self, B: Reals) -> Reals:
        """dH/dB in m/H."""
        knot, _, c1, c2, c3 = self._cubics.take(self._ends.searchsorted(B), axis=1)
        x = B - knot
        return np.asarray(c1 + x * (2 * c2 + 3 * x * c3))

    def energy_density(self, B: Reals) -> Reals:
        """∫ H dB in J/m³."""
        interval = self._ends.searchsorted(B)
        knot, c0, c1, c2, c3 = self._cubics.take(interval, axis=1)
        x = B - knot
        energy_gain = x * (c0 + x * (c1 / 2 + x * (c2 / 3 + x * c3 / 4)))
        return np.asarray(self._energies[interval] + energy_gain)


def _saturation_tail(B: float, H: float, slope: float, saturation: float | None) -> Reals:
    """Rows of B, H and dH/dB that continue a table from its last point."""
    excess = 1 / slope - MU0
    remaining_polarisation = 0.0 if saturation is None else saturation - (B - MU0 * H)
    scale = min(H, B * slope)  # a table that ends on a steep rise at most doubles its B
    if remaining_polarisation > 0 and excess > 0.01 * MU0:
        scale = remaining_polarisation / excess
    x = np.linspace(0, 30, 121)[1:]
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
    """A demagnetisation curve, in either order, from B = 0 on; and its Br and Hc."""
    if h[0] > h[-1]:
        b, h = b[::-1], h[::-1]
    if not (np.isfinite(b + h).all() and (np.diff([b, h]) > 0).all()):
        raise InputError("along a demagnetisation curve, B must rise with H")
    if h[-1] < 1e-3 * h[0] or b[-1] <= 0:
        raise InputError("a demagnetisation curve must reach the remanence, at H = 0")
    below = max(b[0], 0) * (h[1] - h[0]) / (b[1] - b[0])  # a short table goes straight on to B = 0
    coercive = float(below - np.interp(0, b, h))
    kept = b > 1e-3 * b[-1]
    return b[kept], h[kept] + coercive, float(np.interp(0, h, b)), coercive


def _checked_table(b: Reals, h: Reals) -> tuple[Reals, Reals]:
    added = int(b[0] != 0 or h[0] != 0)
    b, h = np.pad(b, (added, 0)), np.pad(h, (added, 0))
    for i in range(1, len(b)):
        row = f"row {i + 1 - added} (B = {b[i]:g} T, H = {h[i]:g} A/m)"
        if not np.isfinite(b[i] + h[i]):
            raise InputError(f"{row} is not finite")
        if b[i] <= b[i - 1] or h[i] <= h[i - 1]:
            raise InputError(f"B and H must both rise, and {row} does not")
    if (b / np.maximum(h, 1e-300)).max() > 1e7 * MU0:
        raise InputError("the permeability passes 1e7 μ0; are B and H exchanged?")
    return b, h
