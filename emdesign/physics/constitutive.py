"""The magnetic material laws, H = ν(|B|) B + Δν (e·B) e - Hc e.

ν is the reluctivity, Δν its anisotropy, Hc the coercive field, and e the region's direction of
magnetization or of anisotropy. Vectors have the shape (2, ...).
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
    """Saturating laminations seen on edge. Their iron carries the flux density S B.

    Attributes:
        fill: The fraction of the volume that is iron.
        along: The unit vector along the laminations, (2, 1, 1).
    """

    fill: float
    along: Reals
    """A unit vector, (2, 1, 1)."""

    def stretch(self, B: Reals) -> Reals:
        """Return S B, in which the component along the laminations is divided by the fill."""
        return np.asarray((B.T * (1 + self.along.ravel() * (1 / self.fill - 1))).T)


class ConstitutiveLaw:
    """The relation between H and B in one region, at the layout's frequency.

    Attributes:
        curve: The B-H curve, or None if the material is linear.
        reluctivity: ν of a linear material, across its direction if it is anisotropic.
        anisotropy: Δν, the additional reluctivity along the axis.
        coercive: Hc of a permanent magnet in a static field, and otherwise zero.
        sheets: The laminations, if they saturate and are seen on edge.
    """

    sheets: EdgeOnLaminations | None = None
    _axis: Reals | None = None

    def __init__(self, layout: Layout, region: Region) -> None:
        self._layout, self._region = layout, region
        material = region.material
        self.curve, self.coercive = material.curve, 0.0
        self.reluctivity: complex
        self.anisotropy: complex = 0.0
        if isinstance(material, Composite):
            self._use_composite(material)
            return
        along = 1 / (MU0 * material.permeability)
        if self.curve is not None and material.remanence and layout.frequency:
            # A small alternating field moves a magnet along its recoil line.
            along = float(self.curve.slope(np.array(material.remanence)))
            self.curve = None
        elif self.curve is not None and layout.frequency:
            self.curve = self.curve.effective
        across = material.cross_permeability
        self.reluctivity = along if across is None else 1 / (MU0 * across)
        self.anisotropy = along - self.reluctivity
        if not layout.frequency:  # A magnet's own field does not alternate.
            self.coercive = self.curve.coercive if self.curve else along * material.remanence

    def _use_composite(self, material: Composite) -> None:
        along, self.reluctivity = (1 / (MU0 * mu) for mu in material.permeabilities)
        self.anisotropy, self.coercive = along - self.reluctivity, material.coercive
        self._axis = np.array([1.0, 0.0])[:, None, None]
        if material.sheets is not None:
            # Along the sheets the iron carries all the flux. Across them it is in series with air.
            fill, along_sheets = material.sheets
            self.sheets = EdgeOnLaminations(fill, np.eye(2)[along_sheets, :, None, None])
            self.anisotropy, self._axis = (1 - fill) / MU0, 1 - self.sheets.along

    def axis(self, points: Points) -> Reals:
        """Return the axis of the anisotropy at points in metres: e, or the material's own axis."""
        if self._axis is None:
            return self.direction(points)
        return np.multiply.outer(self._axis.ravel(), np.ones(points.shape))

    def reluctivity_at(self, points: Points) -> Any:
        """Return ν of a linear material at points in metres. It varies in a Kelvin region."""
        if self._region.kelvin is None:
            return self.reluctivity
        center, factor = self._region.kelvin
        return self.reluctivity * factor * abs(points / self._layout.metres - center) ** 2

    def direction(self, points: Points) -> Reals:
        """Return the unit vector e at points in metres."""
        layout, given = self._layout, self._region.direction
        points = points / layout.metres
        if isinstance(given, str):
            outward = np.ones_like(points) if layout.axisymmetric else np.exp(1j * np.angle(points))
            vector = outward if given == "outward" else -outward
        else:
            rotation = np.ones_like(points)
            if layout.rotor is not None:  # A direction is given as drawn, and turns with the rotor.
                rotation[abs(points) < layout.rotor.radius] = np.exp(1j * layout.rotor.angle)
            label = f"the direction of region {self._region.name!r}"
            vector = rotation * np.exp(
                1j * np.radians(evaluate_formula(given or 0, points / rotation, label, False))
            )
        return np.array([vector.real, vector.imag])

    def field_strength(self, B: Reals, points: Points) -> Reals:
        """Return H for B at points in metres."""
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
        """Return ∫ H·dB from H = 0, which in a linear magnet is μ H²/2."""
        material = self._region.material
        remanence = material.remanence if self.coercive else 0.0
        e = self.direction(points) if self.coercive else np.zeros(B.shape)
        if isinstance(material, Composite) and (self.curve is None or self._layout.frequency):
            remanent = (e.T * material.permeabilities).T * (MU0 * self.coercive)
            return dot(self.field_strength(B, points), B - remanent) / 2
        if self.curve is None:
            return dot(self.field_strength(B, points), B - remanence * e) / 2
        if self.sheets is not None:
            in_iron = self.curve.energy_density(magnitude(self.sheets.stretch(B)))
            in_air = self.anisotropy * dot(B, self.axis(points)) ** 2 / 2
            return np.asarray(self.sheets.fill * in_iron + in_air)
        energy = self.curve.energy_density(np.sqrt(dot(B, B)))
        energy -= self.curve.energy_density(np.array(remanence))
        return np.asarray(energy - self.coercive * (dot(B, e) - remanence))


