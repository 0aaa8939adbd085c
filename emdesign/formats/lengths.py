"""The unit of a drawing or a mesh."""

from emdesign.errors import resolve_name
from emdesign.geometry.curves import Arc, Curve, Line, Spline
from emdesign.model.parts import METRES

DXF_UNIT_CODES = {"inch": 1, "mm": 4, "cm": 5, "m": 6, "mil": 9, "um": 13}


def known_unit(name: str | None) -> str | None:
    return None if name is None else resolve_name(name, METRES, "unit")


def scaled(curve: Curve, factor: float) -> Curve:
    if isinstance(curve, Line):
        return Line(curve.start * factor, curve.end * factor)
    if isinstance(curve, Arc):
        return Arc(curve.start * factor, curve.end * factor, curve.center * factor, curve.sweep)
    points = tuple(point * factor for point in curve.points)
    return Spline(points, curve.start_direction, curve.end_direction)
