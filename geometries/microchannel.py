"""A turn in an electrophoresis channel, shaped so that it does not skew a band of particles.

The problem is from Sbalzarini and others' paper on evolutionary algorithms; the dimensions are our
own.
"""

import numpy as np
from scipy.interpolate import CubicSpline

import emdesign as em

# The channel is 1 mm wide, so that lengths in mm are also lengths in channel widths.
WIDTH = 1e-3


def microchannel(
    p1: float = 0.0,
    p2: float = 0.0,
    p3: float = 0.0,
    p4: float = 0.0,
    p5: float = 0.0,
    p6: float = 0.0,
    p7: float = 0.0,
    p8: float = 0.0,
    p9: float = 0.0,
    p10: float = 0.0,
    p11: float = 0.0,
    radius: float = 2.0,
    leg: float = 3.0,
    lead: float = 1.0,
) -> dict[str, float]:
    """Microchannel turn: narrow it so that a band leaves square to the flow.

    Args:
        p1, p2, p3, p4, p5, p6, p7, p8, p9, p10, p11 (widths): The offsets of the inner wall into
            the channel, at equal spacing along the wall.
        radius (widths): The radius of the undeformed inner wall.
        leg (widths): The length of the straight part at each end.
        lead (widths): The length of wall that is also shaped before and after the turn.

    Returns:
        skew: The variance of the transit time, for a band that moves one width in unit time.
        deformation (widths²): The sum of the squares of p1 to p11.
    """
    offsets = np.array([0, p1, p2, p3, p4, p5, p6, p7, p8, p9, p10, p11, 0])
    turn, outer = radius * np.pi / 2, radius + 1
    offset = CubicSpline(np.linspace(-lead, turn + lead, len(offsets)), offsets, bc_type="clamped")
    arc_length = np.linspace(-lead, turn + lead, 49)
    turn_length = arc_length.clip(0, turn)
    # Points are x + iy. Each is offset along the wall's normal, and lies along the wall's tangent
    # if it is beyond an end of the turn.
    wall = (radius + offset(arc_length) + 1j * (arc_length - turn_length)) * np.exp(
        1j * turn_length / radius
    )
    if offset(arc_length).max() >= 1:
        raise em.RejectedDesign("the inner wall closes the channel")
    first, *rest = zip(wall.real, wall.imag, strict=True)
    inner = em.spline(rest, start_direction=(0, 1), end_direction=(-1, 0))
    inlet, outlet = [(outer, -leg), (radius, -leg)], [(-leg, radius), (-leg, outer)]
    bend = em.arc((outer, 0), center=(0, 0))
    channel = em.polygon([*inlet, first, inner, *outlet, (0, outer), bend])

    model = em.ConductionModel("planar", unit="mm", depth=1)
    model.add("channel", channel, em.Material("buffer", conductivity=1))
    model.add_electrode("inlet", inlet, voltage=1)
    model.add_electrode("outlet", outlet, voltage=0)
    field = em.solve(model)

    leg_field = field.current("inlet") / WIDTH**2  # This is E in the straight legs, in V/m.
    times = field.transit_times(mobility=WIDTH / leg_field)
    return {"skew": times.var(), "deformation": offsets @ offsets}
