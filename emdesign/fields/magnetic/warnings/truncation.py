"""An estimate of the error from ending the domain in air, where the user set no condition."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from emdesign.fem.vectors import dot
from emdesign.materials.bh_curve import MU0
from emdesign.model.layout import OUTSIDE, Edge, Layout
from emdesign.physics.boundaries import has_boundary_sources

if TYPE_CHECKING:
    from emdesign.fields.magnetic.base import MagneticBase

# A warning is given if the wall changes the energy by about this fraction. It is a heuristic
# choice, well above the per cent or two that a domain of a few times the device's size costs.
_NOTABLE_CHANGE = 0.1


def truncation_warning(field: MagneticBase) -> Iterator[str]:
    """Warn if the default flux wall at the edge of the domain confines much of the field.

    The magnetic pressure on the wall is the derivative of the energy by its position. The effect of
    a wall at the distance R falls as 1/R² for a dipole in the plane, and as 1/R³ in an axisymmetric
    model. The whole effect is therefore the force on the wall times R/2 or R/3.
    """
    layout, mesh = field._layout, field._mesh
    walls = [index for index, edge in enumerate(layout.edges) if _is_default_wall(layout, edge)]
    if not walls or has_boundary_sources(layout) or _wall_returns_current(field):
        return
    facets = mesh.topology.along(walls)
    element_of = np.empty(mesh.topology.node_count, dtype=np.intp)
    element_of[mesh.topology.triangles[:, 3:].T] = np.arange(len(mesh.topology.regions))
    B = field._B[..., element_of[facets[:, 1]]]
    pressure = dot(B, B).mean(axis=0) / (2 * MU0) / (2 if layout.frequency else 1)
    start, middle, end = mesh.nodes[facets.T] * layout.metres
    areas = abs(end - start) * layout.out_of_plane_length(middle.real)
    change = (pressure * areas) @ abs(middle - _centre(field)) / (3 if layout.axisymmetric else 2)
    if change > _NOTABLE_CHANGE * field.energy():
        yield (
            "no flux crosses the edge of the domain, which is so near that it changes the field "
            "considerably; leave out `domain` for open space or enlarge it, or if the wall is "
            'meant, state it with boundary("fixed")'
        )


def _is_default_wall(layout: Layout, edge: Edge) -> bool:
    """Return whether an edge ends undrawn air, and is fixed only because nothing says otherwise."""
    if layout.source is not None or edge.condition != "fixed" or edge.boundary >= 0:
        return False
    middle, near = edge.at(0.5), 1e-6 * layout.extent
    planes = zip(layout.mirrors, (middle.real, middle.imag), strict=True)
    if layout.is_on_axis(edge) or any(mirror and abs(offset) < near for mirror, offset in planes):
        return False
    return layout.regions[edge.right if edge.left == OUTSIDE else edge.left].is_filler


def _wall_returns_current(field: MagneticBase) -> bool:
    """Return whether a planar model has a net current, which needs the wall as its return."""
    currents = field._J * field._operators.areas
    return not field._layout.axisymmetric and abs(currents.sum()) > 1e-3 * abs(currents).sum()


def _centre(field: MagneticBase) -> complex:
    """Return the centre of the field in metres, weighted by B². It lies on any axis or mirror."""
    layout, operators = field._layout, field._operators
    weights = dot(field._B, field._B) * operators.volumes
    x, y = (float((weights * z).sum() / (weights.sum() or 1)) for z in (operators.x, operators.y))
    return complex(
        0 if layout.axisymmetric or layout.mirrors[0] else x, 0 if layout.mirrors[1] else y
    )
