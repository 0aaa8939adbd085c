"""A figure of a material's B-H table and of the curve that the solver interpolates through it."""

import numpy as np
from matplotlib.figure import Figure

from emdesign._types import Reals
from emdesign.materials.material import Material
from emdesign.plots.palette import ACCENT, INK
from emdesign.plots.style import chart


def curve_figure(material: Material, H: Reals, B: Reals) -> Figure:
    """Plot the table's points, H in A/m and B in T, with the material's curve."""
    figure, axes = chart(material.name)
    curve, is_magnet = material.curve, material.remanence > 0
    scale = 1e3 if is_magnet else 1.0
    if curve is None:
        axes.plot(H / scale, B, color=INK)
    else:
        b = np.linspace(0 if is_magnet else B[1] / 2, B[-1], 600)
        h = curve.field_strength(b) - curve.coercive
        axes.plot(h / scale, b, color=INK, label="interpolated")
        if not is_magnet:
            b = np.linspace(B[-1], B[-1] + 0.2, 100)
            axes.semilogx(curve.field_strength(b), b, "--", color=INK, label="extrapolated")
            H, B = H[1:], B[1:]
        axes.plot(H / scale, B, "o", color=ACCENT, markersize=3, label="table")
        axes.legend(frameon=False, loc="upper left")
    axes.set(xlabel="H (kA/m)" if is_magnet else "H (A/m)", ylabel="B (T)")
    return figure
