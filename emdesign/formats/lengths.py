"""The length units of drawings and meshes."""

from emdesign.errors import resolve_name
from emdesign.geometry.curves import Arc, Curve, Line, Spline
from emdesign.model.parts import METRES

# These are the values of the DXF header variable $INSUNITS.
DXF_UNIT_CODES = {"inch": 1, "mm": 4, "cm": 5, "m": 6, "mil": 9, "um": 13}


def known_unit(name: str | None) -> str | None:
    """Return the standard spelling of a length unit, or None if no unit is given."""
    return None if name is None else resolve_name(name, METRES, "unit")


def scaled(curve: Curve, factor: float) -> Curve:
    """Return a curve that is scaled about the origin by a positive factor."""
    if isinstance(curve, Line):
        return Line(curve.start * factor, curve.end * factor)
    if isinstance(curve, Arc):
        return Arc(curve.start * factor, curve.end * factor, curve.center * factor, curve.sweep)
    points = tuple(point * factor for point in curve.points)
    return Spline(points, curve.start_direction, curve.end_direction)
