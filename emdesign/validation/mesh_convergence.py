"""The convergence of the error under mesh refinement."""

from emdesign.validation.eddy_currents import wire_resistance
from emdesign.validation.magnetostatics import coaxial_inductance, ring_flux

LEVELS = range(3)


def convergence() -> dict[str, list[float]]:
    """Return the relative error of three cases at each level of refinement."""
    return {
        "coaxial line: inductance": [coaxial_inductance(level).error for level in LEVELS],
        "saturated ring: flux": [ring_flux(level).error for level in LEVELS],
        "skin effect: resistance": [wire_resistance(10, level).error for level in LEVELS],
    }
