"""TEAM problem 35: a solenoid whose turns are placed for a uniform and robust field.

The problem is from Di Barba, Mognaschi, Lowther and Sykulski, "A benchmark TEAM problem for
multi-objective Pareto optimization of electromagnetic devices".
"""

import numpy as np

import emdesign as em


def team35(
    R1: float = 10.0,
    R2: float = 10.0,
    R3: float = 10.0,
    R4: float = 10.0,
    R5: float = 10.0,
    R6: float = 10.0,
    R7: float = 10.0,
    R8: float = 10.0,
    R9: float = 10.0,
    R10: float = 10.0,
    current: float = 3.0,
    target_field: float = 2e-3,
    turn_width: float = 1.0,
    turn_height: float = 1.5,
    control_size: float = 5.0,
    radius_error: float = 0.5,
) -> dict[str, float]:
    """TEAM 35, solenoid: place 20 turns for a uniform 2 mT.

    Args:
        R1, R2, R3, R4, R5, R6, R7, R8, R9, R10 (mm): The inner radii of the turns, from the end of
            the solenoid to its middle.
        current (A): The current in each turn.
        target_field (T): The target for the axial field.
        turn_width, turn_height (mm): The radial width and axial height of a turn.
        control_size (mm): The radius and half height of the region that should have a uniform
            field.
        radius_error (mm): The amount by which all radii grow and shrink to measure the sensitivity.

    Returns:
        field_error (T): The largest deviation of B from the target, the problem's F1.
        sensitivity (T): The largest sum of the changes in B as the radii grow and shrink, F2.
        total_radius (m): The sum of the radii of all turns, F3, a measure of mass and loss.
    """
    radii = np.array([R10, R9, R8, R7, R6, R5, R4, R3, R2, R1])
    r, z = np.linspace(0, control_size, 10), np.linspace(0, control_size, 5)[:, None]

    def field(error: float) -> em.Vector:
        model = em.Model("axisymmetric", unit="mm")
        model.symmetry(z="natural")
        for k, radius in enumerate(radii + error):
            turn = em.rectangle(0, 0, turn_width, turn_height).translate(radius, k * turn_height)
            model.add_coil(f"turn {len(radii) - k}", turn, current=current)
        return em.solve(model).B(r, z)

    B, wider, narrower = map(field, (0, radius_error, -radius_error))
    return {
        "field_error": np.hypot(B.r, B.z - target_field).max(),
        "sensitivity": (abs(wider - B) + abs(narrower - B)).max(),
        "total_radius": 2e-3 * radii.sum(),
    }
