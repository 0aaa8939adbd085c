"""Warnings about single results of a sound magnetic field, given only if those are asked for.

Each function takes the field and what was asked of it, and yields no warning or one.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from emdesign.fields.force import touching_regions
from emdesign.fields.warnings.field import is_unbounded, unreturned_circuits
from emdesign.fields.warnings.wording import listed
from emdesign.geometry.curves import format_point
from emdesign.mesh.sizing.features import corners_of_iron
from emdesign.physics.boundaries import has_boundary_sources

if TYPE_CHECKING:
    from emdesign.fields.magnetic import MagneticField

Regions = tuple[int, ...]

# The default mesh leaves an error of about 1e-3 of the summed stresses round a body, as measured on
# two magnetized spheres. A force below this fraction of those stresses may thus be 5 % off.
_UNRESOLVED_FORCE = 0.02
# The length of elements in a gap, over their width. The force on a keeper was within 0.1 % at 90,
# and 3 % off at 900.
_SLIVER = 400.0
# A skin that is thinner than this fraction of its radius makes J² converge slowly.
_THIN_SKIN = 0.05


def _names(field: MagneticField, regions: Regions | list[int]) -> str:
    return listed(field._regions[index].name for index in regions)


def body(field: MagneticField, regions: Regions) -> Iterator[str]:
    """About the force or the torque on a body."""
    layout = field._layout
    gap = next((region for region in layout.regions if region.is_gap), None)
    if gap is not None:
        remedy = f"name the part that moves, or ask for the torque across {gap.groups[0]!r}"
    elif layout.source is not None:
        remedy = "give the part that moves a group of its own, and name that group"
    else:
        remedy = "name only the regions of the part that moves"
    solid = {index for index in field._spans(()) if not layout.regions[index].is_air}
    if not solid.intersection(regions) and not any(pin.current for pin in layout.point_conditions):
        yield f"the body {_names(field, regions)} is air, on which no force acts; {remedy}"
    elif solid.issubset(regions) and _feels_nothing(field, regions):
        yield f"the body is the whole device, whose forces on itself cancel; {remedy}"
    elif touching := touching_regions(field._mesh, list(regions)):
        yield (
            f"the body touches {_names(field, touching)}, so its force and torque are the limit "
            "of a vanishing air gap; draw the real gap, or name all regions that move together"
        )


def narrow_gap(field: MagneticField, regions: Regions) -> Iterator[str]:
    """About a force across a gap so narrow that its elements are far longer than wide."""
    mesh, areas = field._mesh, field._operators.areas
    corners = mesh.nodes[mesh.topology.vertex_nodes] * field._layout.metres
    longest = abs(corners - np.roll(corners, 1, axis=0)).max(axis=0)
    is_sliver = longest**2 / (2 * areas.sum(axis=0)) > _SLIVER
    if is_sliver.any():
        sizes = abs(field._forces(regions).forces)
        if sizes[: areas.size].reshape(areas.shape)[:, is_sliver].sum() > 0.1 * sizes.sum():
            yield (
                f"the force on {_names(field, regions)} acts across a gap that is too narrow for "
                "the mesh; let the parts touch, or compare with a higher refine"
            )


def _feels_nothing(field: MagneticField, regions: Regions) -> bool:
    """Whether nothing outside the model acts on it: no applied field, wire or mirror image."""
    layout = field._layout
    if has_boundary_sources(field._layout) or any(pin.current for pin in layout.point_conditions):
        return False
    if len(regions) == len(field._spans(())):
        return True
    if any(layout.mirrors):
        return False
    return _is_unresolved(field, regions)


def _is_unresolved(field: MagneticField, regions: Regions) -> bool:
    forces = field._forces(regions).forces
    resultant = forces.sum().imag if field._layout.axisymmetric else forces.sum()
    return bool(abs(resultant) < _UNRESOLVED_FORCE * 0.25**field._refine * abs(forces).sum())


def distant_force(field: MagneticField, regions: Regions) -> Iterator[str]:
    """About a force from far away, which is small beside the body's own stresses."""
    layout, topology = field._layout, field._mesh.topology
    if not _is_unresolved(field, regions):
        return
    others = [i for i, r in enumerate(layout.regions) if not (r.is_air or i in regions)]
    own, other = (
        field._mesh.nodes[np.unique(topology.vertex_nodes[:, np.isin(topology.regions, some)])]
        for some in (regions, others)
    )
    if not len(other) or all(layout.regions[index].is_air for index in regions):
        return
    tree = KDTree(np.column_stack([other.real, other.imag]))
    distance = np.min(tree.query(np.column_stack([own.real, own.imag]))[0])
    # Close to its neighbours, a body has so small a force only where it is in equilibrium.
    if distance > np.hypot(np.ptp(own.real), np.ptp(own.imag)):
        yield (
            f"the force on {_names(field, regions)} is so small beside the stresses round it that "
            "the mesh may not resolve it; compare with a higher refine"
        )


