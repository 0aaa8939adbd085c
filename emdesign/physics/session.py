"""The fast path: solving a model by moving the mesh of a solved one and starting from its field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from emdesign._types import Reals
from emdesign.errors import ConvergenceError
from emdesign.fem.dofs import DofMap, Factor
from emdesign.fem.newton import STEP_TOLERANCE, TOLERANCE, NewtonResult, newton_solve
from emdesign.fem.operators import Operators
from emdesign.mesh.mesh import Mesh
from emdesign.mesh.reference import ReferenceMesh
from emdesign.model.layout import Layout
from emdesign.physics.eddy_currents import EddyCurrents
from emdesign.physics.magnetostatics import Magnetostatics

_SLACK = 1.2


@dataclass(frozen=True, eq=False)
class SolvedState:
    """A solved problem. Nothing changes it, so any number of later solves can start from it."""

    problem: Magnetostatics
    potential: Reals
    reference_mesh: ReferenceMesh
    exact_factor: Factor | None
    """That of a linear problem, if its solve made one."""

    @cached_property
    def factor(self) -> Factor:
        return self.exact_factor or self.problem.factor(self.problem.state(self.potential))


class Session:
    """The solves of one design, each started from the matching solve of an anchor design.

    A solve that the anchor cannot serve starts from the one before it, and failing that from a new
    mesh. The results thus depend on the design and the anchor, and on nothing else.

    A `precise` session is for tiny steps: it converges further, and keeps the anchor's mesh even
    where its quality has just fallen below the limit.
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
        refine += self._refine
        tolerance, slack = (STEP_TOLERANCE, _SLACK) if self._precise else (TOLERANCE, 1.0)
        counterpart = self._anchor[len(self.solved) : len(self.solved) + 1]
        for near in (*counterpart, *self.solved[-1:]):
            reference_mesh, before = near.reference_mesh, near.problem.operators
            if (
                reference_mesh.refine == refine
                and (mesh := reference_mesh.fit(layout, slack)) is not None
            ):
                self.used_anchor |= near in counterpart
                problem = _problem(mesh, before.dof_map)
                result = _from_near(problem, near, tolerance)
                break
        else:
            self.new_meshes += 1
            reference_mesh = ReferenceMesh(layout, refine)
            problem = _problem(reference_mesh.mesh, DofMap(reference_mesh.mesh))
            result = newton_solve(problem, tolerance=tolerance)
        self.steps += result.steps
        self.factorisations += result.factorisations
        exact = result.factor if problem.materials.is_linear and result.factorisations else None
        self.solved.append(SolvedState(problem, result.potential, reference_mesh, exact))
        return self.solved[-1]


def _problem(mesh: Mesh, dof_map: DofMap) -> Magnetostatics:
    kind = EddyCurrents if mesh.layout.has_eddy_currents else Magnetostatics
    return kind(Operators(mesh, dof_map))


def _from_near(problem: Magnetostatics, near: SolvedState, tolerance: float) -> NewtonResult:
    try:
        factor = near.factor if _is_alike(problem, near.problem) else None
        return newton_solve(problem, near.potential, factor, tolerance)
    except ConvergenceError:  # with eddy currents, a far start can be worse than none
        return newton_solve(problem, tolerance=tolerance)


def _is_alike(problem: Magnetostatics, other: Magnetostatics) -> bool:
    """Whether one's factor can serve the other. A far stiffer one would feign convergence."""
    rotor, before = (each.operators.mesh.layout.rotor for each in (problem, other))
    if rotor and before and abs(rotor.angle + rotor.slip - before.angle - before.slip) > 1e-4:
        return False  # it is tied to other nodes
    laws = zip(problem.materials.laws, other.materials.laws, strict=True)
    return all(0.01 < abs(new.reluctivity / old.reluctivity) < 100 for new, old in laws)
