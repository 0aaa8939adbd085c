"""Find the spacing at which two coils give the most uniform field: their radius, 50 mm."""

import emdesign as em


def coil_pair(spacing: float = 30.0, width: float = 8.0) -> dict[str, float]:
    """Return Bz at the centre (T), and its relative change 10 mm along the axis."""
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


study = em.Study(
    coil_pair,
    variables={"spacing": (20, 80)},
    objectives={"ripple": "minimize"},
    optimizer={"budget": 60, "seed": 1},
)
run = em.run(study, "runs/coils")
print(run.best.parameters, run.best.verified)
em.export(run, "coils.csv")
