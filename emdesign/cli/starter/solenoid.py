"""An example device: a function that builds a model from parameters and returns its outputs."""

import emdesign as em


def solenoid(
    radius: float = 5.0,  # The radius of the plunger and the pole.
    wall: float = 2.0,  # The thickness of the yoke's outer wall.
    cone: float = 0.5,  # The rise of the conical faces, from the axis to the rim.
    gap: float = 3.0,  # The axial gap between the pole and the plunger.
    ampere_turns: float = 1000.0,  # The coil's current times its turns.
) -> dict[str, float]:
    """Solve a plunger solenoid, 30 mm across and 35 mm long. Points are (r, z) in mm."""
    bore = radius + 0.6  # The plunger slides in the bore with 0.6 mm of clearance.
    window = em.rectangle(radius, 4, 15 - wall, 31) | em.rectangle(0, 4, bore, 35)
    pole = em.polygon([(0, 4), (radius, 4), (radius, 12 + cone), (0, 12)])
    plunger = em.polygon([(0, 12), (radius, 12 + cone), (radius, 38), (0, 38)]).translate(0, gap)

    model = em.Model("axisymmetric", unit="mm")
    model.add("yoke", (em.rectangle(0, 0, 15, 35) - window) | pole, material="low-carbon-steel")
    model.add("plunger", plunger, material="low-carbon-steel")
    model.add_coil("coil", em.rectangle(bore, 4, 15 - wall, 31), current=ampere_turns)

    field = em.solve(model)
    conductivity = 0.6 * 58e6  # Copper, at 58 MS/m, fills 60 % of the coil.
    resistance = field.volume("coil") / (conductivity * field.area("coil") ** 2)
    pull = -field.force("plunger").z  # Results are in SI units, so this is in newtons.
    loss = resistance * ampere_turns**2
    return {"pull": pull, "loss": loss, "mass": field.mass("yoke", "plunger")}
