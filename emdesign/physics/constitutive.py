"""The materials' laws, H = ν(|B|) B + Δν (e·B) e - Hc e, where e is a region's own direction.

Vectors have the shape (2, ...).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emdesign._types import Points, Reals
from emdesign.checks import evaluate_formula
from emdesign.fem.operators import Operators
from emdesign.fem.vectors import dot, magnitude
from emdesign.materials.bh_curve import MU0, BHCurve
from emdesign.materials.composite import Composite
from emdesign.model.layout import Layout
from emdesign.model.parts import Region


class EdgeOnLaminations(NamedTuple):
    """Saturating sheets seen on edge, whose iron has the energy of the flux density S B."""

    fill: float
    along: Reals
    """A unit vector, (2, 1, 1)."""

    def stretch(self, B: Reals) -> Reals:
        """S B."""
        return np.asarray((B.T * (1 + self.along.ravel() * (1 / self.fill - 1))).T)


class ConstitutiveLaw:
    """A region's material, as this layout's physics sees it."""

    sheets: EdgeOnLaminations | None = None
    _axis: Reals | None = None

    def __init__(self, layout: Layout, region: Region) -> None:
        self._layout, self._region = layout, region
        material = region.material
        self.curve, self.coercive = material.curve, 0.0
        self.reluctivity: complex
        self.anisotropy: complex = 0.0
        if isinstance(material, Composite):
            self._take(material)
            return
        along = 1 / (MU0 * material.permeability)
        if self.curve is not None and material.remanence and layout.frequency:
            along = float(self.curve.slope(np.array(material.remanence)))  # it recoils
            self.curve = None
        elif self.curve is not None and layout.frequency:
            self.curve = self.curve.effective
        across = material.cross_permeability
        self.reluctivity = along if across is None else 1 / (MU0 * across)
        self.anisotropy = along - self.reluctivity
        if not layout.frequency:  # a magnet's own field does not alternate
            self.coercive = self.curve.coercive if self.curve else along * material.remanence

    def _take(self, material: Composite) -> None:
        along, self.reluctivity = (1 / (MU0 * mu) for mu in material.permeabilities)
        self.anisotropy, self.coercive = along - self.reluctivity, material.coercive
        self._axis = np.array([1.0, 0.0])[:, None, None]
        if material.sheets is not None:
            # Along the sheets the iron carries all the flux. Across them it is in series with air.
            fill, along_sheets = material.sheets
            self.sheets = EdgeOnLaminations(fill, np.eye(2)[along_sheets, :, None, None])
            self.anisotropy, self._axis = (1 - fill) / MU0, 1 - self.sheets.along

    def axis(self, points: Points) -> Reals:
        """The direction of the anisotropy: e, unless the material has its own."""
        if self._axis is None:
            return self.direction(points)
        return np.multiply.outer(self._axis.ravel(), np.ones(points.shape))

    def reluctivity_at(self, points: Points) -> Any:
        """Of a linear material, at points in metres."""
        if self._region.kelvin is None:
            return self.reluctivity
        center, factor = self._region.kelvin
        return self.reluctivity * factor * abs(points / self._layout.metres - center) ** 2

    def direction(self, points: Points) -> Reals:
        """e at points in metres."""
        layout, given = self._layout, self._region.direction
        points = points / layout.metres
        if isinstance(given, str):
            outward = np.ones_like(points) if layout.axisymmetric else np.exp(1j * np.angle(points))
            way = outward if given == "outward" else -outward
        else:
            turn = np.ones_like(points)
            if layout.rotor is not None:  # a direction is given as drawn, and turns with the rotor
                turn[abs(points) < layout.rotor.radius] = np.exp(1j * layout.rotor.angle)
            label = f"the direction of region {self._region.name!r}"
            way = turn * np.exp(
                1j * np.radians(evaluate_formula(given or 0, points / turn, label, False))
            )
        return np.array([way.real, way.imag])

    def field_strength(self, B: Reals, points: Points) -> Reals:
        if self.curve is None:
            H = self.reluctivity_at(points) * B
        elif self.sheets is None:
            H = B * (self.curve.field_strength(b := magnitude(B)) / b)
        else:
            b = magnitude(in_iron := self.sheets.stretch(B))
            H = self.sheets.stretch(in_iron) * (self.sheets.fill * self.curve.field_strength(b) / b)
        if self.anisotropy:
            axis = self.axis(points)
            H = H + axis * (self.anisotropy * (axis * B).sum(axis=0))
        if self.coercive:
            H = H - self.coercive * self.direction(points)
        return np.asarray(H)

    def energy_density(self, B: Reals, points: Points) -> Reals:
        """∫ H·dB from H = 0, which in a linear magnet is μ H²/2."""
        material = self._region.material
        remanence = material.remanence if self.coercive else 0.0
        e = self.direction(points) if self.coercive else np.zeros(B.shape)
        if isinstance(material, Composite) and (self.curve is None or self._layout.frequency):
            at_rest = (e.T * material.permeabilities).T * (MU0 * self.coercive)
            return dot(self.field_strength(B, points), B - at_rest) / 2
        if self.curve is None:
            return dot(self.field_strength(B, points), B - remanence * e) / 2
        if self.sheets is not None:
            in_iron = self.curve.energy_density(magnitude(self.sheets.stretch(B)))
            in_air = self.anisotropy * dot(B, self.axis(points)) ** 2 / 2
            return np.asarray(self.sheets.fill * in_iron + in_air)
        gained = self.curve.energy_density(np.sqrt(dot(B, B)))
        gained -= self.curve.energy_density(np.array(remanence))
        return np.asarray(gained - self.coercive * (dot(B, e) - remanence))


class RankOneTerm(NamedTuple):
    """A term `strength` d dᵀ of the tangent of w H, over some elements."""

    elements: slice
    direction: Reals
    strength: Reals


class MaterialField:
    """The laws of all regions at the quadrature points, weighted by their volumes w."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        layout = operators.mesh.layout
        self.laws = [ConstitutiveLaw(layout, region) for region in layout.regions]
        self.magnet_load: Reals | None = None
        """The load of the magnets, if there are any."""
        may_lag = layout.conventions.complex_permeability and layout.frequency
        self._weighted = np.empty_like(operators.volumes, dtype=complex if may_lag else float)
        self._saturating: list[tuple[slice, BHCurve]] = []
        self._on_edge: list[tuple[slice, BHCurve, EdgeOnLaminations]] = []
        self.anisotropy_terms: list[RankOneTerm] = []
        for index, elements in operators.mesh.topology.region_elements.items():
            self._add_region(self.laws[index], elements)
            if layout.regions[index].kelvin is not None:
                reluctivity = self.laws[index].reluctivity_at(operators.points(elements))
                self._weighted[:, elements] = operators.volumes[:, elements] * reluctivity

    def _add_region(self, law: ConstitutiveLaw, elements: slice) -> None:
        operators, volumes = self._operators, self._operators.volumes[:, elements]
        self._weighted[:, elements] = volumes * law.reluctivity
        if law.curve is not None and law.sheets is not None:
            self._on_edge.append((elements, law.curve, law.sheets))
        elif law.curve is not None:
            last = self._saturating[-1] if self._saturating else None
            joins = last and last[1] is law.curve and last[0].stop == elements.start
            start = self._saturating.pop()[0].start if joins else elements.start
            self._saturating.append((slice(start, elements.stop), law.curve))
        if law.anisotropy:
            axis = law.axis(operators.points(elements))
            self.anisotropy_terms.append(
                RankOneTerm(elements, axis, np.asarray(law.anisotropy * volumes))
            )
        if law.coercive:
            e = law.direction(operators.points(elements))
            load = operators.derivative_transposed(e * (law.coercive * volumes), elements)
            self.magnet_load = load if self.magnet_load is None else self.magnet_load + load

    @property
    def is_linear(self) -> bool:
        return not (self._saturating or self._on_edge)

    def weighted_reluctivity(self, B: Reals) -> Reals:
        """w ν."""
        weighted = self._weighted.copy()
        for elements, curve in self._saturating:
            b = magnitude(B[..., elements])
            weighted[:, elements] = (
                self._operators.volumes[:, elements] * curve.field_strength(b) / b
            )
        for elements, curve, sheets in self._on_edge:
            b = magnitude(sheets.stretch(B[..., elements]))
            iron = sheets.fill * self._operators.volumes[:, elements]
            weighted[:, elements] = iron * curve.field_strength(b) / b
        return weighted

    def weighted_field_strength(self, B: Reals, reluctivity: Reals) -> Reals:
        """w H, without the magnets' own part."""
        H = reluctivity * B
        for elements, _, sheets in self._on_edge:
            H[..., elements] = sheets.stretch(sheets.stretch(H[..., elements]))
        for elements, e, strength in self.anisotropy_terms:
            H[..., elements] += e * (strength * (e * B[..., elements]).sum(axis=0))
        return H

    def saturation_terms(self, B: Reals, reluctivity: Reals) -> Iterator[RankOneTerm]:
        """Along B, saturating iron answers with dH/dB in place of ν."""
        for elements, curve in self._saturating:
            b = magnitude(B[..., elements])
            slope = self._operators.volumes[:, elements] * curve.slope(b)
            yield RankOneTerm(elements, B[..., elements] / b, slope - reluctivity[:, elements])
        for elements, curve, sheets in self._on_edge:
            secant, b = reluctivity[:, elements], magnitude(sheets.stretch(B[..., elements]))
            slope = sheets.fill * self._operators.volumes[:, elements] * curve.slope(b)
            gradient = sheets.stretch(sheets.stretch(B[..., elements])) / b
            yield RankOneTerm(elements, gradient, slope - secant)
            along = np.broadcast_to(sheets.along, gradient.shape)
            yield RankOneTerm(elements, along, secant * (sheets.fill**-2 - 1))
