"""The interface that each physics implements, and that the solver and the fields rely on."""

from abc import ABC, abstractmethod
from typing import ClassVar

from scipy import sparse

from emdesign._types import Indices, Points, Reals
from emdesign.fem.constraints import Constraints
from emdesign.fem.dofs import DofMap, Factor
from emdesign.fem.newton import State
from emdesign.fem.operators import Operators
from emdesign.mesh.mesh import Mesh
from emdesign.physics.exterior import DirichletToNeumann

# The factor of another problem is reused only if no coefficient differs by more than this ratio.
# With a far stiffer factor the steps are so short that Newton's method would seem to converge.
_MAX_COEFFICIENT_RATIO = 100


class Problem(ABC):
    """A field equation, discretized on one mesh.

    It is the `NonlinearSystem` that Newton's method solves.

    Attributes:
        operators_type: The differential operator that gives the derivative of the potential.
        is_symmetric: Whether the tangent matrix is real and symmetric.
        operators: The operators on this problem's mesh.
        constraints: The Dirichlet conditions and the mortar coupling.
        load: The part of the right-hand side that does not depend on the potential.
        exterior: The field outside an open boundary, if the problem has one.
    """

    operators_type: ClassVar[type[Operators]]
    is_symmetric: ClassVar[bool] = True

    operators: Operators
    constraints: Constraints
    load: Reals
    exterior: DirichletToNeumann | None = None

    @abstractmethod
    def __init__(self, operators: Operators) -> None: ...

    @classmethod
    def make_dof_map(cls, mesh: Mesh) -> DofMap:
        """Return the degrees of freedom for a new mesh. Moved copies of the mesh share them."""
        return DofMap(mesh)

    @property
    @abstractmethod
    def is_linear(self) -> bool:
        """Whether the tangent is independent of the potential."""

    @property
    @abstractmethod
    def has_sources(self) -> bool:
        """Whether anything drives a field. Otherwise the potential is zero."""

    @property
    @abstractmethod
    def coefficients(self) -> list[complex]:
        """The material coefficient of each region in a weak field."""

    @abstractmethod
    def state(self, potential: Reals) -> State:
        """Evaluate the materials and the residual at a trial potential."""

    @abstractmethod
    def tangent(self, state: State) -> sparse.csc_array:
        """Return the upper triangle of the constrained tangent matrix."""

    @abstractmethod
    def response(self, regions: Indices, derivative: Reals, points: Points) -> Reals:
        """Apply the material laws, which give H from B or J from E.

        Args:
            regions: The index of the region in which each sample lies, (n,).
            derivative: The derivative of the potential, (2, ..., n).
            points: The places of the samples in metres, (..., n).
        """

    def source(self, potential: Reals, derivative: Reals) -> Reals | None:
        """Return the source density at the quadrature points, or None if the equation has none."""
        return None

    @property
    def reaction(self) -> Reals | None:
        """The factor of the potential in the source's negative, for each element, if it has one."""
        return None

    def factor(self, state: State) -> Factor:
        """Factor the tangent matrix."""
        return self.operators.dof_map.factor(self.tangent(state))

    def solve(self, factor: Factor, load: Reals) -> Reals:
        """Solve with a factor of the tangent, for a load and a result over all nodes."""
        return self.constraints.extend(factor.solve(self.constraints.restrict(load)))

    def can_use_factor_of(self, other: "Problem") -> bool:
        """Return whether the factor of a problem on the same topology approximates this tangent."""
        rotor, before = (each.operators.mesh.layout.rotor for each in (self, other))
        if rotor and before and abs(rotor.angle + rotor.slip - before.angle - before.slip) > 1e-4:
            return False  # The rotor is now coupled to other nodes of the stator.
        pairs = zip(self.coefficients, other.coefficients, strict=True)
        limit = _MAX_COEFFICIENT_RATIO
        return all(1 / limit < abs(new / old) < limit for new, old in pairs)
