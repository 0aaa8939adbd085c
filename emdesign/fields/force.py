"""Force by virtual work (Coulomb, "A methodology for the determination of global
electromechanical quantities from a finite element analysis and its application to the evaluation
of magnetic forces, torques and stiffness").

The body moves by one unit, other bodies stay, and the space between stretches by a smooth weight g.
The change of energy is then Maxwell's stress on the gradient of g. It is as accurate as the energy
itself, however sharp the body's corners.
"""

import numpy as np
import qdldl
from numpy.typing import NDArray

from emdesign.errors import GeometryError
from emdesign.fem.magnetostatics import Magnetostatics
from emdesign.fields.vector import Vector
from emdesign.mesh.mesh import Mesh
from emdesign.model.bh_curve import MU0
from emdesign.model.curves import Reals, describe
from emdesign.model.layout import OUTSIDE


def virtual_work(problem: Magnetostatics, B: Reals, body: list[int]) -> Vector:
    """The force in N on the regions `body`."""
    operators = problem.operators
    mesh = operators.mesh
    regions = mesh.topology.regions
    density = np.zeros(len(mesh.layout.regions))
    density[list(problem.current_densities)] = list(problem.current_densities.values())
    sense = -1 if mesh.layout.axisymmetric else 1  # (r, z, φ) is left-handed
    lorentz = np.array([-B[1], B[0]]) * (sense * density[regions])
    in_body = np.isin(regions, body)

    magnetic = np.array([region.material.is_magnetic for region in mesh.layout.regions])[regions]
    moving, resting = (_corners_of(mesh, side & magnetic) for side in (in_body, ~in_body))
    if (touching := moving & resting).any():
        raise GeometryError(
            f"the force on {mesh.layout.regions[body[0]].name!r} is undefined, as it touches other "
            f"magnetic material at {describe(mesh.nodes[touching.argmax()])}; leave an air gap"
        )
    # Coils go with their side, since J × B is less accurate than the stress; but one that touches
    # the other side stretches, or g would fall to zero within a single layer of elements.
    for index in dict.fromkeys([*body, *problem.current_densities]):
        corners = _corners_of(mesh, regions == index)
        own, other = (moving, resting) if index in body else (resting, moving)
        if not (corners & other).any():
            own |= corners
    resting[_open_edges(mesh, moving)] = True
    weight = _harmonic(mesh, moving, resting)

    g, curl = operators.values(weight), operators.curl(weight)
    if mesh.layout.axisymmetric:
        curl[1] -= g / operators.x
    gradient = sense * np.array([-curl[1], curl[0]])
    stress = (B * (B * gradient).sum(axis=0) - gradient * (B * B).sum(axis=0) / 2) / MU0
    # The stress counts the share g of the force on each current; the body's count in full.
    force = (in_body - g) * lorentz - stress
    x, y = (force * operators.volumes).sum(axis=(1, 2)).tolist()
    return Vector(0.0 if mesh.layout.axisymmetric else x, y)


def _corners_of(mesh: Mesh, elements: NDArray[np.bool_]) -> NDArray[np.bool_]:
    marked = np.zeros(mesh.topology.corner_count, dtype=bool)
    marked[mesh.topology.corners[:, elements]] = True
    return marked


def _harmonic(mesh: Mesh, moving: NDArray[np.bool_], resting: NDArray[np.bool_]) -> Reals:
    """g at the nodes: 1 on the moving corners, 0 on the resting ones, and harmonic between."""
    # Small elements then move as one piece, which leaves their large self-energy's error unchanged.
    laplacian = mesh.laplacian(stiffening=1)
    g = moving.astype(np.float64)
    (free,) = np.nonzero(~moving & ~resting)
    if len(free):
        g[free] = qdldl.Solver(laplacian[free][:, free].tocsc()).solve(-(laplacian @ g)[free])
    return np.concatenate([g, g[mesh.topology.sides].mean(axis=0)])


def _open_edges(mesh: Mesh, moving: NDArray[np.bool_]) -> list[int]:
    """The corners on the edge of the domain, but for the body's own and those on the axis."""
    layout, on_edges = mesh.layout, mesh.topology.edge_corners
    corners = []
    for index, edge in enumerate(layout.edges):
        on_axis = layout.axisymmetric and abs(edge.at(0.5).real) < 1e-6 * layout.extent
        if OUTSIDE in (edge.left, edge.right) and not on_axis:
            corners += [edge.start, edge.end, *on_edges.nodes[on_edges.edges == index]]
    return [corner for corner in corners if not moving[corner]]
