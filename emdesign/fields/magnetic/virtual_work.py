"""Magnetic force by the principle of virtual work.

The body is displaced by one unit, other bodies stay, and the space between them stretches by a
smooth weight g. The change of energy is then the Maxwell stress acting on the gradient of g. The
result is as accurate as the energy itself, however sharp the body's corners. See Coulomb, "A
methodology for the determination of global electromechanical quantities from a finite element
analysis and its application to the evaluation of magnetic forces, torques and stiffness".

Where the body touches other magnetic material or the edge of the domain, g jumps. The displacement
opens a thin air gap there, and the stress in that gap acts on the jump.
"""

from typing import NamedTuple

import numpy as np

from emdesign._types import Mask, Points, Reals
from emdesign.fem.harmonic import harmonic_extension
from emdesign.fem.mortar import constraint_matrix
from emdesign.fem.vectors import dot
from emdesign.fields.magnetic.gap_stress import gap_forces
from emdesign.materials.bh_curve import MU0
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import OUTSIDE, PERIODIC, Layout
from emdesign.physics.magnetostatics import Magnetostatics


class Forces(NamedTuple):
    """Forces at points, whose sum and moment are the force and the torque on a body.

    Attributes:
        points: The flattened quadrature points and then any points of contact, in metres.
        forces: Fx + i Fy at each point, N. They are means over time if the field alternates.
    """

    points: Points
    forces: Points


def lorentz_density(layout: Layout, J: Reals, B: Reals) -> Reals:
    """Return J × B at the quadrature points. For phasors it is twice the mean over time."""
    sense = -1 if layout.axisymmetric else 1  # The axes (r, z, φ) are left-handed.
    return np.asarray((np.array([-B[1], B[0]]) * (sense * J.conj())).real)


def body_forces(
    problem: Magnetostatics, potential: Reals, J: Reals, B: Reals, body: list[int]
) -> Forces:
    """Return the forces on the regions of a body, from J and B at the quadrature points."""
    operators = problem.operators
    mesh, layout = operators.mesh, operators.mesh.layout
    in_body, magnetic = np.isin(mesh.topology.regions, body), _is_magnetic(mesh)
    g, gradient, (weight, jumps) = virtual_displacement(problem, J, body)
    stress = ((B.conj() * (B * gradient).sum(axis=0)).real - gradient * dot(B, B) / 2) / MU0
    lorentz = lorentz_density(layout, J, B)
    # The stress includes the fraction g of the force on each current. The body's must count fully.
    density = (in_body - g) * lorentz - stress
    is_magnetic = (in_body & magnetic).any()
    if not is_magnetic:
        density = _blended(problem, in_body, density, in_body * lorentz)
    x, y = density * operators.volumes
    points, forces = operators.points(slice(None)).ravel(), (x + 1j * y).ravel()
    if is_magnetic and jumps.any():
        by_element = np.where(magnetic[:, None], in_body[:, None], weight[mesh.topology.triangles])
        in_gap = gap_forces(problem, potential, B, by_element, jumps)
        points, forces = np.append(points, in_gap[0]), np.append(forces, in_gap[1])
    return Forces(points, forces / 2 if layout.frequency else forces)


def virtual_displacement(
    problem: Magnetostatics, J: Reals, body: list[int]
) -> tuple[Reals, Reals, tuple[Reals, Mask]]:
    """Return g and its gradient at the quadrature points, and the result of `_weight`."""
    operators = problem.operators
    mesh, layout = operators.mesh, operators.mesh.layout
    in_body, magnetic = np.isin(mesh.topology.regions, body), _is_magnetic(mesh)
    carrying = np.unique(mesh.topology.regions[J.any(axis=0)]).tolist()
    weight, jumps = _weight(mesh, in_body, body, carrying)
    g, curl = operators.values(weight), operators.derivative(weight)
    if layout.axisymmetric:
        curl[1] -= g / operators.x
    g[:, magnetic], curl[..., magnetic] = in_body[magnetic], 0  # Magnetic material is rigid.
    gradient = np.array([-curl[1], curl[0]]) * (-1 if layout.axisymmetric else 1)
    return g, gradient, (weight, jumps)