class RankOneTerm(NamedTuple):
    """The term `strength` d dᵀ in the weighted tangent of H, for the unit `direction` d."""

    elements: slice
    direction: Reals
    strength: Reals


class MaterialField:
    """The material laws of all regions at the quadrature points, times the quadrature weights."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        layout = operators.mesh.layout
        self.laws = [ConstitutiveLaw(layout, region) for region in layout.regions]
        self.magnet_load: Reals | None = None
        """The load of the magnets, if there are any."""
        is_complex = layout.conventions.complex_permeability and layout.frequency
        self._weighted = np.empty_like(operators.volumes, dtype=complex if is_complex else float)
        self._saturating: list[tuple[slice, BHCurve]] = []
        self._on_edge: list[tuple[slice, BHCurve, EdgeOnLaminations]] = []
        self.anisotropy_terms: list[RankOneTerm] = []
        for index, elements in operators.mesh.topology.region_elements.items():
            self._add_region(self.laws[index], elements)
            if layout.regions[index].kelvin is not None:
                reluctivity = self.laws[index].reluctivity_at(operators.points(elements))
                self._weighted[:, elements] = operators.volumes[:, elements] * reluctivity
        if any(law.coercive for law in self.laws):
            self.magnet_load = operators.derivative_transposed(self._weighted_coercive_field())

    def _weighted_coercive_field(self) -> Reals:
        operators = self._operators
        field = np.zeros((2, *operators.volumes.shape))
        for index, elements in operators.mesh.topology.region_elements.items():
            if (law := self.laws[index]).coercive:
                field[..., elements] = law.coercive * law.direction(operators.points(elements))
        return field * operators.volumes

    def _add_region(self, law: ConstitutiveLaw, elements: slice) -> None:
        operators, volumes = self._operators, self._operators.volumes[:, elements]
        self._weighted[:, elements] = volumes * law.reluctivity
        if law.curve is not None and law.sheets is not None:
            self._on_edge.append((elements, law.curve, law.sheets))
        elif law.curve is not None:
            last = self._saturating[-1] if self._saturating else None
            continues_last = last and last[1] is law.curve and last[0].stop == elements.start
            start = self._saturating.pop()[0].start if continues_last else elements.start
            self._saturating.append((slice(start, elements.stop), law.curve))
        if law.anisotropy:
            axis = law.axis(operators.points(elements))
            self.anisotropy_terms.append(
                RankOneTerm(elements, axis, np.asarray(law.anisotropy * volumes))
            )

    @property
    def is_linear(self) -> bool:
        """Whether no region saturates."""
        return not (self._saturating or self._on_edge)

    def weighted_reluctivity(self, B: Reals) -> Reals:
        """Return the secant reluctivity times the weights."""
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
        """Return H times the weights, without the coercive field, which is part of the load."""
        H = reluctivity * B
        for elements, _, sheets in self._on_edge:
            H[..., elements] = sheets.stretch(sheets.stretch(H[..., elements]))
        for elements, e, strength in self.anisotropy_terms:
            H[..., elements] += e * (strength * (e * B[..., elements]).sum(axis=0))
        return H

    def saturation_terms(self, B: Reals, reluctivity: Reals) -> Iterator[RankOneTerm]:
        """Yield the terms that replace the secant reluctivity by dH/dB in the direction of B."""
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
