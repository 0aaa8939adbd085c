"""The current through a bend in an electrophoresis channel, and the spread of transit times."""

import emdesign as em

turn = (em.circle((0, 0), 300) - em.circle((0, 0), 200)) & em.rectangle(0, 0, 400, 400)
model = em.ConductionModel("planar", unit="um", depth=20)
model.add("channel", turn, em.Material("buffer", conductivity=0.1))
model.add_electrode("inlet", [(200, 0), (300, 0)], voltage=10)
model.add_electrode("outlet", [(0, 200), (0, 300)], voltage=0)

field = em.solve(model)
print(field.current("inlet"), field.transit_times(mobility=5e-8).std())  # A, s
