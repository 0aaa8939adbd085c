"""Warnings about single results, which are given only if those results are asked for.

Each function takes the field and the arguments of the query, and yields one warning or none.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy  # SciPy loads its slow package `spatial` on first use.

from emdesign.fields.magnetic.virtual_work import touching_regions
from emdesign.fields.magnetic.warnings.field import is_unbounded, unreturned_circuits
from emdesign.fields.magnetic.warnings.wording import listed
from emdesign.geometry.curves import format_point
from emdesign.mesh.sizing.features import corners_of_iron
from emdesign.physics.boundaries import has_boundary_sources

if TYPE_CHECKING:
    from emdesign.fields.magnetic.base import MagneticBase

Regions = tuple[int, ...]

# The default mesh leaves an error of about 1e-3 of the summed stresses around a body, as measured
# on two magnetized spheres. A force below this fraction of those stresses may thus be 5 % off.
_UNRESOLVED_FORCE = 0.02
# This is the greatest sound aspect ratio of elements in a gap. The force on a keeper was within
# 0.1 % at a ratio of 90, and 3 % off at 900.
_SLIVER = 400.0
# A skin that is thinner than this fraction of its radius makes J² converge slowly (heuristic).
_THIN_SKIN = 0.05


def _names(field: MagneticBase, regions: Regions | list[int]) -> str:
    return listed(field._regions[index].name for index in regions)


def body(field: MagneticBase, regions: Regions) -> Iterator[str]:
    """Warn if a body is air, is the whole device, or touches other magnetic material."""
    layout = field._layout
    gap = next((region for region in layout.regions if region.is_gap), None)
    if gap is not None:
        remedy = f"name the part that moves, or ask for the torque across {gap.groups[0]!r}"
    elif layout.source is not None:
        remedy = "give the part that moves a group of its own, and name that group"
    else:
        remedy = "name only the regions of the part that moves"
    solid = {index for index in field._elements_of(()) if not layout.regions[index].is_air}
    if not solid.intersection(regions) and not any(
        point.current for point in layout.point_conditions
    ):
        yield f"the body {_names(field, regions)} is air, on which no force acts; {remedy}"
    elif solid.issubset(regions) and _feels_nothing(field, regions):
        yield f"the body is the whole device, whose forces on itself cancel; {remedy}"
    elif touching := touching_regions(field._mesh, list(regions)):
        # The field is singular where a magnet's contact ends. For two repelling blocks, the default
        # mesh gave 8 % less than the force between their surface charges.
        has_magnet = any(layout.regions[i].material.remanence for i in (*regions, *touching))
        yield (
            f"the body touches {_names(field, touching)}, so its force and torque are the limit "
            f"of a vanishing air gap, and may be {10 if has_magnet else 5} % off; draw the real "
            "gap, or name all regions that move together"
        )


def narrow_gap(field: MagneticBase, regions: Regions) -> Iterator[str]:
    """Warn of a force across a gap so narrow that its elements are far longer than wide."""
    mesh, areas = field._mesh, field._operators.areas
    vertices = mesh.nodes[mesh.topology.vertex_nodes] * field._layout.metres
    longest = abs(vertices - np.roll(vertices, 1, axis=0)).max(axis=0)
    is_sliver = longest**2 / (2 * areas.sum(axis=0)) > _SLIVER
    if is_sliver.any():
        sizes = abs(field._forces(regions).forces)
        if sizes[: areas.size].reshape(areas.shape)[:, is_sliver].sum() > 0.1 * sizes.sum():
            yield (
                f"the force on {_names(field, regions)} acts across a gap that is too narrow for "
                "the mesh; let the parts touch, or compare with a higher refine"
            )


def _feels_nothing(field: MagneticBase, regions: Regions) -> bool:
    """Return whether no applied field, line current or mirror image acts on a body."""
    layout = field._layout
    if has_boundary_sources(field._layout) or any(
        point.current for point in layout.point_conditions
    ):
        return False
    if len(regions) == len(field._elements_of(())):
        return True
    if any(layout.mirrors):
        return False
    return _is_unresolved(field, regions)


def _is_unresolved(field: MagneticBase, regions: Regions) -> bool:
    """Return whether the force on a body is below the discretization error of its stresses."""
    forces = field._forces(regions).forces
    resultant = forces.sum().imag if field._layout.axisymmetric else forces.sum()
    # A mesh for a looser accuracy than that of the measurement leaves a larger error.
    coarseness = 0.25**field._refine * max(1, (field._accuracy or 0) / 1e-3)
    return bool(abs(resultant) < min(_UNRESOLVED_FORCE * coarseness, 0.2) * abs(forces).sum())


def distant_force(field: MagneticBase, regions: Regions) -> Iterator[str]:
    """Warn of a force from far away, which is small compared with the body's own stresses."""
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
    tree = scipy.spatial.KDTree(np.column_stack([other.real, other.imag]))
    distance = np.min(tree.query(np.column_stack([own.real, own.imag]))[0])
    # Close to its neighbours, a body has so small a force only where it is in equilibrium.
    if distance > np.hypot(np.ptp(own.real), np.ptp(own.imag)):
        yield (
            f"the force on {_names(field, regions)} is so small beside the stresses around it that "
            "the mesh may not resolve it; compare with a higher refine"
        )