def lorentz_force(field: MagneticField, regions: Regions) -> Iterator[str]:
    materials = {index: field._regions[index].material for index in regions}
    if magnetic := [i for i, each in materials.items() if each.is_permeable or each.remanence]:
        yield (
            f"lorentz_force leaves out the force on the magnetization of "
            f"{_names(field, magnetic)}; use force for the whole of it"
        )


def iron_loss(field: MagneticField, regions: Regions) -> Iterator[str]:
    """About a loss that takes B at one instant as the peak of a sinusoid."""
    layout = field._layout
    remedy = (
        "solve at several positions over one period, and sum the material's iron_loss over the "
        "harmonics of B at each point"
    )
    spins = any(region.angular_speed for region in layout.regions)
    if layout.frequency:
        if turning := [index for index in regions if layout.regions[index].angular_speed]:
            yield (
                f"the iron loss of {_names(field, turning)} is for the supply's frequency, but a "
                "spinning region sees the slip frequency; give that as frequency="
            )
    elif layout.rotor is not None or spins:
        yield (
            "the iron loss is from one position of the rotor, which misses the peaks and "
            f"harmonics in the stator and counts the rotor's steady flux; {remedy}"
        )
    elif any(region.material.remanence for region in layout.regions):
        yield f"the iron loss takes the magnets' steady flux as if it alternated; {remedy}"


def skipped_iron(field: MagneticField) -> Iterator[str]:
    """About the iron loss of a whole model."""
    materials = {index: field._regions[index].material for index in field._spans(())}
    if skipped := [i for i, m in materials.items() if m.is_permeable and not m.loss_coefficients]:
        yield (
            f"the iron loss leaves out {_names(field, skipped)}; give the material "
            "loss_coefficients, or name the regions to sum"
        )


def ignored_frequency(field: MagneticField, frequency: float) -> Iterator[str]:
    if frequency != field._layout.frequency:
        yield (
            f"the iron loss of a FEMM model is that at its own {field._layout.frequency:g} Hz; "
            f"for {frequency:g} Hz, set the model's frequency and solve again"
        )


def spinning_skin(field: MagneticField, regions: Regions) -> Iterator[str]:
    """About the Joule loss in spinning iron, where it is not known from the torque."""
    thin = []
    for index in regions:
        region, depth = field._regions[index], field._layout.skin_depths[index]
        radius = max(map(abs, region.shape._box()))
        if depth and depth < _THIN_SKIN * radius * 0.5**field._refine:
            thin.append(index)
    if thin:
        yield (
            f"the Joule loss in the spinning iron of {_names(field, thin)} converges slowly, and "
            "may be 10 % high; compare with a higher refine"
        )


def self_inductance(field: MagneticField, circuits: tuple[str, ...]) -> Iterator[str]:
    """About the inductance or the impedance of circuits that are each driven alone."""
    if is_unbounded(field) and (names := unreturned_circuits(field, circuits)):
        yield (
            f"the current of {listed(names)} has no return in the model, so its self-inductance "
            "is arbitrary; put the go and the return conductor in one circuit"
        )


def potential(field: MagneticField) -> Iterator[str]:
    if any(pin.is_gauge for pin in field._layout.point_conditions):
        yield "no boundary fixes A, so only its differences have a meaning; prescribe A on one"


def singular_points(field: MagneticField, vertices: tuple[int, ...]) -> Iterator[str]:
    """About B or H at vertices of the layout."""
    if sharp := sorted(set(vertices) & set(corners_of_iron(field._layout))):
        where = format_point(field._mesh.nodes[sharp[0]])
        yield (
            f"the field is singular at the corner of iron at {where}, so its value there depends "
            "on the mesh; ask away from the corner, or round it"
        )
