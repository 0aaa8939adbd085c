"""A laboratory electromagnet whose pole face is shaped for a uniform field in the gap.

The problem is from Jaindl and others' paper on evolution strategies; the dimensions are our own.
"""

import numpy as np

import emdesign as em


def electromagnet(
    p1: float = 10.0,
    p2: float = 10.0,
    p3: float = 10.0,
    p4: float = 10.0,
    ampere_turns: float = 340.0,
    target_field: float = 0.02,
    useful_area: float = 0.8,
    p2_radius: float = 30.0,
    p3_radius: float = 44.0,
    pole_radius: float = 50.0,
    window_radius: float = 105.0,
    window_height: float = 60.0,
    yoke_radius: float = 120.0,
    yoke_height: float = 80.0,
    coil_inner: float = 58.0,
    coil_outer: float = 98.0,
    coil_bottom: float = 25.0,
    coil_top: float = 55.0,
    domain_size: float = 300.0,
    steel: str = "low-carbon-steel",
) -> dict[str, float]:
    """Pot-core electromagnet: shape the pole face for a uniform field in the gap.

    Args:
        p1, p2, p3, p4 (mm): The heights of the pole face, from the axis to the pole's edge.
        ampere_turns (A): The total ampere-turns of both coils.
        target_field (T): The target for Bz on the mid-plane.
        useful_area: The fraction of the pole's area over which the field should be uniform.
        p2_radius, p3_radius (mm): The radii at which the face has the heights p2 and p3.
        pole_radius (mm): The radius of the pole, where the face has the height p4.
        window_radius, window_height (mm): The radius and half height of the coil window.
        yoke_radius, yoke_height (mm): The outer radius and half height of the yoke.
        coil_inner, coil_outer (mm): The inner and outer radii of the coil.
        coil_bottom, coil_top (mm): The heights of the coil's ends above the mid-plane.
        domain_size (mm): The radius and half height of the modelled domain.
        steel: The material of the poles and the yoke.

    Returns:
        field_error: The rms relative deviation of Bz from the target.
        max_field_error: The largest relative deviation of Bz from the target.
        mean_field (T): The mean magnitude of Bz at the sampled points.
    """
    face = [(0, p1), (p2_radius, p2), (p3_radius, p3), (pole_radius, p4)]
    window = [(pole_radius, window_height), (window_radius, window_height), (window_radius, 0)]
    outside = [(yoke_radius, 0), (yoke_radius, yoke_height), (0, yoke_height)]
    coil = em.rectangle(coil_inner, coil_bottom, coil_outer, coil_top)
    if min(p1, p2, p3, p4) <= 0:
        raise em.RejectedDesign("the poles touch: p1 to p4 must be above zero")

    model = em.Model("axisymmetric", unit="mm", domain=em.rectangle(0, 0, domain_size, domain_size))
    model.symmetry(z="natural")
    model.add("iron", em.polygon(face + window + outside), material=steel)
    model.add_coil("coil", coil, current=ampere_turns / 2)
    field = em.solve(model)

    radii = (np.arange(50) + 0.5) / 50 * pole_radius * useful_area**0.5
    gap_field = abs(field.B(radii, 0).z)
    error = gap_field / target_field - 1
    return {
        "field_error": np.sqrt(np.mean(error**2)),
        "max_field_error": abs(error).max(),
        "mean_field": gap_field.mean(),
    }
