"""From labelled faces to regions and their circuits."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from emdesign.errors import GeometryError, InputError
from emdesign.formats.femm.document import (
    COARSER,
    EXTERNAL,
    MAGNET_WIRE,
    FemmDocument,
    Label,
    distinct,
)
from emdesign.formats.femm.importer.air_gap import AIR_GAP
from emdesign.formats.femm.importer.formulas import direction_formula
from emdesign.formats.femm.importer.geometry import FaultAt
from emdesign.formats.femm.importer.graph import Face
from emdesign.formats.femm.importer.materials import material_of
from emdesign.formats.femm.importer.wires import strands
from emdesign.formats.femm.parse import LineError
from emdesign.materials.composite import Composite
from emdesign.model.input_notes import Note
from emdesign.model.parts import METRES, Circuit, Region, Winding

_FINEST = 1 / 200  # the least mesh size that a label sets, as a share of the way round its face
_SHELL = re.compile(r"u\d+")  # FEMM's names for the rings of an open boundary


def phasor(sketch: FemmDocument, real: float, imaginary: float) -> complex:
    return complex(real, imaginary) if sketch.problem.frequency else real


def circuit_names(sketch: FemmDocument) -> list[str]:
    return distinct([circuit.name or "circuit" for circuit in sketch.circuits])


class Regions:
    """`regions` has one for each face, which is given with the index of its label."""

    def __init__(self, sketch: FemmDocument, faces: list[tuple[Face, int]]) -> None:
        self._sketch, self._circuit_names = sketch, circuit_names(sketch)
        self.notes: list[Note] = []
        labels = [sketch.labels[index] for _, index in faces]
        areas = [face.area for face, _ in faces]
        # A default label stands for several faces, as a parallel circuit may for several labels.
        self._label_areas: dict[int, float] = defaultdict(float)
        self._circuit_areas: dict[int, float] = defaultdict(float)
        for (_, index), label, area in zip(faces, labels, areas, strict=True):
            self._label_areas[index] += area
            self._circuit_areas[label.circuit] += area
        self._with_solids = {label.circuit for label in labels if self._is_solid(label)}
        names = distinct([sketch.blocks[label.block - 1].name or "block" for label in labels])
        self.regions = [
            self._region(name, face, index, area)
            for name, (face, index), area in zip(names, faces, areas, strict=True)
        ]
        self.circuits = tuple(
            Circuit(
                name,
                current=phasor(sketch, given.current_re, given.current_im),
                parallel=not given.in_series and number in self._with_solids,
            )
            for number, (name, given) in enumerate(
                zip(self._circuit_names, sketch.circuits, strict=True), start=1
            )
        )

    def _is_wound(self, label: Label) -> bool:
        return abs(label.turns) > 1 or self._sketch.blocks[label.block - 1].build >= MAGNET_WIRE

    def _is_solid(self, label: Label) -> bool:
        material = material_of(self._sketch.blocks[label.block - 1], self._sketch.problem.frequency)
        return bool(material.conductivity) and not self._is_wound(label)

    def _region(self, name: str, face: Face, index: int, area: float) -> Region:
        sketch, label = self._sketch, self._sketch.labels[index]
        block, frequency = sketch.blocks[label.block - 1], sketch.problem.frequency
        winding = self._winding(label, area / self._label_areas[index], area)
        material = material_of(block, frequency, winding is not None or not self._is_wound(label))
        source = phasor(sketch, 1e6 * block.J_re, 1e6 * block.J_im)
        try:
            if source and label.circuit:
                # The circuit sets the total, which leaves nothing of an even J beside its own.
                is_series = sketch.circuits[label.circuit - 1].in_series
                if not is_series or (self._is_solid(label) and sketch.problem.axisymmetric):
                    raise InputError("a J of its own is not supported in such a circuit")
                source = 0
            if block.build >= MAGNET_WIRE:
                section = self._label_areas[index] * METRES[sketch.problem.unit] ** 2
                mu, fill, skin, inductivity = strands(block, label.turns, section, frequency)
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
            raise FaultAt(label.line, f"the block of {block.name!r}: {error}") from None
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

    def _winding(self, label: Label, share: float, area: float) -> Winding | None:
        if not label.circuit:
            return None
        name, is_solid = self._circuit_names[label.circuit - 1], self._is_solid(label)
        if self._sketch.circuits[label.circuit - 1].in_series:
            is_solid = is_solid and share == 1 and label.turns != 0
            return Winding(name, label.turns * share, is_solid)
        if label.circuit in self._with_solids:
            return Winding(name, 1, True) if is_solid else None
        return Winding(name, area / self._circuit_areas[label.circuit])

    def _kelvin(self, material: Composite) -> tuple[complex, float] | None:
        problem = self._sketch.problem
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
    return max(COARSER * label.size, _FINEST * 2 * (right - left + top - bottom))
