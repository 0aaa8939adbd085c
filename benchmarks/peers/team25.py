"""TEAM problem 25, the die press, in NGSolve, as a planar model of one quarter."""

from collections.abc import Sequence
from itertools import pairwise
from math import asin, cos, sin
from typing import Any

import numpy as np

from .drawing import Corner, Drawing
from .magnetostatics import Magnetostatics, spline
from .problem import MM, Curve

CURRENT_DENSITY = 4253 / (88 * MM * 39 * MM)
TARGET_FIELD = 0.35
CAVITY_RADIUS = 11.75
ANGLES = np.radians(np.linspace(0, 45, 10))
STEP_HEIGHT, DIE_HEIGHT, DIE_WIDTH = 10.5, 12.5, 20

# The element sizes in mm and the grading, for size = 1. They are heuristic choices for this device.
REGION_SIZES = {"steel": 40.0, "coil": 40.0, "air": 40.0}
VERTEX_SIZES = {"face": 2.0, "tip": 0.5, "back": 1.0, "pole": 3.0, "window": 10.0}
GRADING = 0.6


def _ellipse(a: float, b: float, end: float, pieces: int) -> list[tuple[Corner, Corner, Corner]]:
    """Return short conics along an ellipse, from the x axis to the parametric angle `end`."""

    def at(angle: float, stretch: float = 1) -> Corner:
        return Corner(stretch * a * cos(angle), stretch * b * sin(angle))

    return [
        (at(s), at((s + t) / 2, 1 / cos((t - s) / 2)), at(t))
        for s, t in pairwise(np.linspace(0, end, pieces + 1))
    ]


def _mesh(design: Sequence[float], size: float) -> Any:
    R1, L2, L3, L4 = design
    drawing = Drawing(REGION_SIZES, size)

    origin, pole, equator = Corner(0, 0), Corner(0, R1), Corner(R1, 0)
    drawing.arc("steel", "air", equator, Corner(R1, R1), pole, size=VERTEX_SIZES["face"])

    *face, (start, middle, end) = _ellipse(L2, L3, asin(STEP_HEIGHT / L3), pieces=3)
    step = Corner(end.x, STEP_HEIGHT, VERTEX_SIZES["tip"])
    for conic in [*face, (start, middle, step)]:
        drawing.arc("air", "steel", *conic, size=VERTEX_SIZES["face"])
    tip = [Corner(DIE_WIDTH - L4, y, VERTEX_SIZES["tip"]) for y in (STEP_HEIGHT, DIE_HEIGHT)]
    if abs(tip[0].x - step.x) < 1e-3:
        del tip[0]
    heel = Corner(DIE_WIDTH, 0)
    drawing.lines(
        "air", "steel", step, *tip, Corner(DIE_WIDTH, DIE_HEIGHT, VERTEX_SIZES["back"]), heel
    )

    toe, bend, top = Corner(25, 0), Corner(113, 50, VERTEX_SIZES["window"]), Corner(0, 130)
    coil = Corner(113, 96.5), Corner(25, 96.5), Corner(25, 57.5), Corner(113, 57.5)
    drawing.lines("air", "steel", toe, Corner(25, 50, VERTEX_SIZES["pole"]), bend, coil[3])
    drawing.lines("air", "steel", coil[0], Corner(113, 130, VERTEX_SIZES["window"]), top)
    drawing.lines("coil", "steel", coil[3], coil[0])
    drawing.lines("coil", "air", *coil)

    box = Corner(163, 0), Corner(163, 180), Corner(0, 180)
    drawing.lines("steel", None, origin, equator, fixed=True)
    drawing.lines("air", None, equator, Corner(L2, 0), fixed=True)
    drawing.lines("steel", None, Corner(L2, 0), heel, fixed=True)
    drawing.lines("air", None, heel, toe, fixed=True)
    drawing.lines("steel", None, toe, *box, fixed=True)
    drawing.lines("steel", None, box[-1], top)
    drawing.lines("air", None, top, pole)
    drawing.lines("steel", None, pole, origin)
    return drawing.mesh(min(size * GRADING, 1))


class Team25:
    """A solver that remeshes each design and solves it from a cold start."""

    def __init__(self, steel: Curve, size: float, order: int = 3, tolerance: float = 1e-2) -> None:
        self.unknowns = 0
        self._laws = {"steel": spline(steel)}
        self._size, self._order, self._tolerance = size, order, tolerance

    def evaluate(self, design: Sequence[float]) -> dict[str, float]:
        """Return the outputs for R1, L2, L3 and L4 in mm."""
        mesh = _mesh(design, self._size)
        mesh.Curve(self._order)
        model = Magnetostatics(mesh, self._laws, CURRENT_DENSITY, self._order, axisymmetric=False)
        model.solve(self._tolerance)
        self.unknowns = model.unknowns
        outward = np.array([np.cos(ANGLES), np.sin(ANGLES)])
        minus_by, bx = model.rotated_flux_density(mesh(*(CAVITY_RADIUS * MM * outward))).T
        errors = np.hypot(*([bx, -minus_by] - TARGET_FIELD * outward))
        return {"objective": float(errors @ errors), "max_field_error": float(errors.max())}
