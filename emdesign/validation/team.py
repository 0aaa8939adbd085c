"""Problems of the TEAM workshops, and a plunger solenoid. docs/measurements.md has the sources."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

import emdesign as em
from emdesign.validation.check import Check
from emdesign.validation.magnetostatics import ring

# fmt: off
# Davey's analytic tables for TEAM 30a. Each speed in rad/s has the torque (N·m), the rms voltage
# (V), the rotor loss (W) and the loss in the rotor steel (W), all for one metre of depth.
_THREE_PHASE = {
    0: (3.825857, 0.637157, 1455.644, 17.40541),
    200: (6.505013, 0.845368, 1179.541, 16.98615),
    400: (-3.89264, 1.477981, 120.0092, 1.383889),
    600: (-5.75939, 0.76176, 1314.613, 17.87566),
    800: (-3.59076, 0.617891, 1548.24, 16.88702),
    1000: (-2.70051, 0.575699, 1710.686, 14.32059),
    1200: (-2.24996, 0.556196, 1878.926, 12.01166),
}
_SINGLE_PHASE = {
    0: (0, 0.536071, 341.7676, 3.944175),
    # This torque is from a Bessel series, which disagrees with the published 0.052766.
    39.79351: (0.04921, 0.537466, 341.2465, 3.933111),
    79.58701: (0.096143, 0.541495, 340.4618, 3.900878),
    119.3805: (0.14305, 0.548603, 340.0396, 3.848117),
    159.174: (0.19957, 0.560074, 340.225, 3.767681),
    198.9675: (0.2754, 0.578808, 339.2994, 3.635357),
    238.761: (0.367972, 0.609649, 333.6163, 3.404092),
    278.5546: (0.442137, 0.658967, 317.9933, 2.999715),
    318.3481: (0.375496, 0.728552, 288.079, 2.355622),
    358.1416: (-0.0707, 0.790068, 256.6437, 1.674353),
}
# The lift in N at each height in mm for TEAM 28, from the finite-element results in the Radia
# repository of ksugahar.
_LIFT = {3.8: 3.2892, 7.8: 1.7887, 11.8: 0.9235, 17.8: 0.2842}
# Bx and By in T at each angle in degrees for TEAM 25, from an independent solver.
_DIE_FIELD = {0: (0.3528, 0), 15: (0.34, 0.0878), 30: (0.301, 0.171), 45: (0.2294, 0.2663)}
# The force in N and the inductance in H at each gap in mm, from an independent solver.
_PLUNGER = {
    0.25: (-83.94, 0.117), 0.5: (-58.47, 0.1077), 1: (-28.12, 0.08636), 2: (-10.96, 0.06287),
    3: (-6.411, 0.05135), 5: (-3.454, 0.03849),
}
# fmt: on
# Where the expected torque is zero, the error is relative to this torque in N·m. It is about the
# smallest other torque in the tables.
_TORQUE_SCALE = 0.05


def _induction_motor(phases: int, speed: float) -> em.Solution:
    model = em.Model("planar", unit="mm", frequency=60)
    model.add("stator", ring(52, 57), em.Material("stator steel", permeability=30))
    steel = em.Material("rotor steel", permeability=30, conductivity=1.6e6)
    aluminium = em.Material("aluminium", conductivity=3.72e7)
    model.add("sleeve", ring(20, 30), aluminium, angular_speed=speed)
    model.add("core", em.circle((0, 0), 20), steel, angular_speed=speed)
    sector = em.polygon([(0, 0), (80, 0), (80, 80)]).rotate(-22.5) & ring(32, 52)
    for slot in range(0, 6, 3 // phases):
        density = math.sqrt(2) * 3.1e6 * cmath.rect((-1) ** slot, math.tau * slot / 3)
        model.add_coil(f"slot {slot}", sector.rotate(60 * slot), current_density=density)
    return em.solve(model, refine=1)


def team_30a() -> Iterator[Check]:
    """Check the induction motor at every speed, and yield the worst check of each quantity."""
    for phases, table in ((3, _THREE_PHASE), (1, _SINGLE_PHASE)):
        rows = []
        for speed, expected in table.items():
            field = _induction_motor(phases, speed)
            linkage = field.flux_linkage("slot 0") - field.flux_linkage("slot 3")
            computed = {
                "torque": field.torque("sleeve", "core"),
                "voltage": math.tau * 60 * abs(linkage) / math.sqrt(2),
                "rotor loss": field.joule_loss("sleeve", "core"),
                "steel loss": field.joule_loss("core"),
            }
            rows.append(
                [
                    Check(
                        f"TEAM 30a, {phases}-phase: {name}, {speed:.0f} rad/s",
                        value,
                        wanted,
                        5e-3,
                        wanted or _TORQUE_SCALE,
                    )
                    for (name, value), wanted in zip(computed.items(), expected, strict=True)
                ]
            )
        yield from (
            max(column, key=lambda check: check.error) for column in zip(*rows, strict=True)
        )


def team_28() -> Iterator[Check]:
    """Check the lift on an aluminium plate above two coils, at several heights."""
    aluminium = em.Material("aluminium", conductivity=3.4e7)
    for height, lift in _LIFT.items():
        model = em.Model("axisymmetric", unit="mm", frequency=50)
        model.add_coil("inner", em.rectangle(27, -52, 55, 0), turns=960, current=20)
        model.add_coil("outer", em.rectangle(80, -52, 95, 0), turns=-576, current=20)
        model.add("plate", em.rectangle(0, height, 65, height + 3), aluminium)
        yield Check(f"TEAM 28: lift at {height} mm", em.solve(model).force("plate").z, lift, 0.01)


def team_22() -> Iterator[Check]:
    """Check the optimum of the three-parameter storage problem against elliptic integrals."""
    model = em.Model("axisymmetric")
    model.symmetry(z="natural")
    model.add_coil("inner", em.rectangle(1.865, 0, 2.135, 0.8), current_density=22.5e6)
    model.add_coil("outer", em.rectangle(2.883, 0, 3.277, 0.239), current_density=-22.5e6)
    field = em.solve(model, refine=1)
    steps, ten = np.arange(11), np.full(11, 10)
    stray = np.mean(abs(field.B(np.append(steps, ten), np.append(ten, steps))) ** 2)
    yield Check("TEAM 22: energy", 2 * field.energy(), 179.8665e6)
    yield Check("TEAM 22: mean square stray field", stray, 7.9138e-7, 0.01)


def team_35() -> Iterator[Check]:
    """Check the field of a solenoid with 20 turns against elliptic integrals."""
    model = em.Model("axisymmetric", unit="mm")
    model.symmetry(z="natural")
    for turn, radius in enumerate([7.9, 7.5, 7.5, 7.0, 7.22, 5.76, 5.16, 1.29, 6.09, 3.55]):
        section = em.rectangle(radius, 1.5 * turn, radius + 1, 1.5 * turn + 1.5)
        model.add_coil(f"turn {turn}", section, current=3)
    field = em.solve(model, refine=1)
    yield Check("TEAM 35: Bz at the centre", field.B(0, 0).z, 1.99837e-3)
    yield Check("TEAM 35: Bz at the corner", field.B(5, 5).z, 1.99222e-3)


def team_25() -> Iterator[Check]:
    """Check the field in the cavity of the die press."""
    R1, L2, L3, L4 = 7.2, 14.0, 14.5, 14.0
    model = em.Model("planar", unit="mm", domain=em.rectangle(0, 0, 163, 180))
    model.symmetry(x="natural", y="fixed")
    yoke = [(25, 0), (163, 0), (163, 180), (0, 180), (0, 130), (113, 130), (113, 50), (25, 50)]
    angles = np.linspace(0, math.asin(10.5 / L3), 9)[1:]
    ellipse = em.spline(
        zip(L2 * np.cos(angles), L3 * np.sin(angles), strict=True), start_direction=(0, 1)
    )
    die = em.polygon([(L2, 0), ellipse, (20 - L4, 10.5), (20 - L4, 12.5), (20, 12.5), (20, 0)])
    model.add("iron", em.polygon(yoke) | die | em.circle((0, 0), R1), "low-carbon-steel")
    model.add_coil("coil", em.rectangle(25, 57.5, 113, 96.5), current=4253)
    field = em.solve(model)
    for degrees, expected in _DIE_FIELD.items():
        point = cmath.rect(11.75, math.radians(degrees))
        B = field.B(point.real, point.imag)
        yield Check(f"TEAM 25: Bx at {degrees}°", B.x, expected[0], 0.01)
        if degrees:
            yield Check(f"TEAM 25: By at {degrees}°", B.y, expected[1], 0.01)


def plunger() -> Iterator[Check]:
    """Check the actuator of the Modelica Standard Library's FluxTubes examples at several gaps."""
    B = np.linspace(0.02, 2.6, 130)
    x = B / 1.488
    permeability = 1 + (399 + 1200 * x) / (1 + 3 * x + x**12.5)
    steel = em.Material("9SMnPb28", B=B, H=B / (em.MU0 * permeability))
    yoke = [(0, 0), (15, 0), (15, 35), (5.65, 35), (5.65, 31.5), (13.5, 31.5), (13.5, 3.5)]
    for gap, (force, inductance) in _PLUNGER.items():
        model = em.Model("axisymmetric", unit="mm")
        model.add("yoke", em.polygon([*yoke, (5, 3.5), (5, 10), (0, 10)]), steel)
        model.add("plunger", em.rectangle(0, 10 + gap, 5, 36 + gap), steel)
        model.add_coil("coil", em.rectangle(5, 3.5, 13.5, 31.5), turns=957, current=1.2)
        field = em.solve(model)
        yield Check(f"plunger at {gap} mm: force", field.force("plunger").z, force, 0.015)
        yield Check(
            f"plunger at {gap} mm: inductance", field.flux_linkage() / 1.2, inductance, 0.015
        )


CASES = team_22, team_25, team_28, team_30a, team_35, plunger
