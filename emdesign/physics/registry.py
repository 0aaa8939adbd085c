"""The choice of the equation that a layout calls for. A new physics is added here."""

from emdesign.fem.dofs import DofMap
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import Layout
from emdesign.model.physics import CONDUCTION, MAGNETICS, Physics
from emdesign.physics.conduction import Conduction
from emdesign.physics.eddy_currents import EddyCurrents
from emdesign.physics.magnetostatics import Magnetostatics
from emdesign.physics.problem import Problem

_STEADY: dict[Physics, type[Problem]] = {MAGNETICS: Magnetostatics, CONDUCTION: Conduction}


def problem_type(layout: Layout) -> type[Problem]:
    """Return the class of the problem that a layout poses."""
    return EddyCurrents if layout.has_eddy_currents else _STEADY[layout.physics]


def discretize(mesh: Mesh, dof_map: DofMap | None = None) -> Problem:
    """Return the problem of a mesh's layout. A morphed mesh passes the `dof_map` that it shares."""
    kind = problem_type(mesh.layout)
    return kind(kind.operators_type(mesh, dof_map or kind.make_dof_map(mesh)))
