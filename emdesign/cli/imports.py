"""Showing materials and drawings as text, as one JSON object, and as figures."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from emdesign._types import Reals
from emdesign.cli.output import print_table
from emdesign.geometry.curves import format_point
from emdesign.geometry.section import Section
from emdesign.materials.bh_curve import MU0
from emdesign.materials.material import Material
from emdesign.model.input_notes import FileMaterial


def show_material(material: Material, plot: Path | None, as_json: bool) -> None:
    """Print a material's properties and B-H points, and save its curve if `plot` is given."""
    H, B = _curve_points(material)
    if plot is not None:
        from emdesign.plots.magnetization import curve_figure
        from emdesign.plots.style import save

        save(curve_figure(material, H, B), plot)
    if as_json:
        fields = {key: getattr(material, key) for key in ("name", "source", "remanence", "density")}
        fields.update(conductivity=material.conductivity, stacking_factor=material.stacking_factor)
        fields.update(warnings=material.notes if isinstance(material, FileMaterial) else ())
        print(json.dumps({**fields, "H": H.tolist(), "B": B.tolist()}))
        return
    print(f"{material.name}: {material.source}")
    if material.remanence:
        print(f"  remanence {material.remanence:.4g} T")
    else:
        print(f"  relative permeability up to {material.top_permeability:.5g}")
    if material.conductivity:
        print(f"  conductivity {material.conductivity / 1e6:g} MS/m")
    if material.stacking_factor != 1:
        print(f"  stacking factor {material.stacking_factor:g}, which B allows for")
    print("  no density" if material.density is None else f"  density {material.density:g} kg/m³")
    print()
    print_table([("H (A/m)", "B (T)"), *zip(H.tolist(), B.tolist(), strict=True)], digits=7)


def _curve_points(material: Material) -> tuple[Reals, Reals]:
    """Return H and B at the table's points and origin, or at two points of a linear material."""
    if material.curve is None:
        slope = MU0 * material.permeability
        B = np.array([0, material.remanence or 1.0])
        return (B - material.remanence) / slope, B
    if material.remanence:
        return np.asarray(material.H, dtype=np.float64), np.asarray(material.B, dtype=np.float64)
    return material.curve.H, material.curve.B


def show_section(section: Section, plot: Path, as_json: bool) -> None:
    """Print a section's regions, and save a preview in which they are numbered."""
    from emdesign.plots.regions import regions_figure
    from emdesign.plots.style import save

    save(regions_figure(section), plot)
    if as_json:
        fields = {key: getattr(section, key) for key in ("unit", "skipped", "open_ends")}
        regions = [region._asdict() for region in section.regions]
        print(json.dumps({**fields, "regions": regions, "figures": [str(plot)]}))
        return
    rows = [
        (number, area, format_point(complex(*point)), ", ".join(names))
        for number, names, area, point in section.regions
    ]
    print_table([("region", f"area ({section.unit}²)", "a point inside", "names"), *rows])
    if section.skipped:
        print("\nSkipped")
        print_table([(count, kind) for kind, count in section.skipped.items()])
    if section.open_ends:
        print(
            "\nOpen ends", *(format_point(complex(*end)) for end in section.open_ends), sep="\n  "
        )
    print(f"\nPreview: {plot}")
