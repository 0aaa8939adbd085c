"""One pole of a 300 MW hydro generator, with a face of three arcs.

The problem is from Ho and others' paper on tabu search; the dimensions are our own.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import emdesign as em

POLES, SLOTS = 20, 15  # SLOTS is the number of stator slots per pole.
PATHS = 4  # Each phase has this many parallel paths.
POSITIONS = 4  # The field is solved at this many rotor positions per slot pitch.
# The number of phase A's conductors in slots 0 to 14. The signs reverse under the next pole. Slot 0
# is on the y axis.
PHASE_A = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 1, 1, 1, 0, 0, 0])
MODELLED_SLOTS = np.arange(SLOTS) - SLOTS // 2
# Row k holds the conductors in the modelled slots when phase A is shifted by k slots, for k from 0
# to 29. Rows 0, 10 and 20 are the phases A, B and C.
WINDINGS = np.append(PHASE_A, -PHASE_A)[
    (MODELLED_SLOTS - np.arange(2 * SLOTS)[:, None]) % (2 * SLOTS)
]
# fmt: off
# The psophometric weights of ITU-T O.41 in dB, by frequency in Hz.
PSOPHOMETRIC_WEIGHTS = {
    50: -63, 100: -41, 200: -21, 300: -10.6, 400: -6.3, 500: -3.6, 600: -2, 700: -0.9, 800: 0,
    900: 0.6, 1000: 1, 1200: 0, 1400: -0.9, 1600: -1.7, 1800: -2.4, 2000: -3, 2500: -4.2,
    3000: -5.6, 3500: -8.5, 4000: -15, 4500: -25, 5000: -36,
}
# fmt: on


def hydro_generator(
    gap: float = 40.0,
    shoe_width: float = 720.0,
    r1: float = 2400.0,
    r2: float = 1800.0,
    r3: float = 800.0,
    s1: float = 0.4,
    s2: float = 0.8,
    field_ampere_turns: float = 32_000.0,
    rated_voltage: float = 18e3,
    rated_power: float = 333.3e6,
    frequency: float = 50.0,
    end_leakage: float = 0.05,
    linear_permeability: float = 2000.0,
    core_length: float = 3200.0,
    bore_radius: float = 3200.0,
    stator_radius: float = 3630.0,
    slot_width: float = 25.0,
    slot_depth: float = 170.0,
    rim_inner: float = 2390.0,
    rim_outer: float = 2790.0,
    body_width: float = 490.0,
    shoe_bottom: float = 3060.0,
    least_tip: float = 15.0,
    coil_inner: float = 255.0,
    coil_outer: float = 345.0,
    coil_bottom: float = 2800.0,
    coil_top: float = 3050.0,
    probe_radius: float = 3190.0,
    steel: str = "m400-50a",
) -> dict[str, float]:
    """Hydro generator: shape the pole face for a high voltage with low distortion.

    Args:
        gap (mm): The air gap at the middle of the pole.
        shoe_width (mm): The width of the pole shoe.
        r1, r2, r3 (mm): The radii of the face's tangent arcs, from the middle outward.
        s1, s2: The fractions of the shoe's half width at which the first two arcs end.
        field_ampere_turns (A): The ampere-turns of each pole at no load.
        rated_voltage (V): The rated rms line voltage.
        rated_power (VA): The rated apparent power.
        frequency (Hz): The electrical frequency.
        end_leakage (p.u.): The leakage reactance of the end windings.
        linear_permeability: The relative permeability of the iron in the unsaturated inductances.
        core_length (mm): The axial length of the core.
        bore_radius, stator_radius (mm): The inner and outer radii of the stator.
        slot_width, slot_depth (mm): The width and depth of the stator slots.
        rim_inner, rim_outer (mm): The inner and outer radii of the rotor rim.
        body_width (mm): The width of the pole body.
        shoe_bottom (mm): The y coordinate of the underside of the shoe.
        least_tip (mm): The least allowed thickness of the shoe's edge.
        coil_inner, coil_outer (mm): The x coordinates of the sides of the field coil.
        coil_bottom, coil_top (mm): The y coordinates of the ends of the field coil.
        probe_radius (mm): The radius at which the air-gap field is sampled.
        steel: The material of the stator and the rotor.

    Returns:
        fundamental (T): The amplitude of the radial field's first harmonic at no load.
        line_voltage (V): The rms fundamental of the line voltage at no load.
        distortion (%): The total harmonic distortion of the line voltage.
        thf (%): The telephone harmonic factor of the line voltage.
        scr: The short-circuit ratio.
        transient_reactance (p.u.): The direct-axis transient reactance.
    """
    face = _face(
        bore_radius - gap, shoe_width / 2, (r1, r2, r3), (s1, s2, 1), shoe_bottom + least_tip
    )
    body = [
        (shoe_width / 2, shoe_bottom),
        (body_width / 2, shoe_bottom),
        (body_width / 2, rim_inner),
    ]
    half = em.polygon([*face, *body, (0, rim_inner)])
    rotor = half | half.mirror(x=0) | _sector(rim_inner, rim_outer)
    stator = _sector(bore_radius, stator_radius)
    slot = em.rectangle(-slot_width / 2, bore_radius - 1, slot_width / 2, bore_radius + slot_depth)
    coil = em.rectangle(coil_inner, coil_bottom, coil_outer, coil_top)
    domain = _sector(rim_inner, stator_radius)
    slots = {f"slot {k}": slot.rotate(-360 * k / (POLES * SLOTS)) & stator for k in MODELLED_SLOTS}

    def solve(
        iron: str | em.Material, field: float, phase_a: float = 0, angle: float = 0
    ) -> em.Solution:
        """Solve one pole. Phases B and C each return half of the current in phase A."""
        model = em.Model("planar", unit="mm", depth=core_length, domain=domain)
        sides = ([_polar(r, side) for r in (rim_inner, stator_radius)] for side in (-1, 1))
        model.periodic(*sides, antiperiodic=True)
        model.add("stator", stator, iron)
        conductors = WINDINGS[:: 2 * SLOTS // 3].T @ (1, -0.5, -0.5)
        for (name, shape), count in zip(slots.items(), conductors, strict=True):
            model.add_coil(name, shape, current=count * phase_a / PATHS)
        model.add("rotor", rotor & domain, iron)
        model.add_circuit("field", current=field)
        model.add_coil("field, right", coil, circuit="field")
        model.add_coil("field, left", coil.mirror(x=0), turns=-1, circuit="field")
        model.rotor(bore_radius - gap / 2, angle)
        return em.solve(model)

    def linkages(field: em.Solution) -> np.ndarray:
        """Return the flux linkage of a whole phase in Wb, for each row of `WINDINGS`."""
        slot_linkages = [field.flux_linkage(name) for name in slots]
        return np.asarray(WINDINGS @ slot_linkages * POLES / PATHS)

    def voltages(fields: Sequence[em.Solution]) -> np.ndarray:
        """Return the rms line voltage of each harmonic order.

        Shifting the winding by a slot is equivalent to turning the rotor by a slot pitch.
        """
        phase = np.array([linkages(field) for field in fields]).T.ravel()
        amplitudes = em.harmonics(phase - np.roll(phase, len(phase) // 3))
        return amplitudes * np.arange(len(amplitudes)) * math.tau * frequency / math.sqrt(2)

    def direct_axis(field: em.Solution) -> float:
        """Return the direct-axis flux linkage in Wb, by Park's transformation."""
        a, b, c = linkages(field)[:: 2 * SLOTS // 3]
        return float(2 * a - b - c) / 3

    angles = np.arange(POSITIONS) * 360 / (POLES * SLOTS * POSITIONS)
    no_load = [solve(steel, field_ampere_turns, angle=angle) for angle in angles]
    U = voltages(no_load)
    frequencies = frequency * np.arange(len(U))
    weights = (
        frequencies
        / 800
        * 10
        ** (
            np.interp(frequencies, list(PSOPHOMETRIC_WEIGHTS), [*PSOPHOMETRIC_WEIGHTS.values()])
            / 20
        )
    )
    across = em.arc(_polar(probe_radius, -1), center=(0, 0))
    radial = no_load[0].along([_polar(probe_radius, 1), across], points=20 * SLOTS).normal

    linear = em.Material("linear iron", permeability=linear_permeability)
    field_excited, armature_excited = solve(linear, field=1), solve(linear, field=0, phase_a=1)
    per_unit = math.tau * frequency * rated_power / rated_voltage**2
    M, Lf = direct_axis(field_excited), POLES * field_excited.flux_linkage("field")
    Ld = direct_axis(armature_excited) + end_leakage / per_unit
    short_circuit = Ld * math.sqrt(2 / 3) * rated_power / rated_voltage / M

    # Find the field current for the rated voltage by the secant method, with the voltage modelled
    # as a power of the current. The initial exponent is a guess for mild saturation.
    open_circuit, voltage, exponent = field_ampere_turns, voltages(no_load[:1])[1], 0.8
    for _ in range(10):
        factor = (rated_voltage / voltage) ** (1 / exponent)
        open_circuit *= factor
        before, voltage = voltage, voltages([solve(steel, open_circuit)])[1]
        if abs(factor - 1) > 1e-3:
            exponent = math.log(voltage / before) / math.log(factor)
        if abs(voltage / rated_voltage - 1) < 0.01:
            break
    else:
        raise em.RejectedDesign("the iron saturates below the rated voltage")
    return {
        "fundamental": em.harmonics(radial, antiperiodic=True)[1],
        "line_voltage": U[1],
        "distortion": 100 * np.linalg.norm(U[2:]) / U[1],
        "thf": 100 * np.linalg.norm(weights * U) / np.linalg.norm(U),
        "scr": open_circuit * (rated_voltage / voltage) ** (1 / exponent) / short_circuit,
        "transient_reactance": per_unit * (Ld - 1.5 * M**2 / Lf),
    }


def _face(
    top: float, half_width: float, radii: Sequence[float], ends: Sequence[float], lowest: float
) -> list[Any]:
    """Return a path of tangent arcs from the pole's middle, where it is level, to its edge."""
    x, y, sine = 0.0, top, 0.0
    path: list[Any] = [(x, y)]
    for radius, end in zip(radii, ends, strict=True):
        reached = sine + (end * half_width - x) / radius
        if not sine < reached < 1:
            raise em.RejectedDesign("the pole face cannot reach the edge of the shoe")
        y += radius * (math.sqrt(1 - reached**2) - math.sqrt(1 - sine**2))
        x, sine = end * half_width, reached
        path.append(em.arc((x, y), radius=-radius))
    if y < lowest:
        raise em.RejectedDesign("the edge of the shoe is too thin")
    return path


def _polar(radius: float, side: int) -> tuple[float, float]:
    """Return the point at this radius on the left (-1) or right (1) side of the pole's sector."""
    return side * radius * math.sin(math.pi / POLES), radius * math.cos(math.pi / POLES)


def _sector(inner: float, outer: float) -> em.Shape:
    over, back = (em.arc(_polar(r, side), center=(0, 0)) for r, side in ((outer, -1), (inner, 1)))
    return em.polygon([_polar(inner, 1), _polar(outer, 1), over, _polar(inner, -1), back])
