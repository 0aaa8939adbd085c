"""Warnings for where FEMM's conventions give a result that a model's author may not expect."""

import cmath
import math
import re
from collections.abc import Iterator

from emdesign.formats.femm.document import IN_PLANE, MAGNET_WIRE, Block, FemmDocument, Label, place
from emdesign.formats.femm.importer.air_gap import AIR_GAP, Gap
from emdesign.formats.femm.importer.bh_curves import smoothing_change
from emdesign.formats.femm.importer.geometry import chord_count
from emdesign.formats.femm.importer.graph import Graph
from emdesign.geometry.curves import format_point
from emdesign.model.conventions import Conventions
from emdesign.model.input_notes import Note
from emdesign.model.layout import OUTSIDE

_MOST_SMOOTHING = 0.05  # of a table's greatest B
_COARSEST_CHORD = 30.0  # degrees: a circle of such chords loses 4.5 % of its area
_SCALED_TURNS = re.compile(r"For whole turns, (.+?) has (\d+) times its turns")

FEMM_CONVENTIONS = Conventions(
    shorted_passive_conductors=True,
    lossless_without_conductivity=True,
    unequal_periodic_sides=True,
    complex_permeability=True,
    linkage_from_ac_current=True,
    reports_prescribed_current=True,
)


def convention_notes(sketch: FemmDocument, labels: list[Label]) -> Iterator[Note]:
    """The warnings for a sketch in which these labels mark the meshed regions."""
    frequency = sketch.problem.frequency
    for number in dict.fromkeys(label.block for label in labels):
        yield from _material_notes(sketch.blocks[number - 1], frequency)
    for label in labels:
        if label.circuit:
            yield from _circuit_notes(sketch, label)
    for link in sketch.links:
        if link.angle >= 90 and link.size > 0 and link.angle / chord_count(link) > _COARSEST_CHORD:
            yield Note(
                f"the arc from {format_point(place(sketch.nodes[link.start]))} is solved as straight "
                f"chords of {link.angle / chord_count(link):.0f}°, as in FEMM",
                "for a round shape, lower the arc's maximum segment",
            )
    yield from export_notes(sketch)


def export_notes(sketch: FemmDocument) -> Iterator[Note]:
    """The warnings for circuits whose turns were scaled when their model was written for FEMM."""
    for circuit, scale in _SCALED_TURNS.findall(sketch.problem.comment):
        yield Note(
            f"for whole turns, circuit {circuit!r} has {scale} times the turns, flux linkage and "
            f"voltage of the model that was exported, and 1/{scale} of its current",
            "the field is the same, so scale the circuit's results back",
        )


def _material_notes(block: Block, frequency: float) -> Iterator[Note]:
    if block.build >= MAGNET_WIRE:
        return
    if block.B:
        H, tabulated, solved = smoothing_change(block)
        if abs(solved - tabulated) > _MOST_SMOOTHING * max(block.B):
            yield Note(
                f"FEMM's smoothing gives {block.name!r} {solved:.3g} T at {H:.4g} A/m, where its "
                f"table has {tabulated:.3g} T",
                "add points round the knee of the curve",
            )
    is_solid = block.build == IN_PLANE and not block.thickness
    if frequency and is_solid and not block.B and 0 < block.fill < 1 != block.mu_x:
        yield Note(
            f"the fill factor of {block.name!r} does nothing in an alternating field",
            "give the material the thickness of its sheets",
        )


def _circuit_notes(sketch: FemmDocument, label: Label) -> Iterator[Note]:
    circuit, block = sketch.circuits[label.circuit - 1], sketch.blocks[label.block - 1]
    if not circuit.in_series and label.turns not in (0, 1):
        yield Note(
            f"the {label.turns} turns at {format_point(place(label))} do not multiply the current of "
            f"{circuit.name!r}, which is a parallel circuit",
            "make it a series circuit",
        )
    if block.J_re or block.J_im:
        yield Note(
            f"the current density of {block.name!r} does nothing in circuit {circuit.name!r}",
            "set it to zero, or take the region out of the circuit",
        )
    if circuit.current_im and not sketch.problem.frequency:
        yield Note(
            f"the imaginary current of {circuit.name!r} is left out of a static model",
            "give the model a frequency, or the circuit its current at one instant",
        )


def gap_notes(sketch: FemmDocument, gap: Gap, graph: Graph, labels: list[int]) -> Iterator[Note]:
    """A warning if an air gap in several parts forces a period on a model that does not have it.

    `labels` has the index of each face's label.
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
    turn = cmath.rect(1, first.sweep)
    own = [sketch.labels[index] for index in dict.fromkeys(labels)]
    own = [label for label in own if label.block and not label.is_default]
    images = graph.faces_at([place(label) * turn for label in own])
    for label, face in zip(own, images, strict=True):
        if face == OUTSIDE or sketch.blocks[label.block - 1] is AIR_GAP:
            continue
        image = sketch.labels[labels[face]]
        if not (image.block and _repeats(sketch, label, image, turn, first.sign)):
            where = format_point(place(label))
            yield Note(f"{finding}, as in FEMM, but the region at {where} does not repeat", remedy)
            return


def _repeats(sketch: FemmDocument, label: Label, image: Label, turn: complex, sign: int) -> bool:
    """Whether the image has the label's permeability, and its sources turned and times `sign`."""
    blocks = [sketch.blocks[each.block - 1] for each in (label, image)]
    if len({(block.B, block.H, block.mu_x, block.mu_y) for block in blocks}) > 1:
        return False
    sources = []
    for each, block, back in zip((label, image), blocks, (1, 1 / turn), strict=True):
        current = 0j
        if each.circuit:
            circuit = sketch.circuits[each.circuit - 1]
            current = complex(circuit.current_re, circuit.current_im) * each.turns
        magnet = block.coercivity * cmath.rect(1, math.radians(each.direction)) * back
        sources.append((current, complex(block.J_re, block.J_im), 0 if each.formula else magnet))
    pairs = zip(*sources, strict=True)
    return all(cmath.isclose(sign * a, b, rel_tol=1e-2, abs_tol=1e-9) for a, b in pairs)
