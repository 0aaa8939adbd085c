"""The conversion of labelled faces into regions and their circuits."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from emdesign.errors import GeometryError, InputError
from emdesign.formats.femm.document import (
    EXTERNAL,
    MAGNET_WIRE,
    QUADRATIC_SIZE_FACTOR,
    FemmDocument,
    Label,
    unique_names,
)
from emdesign.formats.femm.importer.air_gap import AIR_GAP
from emdesign.formats.femm.importer.formulas import direction_formula
from emdesign.formats.femm.importer.geometry import GeometryErrorAtLine
from emdesign.formats.femm.importer.graph import Face
from emdesign.formats.femm.importer.materials import block_to_material
from emdesign.formats.femm.importer.wires import homogenize_winding
from emdesign.formats.femm.parse import LineError
from emdesign.materials.composite import Composite
from emdesign.model.input_notes import Note
from emdesign.model.parts import METRES, Circuit, Region, Winding

# The smallest mesh size that a label can set, as a fraction of the perimeter of its face's bounding
# box. The value is heuristic: it keeps a very fine label from making a huge quadratic mesh.
_MIN_SIZE_FRACTION = 1 / 200
_SHELL = re.compile(r"u\d+")  # FEMM gives these names to the shells of an open boundary.


def phasor(document: FemmDocument, real: float, imaginary: float) -> complex:
    """Return a complex value, or only its real part if the document's problem is static."""
    return complex(real, imaginary) if document.problem.frequency else real


def circuit_names(document: FemmDocument) -> list[str]:
    """Return a unique name for each of the document's circuits."""
    return unique_names([circuit.name or "circuit" for circuit in document.circuits])


class Regions:
    """The regions and circuits of a document.

    Args:
        document: The document, with its air gap filled.
        faces: Each meshed face, with the index of its label.

    Attributes:
        regions: One region for each face.
        circuits: One circuit for each circuit property.
        notes: The warnings for windings whose wire does not fit.
    """

    def __init__(self, document: FemmDocument, faces: list[tuple[Face, int]]) -> None:
        self._document, self._circuit_names = document, circuit_names(document)
        self.notes: list[Note] = []
        labels = [document.labels[index] for _, index in faces]
        areas = [face.area for face, _ in faces]
        # A default label may cover several faces, and a parallel circuit several labels.
        self._label_areas: dict[int, float] = defaultdict(float)
        self._circuit_areas: dict[int, float] = defaultdict(float)
        for (_, index), label, area in zip(faces, labels, areas, strict=True):
            self._label_areas[index] += area
            self._circuit_areas[label.circuit] += area
        self._circuits_with_solids = {label.circuit for label in labels if self._is_solid(label)}
        names = unique_names([document.blocks[label.block - 1].name or "block" for label in labels])
        self.regions = [
            self._region(name, face, index, area)
            for name, (face, index), area in zip(names, faces, areas, strict=True)
        ]
        self.circuits = tuple(
            Circuit(
                name,
                current=phasor(document, circuit.current_re, circuit.current_im),
                parallel=not circuit.in_series and number in self._circuits_with_solids,
            )
            for number, (name, circuit) in enumerate(
                zip(self._circuit_names, document.circuits, strict=True), start=1
            )
        )

    def _is_wound(self, label: Label) -> bool:
        return (
            abs(label.turns) > 1 or self._document.blocks[label.block - 1].lam_type >= MAGNET_WIRE
        )

    def _is_solid(self, label: Label) -> bool:
        material = block_to_material(
            self._document.blocks[label.block - 1], self._document.problem.frequency
        )
        return bool(material.conductivity) and not self._is_wound(label)

    def _region(self, name: str, face: Face, index: int, area: float) -> Region:
        document, label = self._document, self._document.labels[index]
        block, frequency = document.blocks[label.block - 1], document.problem.frequency
        winding = self._winding(label, area / self._label_areas[index], area)
        material = block_to_material(
            block, frequency, winding is not None or not self._is_wound(label)
        )
        source = phasor(document, 1e6 * block.J_re, 1e6 * block.J_im)
        try:
            if source and label.circuit:
                # The circuit fixes the total current, which cancels a uniform source density.
                is_series = document.circuits[label.circuit - 1].in_series
                if not is_series or (self._is_solid(label) and document.problem.axisymmetric):
                    raise InputError("a J of its own is not supported in such a circuit")
                source = 0
            if block.lam_type >= MAGNET_WIRE:
                section = self._label_areas[index] * METRES[document.problem.unit] ** 2
                mu, fill, skin, inductivity = homogenize_winding(
                    block, label.turns, section, frequency
                )
                if fill > 1.01 and winding:
                    finding = f"the wire of {name!r} would fill {100 * fill:.0f} % of it"
                    remedy = "check the turns and the wire's diameter, on which the loss depends"
                    self.notes.append(Note(finding, remedy))
                material = material if mu == 1 else replace(material, permeabilities=(mu, mu))
                winding = winding and winding._replace(
                    fill=fill, skin=skin, inductivity=inductivity
                )
            direction: Any = None
            if material.coercive:
                direction = direction_formula(label.formula) if label.formula else label.direction
            kelvin = self._kelvin(material) if label.flags & EXTERNAL else None
        except GeometryError as error:
            raise GeometryErrorAtLine(label.line, f"the block of {block.name!r}: {error}") from None
        except InputError as error:
            raise LineError(label.line, f"the block of {block.name!r}: {error}") from None
        groups = [block.name] if block is AIR_GAP else [block.name, f"group {label.group}"]
        if label.circuit:
            groups.append(self._circuit_names[label.circuit - 1])
        is_empty = not (material.is_magnetic or block.conductivity or label.circuit or source)
        return Region(
            name,
            face.outline,
            material,
            _mesh_size(label, face),
            direction,
            winding,
            is_filler=is_empty or _SHELL.fullmatch(block.name) is not None,
            is_gap=block is AIR_GAP,
            groups=tuple(groups),
            current_density=source,
            kelvin=kelvin,
        )

    def _winding(self, label: Label, fraction: float, area: float) -> Winding | None:
        """Return the winding of a face that has this area and this fraction of its label's area."""
        if not label.circuit:
            return None
        name, is_solid = self._circuit_names[label.circuit - 1], self._is_solid(label)
        if self._document.circuits[label.circuit - 1].in_series:
            is_solid = is_solid and fraction == 1 and label.turns != 0
            return Winding(name, label.turns * fraction, is_solid)
        if label.circuit in self._circuits_with_solids:
            return Winding(name, 1, True) if is_solid else None
        return Winding(name, area / self._circuit_areas[label.circuit])

    def _kelvin(self, material: Composite) -> tuple[complex, float] | None:
        """Return the centre and the scale of the Kelvin transformation of an external region."""
        problem = self._document.problem
        if not problem.axisymmetric:
            return None
        if material.law or material.coercive or material.cross_permeability:
            raise InputError(
                "only a linear, isotropic material is supported in the external region"
            )
        if min(problem.outer_radius, problem.inner_radius) <= 0:
            raise InputError("an external region needs [extRo] and [extRi] above zero")
        return 1j * problem.outer_z, problem.inner_radius / problem.outer_radius**3


def _mesh_size(label: Label, face: Face) -> float | None:
    if label.size <= 0:
        return None
    left, bottom, right, top = face.outline.box
    return max(
        QUADRATIC_SIZE_FACTOR * label.size, _MIN_SIZE_FRACTION * 2 * (right - left + top - bottom)
    )
