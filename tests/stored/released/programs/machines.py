import numpy as np

import emdesign as em


def motor(angle: float = 0.0) -> dict[str, float]:
    pole = em.circle((0, 0), 40) & em.rectangle(0, 0, 50, 50)
    magnet = (em.circle((0, 0), 20) & em.polygon([(0, 0), (30, 8), (8, 30)])) - em.circle(
        (0, 0), 17
    )
    opening = em.rectangle(15, -2, 23, 2).rotate(45)

    model = em.Model("planar", unit="mm", depth=50, domain=pole)
    model.periodic([(0, 0), (40, 0)], [(0, 0), (0, 40)], antiperiodic=True)
    model.add("stator", pole - em.circle((0, 0), 21) - opening, "m400-50a")
    model.add_coil("slot", em.rectangle(22, -3, 32, 3).rotate(45), current=300)
    model.add("core", pole & em.circle((0, 0), 17), "m400-50a")
    model.add("magnet", magnet, "n42", magnetization="outward")
    model.rotor(20.5, angle)

    field = em.solve(model)
    gap = field.along([(20.7, 0), em.arc((0, 20.7), center=(0, 0))], points=90)
    fundamental = em.harmonics(gap.normal, antiperiodic=True)[1]
    return {"torque": 4 * field.torque("core", "magnet"), "fundamental": fundamental}


def ripple(steps: int = 6) -> dict[str, float]:
    torques = [motor(angle)["torque"] for angle in np.arange(steps) * 90 / steps]
    return {"ripple": np.ptp(torques)}


print(em.evaluate(ripple))  # within a device, the solves share one mesh
