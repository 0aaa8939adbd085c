"""A layered magnetic shunt that keeps the field of three busbars out of a transformer's tank.

The problem is from Jaindl and others' paper on evolution strategies; the dimensions are our own.
"""

import cmath
import math

import emdesign as em


def shunt(
    p1: float = 400.0,
    p2: float = 400.0,
    p3: float = 400.0,
    p4: float = 400.0,
    p5: float = 400.0,
    p6: float = 5.0,
    p7: float = 5.0,
    p8: float = 5.0,
    p9: float = 5.0,
    p10: float = 5.0,
    thickness: float = 2.0,
    permeability: float = 1000.0,
    massive: bool = False,
    copper_width: float = 0.0,
    copper_thickness: float = 2.0,
    copper_height: float = 120.0,
    current: float = 1000.0,
    frequency: float = 50.0,
    bar_size: float = 20.0,
    bar_spacing: float = 100.0,
    bar_height: float = 150.0,
    wall_width: float = 1200.0,
    wall_thickness: float = 10.0,
    wall_permeability: float = 200.0,
    wall_conductivity: float = 5e6,
    domain_size: float = 1500.0,
    domain_below: float = 1000.0,
) -> dict[str, float]:
    """Magnetic shunt: cut the eddy-current loss in a tank wall with the least steel.

    Args:
        p1, p2, p3, p4, p5 (mm): The widths of the slices, from the wall up. Zero omits a slice.
        p6, p7, p8, p9, p10 (mm): The air gap below each slice.
        thickness (mm): The thickness of each slice.
        permeability: The relative permeability of the slices.
        massive: Whether one solid block, the bounding rectangle of the slices, replaces them.
        copper_width (mm): The width of an optional copper slice. Zero omits it.
        copper_thickness (mm): The thickness of the copper slice.
        copper_height (mm): The height of the copper slice's underside above the wall.
        current (A): The rms current in each busbar.
        frequency (Hz): The frequency of the currents.
        bar_size (mm): The side of each square busbar.
        bar_spacing (mm): The distance between the centres of adjacent busbars.
        bar_height (mm): The height of the busbars' centres above the wall.
        wall_width, wall_thickness (mm): The width and thickness of the tank wall.
        wall_permeability: The relative permeability of the tank wall.
        wall_conductivity (S/m): The conductivity of the tank wall.
        domain_size (mm): The extent of the modelled domain to each side and upward.
        domain_below (mm): The extent of the modelled domain downward.

    Returns:
        loss (W/m): The time-averaged eddy-current loss in the wall.
        volume (m³/m): The volume of the shunt's steel.
    """
    air = em.rectangle(-domain_size, -domain_below, domain_size, domain_size)
    model = em.Model("planar", unit="mm", frequency=frequency, domain=air)
    tank = em.Material("tank steel", permeability=wall_permeability, conductivity=wall_conductivity)
    model.add("wall", _slab(wall_width, -wall_thickness, wall_thickness), tank)
    for phase in range(3):
        bar = _slab(bar_size, bar_height - bar_size / 2, bar_size)
        peak = cmath.rect(math.sqrt(2) * current, phase * math.tau / 3)
        model.add_coil(
            f"bar {phase + 1}", bar.translate((phase - 1) * bar_spacing, 0), current=peak
        )

    slices, top = [], 0.0
    for width, air_gap in zip((p1, p2, p3, p4, p5), (p6, p7, p8, p9, p10), strict=True):
        if width:
            slices.append((width, top + air_gap, thickness))
            top += air_gap + thickness
    if top >= bar_height - bar_size / 2:
        raise em.RejectedDesign("the shunt reaches the bars")
    if massive and slices:
        bottom = slices[0][1]
        slices = [(max(p1, p2, p3, p4, p5), bottom, top - bottom)]
    laminated = em.Material("shunt steel", permeability=permeability)
    for number, size in enumerate(slices, start=1):
        model.add(f"slice {number}", _slab(*size), laminated)
    if copper_width:
        model.add("copper", _slab(copper_width, copper_height, copper_thickness), "copper")

    return {
        "loss": em.solve(model).joule_loss("wall"),
        "volume": 1e-6 * sum(width * height for width, _, height in slices),
    }


def _slab(width: float, bottom: float, height: float) -> em.Shape:
    """Return a rectangle that is centred on x = 0."""
    return em.rectangle(-width / 2, bottom, width / 2, bottom + height)
