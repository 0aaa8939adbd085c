"""Solve for the resistance of a curved copper strap whose outline comes from a STEP file."""

import emdesign as em

section = em.read_gmsh("strap.step", "mm")  # This is a quarter of a ring, with radii 10 and 20 mm.

model = em.ConductionModel("planar", unit="mm", depth=2)
model.add("strap", section.at(10, 10), material="copper")
model.add_electrode("in", [(10, 0), (20, 0)], voltage=1e-3)
model.add_electrode("out", [(0, 10), (0, 20)], voltage=0)
field = em.solve(model)

resistance = 1e-3 / field.current("in")
print(f"{1e6 * resistance:.2f} µΩ")
field.export("strap-solved.geo")
