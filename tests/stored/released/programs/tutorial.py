import emdesign as em


def lifter(pole: float = 7.0, wall: float = 2.0, top: float = 4.0, current: float = 2.0):
    """
    Args:
        pole, wall, top (mm): The pole's radius, and the thicknesses of the pot.
        current (A): In the coil.

    Returns:
        lift (N): On the plate.
        heat (W): In the coil.
    """
    model = em.read_femm("lifter.fem")
    model.move_point((18, 11), 2 - wall, 4 - top)
    model.move_point((18, 0), 2 - wall, 0)
    model.move_point((7, 11), pole - 7, 4 - top)
    model.move_point((7, 0), pole - 7, 0)
    model.set_current("coil", current)
    field = em.solve(model)
    return {"lift": field.force(2).z, "heat": field.joule_loss("coil")}


study = em.Study(
    lifter,
    variables={"pole": (4, 11), "wall": (1, 4), "top": (2, 6), "current": (1, 6)},
    objectives={"lift": "maximize"},
    constraints={"heat": {"max": 6}},
    optimizer={"budget": 80},
)
run = em.run(study, "runs/lifter")
print(run.start.verified, run.best.parameters, run.best.verified)


em.export(run, "best.dxf")  # each region's outline, for CAD
em.export(run, "best.fem")  # to check it in FEMM
