"""An estimate of the eddy currents in the wires of stranded coils, which the solver leaves out.

Each turn is taken as one round wire that lies in the solved field, and its loss follows the limits
for wires that are thin or thick beside the skin depth. The estimate decides only whether to warn.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from emdesign.fem.vectors import dot
from emdesign.fields.warnings.wording import listed
from emdesign.materials.bh_curve import MU0
from emdesign.materials.composite import Composite

if TYPE_CHECKING:
    from emdesign.fields.magnetic import MagneticField

# In metres. A coil of one turn often stands for the ampere-turns of a winding of ordinary wire.
_USUAL_WIRE = 1e-3
_NOTABLE_LOSS = 0.1  # as a fraction of the loss that is solved for
_SCREENING = 2.0  # from this many skin depths across, a wire also keeps the field out


class _Wire(NamedTuple):
    coil: str
    diameter: float
    skin_depth: float
    extra_loss: float
    """The loss by eddy currents, as a fraction of the loss of the steady resistance."""


def screening_warning(field: MagneticField) -> Iterator[str]:
    """Warn of coils whose missing eddy currents would change the field or the current."""
    yield from _warning(field, [wire for wire in _wires(field) if _changes_field(field, wire)])


def resistance_warning(field: MagneticField, regions: Iterable[int]) -> Iterator[str]:
    """Warn of coils among these regions whose resistance is too low, unless already warned of."""
    wires = _wires(field)
    if not any(_changes_field(field, wire) for wire in wires):
        names = {field._regions[index].name for index in regions}
        yield from _warning(field, [wire for wire in wires if wire.coil in names])


def _changes_field(field: MagneticField, wire: _Wire) -> bool:
    winding = next(region.winding for region in field._regions if region.name == wire.coil)
    by_voltage = {c.name for c in field._layout.circuits if c.voltage is not None}
    is_driven_by_voltage = winding is not None and winding.circuit in by_voltage
    return is_driven_by_voltage or wire.diameter > _SCREENING * wire.skin_depth


def _wires(field: MagneticField) -> list[_Wire]:
    """The wires of the stranded coils that carry a current and have a notable extra loss."""
    omega, wires = math.tau * field._layout.frequency, []
    for index, span in field._spans(()).items() if omega else ():
        region, J = field._regions[index], field._J[:, span]
        material, winding = region.material, region.winding
        if winding is None or winding.solid or not (material.conductivity and J.any()):
            continue
        if isinstance(material, Composite) and material.is_wire:
            continue
        metal = winding.fill * float(field._operators.areas[:, span].sum())
        diameter = math.sqrt(4 / math.pi * metal / abs(winding.turns))
        if abs(winding.turns) <= 1:
            diameter = min(diameter, _USUAL_WIRE)
        depth = math.sqrt(2 / (omega * MU0 * material.conductivity))
        radii, B = diameter / 2 / depth, field._B[..., span]
        skin = min(radii**4 / 48, radii / 2)
        # The mean square of the current that a field of 1 T induces in a wire, (A/m²)².
        induced = (material.conductivity * omega * diameter / 4) ** 2 * min(1, 2 / radii**3)
        steady = field._average(abs(J / winding.fill) ** 2, span)
        extra = skin + induced * field._average(dot(B, B), span) / steady
        if extra > _NOTABLE_LOSS:
            wires.append(_Wire(region.name, diameter, depth, extra))
    return wires


def _warning(field: MagneticField, wires: list[_Wire]) -> Iterator[str]:
    if not wires:
        return
    worst = max(wires, key=lambda wire: wire.extra_loss)
    remedy = (
        "unless it is of litz wire, draw its turns with add_conductor"
        if field._layout.source is None
        else "give its material a wire type and a diameter"
    )
    yield (
        f"skin and proximity loss are left out of {listed((w.coil for w in wires), 'coil')}, but "
        f"at {field._layout.frequency:g} Hz solid wire of {1e3 * worst.diameter:.2g} mm would have "
        f"roughly {float(f'{1 + worst.extra_loss:.2g}'):g} times the resistance; {remedy}"
    )
