"""Solving layouts in turn, with a morphed mesh and a warm start wherever an earlier solve suits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emdesign._types import Reals
from emdesign.errors import ConvergenceError
from emdesign.fem.dofs import DofMap, Factor
from emdesign.fem.newton import STEP_TOLERANCE, TOLERANCE, NewtonResult, newton_solve
from emdesign.mesh.mesh import Mesh
from emdesign.mesh.reference import ReferenceMesh, Resolution
from emdesign.mesh.subdivision import Halvings
from emdesign.model.layout import Layout
from emdesign.physics.problem import Problem
from emdesign.physics.registry import discretize, problem_type

# A finite-difference step widens the limits on mesh distortion by this factor. A design that is
# just within the limits then keeps its mesh for the step.
_QUALITY_SLACK = 1.2
# A failed morph costs about a tenth of a new mesh, so at most this many meshes are tried.
_MAX_CANDIDATES = 4
# Newton's method may leave this fraction of the error that a mesh is made for (heuristic).
_ITERATION_SHARE = 0.01
# Two solves resemble each other if their potentials differ by less than this fraction (heuristic).
_SIMILAR = 0.4


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A mesh and a potential from which a solve can start. Any number of solves may share it.

    Attributes:
        reference_mesh: The mesh that is morphed onto the layout to solve.
        dof_map: The degrees of freedom of that mesh.
        potential: The values at the nodes.
    """

    reference_mesh: ReferenceMesh
    dof_map: DofMap
    potential: Reals

    @property
    def mesh(self) -> Mesh:
        """The mesh to which the potential belongs, or one close to it."""
        return self.reference_mesh.mesh

    def factor_for(self, problem: Problem) -> Factor | None:
        """Return a factor that approximates the tangent of a problem, if there is one."""
        return None


@dataclass(frozen=True, eq=False)
class SolvedState(WarmStart):
    """A solved problem.

    Attributes:
        problem: The discretized equation.
        exact_factor: The factor of a linear problem, if its solve made one.
    """

    problem: Problem
    exact_factor: Factor | None

    @property
    def mesh(self) -> Mesh:
        """The morphed mesh on which the problem was solved."""
        return self.problem.operators.mesh

    def factor_for(self, problem: Problem) -> Factor | None:
        """Return the factor of the tangent at this solution, if it suits another problem."""
        return self._factor if problem.can_use_factor_of(self.problem) else None

    def tangent_factor(self) -> Factor:
        """Return the factor of the tangent at the solution, without keeping a new one."""
        known: Factor | None = self.exact_factor or vars(self).get("_factor")
        return known or self.problem.factor(self.problem.state(self.potential))

    @cached_property
    def _factor(self) -> Factor:
        return self.tangent_factor()


