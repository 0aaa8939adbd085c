import emdesign as em


def coil_pair(spacing: float = 30.0, width: float = 8.0) -> dict[str, float]:
    if spacing <= width:
        raise em.RejectedDesign("the coils overlap")
    model = em.Model("axisymmetric", unit="mm")
    model.symmetry(z="natural")
    model.add("bore", em.rectangle(0, 0, 15, 15), material="air", mesh_size=3)
    winding = em.rectangle(46, (spacing - width) / 2, 54, (spacing + width) / 2)
    model.add_coil("coil", winding, turns=100, current=1)
    field = em.solve(model)
    centre = field.B(0, 0).z
    return {"field": centre, "ripple": abs(field.B(0, 10).z / centre - 1)}


print(em.evaluate(coil_pair, {"spacing": 40}))


study = em.Study(
    coil_pair,
    variables={"spacing": (20, 80)},
    objectives={"ripple": "minimize"},
    optimizer={"budget": 60, "seed": 1},
)
run = em.run(study, "runs/coils")
print(run.best.parameters, run.best.verified)  # Helmholtz: a spacing near the radius, 50 mm
em.export(run, "coils.csv")
