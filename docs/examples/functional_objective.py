"""Use a scikit-fem functional as the objective of a study.

A coaxial line carries a direct current. The study chooses the radius of its inner conductor so that
the air between the conductors stores 5 mJ per metre.
"""

import skfem
from skfem.helpers import dot, grad

import emdesign as em


@skfem.Functional
def stored_energy(w):
    """Return the energy density B²/2μ0. In the plane, B has the magnitude of grad A."""
    return dot(grad(w.A), grad(w.A)) / (2 * em.MU0)


def coaxial_line(radius: float = 4.0) -> dict[str, float]:
    """A wire with 200 A inside a return conductor of radius 10 mm."""
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 10))
    model.add_coil("wire", em.circle((0, 0), radius), current=200)
    solution = em.solve(model)

    air = solution.basis.with_elements("air")
    energy = stored_energy.assemble(air, A=air.interpolate(solution.dofs))
    return {"energy": energy, "mismatch": (energy / 0.005 - 1) ** 2}


study = em.Study(
    coaxial_line,
    variables={"radius": (2, 6)},
    objectives={"mismatch": "minimize"},
    optimizer={"budget": 30},
)

if __name__ == "__main__":
    best = em.run(study, "runs/coaxial-line").best
    print(f"radius {best.parameters['radius']:.3f} mm, energy {best.outputs['energy']:.5f} J/m")
