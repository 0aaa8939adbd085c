"""Solving layouts in turn, with a morphed mesh and a warm start wherever an earlier solve suits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from emdesign._types import Reals
from emdesign.errors import ConvergenceError
from emdesign.fem.dofs import Factor
from emdesign.fem.newton import STEP_TOLERANCE, TOLERANCE, NewtonResult, newton_solve
from emdesign.mesh.reference import ReferenceMesh
from emdesign.model.layout import Layout
from emdesign.physics.problem import Problem
from emdesign.physics.registry import discretize

# A finite-difference step widens the limits on mesh distortion by this factor. A design that is
# just within the limits then keeps its mesh for the step.
_QUALITY_SLACK = 1.2


@dataclass(frozen=True, eq=False)
class SolvedState:
    """A solved problem. It is immutable, so any number of later solves can start from it.

    Attributes:
        problem: The discretized equation.
        potential: The solution at the nodes.
        reference_mesh: The mesh from which this problem's mesh was morphed.
        exact_factor: The factor of a linear problem, if its solve made one.
    """

    problem: Problem
    potential: Reals
    reference_mesh: ReferenceMesh
    exact_factor: Factor | None

    @cached_property
    def factor(self) -> Factor:
        """The factor of the tangent at the solution."""
        return self.exact_factor or self.problem.factor(self.problem.state(self.potential))


class Session:
    """The solves of one design.

    The nth solve starts from the nth solve of the anchor design. If that mesh cannot be morphed to
    fit, it starts from the previous solve, and failing that from a new mesh. The results therefore
    depend only on the design and its anchor.

    Args:
        anchor: The solves of a nearby design.
        refine: The levels of refinement that are added to those of each solve.
        precise: Whether the solves are for finite differences. They then converge further, and keep
            the anchor's mesh even if its distortion has just passed the limit.
    """

    def __init__(
        self, anchor: Sequence[SolvedState] = (), refine: int = 0, precise: bool = False
    ) -> None:
        self._anchor = anchor
        self._precise = precise
        self._refine = refine
        self.solved: list[SolvedState] = []
        self.new_meshes = 0
        self.used_anchor = False
        self.steps = 0
        self.factorisations = 0

    def solve(self, layout: Layout, refine: int = 0) -> SolvedState:
        """Mesh and solve a layout, and add the result to `solved`."""
        refine += self._refine
        tolerance, slack = (STEP_TOLERANCE, _QUALITY_SLACK) if self._precise else (TOLERANCE, 1.0)
        counterpart = self._anchor[len(self.solved) : len(self.solved) + 1]
        for near in (*counterpart, *self.solved[-1:]):
            reference = near.reference_mesh
            if reference.refine == refine and (mesh := reference.fit(layout, slack)) is not None:
                self.used_anchor |= near in counterpart
                problem = discretize(mesh, near.problem.operators.dof_map)
                result = _warm_start(problem, near, tolerance)
                break
        else:
            self.new_meshes += 1
            reference = ReferenceMesh(layout, refine)
            problem = discretize(reference.mesh)
            result = newton_solve(problem, tolerance=tolerance)
        self.steps += result.steps
        self.factorisations += result.factorisations
        exact = result.factor if problem.is_linear and result.factorisations else None
        self.solved.append(SolvedState(problem, result.potential, reference, exact))
        return self.solved[-1]


def _warm_start(problem: Problem, near: SolvedState, tolerance: float) -> NewtonResult:
    try:
        factor = near.factor if problem.can_use_factor_of(near.problem) else None
        return newton_solve(problem, near.potential, factor, tolerance)
    except ConvergenceError:  # With eddy currents, a distant start can be worse than zero.
        return newton_solve(problem, tolerance=tolerance)
