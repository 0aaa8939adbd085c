"""An estimate of the eddy currents in the wires of stranded coils, which the solver leaves out.

Each turn is taken as one round wire that lies in the solved field. Its loss follows the limits for
wires that are thin or thick compared with the skin depth. The estimate decides only whether to
warn.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from emdesign._types import Reals
from emdesign.fem.vectors import dot
from emdesign.fields.magnetic.warnings.wording import listed
from emdesign.materials.bh_curve import MU0
from emdesign.materials.composite import Composite

if TYPE_CHECKING:
    from emdesign.fields.magnetic.base import MagneticBase
    from emdesign.fields.magnetic.terminals import Terminals

# A coil of one turn often stands for the ampere-turns of a whole winding, so its wire is assumed to
# be no thicker than this, in metres. This limit and the two below are heuristic choices.
_USUAL_WIRE = 1e-3
# A warning is given if eddy currents would add this fraction to the loss that was solved for.
_NOTABLE_LOSS = 0.1
# A wire that is this many skin depths across also keeps the field out, which changes inductances.
_SCREENING = 2.0


class _Wire(NamedTuple):
    """The wire of one coil. `extra_loss` is its eddy loss as a fraction of the resistive loss."""

    coil: str
    diameter: float
    skin_depth: float
    extra_loss: float
    carries_current: bool


def screening_warning(field: MagneticBase) -> Iterator[str]:
    """Warn of coils whose missing eddy currents would change the field or the current."""
    wires = _lossy_wires(field, field._B, field._J)
    yield from _warning(field, [wire for wire in wires if _changes_field(field, wire)])


def resistance_warning(field: MagneticBase, regions: Iterable[int]) -> Iterator[str]:
    """Warn of coils among these regions whose loss is too low, unless that was said already."""
    wires = _lossy_wires(field, field._B, field._J)
    if not any(_changes_field(field, wire) for wire in wires):
        names = {field._regions[index].name for index in regions}
        yield from _warning(field, [wire for wire in wires if wire.coil in names])


def port_warning(
    field: MagneticBase, terminals: Terminals, ports: tuple[str, ...]
) -> Iterator[str]:
    """Warn of impedances that are too low, in the fields that the ports make one at a time."""
    if any(screening_warning(field)):
        return
    wires = [wire for B, J in terminals.port_fields(ports) for wire in _lossy_wires(field, B, J)]
    yield from _warning(field, wires)


def _changes_field(field: MagneticBase, wire: _Wire) -> bool:
    winding = next(region.winding for region in field._regions if region.name == wire.coil)
    by_voltage = {c.name for c in field._layout.circuits if c.voltage is not None}
    is_driven_by_voltage = winding is not None and winding.circuit in by_voltage
    return is_driven_by_voltage or wire.diameter > _SCREENING * wire.skin_depth


def _lossy_wires(field: MagneticBase, B: Reals, J: Reals) -> list[_Wire]:
    """Return the wires that have a notable eddy loss in a field.

    The loss in a coil that carries no current is compared with that of all the coils that do.
    """
    omega, estimates = math.tau * field._layout.frequency, []
    for index, span in field._elements_of(()).items() if omega else ():
        region = field._regions[index]
        material, winding = region.material, region.winding
        if winding is None or winding.solid or not (material.conductivity and winding.turns):
            continue
        if isinstance(material, Composite) and material.is_wire:
            continue
        metal = winding.fill * float(field._operators.areas[:, span].sum())
        diameter = math.sqrt(4 / math.pi * metal / abs(winding.turns))
        if abs(winding.turns) <= 1:
            diameter = min(diameter, _USUAL_WIRE)
        depth = math.sqrt(2 / (omega * MU0 * material.conductivity))
        ratio = diameter / 2 / depth
        # This is the mean square of the current density that a field of 1 T induces in a wire.
        induced = (material.conductivity * omega * diameter / 4) ** 2 * min(1, 2 / ratio**3)
        resistivity = winding.fill / material.conductivity
        steady = resistivity * field._mean_integral(abs(J[:, span] / winding.fill) ** 2, span)
        B_squared = field._mean_integral(dot(B[..., span], B[..., span]), span)
        eddy = steady * min(ratio**4 / 48, ratio / 2) + resistivity * induced * B_squared
        estimates.append((region.name, diameter, depth, eddy, steady))
    total = sum(steady for *_, steady in estimates)
    return [
        _Wire(name, diameter, depth, eddy / (steady or total), bool(steady))
        for name, diameter, depth, eddy, steady in estimates
        if total and eddy > _NOTABLE_LOSS * (steady or total)
    ]


def _warning(field: MagneticBase, wires: list[_Wire]) -> Iterator[str]:
    if not wires:
        return
    worst = max(wires, key=lambda wire: wire.extra_loss)
    remedy = (
        "unless it is of litz wire, draw its turns with add_conductor"
        if field._layout.source is None
        else "give its material a wire type and a diameter"
    )
    factor = f"roughly {float(f'{1 + worst.extra_loss:.2g}'):g} times"
    effect = f"have {factor} the resistance" if worst.carries_current else f"give {factor} the loss"
    yield (
        f"skin and proximity loss are left out of {listed((w.coil for w in wires), 'coil')}, but "
        f"at {field._layout.frequency:g} Hz solid wire of {1e3 * worst.diameter:.2g} mm would "
        f"{effect}; {remedy}"
    )
