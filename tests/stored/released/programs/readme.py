import emdesign as em


def lifter(pole: float = 6.0, wall: float = 2.0) -> dict[str, float]:
    window = em.rectangle(pole, 0, 20 - wall, 12)
    model = em.Model("axisymmetric", unit="mm")
    model.add("pot", em.rectangle(0, 0, 20, 15) - window, material="low-carbon-steel")
    model.add("plate", em.rectangle(0, -4, 20, -1), material="low-carbon-steel")
    model.add_coil("coil", window, current_density=5e6)
    field = em.solve(model)
    return {"lift": field.force("plate").z, "mass": field.mass("pot", "coil")}


study = em.Study(
    lifter,
    variables={"pole": (3, 12), "wall": (1, 5)},
    objectives={"lift": "maximize"},
    optimizer={"budget": 60},
)
run = em.run(study)
print(run.best.parameters, run.best.verified)
