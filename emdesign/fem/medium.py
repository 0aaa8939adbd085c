"""The materials' laws, H = ν(|B|) B + Δν (e·B) e - Hc e, where e is a region's own direction.

Vectors have the shape (2, ...). In a problem of conduction, E stands for B, J for H and σ for ν.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emdesign.errors import InputError
from emdesign.fem.operators import Operators
from emdesign.model.bh_curve import MU0, BHCurve
from emdesign.model.curves import Points, Reals
from emdesign.model.layout import Layout
from emdesign.model.parts import Formula, Region

_LEAST_B = 1e-30  # stands in for zero, where H/B is the curve's first slope


def dot(first: Reals, second: Reals) -> Reals:
    """The real part of the scalar product with the conjugate of the second."""
    products = (first * second.conj()).real
    return np.asarray(products[0] + products[1])


def magnitude(B: Reals) -> Reals:
    squares = dot(B, B) if B.dtype.kind == "c" else B[0] * B[0] + B[1] * B[1]
    return np.asarray(np.sqrt(squares + _LEAST_B**2))


def evaluated(given: complex | Formula, points: Points, label: str, may_be_complex: bool) -> Any:
    """A user's number or function at points in the model's unit."""
    values = np.asarray(given(points.real, points.imag) if callable(given) else given)
    if values.dtype.kind not in ("iufc" if may_be_complex else "iuf") or not (
        values.shape in ((), points.shape) and np.isfinite(values).all()
    ):
        raise InputError(f"{label} must give a finite real number at each point")
    return np.broadcast_to(values, points.shape)


class Law:
    """A region's material, as this layout's physics sees it."""

    def __init__(self, layout: Layout, region: Region) -> None:
        self._layout, self._region = layout, region
        material = region.material
        self.curve, self.coercive, self.anisotropy = material.curve, 0.0, 0.0
        if not layout.is_magnetic:
            self.curve, self.reluctivity = None, material.conductivity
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
            way = turn * np.exp(1j * np.radians(evaluated(given or 0, points / turn, label, False)))
        return np.array([way.real, way.imag])

    def field_strength(self, B: Reals, points: Points) -> Reals:
        if self.curve is None:
            H = self.reluctivity * B
        else:
            H = B * (self.curve.field_strength(b := magnitude(B)) / b)
        if self.anisotropy or self.coercive:
            e = self.direction(points)
            H = H + e * (self.anisotropy * (e * B).sum(axis=0) - self.coercive)
        return np.asarray(H)

    def energy_density(self, B: Reals, points: Points) -> Reals:
        """∫ H·dB from H = 0, which in a linear magnet is μ H²/2."""
        remanence = self._region.material.remanence if self.coercive else 0.0
        e = self.direction(points) if self.coercive else np.zeros(B.shape)
        if self.curve is None:
            return dot(self.field_strength(B, points), B - remanence * e) / 2
        gained = self.curve.energy_density(np.sqrt(dot(B, B)))
        gained -= self.curve.energy_density(np.array(remanence))
        return np.asarray(gained - self.coercive * (dot(B, e) - remanence))


class Stiffening(NamedTuple):
    """A term `excess` d dᵀ of the tangent of w H, over some elements."""

    elements: slice
    direction: Reals
    excess: Reals


class Medium:
    """The laws of all regions at the quadrature points, weighted by their volumes w."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        layout = operators.mesh.layout
        self.laws = [Law(layout, region) for region in layout.regions]
        self.magnets: Reals | None = None
        """The load of the magnets, if there are any."""
        self._weighted = np.empty_like(operators.volumes)
        self._saturating: list[tuple[slice, BHCurve]] = []
        self.anisotropic: list[Stiffening] = []
        for index, elements in operators.mesh.topology.spans.items():
            self._add_region(self.laws[index], elements)

    def _add_region(self, law: Law, elements: slice) -> None:
        operators, volumes = self._operators, self._operators.volumes[:, elements]
        self._weighted[:, elements] = volumes * law.reluctivity
        if law.curve is not None:
            last = self._saturating[-1] if self._saturating else None
            joins = last and last[1] is law.curve and last[0].stop == elements.start
            start = self._saturating.pop()[0].start if joins else elements.start
            self._saturating.append((slice(start, elements.stop), law.curve))
        if law.anisotropy or law.coercive:
            e = law.direction(operators.points(elements))
            if law.anisotropy:
                self.anisotropic.append(Stiffening(elements, e, law.anisotropy * volumes))
            if law.coercive:
                load = operators.curl_transposed(e * (law.coercive * volumes), elements)
                self.magnets = load if self.magnets is None else self.magnets + load

    @property
    def is_linear(self) -> bool:
        return not self._saturating

    def reluctivity(self, B: Reals) -> Reals:
        """w ν."""
        weighted = self._weighted.copy()
        for elements, curve in self._saturating:
            b = magnitude(B[..., elements])
            weighted[:, elements] = (
                self._operators.volumes[:, elements] * curve.field_strength(b) / b
            )
        return weighted

    def field_strength(self, B: Reals, reluctivity: Reals) -> Reals:
        """w H, without the magnets' own part."""
        H = reluctivity * B
        for elements, e, excess in self.anisotropic:
            H[..., elements] += e * (excess * (e * B[..., elements]).sum(axis=0))
        return H

    def saturation(self, B: Reals, reluctivity: Reals) -> Iterator[Stiffening]:
        """Along B, saturating iron answers with dH/dB in place of ν."""
        for elements, curve in self._saturating:
            b = magnitude(B[..., elements])
            slope = self._operators.volumes[:, elements] * curve.slope(b)
            yield Stiffening(elements, B[..., elements] / b, slope - reluctivity[:, elements])
