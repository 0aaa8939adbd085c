"""From FEMM's boundary properties to the conditions on edges."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emdesign.formats.femm.document import (
    ANTIPERIODIC,
    ANTIPERIODIC_GAP,
    DUAL_IMAGE,
    GAP,
    MIXED,
    PERIODIC,
    PRESCRIBED,
    SKIN_DEPTH,
    BoundaryProperty,
    FemmDocument,
)
from emdesign.formats.femm.importer.geometry import FaultAt, Figure
from emdesign.formats.femm.importer.regions import phasor
from emdesign.formats.femm.parse import LineError
from emdesign.geometry.curves import format_point
from emdesign.materials.bh_curve import MU0
from emdesign.model.input_notes import Note
from emdesign.model.parts import Boundary


@dataclass(frozen=True)
class _Prescribed:
    given: BoundaryProperty
    polar: bool
    factor: complex

    def __call__(self, x: Any, y: Any) -> Any:
        if self.polar:
            x, y = np.hypot(x, y), np.degrees(np.arctan2(y, x))
        return self.factor * (self.given.a0 + self.given.a1 * x + self.given.a2 * y)


class Conditions:
    """The `boundaries` of a layout, and in `of_link` the index of each link's, if it has one.

    `meshed` tells for each stroke whether its left and its right side are.
    """

    def __init__(
        self, sketch: FemmDocument, figure: Figure, meshed: list[tuple[bool, bool]]
    ) -> None:
        self._sketch, self._figure, self._meshed = sketch, figure, meshed
        self.boundaries: list[Boundary] = []
        self.of_link: dict[int, int] = {}
        self.notes: list[Note] = []
        self._strokes: dict[int, list[int]] = {}
        for stroke, links in enumerate(figure.links):
            marked = [link for link in links if sketch.links[link].boundary]
            if marked and any(meshed[stroke]):
                self._strokes.setdefault(marked[-1], []).append(stroke)
        marking: dict[int, list[int]] = {}
        for index in sorted(self._strokes):
            marking.setdefault(sketch.links[index].boundary, []).append(index)
        for number, links in sorted(marking.items()):
            self._add(sketch.boundaries[number - 1], links)

    def _add(self, given: BoundaryProperty, links: list[int]) -> None:
        problem = self._sketch.problem
        label = f"boundary {given.name!r}"
        if given.kind == DUAL_IMAGE or not PRESCRIBED <= given.kind <= ANTIPERIODIC_GAP:
            kind = "a strategic dual image" if given.kind == DUAL_IMAGE else f"type {given.kind}"
            raise LineError(given.line, f"{label}: {kind} is not supported")
        if given.kind in (PERIODIC, ANTIPERIODIC):
            self._add_pair(given, links)
        elif given.kind == SKIN_DEPTH and not problem.frequency:
            finding = f"{label} has a skin depth, so does nothing in a static field"
            self.notes.append(Note(finding, "give the model a frequency, or prescribe A there"))
        elif given.kind < GAP:
            self.of_link.update(dict.fromkeys(links, len(self.boundaries)))
            self.boundaries.append(self._single(given, label))

    def _single(self, given: BoundaryProperty, label: str) -> Boundary:
        sketch = self._sketch
        if given.kind == PRESCRIBED:
            turn = cmath.rect(1, math.radians(given.phase))
            formula = _Prescribed(given, sketch.problem.polar, phasor(sketch, turn.real, turn.imag))
            potential = formula if given.a0 or given.a1 or given.a2 else None
            return Boundary("fixed", (), potential, name=given.name)
        if given.kind == MIXED:
            if given.c0_re < 0:
                raise LineError(given.line, f"{label}: a negative c0 is not supported")
            c0, c1 = phasor(sketch, *given[6:8]), phasor(sketch, *given[8:10])
            return Boundary("mixed", (), None, (c0, c1), given.name)
        if min(given.permeability, given.conductivity) <= 0:
            raise LineError(given.line, f"{label} needs Mu_ssd and Sigma_ssd above zero")
        rate = math.tau * sketch.problem.frequency * 1e6 * given.conductivity
        c0 = cmath.sqrt(1j * rate / (MU0 * given.permeability))
        return Boundary("mixed", (), None, (c0, 0), given.name)

    def _add_pair(self, given: BoundaryProperty, links: list[int]) -> None:
        label = f"periodic boundary {given.name!r}"
        drawn = [self._sketch.links[index] for index in links]
        if len(links) == 1:
            finding = f"{label} is on one edge alone, so does nothing"
            self.notes.append(Note(finding, "give the property to the matching edge too"))
            return
        if len(links) > 2:
            raise FaultAt(drawn[2].line, f"{label} is on more than two edges")
        paths = [self._figure.curves[index] for index in links]
        chords = [abs(path[-1].end - path[0].start) for path in paths]
        sizes = [link.angle for link in drawn] if drawn[0].angle or drawn[1].angle else chords
        if not math.isclose(*sizes, rel_tol=1e-4):
            raise FaultAt(drawn[1].line, f"{label} joins edges that differ in length or angle")
        on_left = [self._is_meshed_on_left(index, label) for index in links]
        condition = "periodic" if given.kind == PERIODIC else "antiperiodic"
        is_kelvin_boundary = bool(drawn[0].angle) and all(on_left)
        # The mesh goes on across the seam: it is left of one path, and right of the other.
        for index, path, keeps in zip(links, paths, (on_left[0], not on_left[1]), strict=True):
            curves = tuple(path if keeps else [curve.reverse() for curve in reversed(path)])
            self.of_link[index] = len(self.boundaries)
            self.boundaries.append(
                Boundary(condition, curves, name=given.name, is_kelvin_boundary=is_kelvin_boundary)
            )

    def _is_meshed_on_left(self, link: int, label: str) -> bool:
        stroke = self._strokes[link][0]
        curve, path = self._figure.graph.strokes[stroke].curve, self._figure.curves[link]
        if any(all(self._meshed[each]) for each in self._strokes[link]):
            cause = (
                f"{label} is not supported between two regions, as at {format_point(curve.at(0.5))}"
            )
            raise FaultAt(self._sketch.links[link].line, cause)
        # A stroke runs as the first link along it does.
        is_opposed = self._figure.links[stroke][0] != link and (
            (curve.velocity(0.5) / path[0].velocity(0.5)).real < 0
        )
        return bool(self._meshed[stroke][0] != is_opposed)
