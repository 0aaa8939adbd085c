"""The clutch in NGSolve, as an axisymmetric model of the half above z = 0."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import ngsolve as ng
import numpy as np

from .drawing import Corner, Drawing
from .magnetostatics import Magnetostatics, spline
from .problem import MM, NU0, Curve

DISKS = 6
BOX = 350
CURRENT_DENSITY = 4e6
STEEL_DENSITY = 8000
IRON_FRACTION = 0.32

# The element sizes in mm and the grading, for size = 1. They are heuristic choices for this device.
REGION_SIZES = {"steel": 8.0, "fluid": 8.0, "coil": 20.0, "air": 300.0}
VERTEX_SIZES = {"bore": 3.0, "rim": 1.5, "window": 1.5, "back": 6.0}
GRADING = 0.7


def _fluid_curve() -> Curve:
    """Return the fluid's B-H table, from Carlson's empirical law."""
    h = np.append(0, np.geomspace(1e3, 1.5e6, 40))
    return 1.91 * IRON_FRACTION**1.133 * -np.expm1(-10.97 * h / NU0) + h / NU0, h


def _yield_stress(h: Any) -> Any:
    """Return the yield stress in Pa by Carlson's law, with tanh written out as NGSolve lacks it."""
    return 271_700 * IRON_FRACTION**1.5239 * (1 - 2 / (ng.exp(2 * 6.33e-6 * h) + 1))


def _mesh(design: Sequence[float], size: float) -> Any:
    bore, span, primary, secondary, gap, clearance, coil_width, recess, ring, *plate = design
    plate_bore, plate_mid, plate_rim, plate_outer = plate
    disks = [primary / 2, *[secondary, primary] * (DISKS // 2)][:DISKS]
    levels = list(accumulate((t for disk in disks for t in (disk, gap)), initial=0.0))
    r1, r2, r3, r4 = accumulate([bore + span, clearance, coil_width, ring])
    h, c = levels[-1], levels[-1] + recess
    drawing = Drawing(REGION_SIZES, size)

    inner = [Corner(bore, z, VERTEX_SIZES["bore"]) for z in levels]
    outer = [Corner(r1, z, VERTEX_SIZES["rim"]) for z in levels]
    below = None
    for k, layer in enumerate(["steel", "fluid"] * DISKS):
        drawing.lines(layer, below, inner[k], outer[k])
        drawing.lines(layer, "air", outer[k], outer[k + 1])
        drawing.lines("air", layer, inner[k], inner[k + 1])
        below = layer
    drawing.lines("steel", "fluid", inner[-1], outer[-1])

    coil = Corner(r2, 0), Corner(r3, 0), Corner(r3, c, VERTEX_SIZES["window"]), Corner(r2, c)
    foot = Corner(r4, 0)
    back = [(r4, c + plate_outer), (r3, c + plate_rim), (r1, c + plate_rim)]
    back += [(bore + span / 2, h + plate_mid), (bore, h + plate_bore)]
    drawing.lines("steel", "air", outer[-1], Corner(r1, c, VERTEX_SIZES["window"]), coil[3])
    drawing.lines(
        "steel", "air", foot, *(Corner(*at, VERTEX_SIZES["back"]) for at in back), inner[-1]
    )
    drawing.lines("coil", "steel", *coil[1:])
    drawing.lines("coil", "air", coil[3], coil[0])

    box = Corner(BOX, 0), Corner(BOX, BOX), Corner(0, BOX), Corner(0, 0)
    drawing.lines("air", None, *box, fixed=True)
    drawing.lines("air", None, box[-1], inner[0])
    drawing.lines("air", None, outer[0], coil[0])
    drawing.lines("coil", None, coil[0], coil[1])
    drawing.lines("steel", None, coil[1], foot)
    drawing.lines("air", None, foot, box[0])
    return drawing.mesh(min(size * GRADING, 1))


class Clutch:
    """A solver that remeshes each design and solves it from a cold start."""

    def __init__(self, steel: Curve, size: float, order: int = 2, tolerance: float = 1e-2) -> None:
        self.unknowns = 0
        self._laws = {"steel": spline(steel), "fluid": spline(_fluid_curve())}
        self._size, self._order, self._tolerance = size, order, tolerance

    def evaluate(self, design: Sequence[float]) -> dict[str, float]:
        """Return the outputs for the study's 13 variables, which are in the study's order."""
        mesh = _mesh(design, self._size)
        model = Magnetostatics(mesh, self._laws, CURRENT_DENSITY, self._order, axisymmetric=True)
        model.solve(self._tolerance)
        self.unknowns = model.unknowns

        def over_both_halves(integrand: Any, region: str, order: int) -> float:
            where = mesh.Materials(region)
            return 4 * np.pi * ng.Integrate(integrand * ng.x, mesh, order=order, definedon=where)

        stress = _yield_stress(self._laws["fluid"](ng.Norm(model.rotated_flux_density)))
        torque = over_both_halves(stress * ng.x, "fluid", 2 * self._order - 2) / (design[4] * MM)
        volume = over_both_halves(1, "steel", 1)
        return {
            "torque": torque,
            "steel_volume": volume,
            "torque_per_mass": torque / (STEEL_DENSITY * volume),
        }
