"""The conversion of FEMM's boundary properties into boundary conditions on edges."""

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
from emdesign.formats.femm.importer.geometry import GeometryErrorAtLine, Subdivision
from emdesign.formats.femm.importer.regions import phasor
from emdesign.formats.femm.parse import LineError
from emdesign.geometry.curves import format_point
from emdesign.materials.bh_curve import MU0
from emdesign.model.input_notes import Note
from emdesign.model.parts import Boundary


@dataclass(frozen=True)
class _PrescribedPotential:
    """The potential a0 + a1 x + a2 y times `factor`, or the same in r and θ if `polar`."""

    boundary: BoundaryProperty
    polar: bool
    factor: complex

    def __call__(self, x: Any, y: Any) -> Any:
        if self.polar:
            x, y = np.hypot(x, y), np.degrees(np.arctan2(y, x))
        return self.factor * (self.boundary.a0 + self.boundary.a1 * x + self.boundary.a2 * y)


class Conditions:
    """The boundary conditions of a document.

    Args:
        document: The document, with its air gap filled.
        subdivision: The document's edges and faces.
        meshed: Whether the left and the right side of each graph edge are meshed.

    Attributes:
        boundaries: The boundaries of the layout.
        boundary_of_link: The index in `boundaries` for each link that has a condition.
        notes: The warnings for properties that have no effect.
    """

    def __init__(
        self, document: FemmDocument, subdivision: Subdivision, meshed: list[tuple[bool, bool]]
    ) -> None:
        self._document, self._subdivision, self._meshed = document, subdivision, meshed
        self.boundaries: list[Boundary] = []
        self.boundary_of_link: dict[int, int] = {}
        self.notes: list[Note] = []
        self._edges_of_link: dict[int, list[int]] = {}
        for edge, links in enumerate(subdivision.links):
            marked = [link for link in links if document.links[link].boundary]
            if marked and any(meshed[edge]):
                self._edges_of_link.setdefault(marked[-1], []).append(edge)
        links_of_boundary: dict[int, list[int]] = {}
        for index in sorted(self._edges_of_link):
            links_of_boundary.setdefault(document.links[index].boundary, []).append(index)
        for number, links in sorted(links_of_boundary.items()):
            self._add(document.boundaries[number - 1], links)

    def _add(self, boundary: BoundaryProperty, links: list[int]) -> None:
        problem = self._document.problem
        label = f"boundary {boundary.name!r}"
        if boundary.kind == DUAL_IMAGE or not PRESCRIBED <= boundary.kind <= ANTIPERIODIC_GAP:
            kind = (
                "a strategic dual image" if boundary.kind == DUAL_IMAGE else f"type {boundary.kind}"
            )
            raise LineError(boundary.line, f"{label}: {kind} is not supported")
        if boundary.kind in (PERIODIC, ANTIPERIODIC):
            self._add_pair(boundary, links)
        elif boundary.kind == SKIN_DEPTH and not problem.frequency:
            finding = f"{label} has a skin depth, so does nothing in a static field"
            self.notes.append(Note(finding, "give the model a frequency, or prescribe A there"))
        elif boundary.kind < GAP:
            self.boundary_of_link.update(dict.fromkeys(links, len(self.boundaries)))
            self.boundaries.append(self._unpaired_boundary(boundary, label))

    def _unpaired_boundary(self, boundary: BoundaryProperty, label: str) -> Boundary:
        document = self._document
        if boundary.kind == PRESCRIBED:
            phase_factor = cmath.rect(1, math.radians(boundary.phase))
            formula = _PrescribedPotential(
                boundary,
                document.problem.polar,
                phasor(document, phase_factor.real, phase_factor.imag),
            )
            potential = formula if boundary.a0 or boundary.a1 or boundary.a2 else None
            return Boundary("fixed", (), potential, name=boundary.name)
        if boundary.kind == MIXED:
            if boundary.c0_re < 0:
                raise LineError(boundary.line, f"{label}: a negative c0 is not supported")
            c0 = phasor(document, boundary.c0_re, boundary.c0_im)
            c1 = phasor(document, boundary.c1_re, boundary.c1_im)
            return Boundary("mixed", (), None, (c0, c1), boundary.name)
        if min(boundary.permeability, boundary.conductivity) <= 0:
            raise LineError(boundary.line, f"{label} needs Mu_ssd and Sigma_ssd above zero")
        omega_sigma = math.tau * document.problem.frequency * 1e6 * boundary.conductivity
        c0 = cmath.sqrt(1j * omega_sigma / (MU0 * boundary.permeability))
        return Boundary("mixed", (), None, (c0, 0), boundary.name)

    def _add_pair(self, boundary: BoundaryProperty, links: list[int]) -> None:
        """Add the two sides of a periodic or antiperiodic boundary."""
        label = f"periodic boundary {boundary.name!r}"
        pair = [self._document.links[index] for index in links]
        if len(links) == 1:
            finding = f"{label} is on one edge alone, so does nothing"
            self.notes.append(Note(finding, "give the property to the matching edge too"))
            return
        if len(links) > 2:
            raise GeometryErrorAtLine(pair[2].line, f"{label} is on more than two edges")
        paths = [self._subdivision.curves[index] for index in links]
        chords = [abs(path[-1].end - path[0].start) for path in paths]
        sizes = [link.angle for link in pair] if pair[0].angle or pair[1].angle else chords
        if not math.isclose(*sizes, rel_tol=1e-4):
            raise GeometryErrorAtLine(
                pair[1].line, f"{label} joins edges that differ in length or angle"
            )
        on_left = [self._is_meshed_on_left(index, label) for index in links]
        condition = "periodic" if boundary.kind == PERIODIC else "antiperiodic"
        is_kelvin_boundary = bool(pair[0].angle) and all(on_left)
        # The paths are oriented so that the mesh lies left of the first and right of the second.
        for index, path, keeps_direction in zip(
            links, paths, (on_left[0], not on_left[1]), strict=True
        ):
            curves = tuple(
                path if keeps_direction else [curve.reverse() for curve in reversed(path)]
            )
            self.boundary_of_link[index] = len(self.boundaries)
            self.boundaries.append(
                Boundary(
                    condition, curves, name=boundary.name, is_kelvin_boundary=is_kelvin_boundary
                )
            )

    def _is_meshed_on_left(self, link: int, label: str) -> bool:
        edge = self._edges_of_link[link][0]
        curve, path = self._subdivision.graph.edges[edge].curve, self._subdivision.curves[link]
        if any(all(self._meshed[each]) for each in self._edges_of_link[link]):
            cause = (
                f"{label} is not supported between two regions, as at {format_point(curve.at(0.5))}"
            )
            raise GeometryErrorAtLine(self._document.links[link].line, cause)
        # A graph edge has the direction of the first link that runs along it.
        is_opposed = self._subdivision.links[edge][0] != link and (
            (curve.velocity(0.5) / path[0].velocity(0.5)).real < 0
        )
        return bool(self._meshed[edge][0] != is_opposed)
