"""Magnetostatics: the potential that makes ∫ (∫ H·dB - J A) dV least, with H = ν(|B|) (B - Br)."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emdesign.fem.operators import Operators
from emdesign.model.bh_curve import MU0, BHCurve
from emdesign.model.curves import Reals
from emdesign.model.model import Region

_LEAST_B = 1e-30  # stands in for zero, where H/B is the curve's first slope


def remanence(region: Region) -> complex:
    return cmath.rect(region.material.remanence, math.radians(region.magnetization or 0))


def magnitude(B: Reals) -> Reals:
    return np.asarray(np.sqrt(B[0] * B[0] + B[1] * B[1] + _LEAST_B**2))


class State(NamedTuple):
    """A trial potential with its B and w ν at the quadrature points, and its residual."""

    potential: Reals
    B: Reals
    weighted_reluctivity: Reals
    residual: Reals


class Magnetostatics:
    """The residual Gᵀ(w ν B) - f and its tangent, on one placing of a mesh."""

    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        self.current_densities: dict[int, float] = {}
        self.load = np.zeros(operators.space.size)
        self._weighted = operators.volumes / MU0
        self._saturating: list[tuple[slice, BHCurve]] = []
        for index, elements in operators.mesh.topology.spans.items():
            self._add_region(index, operators.mesh.layout.regions[index], elements)
        self.load[operators.space.fixed] = 0

    def _add_region(self, index: int, region: Region, elements: slice) -> None:
        operators, curve = self.operators, region.material.curve
        if curve is None:
            self._weighted[:, elements] /= region.material.permeability
        elif (
            self._saturating
            and self._saturating[-1][1] is curve
            and (self._saturating[-1][0].stop == elements.start)
        ):
            self._saturating[-1] = slice(self._saturating[-1][0].start, elements.stop), curve
        else:
            self._saturating.append((elements, curve))
        if region.coil is not None:
            turns, current, density = region.coil
            if density is None:
                density = turns * current / float(operators.areas[:, elements].sum())
            self.current_densities[index] = density
            self.load += operators.load(density, elements)
        if Br := remanence(region):
            coercive = np.zeros((2, *self._weighted.shape))
            coercive[..., elements] = np.multiply.outer(
                [Br.real, Br.imag], self._weighted[:, elements]
            )
            self.load += operators.curl_transposed(coercive)

    @property
    def is_linear(self) -> bool:
        return not self._saturating

    def state(self, potential: Reals) -> State:
        B = self.operators.curl(potential)
        weighted = self._weighted.copy()
        for elements, curve in self._saturating:
            b = magnitude(B[..., elements])
            weighted[:, elements] = (
                self.operators.volumes[:, elements] * curve.field_strength(b) / b
            )
        residual = self.operators.curl_transposed(weighted * B) - self.load
        residual[self.operators.space.fixed] = 0
        return State(potential, B, weighted, residual)

    def tangent(self, state: State) -> sparse.csc_array:
        """The upper triangle of Gᵀ w (ν I + (dH/dB - ν) b bᵀ) G, b being the direction of B."""
        G = self.operators.element_curls()
        weighted = G * state.weighted_reluctivity.T[:, None, :, None]
        for elements, curve in self._saturating:
            b = magnitude(state.B[..., elements])
            excess = self.operators.volumes[:, elements] * curve.slope(b)
            excess -= state.weighted_reluctivity[:, elements]
            direction = (state.B[..., elements] / b).transpose(2, 0, 1)[..., None]
            along = (direction * G[elements]).sum(axis=1) * excess.T[..., None]
            weighted[elements] += direction * along[:, None]
        rows = len(G), -1, 6
        return self.operators.space.assemble(G.reshape(rows).mT @ weighted.reshape(rows))
