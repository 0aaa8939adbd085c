"""TEAM problem 25: the dies of a press that orients magnetic powder.

The problem is from Takahashi and others, "Optimization of die press model". A built-in steel
replaces the steel of their model.
"""

import math

import numpy as np

import emdesign as em


def team25(
    R1: float = 6.0,
    L2: float = 17.0,
    L3: float = 15.0,
    L4: float = 10.0,
    ampere_turns: float = 4253.0,
    target_field: float = 0.35,
    cavity_radius: float = 11.75,
    step_height: float = 10.5,
    die_width: float = 20.0,
    die_height: float = 12.5,
    steel: str = "low-carbon-steel",
) -> dict[str, float]:
    """TEAM 25, die press: shape the dies for a radial field of 0.35 T in the cavity.

    Args:
        R1 (mm): The radius of the inner die.
        L2, L3 (mm): The semi-axes of the outer die's elliptic face, along x and y.
        L4 (mm): The length of the outer die's top.
        ampere_turns (A): The ampere-turns of the coil.
        target_field (T): The target for the radial field.
        cavity_radius (mm): The radius at which the field is sampled, from 0° to 45°.
        step_height (mm): The y coordinate at which the elliptic face ends.
        die_width, die_height (mm): The x and y coordinates of the outer die's outer corner.
        steel: The material of the yoke and the dies.

    Returns:
        objective (T²): The sum of the squared errors of B at ten points.
        max_field_error (T): The largest error of B at those points.
    """
    if step_height >= L3:
        raise em.RejectedDesign("the ellipse ends below the step")
    angles = np.linspace(0, math.asin(step_height / L3), 9)[1:]
    ellipse = zip(L2 * np.cos(angles), L3 * np.sin(angles), strict=True)
    tip = [(die_width - L4, step_height), (die_width - L4, die_height)]
    back = [(die_width, die_height), (die_width, 0)]
    die = em.polygon([(L2, 0), em.spline(ellipse, start_direction=(0, 1)), *tip, *back])
    yoke = [(25, 0), (163, 0), (163, 180), (0, 180), (0, 130), (113, 130), (113, 50), (25, 50)]

    model = em.Model("planar", unit="mm", domain=em.rectangle(0, 0, 163, 180))
    model.symmetry(x="natural", y="fixed")
    model.add("yoke", em.polygon(yoke), steel)
    model.add("outer die", die, steel)
    model.add("inner die", em.circle((0, 0), R1), steel)
    model.add_coil("coil", em.rectangle(25, 57.5, 113, 96.5), current=ampere_turns)
    field = em.solve(model)

    angles = np.radians(np.linspace(0, 45, 10))
    outward = em.Vector(np.cos(angles), np.sin(angles))
    errors = abs(field.B(*(outward * cavity_radius)) - outward * target_field)
    return {"objective": errors @ errors, "max_field_error": errors.max()}
