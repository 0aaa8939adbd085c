"""A FEMM file as a model, with the edits that FEMM's own scripts make."""

import cmath
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NoReturn

from emdesign.checks import phasor, positive, real
from emdesign.errors import GeometryError, InputError, resolve_name, respelled
from emdesign.files import File, code_pages
from emdesign.formats.femm.blocks import material_to_block
from emdesign.formats.femm.document import GAP, FemmDocument, position, transformed
from emdesign.formats.femm.importer.additions import overlay_regions
from emdesign.formats.femm.importer.geometry import (
    GeometryErrorAtLine,
    check_references,
    chorded_arcs,
)
from emdesign.formats.femm.importer.layout import FemmGeometry, layout_of_document
from emdesign.formats.femm.importer.regions import circuit_names
from emdesign.formats.femm.library import named_block
from emdesign.formats.femm.parse import NO_DEPTH, LineError, parse
from emdesign.geometry.curves import Isometry
from emdesign.geometry.paths import Point, as_point
from emdesign.materials.material import Material
from emdesign.model.base import MAX_ELEMENTS
from emdesign.model.input_notes import FileMaterial, input_notes
from emdesign.model.layout import Layout
from emdesign.model.magnetic import Model
from emdesign.model.parts import METRES


@lru_cache(maxsize=8)
def _read(file: File, encoding: str | None) -> tuple[FemmGeometry, bool]:
    """Parse and check a file, and return its geometry and whether it states a depth."""
    line = 1
    try:
        document = parse(file.text(lenient=True, encoding=encoding), file.path.suffix)
        check_references(document)
        problem = document.problem
        if problem.depth == NO_DEPTH:  # Old versions of FEMM gave results per metre.
            document = document._replace(problem=problem._replace(depth=1 / METRES[problem.unit]))
        elif problem.depth <= 0 and not problem.axisymmetric:
            raise LineError(problem.line, "a planar model needs a [Depth] above zero")
        line = document.links[0].line if document.links else line
        geometry = FemmGeometry(document, chorded_arcs(document), None)
        layout_of_document(geometry, MAX_ELEMENTS)
    except GeometryError as error:
        line = (isinstance(error, GeometryErrorAtLine) and error.line) or line
        raise InputError(f"{file.path}, line {line}: {error}") from None
    except LineError as error:
        raise InputError(f"{file.path}, {error}") from None
    return geometry, problem.depth != NO_DEPTH


