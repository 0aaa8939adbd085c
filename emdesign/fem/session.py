"""The fast path: solving a model by moving the mesh of a solved one and starting from its field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from emdesign.fem.magnetostatics import Magnetostatics
from emdesign.fem.newton import minimize_energy
from emdesign.fem.operators import Operators
from emdesign.fem.space import Factor, Space
from emdesign.mesh.generate import generate_mesh
from emdesign.mesh.motion import MeshMover
from emdesign.model.curves import Reals
from emdesign.model.layout import Layout


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A solved problem. Nothing changes it, so any number of later solves can start from it."""

    problem: Magnetostatics
    potential: Reals
    mover: MeshMover
    """Holds the mesh as gmsh made it. Every move starts there, so distortion never builds up."""
    refine: int

    @cached_property
    def factor(self) -> Factor:
        tangent = self.problem.tangent(self.problem.state(self.potential))
        return self.problem.operators.space.factor(tangent)


class Session:
    """The solves of one design, each started from the matching solve of an anchor design.

    A solve that the anchor cannot serve starts from the one before it, and failing that from a new
    mesh. The results thus depend on the design and the anchor, and on nothing else.
    """

    def __init__(self, anchor: Sequence[Equilibrium] = (), refine: int = 0) -> None:
        self._anchor = anchor
        self._refine = refine
        self.solved: list[Equilibrium] = []
        self.new_meshes = 0
        self.used_anchor = False
        self.steps = 0
        self.factorisations = 0

    def solve(self, layout: Layout, refine: int = 0) -> Equilibrium:
        refine += self._refine
        counterpart = self._anchor[len(self.solved) : len(self.solved) + 1]
        for near in (*counterpart, *self.solved[-1:]):
            if near.refine == refine and (mesh := near.mover.move(layout)) is not None:
                self.used_anchor |= near in counterpart
                problem = Magnetostatics(Operators(mesh, near.problem.operators.space))
                result = minimize_energy(problem, near.potential, near.factor)
                mover = near.mover
                break
        else:
            self.new_meshes += 1
            mesh = generate_mesh(layout, refine)
            problem = Magnetostatics(Operators(mesh, Space(mesh)))
            result = minimize_energy(problem)
            mover = MeshMover(mesh)
        self.steps += result.steps
        self.factorisations += result.factorisations
        self.solved.append(Equilibrium(problem, result.potential, mover, refine))
        return self.solved[-1]
