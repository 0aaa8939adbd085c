"""Materials and drawings as text, as one JSON object, and as figures."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from emdesign.cli.output import _print_table
from emdesign.model.bh_curve import MU0
from emdesign.model.curves import Reals
from emdesign.model.materials import Material


def show_material(material: Material, plot: Path | None, as_json: bool) -> None:
    H, B = _points(material)
    if plot is not None:
        from emdesign.plots.magnetisation import curve_figure
        from emdesign.plots.style import save

        save(curve_figure(material, H, B), plot)
    if as_json:
        facts = {key: getattr(material, key) for key in ("name", "source", "remanence", "density")}
        print(json.dumps({**facts, "H": H.tolist(), "B": B.tolist()}))
        return
    print(f"{material.name}: {material.source}")
    if material.remanence:
        print(f"  remanence {material.remanence:.4g} T")
    else:
        print(f"  relative permeability up to {material.top_permeability:.5g}")
    print("  no density" if material.density is None else f"  density {material.density:g} kg/m³")
    print()
    _print_table([("H (A/m)", "B (T)"), *zip(H.tolist(), B.tolist(), strict=True)], digits=7)


def _points(material: Material) -> tuple[Reals, Reals]:
    """H and B: the table with its origin, or two points of a linear material's line."""
    if material.curve is None:
        slope = MU0 * material.permeability
        B = np.array([0, material.remanence or 1.0])
        return (B - material.remanence) / slope, B
    if material.remanence:
        return np.asarray(material.H, dtype=np.float64), np.asarray(material.B, dtype=np.float64)
    return material.curve.H, material.curve.B
