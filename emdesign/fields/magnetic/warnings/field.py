"""Warnings that follow from a solved magnetic field, whichever results are asked of it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from emdesign.fem.vectors import dot, magnitude
from emdesign.fields.magnetic.warnings.proximity import screening_warning
from emdesign.fields.magnetic.warnings.truncation import truncation_warning
from emdesign.fields.magnetic.warnings.wording import listed
from emdesign.materials.bh_curve import MU0
from emdesign.materials.material import Material

if TYPE_CHECKING:
    from emdesign.fields.magnetic.base import MagneticBase

# A limit must be passed in these fractions of a region's volume before a warning is given. The
# field is singular at sharp corners, so a small part of any region passes every limit. Both are
# heuristic.
_PAST_TABLE = 1e-3
_BULK = 0.1
# Below this fraction of its greatest permeability, iron is well past the knee of its curve.
# The fraction is a heuristic choice.
_SATURATED = 0.05
# An eddy loss of this fraction of the reactive power changes an impedance by 2 %, as √(1 + 0.2²).
_SHEET_LOSS = 0.2


def field_warnings(field: MagneticBase) -> Iterator[str]:
    """Yield a sentence for each way in which the solved field is beyond the model's validity."""
    yield from _past_tables(field)
    yield from _arbitrary_potential(field)
    yield from truncation_warning(field)
    if field._layout.frequency:
        yield from screening_warning(field)
        yield from _harmonics(field)
        yield from _sheet_currents(field)
    else:
        yield from _demagnetized(field)


def unreturned_circuits(field: MagneticBase, names: tuple[str, ...] = ()) -> list[str]:
    """Return the circuits, among these or all, whose current has no return within the model."""
    turns: dict[str, list[float]] = defaultdict(list)
    for region in field._regions:
        if region.winding and (not names or region.winding.circuit in names):
            turns[region.winding.circuit].append(region.winding.turns)
    return [name for name, each in turns.items() if abs(sum(each)) > 1e-3 * sum(map(abs, each))]


def is_unbounded(field: MagneticBase) -> bool:
    """Return whether the model is planar and open, so that a net current has infinite energy."""
    layout = field._layout
    return bool(field._exterior) and not layout.axisymmetric and "fixed" not in layout.mirrors


def _fraction(field: MagneticBase, span: slice, mask: NDArray[np.bool_]) -> float:
    volumes = field._operators.volumes[:, span]
    return float(volumes[mask].sum() / volumes.sum())


def _past_tables(field: MagneticBase) -> Iterator[str]:
    found: dict[tuple[str, float], dict[str, float]] = defaultdict(dict)
    for index, span in field._elements_of(()).items():
        region = field._regions[index]
        if (curve := region.material.curve) is not None and not region.material.remanence:
            # The effective curve for phasors has the table's H, but the greater B of the
            # fundamental.
            solved = field._laws[index].curve or curve
            end = curve.B[-1] if solved is curve else np.interp(curve.H[-1], solved.H, solved.B)
            fraction = _fraction(field, span, magnitude(field._B[..., span]) > end)
            if fraction > _PAST_TABLE:
                found[region.material.name, curve.B[-1]][region.name] = fraction
    for (material, end), fractions in found.items():
        amount = f"{'up to ' * (len(fractions) > 1)}{100 * max(fractions.values()):.3g} %"
        yield (
            f"B passes the end of the table of {material} ({end:.3g} T) in {amount} of "
            f"{listed(fractions)}, where the curve is extrapolated; give a table that goes further"
        )


def _arbitrary_potential(field: MagneticBase) -> Iterator[str]:
    points = field._layout.point_conditions
    currents = np.append(field._J * field._operators.areas, [point.current for point in points])
    is_net = abs(currents.sum()) > 1e-3 * abs(currents).sum()
    is_floating = any(point.is_gauge for point in points)
    if is_net and is_floating:
        yield (
            "the currents do not sum to zero, and no boundary lets them return; "
            "the field means little until one prescribes A"
        )
    elif is_net and is_unbounded(field):
        yield (
            "the currents do not sum to zero, so energy and flux linkage are arbitrary; "
            "add the return conductor"
        )
    elif is_floating and (names := unreturned_circuits(field)):
        yield (
            f"no boundary fixes A, so the flux linkage of {listed(names)} is arbitrary, and only "
            "the difference between a go and a return circuit has a meaning; prescribe A on a "
            "boundary, or put both sides in one circuit"
        )


def _harmonics(field: MagneticBase) -> Iterator[str]:
    """Warn of deep saturation in an insulated core.

    Solid iron is exempt: only its skin saturates, and the effective curve is made for that case.
    """
    names = []
    for index, span in field._elements_of(()).items():
        region, curve = field._regions[index], field._laws[index].curve
        if curve is not None and not region.material.conductivity:
            B = magnitude(field._B[..., span])
            least = _SATURATED * MU0 * abs(region.material.top_permeability)
            if _fraction(field, span, least * abs(curve.field_strength(B)) > B) > _BULK:
                names.append(region.name)
    if names:
        yield (
            f"the iron of {listed(names)} saturates deeply, and a phasor holds no harmonics; for "
            "peak values and waveforms, solve a static model at several instants"
        )


def _sheet_currents(field: MagneticBase) -> Iterator[str]:
    frequency, losses, reactive = field._layout.frequency, {}, 0.0
    for index, span in field._elements_of(()).items():
        region, B = field._regions[index], field._B[..., span]
        H = field._laws[index].field_strength(B, field._operators.points(span))
        reactive += math.tau * frequency * field._mean_integral(dot(H, B), span)
        if factor := _eddy_loss_factor(region.material):
            losses[region.name] = factor * frequency**2 * 2 * field._mean_integral(dot(B, B), span)
    if sum(losses.values()) > _SHEET_LOSS * reactive:
        yield (
            f"at {frequency:g} Hz the eddy currents in the sheets of {listed(losses)} would change "
            "the field and the impedance, but only iron_loss counts them; use a material that is "
            "made for this frequency, or a FEMM model with the thickness of the sheets"
        )


def _eddy_loss_factor(material: Material) -> float:
    """Return the eddy loss in laminations per volume and per (f B)², or zero if it is unknown."""
    if material.conductivity or not (material.loss_coefficients and material.density):
        return 0.0
    return material.loss_coefficients[1] * material.density / material.stacking_factor**2


def _demagnetized(field: MagneticBase) -> Iterator[str]:
    names = []
    for index, span in field._elements_of(()).items():
        region = field._regions[index]
        if region.material.remanence and region.material.coercivity:
            is_past = field._opposing_field(index) > region.material.coercivity
            if _fraction(field, span, is_past) > _BULK:
                names.append(region.name)
    if names:
        yield (
            f"H passes the coercivity in over {100 * _BULK:.0f} % of {listed(names, 'magnet')}, "
            "which would lose magnetization that the model keeps; use a thicker magnet, lower "
            "the opposing current, or choose a grade of higher coercivity"
        )