class ImportedModel(Model):
    """A model from a FEMM file, whose edits apply in the order in which they are made."""

    def __init__(self, file: File, encoding: str | None = None) -> None:
        self._original_geometry, self._states_depth = _read(file, encoding)
        self._file, self._encoding = file, encoding
        self._document = self._original_geometry.document
        self._material_notes: tuple[str, ...] = ()
        problem = self._document.problem
        super().__init__(
            "axisymmetric" if problem.axisymmetric else "planar",
            problem.unit,
            depth=None if problem.axisymmetric else problem.depth,
            frequency=problem.frequency,
        )

    def move(self, group: int, dx: float, dy: float) -> None:
        """Translate the nodes, edges and labels of a group.

        Edges of other groups that end on the moved nodes stretch.

        Args:
            group: The group's number in the file.
            dx: The displacement along x or r, in the file's unit.
            dy: The displacement along y or z, in the file's unit.

        Raises:
            InputError: The group has no node or edge, or a displacement is not a finite number.
        """
        self._transform(group, Isometry(shift=as_point((dx, dy))))

    def rotate(self, group: int, angle: float, about: Point = (0, 0)) -> None:
        """Rotate the nodes, edges and labels of a group, and the directions of its magnets.

        A direction that is given by a formula is not rotated.

        Args:
            group: The group's number in the file.
            angle: The anticlockwise angle, in degrees.
            about: The centre of rotation (x, y), in the file's unit.

        Raises:
            InputError: The group has no node or edge, or the angle or the centre is not finite.
        """
        rotation, pivot = cmath.rect(1, math.radians(real(angle, "the angle"))), as_point(about)
        self._transform(group, Isometry(rotation, pivot - rotation * pivot), angle)

    def scale(self, group: int, factor: float, about: Point = (0, 0)) -> None:
        """Scale the nodes, edges and labels of a group about a point.

        Args:
            group: The group's number in the file.
            factor: The ratio of new lengths to old lengths.
            about: The point (x, y) that stays fixed, in the file's unit.

        Raises:
            InputError: The group has no node or edge, the factor is not above zero, or the point
                is not finite.
        """
        factor, pivot = positive(factor, "the factor of scale"), as_point(about)
        self._transform(group, Isometry(factor, pivot - factor * pivot))

    def move_point(self, near: Point, dx: float, dy: float) -> None:
        """Translate the node that is nearest to a point, and with it the ends of its edges.

        Args:
            near: A point (x, y) near the node, in the file's unit.
            dx: The displacement along x or r, in the file's unit.
            dy: The displacement along y or z, in the file's unit.

        Raises:
            InputError: The point or a displacement is not finite.
        """
        point, nodes = as_point(near), list(self._document.nodes)
        index = min(range(len(nodes)), key=lambda i: abs(position(nodes[i]) - point))
        nodes[index] = transformed(nodes[index], Isometry(shift=as_point((dx, dy))))
        self._document = self._document._replace(nodes=tuple(nodes))

    def set_current(self, circuit: str, current: complex) -> None:
        """Set the current of one of the file's circuits.

        Args:
            circuit: The circuit's name.
            current: The current in A, which is a peak phasor if the model has a frequency.

        Raises:
            InputError: The file has no such circuit, or the current is not finite, or is complex
                in a static model.
        """
        names, circuits = circuit_names(self._document), list(self._document.circuits)
        index = names.index(resolve_name(circuit, names, "circuit"))
        value = phasor(current, f"the current of {circuit!r}", self.frequency)
        circuits[index] = circuits[index]._replace(current_re=value.real, current_im=value.imag)
        self._document = self._document._replace(circuits=tuple(circuits))

    def set_material(self, where: int | str, material: str | Material) -> None:
        """Change the material of some block labels.

        Args:
            where: A group's number, to change that group's labels, or the name of one of the
                file's materials, to change every label that has it.
            material: The name of one of the file's materials or of a built-in material, a B-H
                file, a material of another FEMM file or library as "FILE:NAME", or a `Material`.

        Raises:
            InputError: No label matches `where`, or the material is unknown or cannot be read.
        """
        document = self._document
        names = [block.name for block in document.blocks]
        if isinstance(where, str):
            old = resolve_name(where, names, "material")
            chosen = [bool(each.block) and names[each.block - 1] == old for each in document.labels]
        else:
            chosen = [bool(each.block) and each.group == where for each in document.labels]
        if not any(chosen):
            what = "material" if isinstance(where, str) else "group"
            raise InputError(f"no block label has the {what} {where!r}")
        blocks, number = self._with_block(material)
        labels = zip(document.labels, chosen, strict=True)
        changed = tuple(
            label._replace(block=number) if is_chosen else label for label, is_chosen in labels
        )
        self._document = document._replace(blocks=blocks, labels=changed)

    def set_rotor_angle(self, angle: float) -> None:
        """Set the inner angle of the file's air-gap boundary.

        Only the coupling across the gap changes, so the mesh stays as it is.

        Args:
            angle: The rotor's anticlockwise angle, in degrees.

        Raises:
            InputError: The file has no air-gap boundary, or the angle is not a finite number.
        """
        document, angle = self._document, real(angle, "the rotor's angle")
        if self._original_geometry.gap is None:
            raise InputError("the file has no air-gap boundary; turn the rotor's group with rotate")
        boundaries = (
            b._replace(inner_angle=angle) if b.kind >= GAP else b for b in document.boundaries
        )
        self._document = document._replace(boundaries=tuple(boundaries))

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        """Raise an error, as a FEMM model takes its boundaries, symmetry and rotor from its file.

        Args:
            *arguments: The arguments of the `Model` method, which are ignored.
            **options: The options of the `Model` method, which are ignored.

        Returns:
            The method never returns.

        Raises:
            InputError: Every call raises this error. Make the change in FEMM instead.
        """
        raise InputError(
            "a FEMM model takes its boundaries, symmetry and air gap from its file; "
            "change them in FEMM"
        )

    apply_field = symmetry = boundary = periodic = rotor = _refuse

    def __repr__(self) -> str:
        circuits = ", ".join(circuit_names(self._document)) or "none"
        contents = f"groups {_groups(self._document)}; circuits {circuits}"
        return f"<FemmModel, {self.kind}, in {self.unit}: {contents}>"

    def _own_layout(self) -> Layout:
        layout = layout_of_document(geometry := self._edited_geometry(), self.max_elements)
        notes = input_notes(self._regions, self.unit, self.frequency) + self._material_notes
        if not (self._states_depth or self.axisymmetric) and self.depth == 1 / METRES[self.unit]:
            notes += ("the file states no depth, so results are per metre; give it a [Depth]",)
        if notes:
            layout = replace(layout, notes=tuple(dict.fromkeys(layout.notes + notes)))
        if not (self._regions or self._circuits):
            return layout
        circuits, tolerance = list(self._circuits.values()), geometry.subdivision.graph.tolerance
        return overlay_regions(layout, self._regions, circuits, tolerance)

    def _code_page(self) -> str:
        """Return the code page in which FEMM shows the file's names on its author's computer."""
        page = self._encoding or code_pages.detect(self._file.data)
        is_unicode = page.lower().startswith("utf") or b"\0" in self._file.data[:4]
        return code_pages.WESTERN if is_unicode else page

    def _edited_geometry(self) -> FemmGeometry:
        """Return the geometry after all edits, with the model's present depth and frequency."""
        problem = self._document.problem
        depth = problem.depth if self.axisymmetric else positive(self.depth, "the depth")
        if (frequency := real(self.frequency, "the frequency")) < 0:
            raise InputError(f"the frequency must be zero or more, not {frequency}")
        document = self._document._replace(
            problem=problem._replace(frequency=frequency, depth=depth)
        )
        if document == self._original_geometry.document:
            return self._original_geometry
        return FemmGeometry(document, self._original_geometry.chorded, self._original_geometry)

    def _transform(self, group: int, motion: Isometry, angle: float = 0) -> None:
        document = self._document
        ends = {end for link in document.links if link.group == group for end in link[:2]}
        ends.update(index for index, node in enumerate(document.nodes) if node.group == group)
        if not ends:
            raise InputError(
                f"no node or edge is in group {group!r}; there are {_groups(document)}"
            )
        nodes = (transformed(n, motion) if i in ends else n for i, n in enumerate(document.nodes))
        labels = (
            transformed(label, motion, direction=label.direction + angle)
            if label.group == group
            else label
            for label in document.labels
        )
        self._document = document._replace(nodes=tuple(nodes), labels=tuple(labels))

    def _with_block(self, material: str | Material) -> tuple[Any, int]:
        """Return the document's blocks with this material among them, and the material's number."""
        blocks = self._document.blocks
        names = [block.name for block in blocks]
        if isinstance(material, str) and (own := respelled(material, names)) in names:
            return blocks, names.index(own) + 1
        try:
            # A material from a FEMM file keeps its laminations, wire type and hysteresis lag.
            block = None if isinstance(material, Material) else named_block(material)
            if block is None:
                chosen = (
                    material if isinstance(material, Material) else self._material_named(material)
                )
                block = material_to_block(chosen)
                self._material_notes += chosen.notes if isinstance(chosen, FileMaterial) else ()
        except InputError as error:
            raise InputError(f"{error} The file has {', '.join(map(repr, names))}") from None
        if block in blocks:
            return blocks, blocks.index(block) + 1
        while block.name in names:  # FEMM's editor identifies materials by name.
            block = block._replace(name=f"{block.name}'")
        return (*blocks, block), len(blocks) + 1


def _groups(document: FemmDocument) -> str:
    numbers = sorted({item.group for table in (document.nodes, document.links) for item in table})
    return ", ".join(map(str, numbers))