def touching_regions(mesh: Mesh, body: list[int]) -> list[int]:
    """Return the magnetic regions outside a body that touch the body's magnetic regions."""
    regions = mesh.topology.regions
    in_body, magnetic = np.isin(regions, body), _is_magnetic(mesh)
    touches = _vertex_nodes_of(mesh, in_body & magnetic)[mesh.topology.vertex_nodes].any(axis=0)
    return list(np.unique(regions[touches & magnetic & ~in_body]).tolist())


def _blended(problem: Magnetostatics, in_body: Mask, by_stress: Reals, lorentz: Reals) -> Reals:
    """Average the stress and the Lorentz force densities on a body that is not magnetic."""
    mesh = problem.operators.mesh
    if (_vertex_nodes_of(mesh, in_body) & _on_boundary(mesh, periodic=True)).any():
        return lorentz  # The stress would miss the boundary on which the body lies.
    # The error of each method is proportional to the terms that cancel in it, such as a thin wire's
    # own field or a nearby magnet's. The method with less cancellation gets the greater weight.
    methods = np.array([by_stress, lorentz])
    errors = (abs(methods) * problem.operators.volumes).sum(axis=(1, 2, 3)) ** 2
    return np.tensordot(errors[::-1] / (errors.sum() or 1), methods, 1)


def _weight(mesh: Mesh, in_body: Mask, body: list[int], currents: list[int]) -> tuple[Reals, Mask]:
    """Return g at the nodes, and a mask of the vertex nodes beside which it jumps."""
    layout, magnetic = mesh.layout, _is_magnetic(mesh)
    moving, resting = (_vertex_nodes_of(mesh, side & magnetic) for side in (in_body, ~in_body))
    touching = moving & resting
    # A conductor moves or rests as a whole, so that its own field cancels. If it touches both
    # moving and resting parts it stretches, or g would fall to zero within a single layer of
    # elements.
    in_motion, spans = set(body), mesh.topology.region_elements
    for index in dict.fromkeys([*body, *currents]):
        nodes = mesh.topology.vertex_nodes[:, spans.get(index, slice(0))]
        own, other = (moving, resting) if index in in_motion else (resting, moving)
        if not other[nodes].any():
            own[nodes] = True
    boundary = _on_boundary(mesh, periodic=False)
    resting |= boundary & ~moving
    wires = [point.vertex for point in layout.point_conditions]
    resting[wires] = ~moving[wires]
    weight = harmonic_extension(mesh, moving - touching / 2, moving | resting)
    if layout.conditions & PERIODIC:  # This makes the stresses on the two sides cancel.
        weight = np.asarray(
            constraint_matrix(mesh, np.empty(0, dtype=np.intp), signed=False) @ weight
        )
    return weight, touching | (moving & boundary)


def _is_magnetic(mesh: Mesh) -> Mask:
    """Return whether each element is of magnetic material."""
    of_regions = np.array([region.material.is_magnetic for region in mesh.layout.regions])
    return np.asarray(of_regions[mesh.topology.regions])


def _vertex_nodes_of(mesh: Mesh, elements: Mask) -> Mask:
    marked = np.zeros(mesh.topology.vertex_node_count, dtype=bool)
    marked[mesh.topology.vertex_nodes[:, elements]] = True
    return marked


def _on_boundary(mesh: Mesh, periodic: bool) -> Mask:
    """Return a mask of the vertex nodes on the sliding circle and the outer edge, less the axis."""
    layout, marked = mesh.layout, np.zeros(mesh.topology.vertex_node_count, dtype=bool)
    for edge, nodes in zip(layout.edges, mesh.topology.edge_nodes, strict=True):
        if not (edge.condition or OUTSIDE in (edge.left, edge.right)) or layout.is_on_axis(edge):
            continue
        is_cut = (
            edge.condition in PERIODIC and not layout.boundaries[edge.boundary].is_kelvin_boundary
        )
        if periodic or not is_cut:
            marked[nodes[::2]] = True
    return marked
