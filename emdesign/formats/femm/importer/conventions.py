"""FEMM's conventions, and warnings where they give a result that may be unexpected."""

import cmath
import math
import re
from collections.abc import Iterator

from emdesign.formats.femm.document import (
    IN_PLANE,
    MAGNET_WIRE,
    Block,
    FemmDocument,
    Label,
    position,
)
from emdesign.formats.femm.importer.air_gap import AIR_GAP, Gap
from emdesign.formats.femm.importer.bh_curves import smoothing_change
from emdesign.formats.femm.importer.geometry import chord_count
from emdesign.formats.femm.importer.graph import PlanarGraph
from emdesign.geometry.curves import format_point
from emdesign.model.conventions import Conventions
from emdesign.model.input_notes import Note
from emdesign.model.layout import OUTSIDE

# Smoothing is reported if it moves B by this fraction of the table's greatest B. The value is
# heuristic: a lower one would also warn of ordinary tables.
_SMOOTHING_WARNING_FRACTION = 0.05
# Coarser chords are reported. The value is a judgement: a circle of such chords loses 4.5 % of its
# area.
_CHORD_WARNING_DEGREES = 30.0
_SCALED_TURNS = re.compile(r"For whole turns, (.+?) has (\d+) times its turns")

FEMM_CONVENTIONS = Conventions(
    shorted_passive_conductors=True,
    lossless_without_conductivity=True,
    unequal_periodic_sides=True,
    complex_permeability=True,
    linkage_from_ac_current=True,
    reports_prescribed_current=True,
)


def convention_notes(document: FemmDocument, labels: list[Label]) -> Iterator[Note]:
    """Yield the warnings for a document, given the labels of its meshed regions."""
    frequency = document.problem.frequency
    for number in dict.fromkeys(label.block for label in labels):
        yield from _material_notes(document.blocks[number - 1], frequency)
    for label in labels:
        if label.circuit:
            yield from _circuit_notes(document, label)
    for link in document.links:
        if (
            link.angle >= 90
            and link.size > 0
            and link.angle / chord_count(link) > _CHORD_WARNING_DEGREES
        ):
            where = format_point(position(document.nodes[link.start]))
            yield Note(
                f"the arc from {where} is solved as straight chords of "
                f"{link.angle / chord_count(link):.0f}°, as in FEMM",
                "for a round shape, lower the arc's maximum segment",
            )
    yield from export_notes(document)


def export_notes(document: FemmDocument) -> Iterator[Note]:
    """Yield a warning for each circuit whose turns were scaled when it was written for FEMM."""
    for circuit, scale in _SCALED_TURNS.findall(document.problem.comment):
        yield Note(
            f"for whole turns, circuit {circuit!r} has {scale} times the turns, flux linkage and "
            f"voltage of the model that was exported, and 1/{scale} of its current",
            "the field is the same, so scale the circuit's results back",
        )


def _material_notes(block: Block, frequency: float) -> Iterator[Note]:
    if block.lam_type >= MAGNET_WIRE:
        return
    if block.B:
        H, tabulated, solved = smoothing_change(block)
        if abs(solved - tabulated) > _SMOOTHING_WARNING_FRACTION * max(block.B):
            yield Note(
                f"FEMM's smoothing gives {block.name!r} {solved:.3g} T at {H:.4g} A/m, where its "
                f"table has {tabulated:.3g} T",
                "add points around the knee of the curve",
            )
    is_solid = block.lam_type == IN_PLANE and not block.thickness
    if frequency and is_solid and not block.B and 0 < block.fill < 1 != block.mu_x:
        yield Note(
            f"the fill factor of {block.name!r} does nothing in an alternating field",
            "give the material the thickness of its sheets",
        )


def _circuit_notes(document: FemmDocument, label: Label) -> Iterator[Note]:
    circuit, block = document.circuits[label.circuit - 1], document.blocks[label.block - 1]
    if not circuit.in_series and label.turns not in (0, 1):
        yield Note(
            f"the {label.turns} turns at {format_point(position(label))} do not multiply the "
            f"current of {circuit.name!r}, which is a parallel circuit",
            "make it a series circuit",
        )
    if block.J_re or block.J_im:
        yield Note(
            f"the current density of {block.name!r} does nothing in circuit {circuit.name!r}",
            "set it to zero, or take the region out of the circuit",
        )
    if circuit.current_im and not document.problem.frequency:
        yield Note(
            f"the imaginary current of {circuit.name!r} is left out of a static model",
            "give the model a frequency, or the circuit its current at one instant",
        )


def gap_notes(
    document: FemmDocument, gap: Gap, graph: PlanarGraph, labels: list[int]
) -> Iterator[Note]:
    """Yield a warning if an air gap in several parts imposes a period that the model lacks.

    `labels` holds the index of each face's label.
    """
    if len(gap.parts) < 2:
        return
    finding = f"each part of the air gap ({', '.join(map(repr, gap.names))}) is periodic by itself"
    remedy = "give the whole gap one boundary property"
    first = gap.parts[0]
    for part in gap.parts[1:]:
        if not math.isclose(part.sweep, first.sweep, rel_tol=1e-3) or part.slip != first.slip:
            yield Note(f"{finding}, as in FEMM, but they differ in their angles", remedy)
            return
    rotation = cmath.rect(1, first.sweep)
    used_labels = [document.labels[index] for index in dict.fromkeys(labels)]
    used_labels = [label for label in used_labels if label.block and not label.is_default]
    images = graph.faces_at([position(label) * rotation for label in used_labels])
    for label, face in zip(used_labels, images, strict=True):
        if face == OUTSIDE or document.blocks[label.block - 1] is AIR_GAP:
            continue
        image = document.labels[labels[face]]
        if not (image.block and _repeats(document, label, image, rotation, first.sign)):
            where = format_point(position(label))
            yield Note(f"{finding}, as in FEMM, but the region at {where} does not repeat", remedy)
            return


def _repeats(
    document: FemmDocument, label: Label, image: Label, rotation: complex, sign: int
) -> bool:
    """Return whether the image has the label's permeability, and its sources rotated and signed."""
    blocks = [document.blocks[each.block - 1] for each in (label, image)]
    if len({(block.B, block.H, block.mu_x, block.mu_y) for block in blocks}) > 1:
        return False
    sources = []
    for each, block, rotation_back in zip((label, image), blocks, (1, 1 / rotation), strict=True):
        current = 0j
        if each.circuit:
            circuit = document.circuits[each.circuit - 1]
            current = complex(circuit.current_re, circuit.current_im) * each.turns
        magnet = block.coercivity * cmath.rect(1, math.radians(each.direction)) * rotation_back
        sources.append((current, complex(block.J_re, block.J_im), 0 if each.formula else magnet))
    pairs = zip(*sources, strict=True)
    return all(cmath.isclose(sign * a, b, rel_tol=1e-2, abs_tol=1e-9) for a, b in pairs)
