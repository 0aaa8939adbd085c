"""TEAM problem 22: two superconducting coils that store energy with little stray field.

After Alotto and others, "SMES optimization benchmark".
"""

import numpy as np

import emdesign as em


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
    """TEAM 22, magnetic energy storage: hold 180 MJ with the least stray field.

    Args:
        R1, R2 (m): The mean radii of the coils.
        h1, h2 (m): Their half heights.
        d1, d2 (m): Their radial widths.
        J1, J2 (A/mm²): Their current densities.
        target_energy (J): What should be stored.
        reference_field (T): The stray field that costs as much as all of that energy.
        stray_distance (m): The radius and the half height at which the stray field is sampled.

    Returns:
        objective: (stray_field / reference_field)² + |energy / target_energy - 1|.
        energy (J): In all of space.
        stray_field (T): The rms over 22 points.
        quench_ratio: The greater of the coils' |J| + 6.4 Bmax, over 54 A/mm². Above 1, it quenches.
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
    for left, right, top, J in coils.values():  # B is greatest on a coil's outline
        outline = np.interp(
            np.arange(49) / 16, range(4), [left, left + 1j * top, right + 1j * top, right]
        )
        loads.append(abs(J) + 6.4 * abs(field.B(outline.real, outline.imag)).max())
    return {
        "objective": (stray / reference_field) ** 2 + abs(energy / target_energy - 1),
        "energy": energy,
        "stray_field": stray,
        "quench_ratio": max(loads) / 54,
    }
