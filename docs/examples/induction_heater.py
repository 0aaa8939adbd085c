"""The current and the efficiency of a four-turn induction heater around a steel billet."""

import emdesign as em

model = em.Model("axisymmetric", unit="mm", frequency=10_000)
model.add("billet", em.rectangle(0, -20, 10, 20), "low-carbon-steel")
model.add_circuit("heater", voltage=10, impedance=1e-3)
for k in range(4):
    model.add_conductor(f"turn {k}", em.circle((16, 8 * k - 12), 3), circuit="heater")

field = em.solve(model)
print(abs(field.current("heater")), field.joule_loss("billet") / field.joule_loss())
