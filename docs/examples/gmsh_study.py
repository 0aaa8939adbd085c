"""Find the coaxial cable of least resistance that has an inductance of 300 nH/m."""

import emdesign as em


def coax(wire_radius: float = 1.0, bore_radius: float = 4.0) -> dict[str, float]:
    """Return the resistance in mΩ/m and the inductance in nH/m."""
    radii = {"wire_radius": wire_radius, "bore_radius": bore_radius}
    section = em.read_gmsh("coax.geo", "mm", radii)

    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 6))
    model.add_coil("wire", section["wire"], current=1)
    model.add_coil("shield", section["shield"], current=-1)
    field = em.solve(model)
    return {"resistance": 1e3 * field.joule_loss(), "inductance": 2e9 * field.energy()}


if __name__ == "__main__":
    study = em.Study(
        coax,
        variables={"wire_radius": (0.8, 2), "bore_radius": (3, 4.8)},
        objectives={"resistance": "minimize"},
        constraints={"inductance": {"min": 300}},
    )
    run = em.run(study, "runs/coax", budget=60, figures=False)
    print(run.best.parameters, run.best.verified)
