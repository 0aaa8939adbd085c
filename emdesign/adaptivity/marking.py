"""Choosing which facets to halve, and how often, so that the errors fall to a target.

The cheapest mesh for an integral has the same error in every element. All facets above one
threshold are therefore halved until their pieces are below it, and the threshold is the highest one
at which the predicted sum meets the target.
"""

import math
from typing import NamedTuple

import numpy as np

from emdesign._types import Indices, Mask, Reals
from emdesign.mesh.mesh import Topology
from emdesign.mesh.subdivision import Halvings

# With quadratic elements, halving divides the error of an integral by 16, and shares it among four
# times as many elements. The error of a derivative falls by 4.
_INTEGRAL_GAIN, _PIECES, _POINT_GAIN = 16.0, 4.0, 4.0
# At a right-angled corner of iron, the error falls only by 2^(4/3), and stays at the corner.
_CORNER_GAIN = 2 ** (4 / 3)
# Halving a corner takes about this many times more elements than halving a facet, for a like gain.
_CORNER_COST = 5.0
# These limits on the halvings in one step keep the estimates of a coarse mesh from being trusted
# too far. They and the margins below the target, which often save a step, are heuristic.
_MAX_HALVINGS, _MAX_CORNER_HALVINGS = 2, 4
_MARGIN, _LOCAL_MARGIN = 0.6, 0.45
_BISECTIONS = 9


class Indicators(NamedTuple):
    """The relative errors that the facets of a mesh leave in one or more solutions.

    Attributes:
        integrals: The terms whose sum is the error of each integral, (integrals, 3, elements).
        local: The errors of the point values, divided by their allowance, (3, elements).
    """

    integrals: Reals
    local: Reals

    @property
    def error(self) -> float:
        """The largest relative error of any result."""
        return max(self.of_integrals, float(self.local.max()))

    @property
    def of_integrals(self) -> float:
        """The largest relative error of any integral."""
        return float(self.integrals.sum(axis=(1, 2)).max())

    def joined(self, other: "Indicators") -> "Indicators":
        """Return the indicators for the results of both."""
        integrals = np.concatenate([self.integrals, other.integrals])
        return Indicators(integrals, np.maximum(self.local, other.local))


def halvings_for(
    indicators: Indicators, target: float, topology: Topology, corners: Indices
) -> Halvings:
    """Return the halvings that are predicted to bring every error below the target."""
    starts = np.isin(topology.vertex_nodes, corners)
    at_corner = np.broadcast_to(starts.any(axis=0), starts.shape)
    aim = _MARGIN * target
    whole = at_corners = np.zeros(starts.shape)
    if indicators.local.max() > target:
        ratios = indicators.local / (_LOCAL_MARGIN * target)
        whole = _levels(ratios, _POINT_GAIN, _MAX_HALVINGS)
        at_corners = _levels(ratios, _CORNER_GAIN, _MAX_CORNER_HALVINGS)
    integrals = indicators.integrals[indicators.integrals.sum(axis=(1, 2)) > target]
    if len(integrals):
        ratios = integrals.max(axis=0) / _threshold(integrals / aim, at_corner) / aim
        smooth = np.where(at_corner, ratios / _CORNER_COST, ratios)
        whole = np.maximum(whole, _levels(smooth, _INTEGRAL_GAIN * _PIECES, _MAX_HALVINGS))
        at_corners = np.maximum(
            at_corners, _levels(ratios / _CORNER_COST, _CORNER_GAIN, _MAX_CORNER_HALVINGS)
        )
    whole = np.where(at_corner, whole.clip(max=1), whole)
    touches = starts | np.roll(starts, -1, axis=0)
    return Halvings(whole.T.astype(np.intp), (at_corners * touches).T.astype(np.intp), corners)


def _levels(ratios: Reals, gain: float, most: int) -> Reals:
    """Return the number of halvings that bring these ratios below one."""
    return np.asarray(np.ceil(np.log(ratios.clip(min=1)) / math.log(gain)).clip(max=most))


def _threshold(integrals: Reals, at_corner: Mask) -> float:
    """Return the highest threshold at which no predicted sum exceeds one."""
    terms = integrals.reshape(len(integrals), -1)
    largest, at_corner = terms.max(axis=0), at_corner.ravel()
    logs = np.log(largest + 1e-300)
    steps = np.where(at_corner, math.log(_CORNER_GAIN), math.log(_INTEGRAL_GAIN * _PIECES))
    gains = np.where(at_corner, math.log(_CORNER_GAIN), math.log(_INTEGRAL_GAIN))
    # Below the lower end, the terms that are left alone sum to less than one in any case.
    low, high = math.log(0.5 / len(largest)) - 3, float(logs.max())
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        levels = np.ceil(((logs - middle - at_corner * math.log(_CORNER_COST)) / steps).clip(min=0))
        if (terms @ np.exp(-gains * levels)).max() > 1:
            high = middle
        else:
            low = middle
    return math.exp(low)
