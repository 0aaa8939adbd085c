"""The writer of a design's outlines as a DXF drawing, through ezdxf."""

import cmath
import math
import re
from pathlib import Path

import numpy as np
from ezdxf.filemanagement import new
from ezdxf.layouts.layout import Modelspace
from ezdxf.math import Bezier4P, Vec2, bezier_to_bspline

from emdesign.fields.snapshot import Border, Snapshot
from emdesign.formats.lengths import DXF_UNIT_CODES
from emdesign.geometry.curves import Arc, Line


def write_dxf(snapshot: Snapshot, path: Path) -> None:
    """Write the outline of each region on a layer of its own, in the model's unit."""
    document = new(units=DXF_UNIT_CODES[snapshot.unit])
    for index, label in enumerate(snapshot.labels):
        if label.name == label.role == "air":
            continue
        layer = re.sub(r'[<>/\\":;?*|=`,\n\r]', "_", label.name)
        while layer in document.layers:  # The comparison ignores letter case.
            layer += "_"
        document.layers.add(layer, color=1 + index % 6)
        for border in snapshot.borders:
            if index in (border.left, border.right):
                _add_border(document.modelspace(), border, {"layer": layer})
    document.saveas(path)


def _add_border(space: Modelspace, border: Border, attributes: dict[str, str]) -> None:
    curve, t0, t1 = border[:3]
    if isinstance(curve, Line):
        space.add_line(_xy(curve.at(t0)), _xy(curve.at(t1)), attributes)
    elif isinstance(curve, Arc) and abs(curve.sweep) * (t1 - t0) > math.tau - 1e-9:
        space.add_circle(_xy(curve.center), curve.radius, attributes)
    elif isinstance(curve, Arc):
        first, last = (math.degrees(cmath.phase(curve.at(t) - curve.center)) for t in (t0, t1))
        space.add_arc(_xy(curve.center), curve.radius, first, last, curve.sweep > 0, attributes)
    else:
        # Between two knots the spline is exactly a cubic Bézier curve.
        t = np.array([t0, *(knot for knot in curve.knots if t0 + 1e-9 < knot < t1 - 1e-9), t1])
        points, handles = curve.at(t), curve.velocity(t) / 3
        pieces = zip(
            points[:-1],
            points[:-1] + handles[:-1] * np.diff(t),
            points[1:] - handles[1:] * np.diff(t),
            points[1:],
            strict=True,
        )
        spline = bezier_to_bspline([Bezier4P([_xy(p) for p in piece]) for piece in pieces])
        space.add_spline(dxfattribs=attributes).apply_construction_tool(spline)


def _xy(point: complex) -> Vec2:
    return Vec2(float(point.real), float(point.imag))
