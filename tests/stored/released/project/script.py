"""A study whose device is a function that names a helper, a material, an array and a dict.

Usage: python script.py FOLDER BUDGET
"""

import sys

import numpy as np

import emdesign as em

BRASS = em.Material("brass", conductivity=15e6)
CORNERS = np.array([(0, 0), (9, 0), (9, 9 / 3**0.5)])
SUPPLY = {"frequency": 1000, "current": 10}
SHEATH = 5.0


def disc(radius):
    return em.circle((0, 0), radius) & em.polygon(CORNERS.tolist())


def rod(radius: float = 2.0) -> dict[str, float]:
    model = em.Model("planar", unit="mm", domain=disc(SHEATH), frequency=SUPPLY["frequency"])
    model.boundary("natural", em.polygon(CORNERS.tolist()))
    model.add_circuit("supply", current=SUPPLY["current"] / 12)
    model.add_conductor("rod", disc(radius), material=BRASS, circuit="supply")
    loss = em.solve(model).joule_loss("rod")
    return {"loss": loss, "cost": 100 * loss + radius}


if __name__ == "__main__":
    study = em.Study(rod, variables={"radius": (1, 4)}, objectives={"cost": "minimize"})
    em.run(study, sys.argv[1], budget=int(sys.argv[2]), figures=False)
