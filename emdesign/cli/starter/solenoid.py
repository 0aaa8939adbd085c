import emdesign as em


def solenoid(
    radius: float = 5.0,
    wall: float = 2.0,
    cone: float = 0.5,
    gap: float = 3.0,
    ampere_turns: float = 1000.0,
) -> dict[str, float]:
    """A plunger solenoid, 30 mm across and 35 mm long, with a conical pole. Lengths are in mm."""
    bore = radius + 0.6
    window = em.rectangle(radius, 4, 15 - wall, 31) | em.rectangle(0, 4, bore, 35)
    pole = em.polygon([(0, 4), (radius, 4), (radius, 12 + cone), (0, 12)])
    plunger = em.polygon([(0, 12), (radius, 12 + cone), (radius, 38), (0, 38)]).translate(0, gap)

    model = em.Model("axisymmetric", unit="mm")
    model.add("yoke", (em.rectangle(0, 0, 15, 35) - window) | pole, material="low-carbon-steel")
    model.add("plunger", plunger, material="low-carbon-steel")
    model.add_coil("coil", em.rectangle(bore, 4, 15 - wall, 31), current=ampere_turns)

    field = em.solve(model)
    resistance = field.volume("coil") / (0.6 * 58e6 * field.area("coil") ** 2)  # 60 % copper
    return {
        "pull": -field.force("plunger").z,  # N
        "loss": resistance * ampere_turns**2,  # W
        "mass": field.mass("yoke", "plunger"),  # kg
    }
