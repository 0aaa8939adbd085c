"""The quantities that `emdesign solve` reads from a solution and prints."""

import json
from typing import Any

from emdesign.api.solution import Solution
from emdesign.cli.output import print_table
from emdesign.cli.warnings import warn

_CIRCUIT_UNITS = {"current": "A", "voltage": "V", "flux_linkage": "Wb"}


def readings_of(field: Solution, points: list[tuple[float, float]]) -> dict[str, Any]:
    """Return the totals, the circuit values and B at the points, in SI units."""
    layout = field._layout
    number = complex if layout.frequency else float
    gap = next((region for region in layout.regions if region.is_gap), None)
    return {
        "kind": "axisymmetric" if layout.axisymmetric else "planar",
        "unit": layout.unit,
        "frequency": layout.frequency,
        "unknowns": field.unknowns,
        "energy": field.energy(),
        "joule_loss": field.joule_loss(),
        "iron_loss": field.iron_loss() if layout.frequency else 0.0,
        "torque": None if gap is None else field.torque(gap.groups[0]),
        "circuits": {
            circuit.name: {key: number(getattr(field, key)(circuit.name)) for key in _CIRCUIT_UNITS}
            for circuit in layout.circuits
        },
        "probes": [{"at": point, "B": [*map(number, field.B(*point))]} for point in points],
        "warnings": field.warnings,
    }


def show_readings(readings: dict[str, Any], as_json: bool) -> None:
    """Print the readings and their warnings. In JSON, a phasor is [real, imaginary]."""
    if as_json:
        print(json.dumps(readings, default=lambda phasor: [phasor.real, phasor.imag]))
    else:
        _print(readings)
    warn(readings["warnings"])


def _print(readings: dict[str, Any]) -> None:
    hertz = readings["frequency"]
    physics = f"{hertz:g} Hz, with peak phasors and time averages" if hertz else "static"
    print(f"{readings['kind'].capitalize()}, {physics}; {readings['unknowns']:,} unknowns\n")
    totals = [("energy", "energy (J)"), ("joule_loss", "Joule loss (W)")]
    if readings["iron_loss"]:
        totals.append(("iron_loss", "iron loss (W)"))
    if readings["torque"] is not None:
        totals.append(("torque", "torque on the modelled rotor (N·m)"))
    print_table([(label, _text(readings[key])) for key, label in totals])
    if circuits := readings["circuits"]:
        print()
        heads = [f"{key.replace('_', ' ')} ({unit})" for key, unit in _CIRCUIT_UNITS.items()]
        rows = [[name, *map(_text, values.values())] for name, values in circuits.items()]
        print_table([["circuit", *heads], *rows])
    if probes := readings["probes"]:
        print()
        axes = "xy" if readings["kind"] == "planar" else "rz"
        heads = [f"{a} ({readings['unit']})" for a in axes] + [f"B{a} (T)" for a in axes]
        print_table([heads, *([*map(_text, (*each["at"], *each["B"]))] for each in probes)])


def _text(value: complex) -> str:
    if not value.imag:
        return f"{value.real + 0.0:.6g}"
    return f"{value.real:.6g} {'-' if value.imag < 0 else '+'} {abs(value.imag):.6g}j"
