"""The curve of a DXF SPLINE, in the several ways in which CAD programs store one."""

from typing import Any

import numpy as np
from ezdxf.math import Matrix44
from scipy.interpolate import BSpline, CubicSpline

from emdesign._types import Points, Reals
from emdesign.formats.fitting import follow
from emdesign.geometry.curves import Curve

_CLOSED, _PERIODIC = 1, 2  # The bits of a SPLINE's flags in the DXF reference.
# A spline's ends meet if they are within this fraction of its size. The value is heuristic, and
# allows for coordinates that were saved with few digits.
_CLOSURE_TOLERANCE = 1e-4


def spline_curves(entity: Any, matrix: Matrix44, *, wrap: bool = False) -> list[Curve]:
    """Return the lines, arcs and splines that approximate a SPLINE entity.

    Args:
        entity: The ezdxf entity.
        matrix: The transformation from the entity's coordinates to the drawing's.
        wrap: Whether to treat the control points as periodic, whatever the knots say.

    Raises:
        ValueError: The entity's data do not define a curve.
    """
    is_closed = bool(entity.dxf.flags & (_CLOSED | _PERIODIC))
    count = len(entity.control_points)
    is_complete = len(entity.knots) == count + entity.dxf.degree + 1
    if count and (is_complete or len(entity.fit_points) < 3):
        return _from_control_points(entity, matrix, is_closed, wrap)
    return _through_fit_points(entity, matrix, is_closed)


def may_be_unwrapped(entity: Any, matrix: Matrix44, curves: list[Curve]) -> bool:
    """Return whether a spline is marked as closed but has open ends, as old LibreCAD saves it."""
    if not (curves and entity.dxf.flags & _CLOSED and len(entity.control_points)):
        return False
    points = _as_points(matrix.transform_vertices(entity.control_points))
    return not _ends_meet(curves[0].start, curves[-1].end, points)


def _from_control_points(entity: Any, matrix: Matrix44, is_closed: bool, wrap: bool) -> list[Curve]:
    points, degree = _as_points(matrix.transform_vertices(entity.control_points)), entity.dxf.degree
    count, knots = len(points), np.array(entity.knots, dtype=np.float64)
    weights = np.array(entity.weights if len(entity.weights) else np.ones(count))
    if len(weights) != count or not (weights > 0).all() or not 0 < degree <= count:
        raise ValueError("its degree or its weights do not suit its control points")
    if wrap or (is_closed and not len(knots) and not _ends_meet(points[0], points[-1], points)):
        knots = np.arange(count + 1.0)
    elif not len(knots):
        knots = np.pad(np.arange(count - degree + 1.0), degree, mode="edge")

    if is_closed and len(knots) == count + 1:  # The knots cover one period.
        period = knots[-1] - knots[0]
        knots = np.r_[knots[-degree - 1 : -1] - period, knots, knots[1 : degree + 1] + period]
    elif len(knots) == count + degree - 1:  # The outermost knots have no effect, and are omitted.
        knots = np.pad(knots, 1, mode="edge")
    if is_closed and len(knots) == count + 2 * degree + 1:
        points, weights = (np.r_[values, values[:degree]] for values in (points, weights))
    if len(knots) != len(points) + degree + 1:
        raise ValueError("its knots do not suit its control points")

    # Knots that differ only by rounding are one multiple knot.
    for index in np.flatnonzero(abs(np.diff(knots)) < 1e-10 * np.ptp(knots)):
        knots[index + 1] = knots[index]
    homogeneous = np.column_stack([points.real * weights, points.imag * weights, weights])
    spline, breaks = BSpline(knots, homogeneous, degree), np.unique(knots[degree:-degree])
    last = np.nextafter(breaks[-1], -np.inf)  # An empty span may follow the last break.

    def points_at(t: Reals) -> Points:
        x, y, weight = spline(np.minimum(t, last)).T
        return np.asarray((x + 1j * y) / weight)

    return follow(points_at, breaks.tolist())


def _through_fit_points(entity: Any, matrix: Matrix44, is_closed: bool) -> list[Curve]:
    """Interpolate the fit points with a cubic spline, parametrized by chord length.

    A closed spline is periodic unless it has both tangents. An open spline has zero curvature at an
    end that has no tangent.
    """
    points = np.array([tuple(point) for point in entity.fit_points]).reshape(-1, 3)
    if not (abs(points) < 1e15).all():
        raise ValueError("it has no finite place")
    points = points[np.diff(points, axis=0, prepend=np.inf).any(axis=1)]
    if len(points) < 2:
        raise ValueError("it has no points")
    tangents = [entity.dxf.get(name) for name in ("start_tangent", "end_tangent")]
    conditions: Any = [(1, t.normalize().xyz) if t else (2, (0, 0, 0)) for t in tangents]
    if is_closed:
        distances = np.linalg.norm(points - points[0], axis=1)
        repeats_start = distances[-1] <= _CLOSURE_TOLERANCE * distances.max()
        points = np.vstack([points[:-1] if repeats_start else points, points[0]])
        conditions = conditions if all(tangents) else "periodic"
    # The chords are measured before the transformation, as uneven scaling changes their ratios.
    knots = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    spline = CubicSpline(knots, points, bc_type=conditions)
    axes, (origin,) = _as_points([matrix.ux, matrix.uy, matrix.uz]), _as_points([matrix.origin])
    return follow(lambda t: np.asarray(spline(t) @ axes + origin), knots.tolist())


def _as_points(vectors: Any) -> Points:
    points = np.array([complex(vector[0], vector[1]) for vector in vectors], dtype=np.complex128)
    if not (abs(points) < 1e15).all():
        raise ValueError("it has no finite place")
    return points


def _ends_meet(start: complex, end: complex, points: Points) -> bool:
    return bool(abs(end - start) <= _CLOSURE_TOLERANCE * abs(points - points[0]).max())
