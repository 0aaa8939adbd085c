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


face = em.spline([(-4, 11), (4, 11), (10, 13)])
tooth = em.polygon([(-10, 13), face, (10, 30), em.arc((-10, 30), angle=40)])
stator = em.circle((0, 0), 36) - em.circle((0, 0), 28)
for angle in (0, 120, 240):
    stator |= tooth.rotate(angle)


iron = field.over("core")
print(iron.mean(abs(iron.B)), field.mass("core"))  # T, kg
