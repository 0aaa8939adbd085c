"""Seeded models of the kinds that are hard to mesh: shields, thin parts and far boundaries."""

import numpy as np

import emdesign as em


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _model(rng, kind, size, frequency=0.0):
    """A model whose boundary is 3 to 100 device sizes away, at times behind thin rings of air."""
    radius = size * _log_uniform(rng, 3, 100)
    style = rng.choice(["open", "circle", "box", "rings", "rings"])
    if style == "open":
        return em.Model(kind, unit="mm", frequency=frequency)
    box = em.rectangle(-radius, -radius, radius, radius)
    domain = box if style == "box" else em.circle((0, 0), radius)
    model = em.Model(kind, unit="mm", frequency=frequency, domain=domain)
    if style == "rings":
        inner = radius * (1 - _log_uniform(rng, 0.005, 0.05))
        model.add("ring", domain - em.circle((0, 0), inner), "air")
    return model


def shield(rng):
    """Two bus bars in a U of copper or iron."""
    length, height, wall = rng.uniform(40, 160), rng.uniform(20, 60), _log_uniform(rng, 0.3, 10)
    is_copper = rng.random() < 0.5
    model = _model(rng, "planar", length, _log_uniform(rng, 1e3, 1e5) if is_copper else 0.0)
    outside = em.rectangle(-length - wall, -height - wall, length, height + wall)
    inside = em.rectangle(-length, -height, 2 * length, height)
    material = "copper" if is_copper else em.Material("iron", permeability=500)
    model.add("shield", outside - inside, material)
    bar = em.rectangle(-0.9 * length, 0.6 * height, 0.9 * length, 0.8 * height)
    add = model.add_conductor if is_copper else model.add_coil
    add("go", bar, current=100)
    add("back", bar.mirror(y=0), current=-100)
    return model, max(length, height) + wall


def thin_parts(rng):
    """A magnet or a coil between thin, tilted plates of iron."""
    size = rng.uniform(20, 50)
    model = _model(rng, "planar", size)
    iron = em.Material("iron", permeability=_log_uniform(rng, 50, 5000))
    for k in range(rng.integers(1, 5)):
        thickness = size * _log_uniform(rng, 1e-3, 0.05)
        plate = em.rectangle(-0.4 * size, 0.7 * size, 0.4 * size, 0.7 * size + thickness)
        model.add(f"plate {k}", plate.rotate(90 * k + rng.uniform(-10, 10)), iron)
    core = em.rectangle(-0.3 * size, -0.2 * size, 0.3 * size, 0.2 * size)
    model.add("magnet", core, "n42", magnetization=rng.uniform(0, 360))
    return model, size


def small_coils(rng):
    """Thin coils in an axisymmetric model, some in a can of iron."""
    size = rng.uniform(20, 50)
    model = _model(rng, "axisymmetric", size)
    if rng.random() < 0.5:
        wall = size * _log_uniform(rng, 3e-3, 0.05)
        can = em.rectangle(0, -0.7 * size - wall, 0.7 * size + wall, 0.7 * size)
        can -= em.rectangle(-1, -0.7 * size, 0.7 * size, size)
        model.add("can", can, em.Material("iron", permeability=200))
    for k, z in enumerate(np.linspace(-0.5, 0.5, rng.integers(2, 8)) * size):
        r, width = size * rng.uniform(0.2, 0.55), size * _log_uniform(rng, 2e-3, 0.1)
        model.add_coil(f"coil {k}", em.rectangle(r, z, r + width, z + 0.05 * size), current=100)
    return model, size


KINDS = shield, thin_parts, small_coils


def random_model(seed):
    """A model, and points in the air round it at 1.6 and 2.5 device sizes from the origin."""
    model, size = KINDS[seed % len(KINDS)](np.random.default_rng(seed))
    angles = np.radians([-80, -40, 0, 30, 70] if model.axisymmetric else range(0, 360, 45))
    points = size * np.outer([1.6, 2.5], np.exp(1j * angles))
    return model, points
