"""Eddy-current problems with closed-form solutions."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import jve

import emdesign as em
from emdesign.validation.check import Check

SIGMA = 5e7
METAL = em.Material("metal", conductivity=SIGMA)


def frequency_for(skin_depth: float) -> float:
    """Return the frequency in Hz at which `METAL` has this skin depth in metres."""
    return 1 / (math.pi * em.MU0 * SIGMA * skin_depth**2)


def slab() -> Iterator[Check]:
    """Check the impedance of a strip of an infinite slab that is 10 skin depths thick."""
    half, width, depth = 5e-3, 4e-3, 1e-3
    strip = em.rectangle(-half, 0, half, width)
    model = em.Model("planar", domain=strip, frequency=frequency_for(depth))
    model.add_conductor("slab", strip, material=METAL, current=1)
    model.boundary("natural")
    for x in (-half, half):
        model.boundary("fixed", [(x, 0), (x, width)])
    impedance, k = em.solve(model).voltage("slab"), (1 + 1j) / depth
    expected = k / (2 * SIGMA * width * cmath.tanh(k * half))
    yield Check("skin effect in a slab: resistance", impedance.real, expected.real)
    yield Check("skin effect in a slab: reactance", impedance.imag, expected.imag)


def wire_resistance(skin_depths: float, refine: int = 0) -> Check:
    """Check a round wire's resistance against the Bessel solution, for a radius in skin depths."""
    radius = 2e-3
    depth = radius / skin_depths
    model = em.Model("planar", frequency=frequency_for(depth))
    model.add_conductor("wire", em.circle((0, 0), radius), material=METAL, current=1)
    k = np.complex128(1 - 1j) / depth
    expected = k * jve(0, k * radius) / (math.tau * radius * SIGMA * jve(1, k * radius))
    name = f"skin effect in a wire, r = {skin_depths:g} δ: resistance"
    return Check(name, 2 * em.solve(model, refine=refine).joule_loss(), expected.real)


def round_wire() -> Iterator[Check]:
    """Check a round wire with a moderate and with a very strong skin effect."""
    yield from map(wire_resistance, (4, 100))


def sphere() -> Iterator[Check]:
    """Check a conducting sphere in a uniform field against Landau and Lifshitz's polarisability."""
    radius, depth, B = 0.01, 2e-3, 0.01
    frequency = frequency_for(depth)
    model = em.Model("axisymmetric", frequency=frequency)
    model.add("sphere", em.circle((0, 0), radius), METAL)
    model.apply_field(0, B)
    field, x = em.solve(model, refine=1), (1 + 1j) * radius / depth
    shielding = 1 + 3 / x**2 - 3 / (x * cmath.tanh(x))
    loss = math.tau * frequency * math.pi * radius**3 * B**2 / em.MU0 * shielding.imag
    yield Check("conducting sphere: loss", field.joule_loss(), loss)
    yield Check(
        "conducting sphere: B outside", abs(field.B(0, 2 * radius)), abs(B - B * shielding / 8)
    )


CASES = slab, round_wire, sphere
