"""Force by virtual work (Coulomb, "A methodology for the determination of global
electromechanical quantities from a finite element analysis and its application to the evaluation
of magnetic forces, torques and stiffness").

The body moves by one unit, other bodies stay, and the space between stretches by a smooth weight g.
The change of energy is then Maxwell's stress on the gradient of g. It is as accurate as the energy
itself, however sharp the body's corners.
"""

import numpy as np
from numpy.typing import NDArray

from emdesign.cholesky import symmetric_solver
from emdesign.errors import GeometryError
from emdesign.fem.medium import dot
from emdesign.fem.operators import Operators
from emdesign.fem.ties import tie_matrix
from emdesign.mesh.mesh import Mesh
from emdesign.model.bh_curve import MU0
from emdesign.model.curves import Reals, describe
from emdesign.model.layout import OUTSIDE, PERIODIC, Layout


def lorentz_density(layout: Layout, J: Reals, B: Reals) -> Reals:
    sense = -1 if layout.axisymmetric else 1  # (r, z, φ) is left-handed
    return np.asarray((np.array([-B[1], B[0]]) * (sense * J.conj())).real)


def force_density(operators: Operators, J: Reals, B: Reals, body: list[int]) -> Reals:
    """A density whose integral and moment are the force and torque on the regions `body`."""
    mesh, layout = operators.mesh, operators.mesh.layout
    in_body = np.isin(mesh.topology.regions, body)
    weight = _weight(mesh, in_body, body, np.unique(mesh.topology.regions[J.any(axis=0)]).tolist())
    g, curl = operators.values(weight), operators.curl(weight)
    if layout.axisymmetric:
        curl[1] -= g / operators.x
    gradient = np.array([-curl[1], curl[0]]) * (-1 if layout.axisymmetric else 1)
    stress = ((B.conj() * (B * gradient).sum(axis=0)).real - gradient * dot(B, B) / 2) / MU0
    lorentz = lorentz_density(layout, J, B)
    # The stress counts the share g of the force on each current; the body's count in full.
    by_stress = (in_body - g) * lorentz - stress
    if any(layout.regions[index].material.is_magnetic for index in body):
        return np.asarray(by_stress)
    if (_corners_of(mesh, in_body) & _on_rim(mesh, periodic=True)).any():
        return in_body * lorentz  # the stress would miss the edge that the body lies on
    # J × B alone is exact too. Each way errs in proportion to the terms that cancel in it: a thin
    # wire's own field in the one, a nearby magnet's in the other. So the smaller terms count more.
    ways = np.array([by_stress, in_body * lorentz])
    errors = (abs(ways) * operators.volumes).sum(axis=(1, 2, 3)) ** 2
    return np.tensordot(errors[::-1] / (errors.sum() or 1), ways, 1)


def _weight(mesh: Mesh, in_body: NDArray[np.bool_], body: list[int], currents: list[int]) -> Reals:
    layout, regions = mesh.layout, mesh.topology.regions
    magnetic = np.array([region.material.is_magnetic for region in layout.regions])[regions]
    moving, resting = (_corners_of(mesh, side & magnetic) for side in (in_body, ~in_body))
    if (touching := moving & resting).any():
        raise GeometryError(
            f"the force on {layout.regions[body[0]].name!r} is undefined, as it touches other "
            f"magnetic material at {describe(mesh.nodes[touching.argmax()])}; leave an air gap"
        )
    # Currents go with their side, so that their own fields cancel; but a region that touches the
    # other side stretches, or g would fall to zero within a single layer of elements.
    for index in dict.fromkeys([*body, *currents]):
        corners = _corners_of(mesh, regions == index)
        own, other = (moving, resting) if index in body else (resting, moving)
        if not (corners & other).any():
            own |= corners
    resting |= _on_rim(mesh, periodic=False) & ~moving
    wires = [pin.vertex for pin in layout.pins]
    resting[wires] = ~moving[wires]
    weight = _harmonic(mesh, moving, resting)
    if layout.conditions & PERIODIC:  # so that the stresses on the two sides cancel
        return np.asarray(tie_matrix(mesh, np.empty(0, dtype=np.intp), signed=False) @ weight)
    return weight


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
        g[free] = symmetric_solver(laplacian[free][:, free])(-(laplacian @ g)[free])
    return np.concatenate([g, g[mesh.topology.sides].mean(axis=0)])


def _on_rim(mesh: Mesh, periodic: bool) -> NDArray[np.bool_]:
    """The corners on the rotor's circle and the outer edge, less the axis."""
    layout, marked = mesh.layout, np.zeros(mesh.topology.corner_count, dtype=bool)
    for edge, chain in zip(layout.edges, mesh.topology.chains, strict=True):
        on_axis = layout.axisymmetric and abs(edge.at(0.5).real) < 1e-6 * layout.extent
        is_cut = edge.condition in PERIODIC and not layout.boundaries[edge.boundary].is_horizon
        is_rim = OUTSIDE in (edge.left, edge.right) or edge.condition
        if is_rim and not on_axis and (periodic or not is_cut):
            marked[chain[::2]] = True
    return marked