class Session:
    """The solves of one design.

    The nth solve starts from the nth solve of the anchor design. If that mesh cannot be morphed to
    fit, it starts from an earlier solve of either design, and failing that from a new mesh. The
    results therefore depend only on the design and its anchor.

    Args:
        anchor: The solves of a nearby design, or of the same design on other meshes.
        precise: Whether the solves are for finite differences. They then converge further, and keep
            the anchor's mesh even if its distortion has just passed the limit.
    """

    def __init__(self, anchor: Sequence[WarmStart] = (), precise: bool = False) -> None:
        self._anchor = anchor
        self._precise = precise
        self.solved: list[SolvedState] = []
        self.new_meshes = 0
        self.used_anchor = False
        self.steps = 0
        self.factorisations = 0

    def solve_near(self, layout: Layout, resolution: Resolution) -> SolvedState | None:
        """Solve a layout on the mesh of an earlier solve, or return None if none fits."""
        slack = _QUALITY_SLACK if self._precise else 1.0
        for near in self._candidates(resolution):
            if (mesh := near.reference_mesh.fit(layout, slack)) is not None:
                self.used_anchor |= near in self._anchor
                return self._solve_from(near, mesh)
        return None

    def is_from_anchor(self, solved: SolvedState) -> bool:
        """Return whether a solve has the mesh of the anchor's solve at the present position."""
        counterpart = self._anchor[len(self.solved) : len(self.solved) + 1]
        return any(near.reference_mesh is solved.reference_mesh for near in counterpart)

    def solve_afresh(self, layout: Layout, resolution: Resolution) -> SolvedState:
        """Solve a layout on a new mesh."""
        self.new_meshes += 1
        reference = ReferenceMesh(layout, resolution)
        problem = discretize(reference.mesh)
        tolerance = self._tolerance(reference)
        return self._counted(reference, problem, newton_solve(problem, tolerance=tolerance))

    def solve_again(self, layout: Layout, start: WarmStart) -> SolvedState:
        """Solve a layout on a refined copy of the mesh on which it was solved before."""
        mesh = start.reference_mesh.fit(layout, _QUALITY_SLACK if self._precise else 1.0)
        assert mesh is not None  # The same generated mesh has fitted this layout before.
        return self._solve_from(start, mesh)

    def count_work_of(self, sessions: Sequence["Session"]) -> None:
        """Count the work of all the sessions that adapted this one's meshes, itself among them."""
        self.new_meshes, self.used_anchor = sessions[0].new_meshes, False
        self.steps = sum(session.steps for session in sessions)
        self.factorisations = sum(session.factorisations for session in sessions)

    def _candidates(self, resolution: Resolution) -> list[WarmStart]:
        """Return one earlier solve for each of a few meshes, the most promising first."""
        counterpart = self._anchor[len(self.solved) : len(self.solved) + 1]
        by_mesh: dict[ReferenceMesh, WarmStart] = {}
        for near in (*counterpart, *reversed(self.solved), *self._anchor):
            if near.reference_mesh.resolution == resolution:
                by_mesh.setdefault(near.reference_mesh, near)
            if len(by_mesh) == _MAX_CANDIDATES:
                break
        return list(by_mesh.values())

    def _predicted(self, start: WarmStart) -> Reals:
        """Return the initial guess for Newton's method.

        It is the potential of `start`. If this solve resembles the previous one, as a rotor's
        positions do, the previous solution's difference from its own warm start is added.
        """
        position, potential = len(self.solved), start.potential
        if not (0 < position < len(self._anchor) and start is self._anchor[position]):
            return potential
        before, solved = self._anchor[position - 1], self.solved[-1]
        if not before.reference_mesh is solved.reference_mesh is start.reference_mesh:
            return potential
        if np.linalg.norm(potential - before.potential) >= _SIMILAR * np.linalg.norm(potential):
            return potential
        return potential + (solved.potential - before.potential)

    def _solve_from(self, start: WarmStart, mesh: Mesh) -> SolvedState:
        problem, tolerance = discretize(mesh, start.dof_map), self._tolerance(start.reference_mesh)
        try:
            result = newton_solve(
                problem, self._predicted(start), start.factor_for(problem), tolerance
            )
        except ConvergenceError:  # With eddy currents, a distant start can be worse than zero.
            result = newton_solve(problem, tolerance=tolerance)
        return self._counted(start.reference_mesh, problem, result)

    def _tolerance(self, reference: ReferenceMesh) -> float:
        if self._precise:
            return STEP_TOLERANCE
        tolerance = iteration_tolerance(reference.resolution.accuracy)
        # A looser tolerance would add noise to the differences between neighbouring designs.
        is_morphed = self._anchor and isinstance(self._anchor[0], SolvedState)
        return min(tolerance, TOLERANCE) if is_morphed else tolerance

    def _counted(
        self, reference: ReferenceMesh, problem: Problem, result: NewtonResult
    ) -> SolvedState:
        self.steps += result.steps
        self.factorisations += result.factorisations
        exact = result.factor if problem.is_linear and result.factorisations else None
        return SolvedState(reference, problem.operators.dof_map, result.potential, problem, exact)


def iteration_tolerance(accuracy: float | None) -> float:
    """Return the relative error at which Newton's method stops, for a mesh of this accuracy."""
    return max(STEP_TOLERANCE, _ITERATION_SHARE * accuracy) if accuracy else TOLERANCE


def refined_starts(
    solves: Sequence[WarmStart], halvings: Halvings, levels: int = 0
) -> list[WarmStart]:
    """Refine the reference mesh that some solves share, and interpolate their potentials onto it.

    The new mesh counts as refined uniformly by `levels` more.
    """
    coarse = solves[0].reference_mesh
    reference, transfer = coarse.refined(halvings, levels)
    interpolation = transfer.matrix(coarse.mesh.topology, reference.mesh.topology)
    dof_map = problem_type(reference.mesh.layout).make_dof_map(reference.mesh)
    return [WarmStart(reference, dof_map, interpolation @ solved.potential) for solved in solves]
