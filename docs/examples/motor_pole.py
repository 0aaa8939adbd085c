"""The torque ripple of a permanent-magnet motor, from one of its four poles."""

import numpy as np

import emdesign as em


def motor(angle: float = 0.0) -> dict[str, float]:
    """Return the torque of all four poles (N·m) and the fundamental of B in the gap (T)."""
    pole = em.circle((0, 0), 40) & em.rectangle(0, 0, 50, 50)
    ring = em.circle((0, 0), 20) - em.circle((0, 0), 17)
    magnet = ring & em.polygon([(0, 0), (30, 8), (8, 30)])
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
    """Return the peak-to-peak torque over one pole pitch (N·m)."""
    torques = [motor(angle)["torque"] for angle in np.arange(steps) * 90 / steps]
    return {"ripple": np.ptp(torques)}


outputs = em.evaluate(ripple)  # All solves within one evaluation share a mesh.
print(outputs)
