"""The flux density and the inductance of a steel core with an air gap."""

import emdesign as em

core = em.rectangle(-30, -30, 30, 30) - em.rectangle(-15, -15, 15, 15)
gap = em.rectangle(10, -1, 40, 1)
side = em.rectangle(-14, -12, -6, 12)

model = em.Model("planar", unit="mm", depth=20)
model.add("core", core - gap, material="m400-50a")
model.add_coil("go", side, turns=200, current=5)
model.add_coil("back", side.mirror(x=-22.5), turns=-200, current=5)

field = em.solve(model)
print(field.B(22.5, 0).y, field.flux_linkage("go", "back") / 5)  # T, H
field.plot("core.png")
