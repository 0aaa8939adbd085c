"""TEAM problem 22: two superconducting coils that store energy with little stray field.

The problem is from Alotto and others, "SMES optimization benchmark".
"""

import numpy as np

import emdesign as em

# The superconductor quenches unless |J| + QUENCH_SLOPE * Bmax <= CRITICAL_DENSITY. These are the
# coefficients as they are commonly quoted for this problem, in A/mm² per tesla and in A/mm².
QUENCH_SLOPE, CRITICAL_DENSITY = 6.4, 54


def team22(
    R1: float = 2.0,
    R2: float = 3.0,
    h1: float = 0.8,
    h2: float = 0.65,
    d1: float = 0.27,
    d2: float = 0.25,
    J1: float = 22.5,
    J2: float = -22.5,
    target_energy: float = 180e6,
    reference_field: float = 3e-3,
    stray_distance: float = 10.0,
) -> dict[str, float]:
    """TEAM 22, magnetic energy storage: store 180 MJ with the least stray field.

    Args:
        R1, R2 (m): The mean radii of the inner and outer coils.
        h1, h2 (m): The half heights of the inner and outer coils.
        d1, d2 (m): The radial widths of the inner and outer coils.
        J1, J2 (A/mm²): The current densities of the inner and outer coils.
        target_energy (J): The energy that should be stored.
        reference_field (T): The field by which the objective normalizes the stray field.
        stray_distance (m): The radius and the half height at which the stray field is sampled.

    Returns:
        objective: (stray_field / reference_field)² + abs(energy / target_energy - 1).
        energy (J): The magnetic energy in all of space.
        stray_field (T): The rms of B over 22 points.
        quench_ratio: The larger of the coils' (J + 6.4 Bmax) / 54, with J in A/mm² and B in T. A
            coil quenches above 1.
    """
    if R1 + d1 / 2 >= R2 - d2 / 2:
        raise em.RejectedDesign("the coils overlap")
    coils = {
        "inner": (R1 - d1 / 2, R1 + d1 / 2, h1, J1),
        "outer": (R2 - d2 / 2, R2 + d2 / 2, h2, J2),
    }
    model = em.Model("axisymmetric")
    model.symmetry(z="natural")
    for name, (left, right, top, J) in coils.items():
        model.add_coil(name, em.rectangle(left, 0, right, top), current_density=J * 1e6)
    field = em.solve(model)

    steps, far = np.linspace(0, stray_distance, 11), np.full(11, stray_distance)
    stray = np.sqrt(np.mean(abs(field.B(np.append(steps, far), np.append(far, steps[::-1]))) ** 2))
    energy = 2 * field.energy()
    loads = []
    for left, right, top, J in coils.values():  # B is greatest on a coil's outline.
        outline = np.interp(
            np.arange(49) / 16, range(4), [left, left + 1j * top, right + 1j * top, right]
        )
        loads.append(abs(J) + QUENCH_SLOPE * abs(field.B(outline.real, outline.imag)).max())
    return {
        "objective": (stray / reference_field) ** 2 + abs(energy / target_energy - 1),
        "energy": energy,
        "stray_field": stray,
        "quench_ratio": max(loads) / CRITICAL_DENSITY,
    }
