"""A fixture that magnetizes a ring, with a pole shaped for a uniform field in the ring.

The problem is from Sareni and others' paper on niching methods; the dimensions are our own.
"""

import math

import numpy as np

import emdesign as em


def magnetizer(
    x1: float = 10.0,
    x2: float = 40.0,
    x3: float = 55.0,
    ampere_turns: float = 3000.0,
    least_radius: float = 55.0,
    sampled_angle: float = 30.0,
    core_radius: float = 45.0,
    ring_radius: float = 49.0,
    ring_permeability: float = 1.05,
    pole_width: float = 50.0,
    pole_neck: float = 100.0,
    coil_inner: float = 55.0,
    coil_outer: float = 95.0,
    coil_bottom: float = 100.0,
    coil_top: float = 125.0,
    shield_inner: float = 130.0,
    shield_outer: float = 160.0,
    shield_permeability: float = 1000.0,
    steel: str = "low-carbon-steel",
) -> dict[str, float]:
    """Magnetizer: shape the pole for a uniform field in the ring, at any field strength.

    Args:
        x1 (mm): The y coordinate of the centre of the pole face's arc.
        x2, x3 (mm): The x and y coordinates of the end of the arc, which starts on the y axis.
        ampere_turns (A): The ampere-turns of each pole's coil.
        least_radius (mm): The least allowed radius of the arc.
        sampled_angle (°): The angle from the y axis up to which the field is sampled.
        core_radius, ring_radius (mm): The inner and outer radii of the ring.
        ring_permeability: The relative permeability of the ring.
        pole_width (mm): The half width of the pole's straight part.
        pole_neck (mm): The y coordinate at which the pole's straight part begins.
        coil_inner, coil_outer (mm): The x coordinates of the sides of the coil.
        coil_bottom, coil_top (mm): The y coordinates of the ends of the coil.
        shield_inner, shield_outer (mm): The inner and outer half widths of the square shield.
        shield_permeability: The relative permeability of the shield.
        steel: The material of the core and the pole.

    Returns:
        nonuniformity: The standard deviation of B at the ring's mean radius, divided by its mean.
        mean_field (T): The mean magnitude of B at the ring's mean radius.
    """
    radius = math.hypot(x2, x3 - x1)
    if radius < least_radius:
        raise em.RejectedDesign(f"the radius of the pole face is below {least_radius:g} mm")
    face = em.arc((x2, x3), center=(0, x1))
    neck = [(pole_width, pole_neck), (pole_width, shield_inner), (0, shield_inner)]
    quadrant = em.rectangle(0, 0, shield_outer, shield_outer)
    shield = quadrant - em.rectangle(0, 0, shield_inner, shield_inner)
    coil = em.rectangle(coil_inner, coil_bottom, coil_outer, coil_top)

    model = em.Model("planar", unit="mm", domain=quadrant)
    model.symmetry(x="fixed", y="natural")
    unmagnetized = em.Material("unmagnetized", permeability=ring_permeability)
    model.add("ring", em.circle((0, 0), ring_radius), unmagnetized)
    model.add("core", em.circle((0, 0), core_radius), steel)
    model.add("pole", em.polygon([(0, x1 + radius), face, *neck]), steel)
    model.add("shield", shield, em.Material("shield steel", permeability=shield_permeability))
    model.add_coil("coil", coil, current=ampere_turns)
    field = em.solve(model)

    angles, middle = np.radians(np.linspace(0, sampled_angle, 50)), (core_radius + ring_radius) / 2
    B = abs(field.B(middle * np.sin(angles), middle * np.cos(angles)))
    return {"nonuniformity": B.std() / B.mean(), "mean_field": B.mean()}