def lorentz_force(field: MagneticBase, regions: Regions) -> Iterator[str]:
    """Warn that the Lorentz force on iron or a magnet leaves out its magnetization."""
    materials = {index: field._regions[index].material for index in regions}
    if magnetic := [i for i, each in materials.items() if each.is_permeable or each.remanence]:
        yield (
            f"lorentz_force leaves out the force on the magnetization of "
            f"{_names(field, magnetic)}; use force for the whole of it"
        )


def iron_loss(field: MagneticBase, regions: Regions) -> Iterator[str]:
    """Warn where B at one instant is not the peak of a sinusoid at the given frequency."""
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


def skipped_iron(field: MagneticBase) -> Iterator[str]:
    """Warn that the iron loss of a whole model leaves out iron without loss coefficients."""
    materials = {index: field._regions[index].material for index in field._elements_of(())}
    if skipped := [i for i, m in materials.items() if m.is_permeable and not m.loss_coefficients]:
        yield (
            f"the iron loss leaves out {_names(field, skipped)}; give the material "
            "loss_coefficients, or name the regions to sum"
        )


def ignored_frequency(field: MagneticBase, frequency: float) -> Iterator[str]:
    """Warn that the iron loss of a time-harmonic FEMM model is for the model's own frequency."""
    if frequency != field._layout.frequency:
        yield (
            f"the iron loss of a FEMM model is that at its own {field._layout.frequency:g} Hz; "
            f"for {frequency:g} Hz, set the model's frequency and solve again"
        )


def spinning_skin(field: MagneticBase, regions: Regions) -> Iterator[str]:
    """Warn of the Joule loss in a thin skin of spinning iron, which converges slowly."""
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


def self_inductance(field: MagneticBase, circuits: tuple[str, ...]) -> Iterator[str]:
    """Warn that a circuit with no return in open space has an arbitrary self-inductance."""
    if is_unbounded(field) and (names := unreturned_circuits(field, circuits)):
        yield (
            f"the current of {listed(names)} has no return in the model, so its self-inductance "
            "is arbitrary; put the go and the return conductor in one circuit"
        )


def potential(field: MagneticBase) -> Iterator[str]:
    """Warn that the potential is arbitrary if no boundary fixes it."""
    if any(point.is_gauge for point in field._layout.point_conditions):
        yield "no boundary fixes A, so only its differences have a meaning; prescribe A on one"


def singular_points(field: MagneticBase, vertices: tuple[int, ...]) -> Iterator[str]:
    """Warn that B and H are singular at corners of iron."""
    if sharp := sorted(set(vertices) & set(corners_of_iron(field._layout))):
        where = format_point(field._mesh.nodes[sharp[0]])
        yield (
            f"the field is singular at the corner of iron at {where}, so its value there depends "
            "on the mesh; evaluate away from the corner, or give it a radius"
        )
