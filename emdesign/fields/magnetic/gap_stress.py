"""The Maxwell stress in an air gap of vanishing width, opened along the facets of elements.

The normal part of B and the tangential part of H are continuous across such a gap, so the solved
field gives both. The traction on a surface with the normal n and the tangent t is then

    (Bn² / μ0 - μ0 Ht²) / 2 n + Bn Ht t.
"""

import numpy as np

from emdesign._types import Indices, Mask, Points, Reals
from emdesign.fem.facets import AT_GAUSS, GAUSS
from emdesign.materials.bh_curve import MU0
from emdesign.mesh.element import TO_VERTEX_NODES
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import PERIODIC
from emdesign.physics.magnetostatics import Magnetostatics

# These are the start, middle and end nodes of each facet of an element, anticlockwise.
_FACETS = np.array([[0, 3, 1], [1, 4, 2], [2, 5, 0]])


def gap_forces(
    problem: Magnetostatics, potential: Reals, B: Reals, weight: Reals, jumps: Mask
) -> tuple[Points, Points]:
    """Return the traction times the jump of the virtual displacement, at Gauss points on facets.

    Args:
        problem: The solved problem.
        potential: Its solution at the nodes.
        B: The flux density at the quadrature points.
        weight: The virtual displacement at the nodes of each element, (elements, 6).
        jumps: A mask of the vertex nodes beside which the displacement is discontinuous.

    Returns:
        The points in metres, and Fx + i Fy at each in N.
    """
    mesh = problem.operators.mesh
    layout, triangles = mesh.layout, mesh.topology.triangles
    beside = jumps[triangles[:, :3]]
    is_kept = (beside | np.roll(beside, -1, axis=1)) & ~_is_cut(mesh)[triangles[:, 3:]]
    elements, which = np.nonzero(is_kept)
    # Two elements run along their common facet in opposite senses. Take both in one sense.
    local = _FACETS[which]
    is_forward = triangles[elements, local[:, 0]] < triangles[elements, local[:, 2]]
    local = np.where(is_forward[:, None], local, local[:, ::-1])
    nodes = triangles[elements[:, None], local]

    points, velocities = mesh.nodes[nodes] * layout.metres @ AT_GAUSS
    tangents, speeds = velocities / abs(velocities), abs(velocities)
    A, slope = potential[nodes] @ AT_GAUSS
    Bn = slope / speeds  # The normal points to the right of the tangent.
    if layout.axisymmetric:
        Bn = -Bn - A / points.real * tangents.real
    Hx, Hy = _shared_field_strength(problem, B, elements, local, nodes[:, 1])
    Ht = (Hx * tangents.real + Hy * tangents.imag) * ~_is_natural(mesh)[nodes[:, 1:2]]

    pressure = (abs(Bn) ** 2 / MU0 - MU0 * abs(Ht) ** 2) / 2
    traction = (-1j * pressure + (Bn * Ht.conj()).real) * tangents
    motion = weight[elements[:, None], local] @ AT_GAUSS[0] * np.where(is_forward, 1, -1)[:, None]
    forces = traction * motion * speeds * GAUSS[1] * layout.out_of_plane_length(points.real)
    return points.ravel(), forces.ravel()


def _shared_field_strength(
    problem: Magnetostatics, B: Reals, elements: Indices, local: Indices, midside_nodes: Indices
) -> Reals:
    """Return H, (2, facets, points), averaged over the elements on either side of each facet.

    The more permeable material has the smaller error in H, so it has the greater weight.
    """
    mesh = problem.operators.mesh
    regions = mesh.topology.regions[elements]
    H, weights = np.empty_like(B[..., elements]), np.empty(len(elements))
    for index in np.unique(regions):
        here = regions == index
        points = problem.operators.points(elements[here])
        H[..., here] = problem.materials.laws[index].field_strength(B[..., elements[here]], points)
        weights[here] = abs(mesh.layout.regions[index].material.top_permeability)
    at_vertices, rows = TO_VERTEX_NODES @ H, np.arange(len(elements))
    start, end = (at_vertices[:, local[:, k], rows, None] for k in (0, 2))
    along = (start + (end - start) * GAUSS[0]) * weights[:, None]
    facets = np.unique(midside_nodes, return_inverse=True)[1]
    total = np.zeros_like(along)
    np.add.at(total.swapaxes(0, 1), facets, along.swapaxes(0, 1))
    return np.asarray(total[:, facets] / np.bincount(facets, weights)[facets, None])


def _is_cut(mesh: Mesh) -> Mask:
    """Return a mask of the nodes on the axis and on periodic sides, where no gap opens."""
    layout = mesh.layout
    return _nodes_on(mesh, [e.condition in PERIODIC or layout.is_on_axis(e) for e in layout.edges])


def _is_natural(mesh: Mesh) -> Mask:
    """Return a mask of the nodes on the edges along which the tangential H is zero."""
    return _nodes_on(mesh, [edge.condition == "natural" for edge in mesh.layout.edges])


def _nodes_on(mesh: Mesh, is_chosen: list[bool]) -> Mask:
    marked = np.zeros(mesh.topology.node_count, dtype=bool)
    for index in np.flatnonzero(is_chosen):
        marked[mesh.topology.edge_nodes[index]] = True
    return marked
