"""B-H curves as FEMM solves them: smoothed, and adjusted for frequency and lamination."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # SciPy loads its slow package `interpolate` on first use.
from scipy.linalg import solve_banded

from emdesign._types import Reals
from emdesign.errors import InputError
from emdesign.formats.femm.document import IN_PLANE, Block
from emdesign.materials.bh_curve import MU0, BHCurve

# A table is refused if no rising spline is found in this many passes. The limit is a heuristic
# guard against tables that never converge.
_MAX_SMOOTHING_PASSES = 200
# The cells through half a lamination, and the fixed-point iterations for its permeability. Both
# are heuristic, and trade accuracy at small skin depths for the time to read a material.
_SHEET_CELLS = 60
_SHEET_ITERATIONS = 60


class SplineCurve(BHCurve):
    """A natural cubic spline for H(B), extrapolated linearly past the table.

    Each interior point is averaged with its two neighbours until the spline rises throughout.

    Args:
        B: The flux densities in T, from zero.
        H: The field strengths in A/m, which are complex where B lags H.
    """

    def __init__(self, B: Reals, H: Any) -> None:
        for _ in range(_MAX_SMOOTHING_PASSES):
            if (np.diff(B) > 1e-12 * B[-1]).all():
                spline = scipy.interpolate.CubicSpline(B, H, bc_type="natural")
                if _is_increasing(spline.c.real, np.diff(B)):
                    break
            B, H = (np.r_[x[0], (x[:-2] + x[1:-1] + x[2:]) / 3, x[-1]] for x in (B, H))
        else:
            raise InputError("no rising spline fits its B-H curve")
        self.B, self.H, self.phasors = B, abs(H), H
        self.remanence = self.coercive = 0.0
        self._ends = B[1:]
        line = np.array([B[-1], H[-1], spline(B[-1], 1), 0, 0])
        self._cubics = np.column_stack([np.vstack([B[:-1], spline.c[::-1]]), line])
        self._energies = spline.antiderivative()(B)

    def flux_density(self, H: Any) -> Reals:
        """Return the magnitude of B in T for a magnitude of H in A/m."""
        B = np.interp(np.arange(0, len(self.B) - 0.99, 1 / 32), np.arange(len(self.B)), self.B)
        strengths = abs(self.field_strength(B))
        beyond = np.maximum(H - strengths[-1], 0) / abs(self.slope(B[-1]))
        return np.asarray(np.interp(H, strengths, B) + beyond)


def _is_increasing(cubics: Reals, widths: Reals) -> bool:
    """Return whether each cubic has a positive slope over the whole width of its interval."""
    a, b, c = 3 * cubics[0], 2 * cubics[1], cubics[2]
    vertex = np.divide(-b, 2 * a, out=np.zeros_like(a), where=a > 0).clip(0, widths)
    return all((c + x * (b + x * a) > 0).all() for x in (0, vertex, widths))


def solved_curve(block: Block, frequency: float) -> SplineCurve:
    """Return the effective curve of a nonlinear block at a frequency in Hz."""
    B, H = _table(block)
    if frequency:
        B = _fundamental(B, H)
        # In O'Kelly's model, the hysteresis lag is proportional to the permeability.
        permeability = np.append(0, B[1:] / H[1:])
        H = H * np.exp(1j * math.radians(block.lag) * permeability / permeability.max())
    curve = SplineCurve(B, H)
    if frequency and block.thickness and block.conductivity:
        curve = _with_permeability(curve, _sheet_permeability(curve, block, frequency))
    if block.lam_type == IN_PLANE and block.fill != 1:
        iron = curve.B[1:] / curve.phasors[1:]
        curve = _with_permeability(curve, block.fill * iron + (1 - block.fill) * MU0)
    return curve


@lru_cache(maxsize=256)
def smoothing_change(block: Block) -> tuple[float, float, float]:
    """Return H, the tabulated B and the smoothed B where smoothing changes B the most."""
    B, H = _table(block)
    solved = SplineCurve(B, H).flux_density(H)
    worst = abs(solved - B).argmax()
    return float(H[worst]), float(B[worst]), float(solved[worst])


def _table(block: Block) -> tuple[Reals, Any]:
    """Return B and H without repeated rows, starting at the origin, which scripts may omit."""
    B, H = np.array(list(dict.fromkeys([(0.0, 0.0), *zip(block.B, block.H, strict=True)]))).T
    if len(B) < 2:
        raise InputError("its B-H curve needs two points or more")
    if (falls := (np.diff(B) <= 0) | (H[1:] <= 0)).any():
        row = falls.argmax() + 1
        raise InputError(
            f"from (0, 0), B must rise and H be above zero, unlike ({B[row]:g} T, {H[row]:g} A/m)"
        )
    return B, H


def _fundamental(B: Reals, H: Reals) -> Reals:
    """Return the amplitude of B's fundamental for a sinusoidal H that peaks at each point.

    FEMM assumes that the wave passes each lower point at the phase where a triangular wave would.
    """
    if not (np.diff(H) > 0).all():
        raise InputError("in an alternating field, H must rise along its B-H curve")
    slopes = np.diff(B) / np.diff(H)
    intercepts = B[:-1] - slopes * H[:-1]
    phases = math.pi / 2 * np.minimum(H / H[1:, None], 1)
    sine_integrals = -np.diff(np.cos(phases)) @ intercepts
    squared_sine_integrals = np.diff(phases / 2 - np.sin(2 * phases) / 4) @ slopes
    return np.append(0, 4 / math.pi * (sine_integrals + H[1:] * squared_sine_integrals))


def _with_permeability(curve: SplineCurve, permeability: Any) -> SplineCurve:
    """Return a curve with the same magnitudes of H and these complex permeabilities, in H/m."""
    B = abs(permeability) * curve.H[1:]
    return SplineCurve(np.append(0, B), np.append(0, B / permeability))


def _sheet_permeability(curve: SplineCurve, block: Block, frequency: float) -> Any:
    """Return a lamination's mean B divided by its surface H, for each point of the curve.

    The equation H'' = jωσB is solved by finite differences through half of the thickness.
    """
    widths = np.geomspace(1e-3, 1, _SHEET_CELLS)  # The cells grow from the surface inward.
    widths *= 5e-4 * block.thickness / widths.sum()  # The sum is half the thickness, in m.
    spans = (widths + np.append(widths[1:], 0)) / 2
    inverse_widths, surface_H = 1 / widths, curve.H[1:]
    j_omega_sigma = 1j * math.tau * frequency * 1e6 * block.conductivity
    # The tridiagonal systems of all points are stacked and solved together.
    off_diagonal = np.tile(np.append(-inverse_widths[1:], 0), len(surface_H))
    load = np.outer(surface_H, np.eye(_SHEET_CELLS)[0] * inverse_widths[0]).ravel()
    surface_permeability = curve.B[1:] / curve.phasors[1:]
    permeability = np.outer(surface_permeability, np.ones(_SHEET_CELLS))
    for _ in range(_SHEET_ITERATIONS):
        diagonal = (
            inverse_widths + np.append(inverse_widths[1:], 0) + j_omega_sigma * spans * permeability
        )
        bands = np.array([np.roll(off_diagonal, 1), diagonal.ravel(), off_diagonal])
        H = solve_banded((1, 1), bands, load).reshape(-1, _SHEET_CELLS)
        B = curve.flux_density(abs(H)) + 1e-30
        permeability = np.sqrt(permeability * B / curve.field_strength(B))
    flux = (permeability * H) @ spans / surface_H + surface_permeability * widths[0] / 2
    return flux / widths.sum()
