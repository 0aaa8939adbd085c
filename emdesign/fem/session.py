"""The fast path: solving a model by moving the mesh of a solved one and starting from its field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from emdesign.fem.eddy_currents import EddyCurrents
from emdesign.fem.magnetostatics import Magnetostatics
from emdesign.fem.newton import find_equilibrium
from emdesign.fem.operators import Operators
from emdesign.fem.space import Factor, Space
from emdesign.mesh.mesh import Mesh
from emdesign.mesh.template import Template
from emdesign.model.curves import Reals
from emdesign.model.layout import Layout


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A solved problem. Nothing changes it, so any number of later solves can start from it."""

    problem: Magnetostatics
    potential: Reals
    template: Template
    exact_factor: Factor | None
    """That of a linear problem, if its solve made one."""

    @cached_property
    def factor(self) -> Factor:
        return self.exact_factor or self.problem.factor(self.problem.state(self.potential))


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
            template, before = near.template, near.problem.operators
            if template.refine == refine and (mesh := template.fit(layout)) is not None:
                self.used_anchor |= near in counterpart
                problem = _problem(mesh, before.space)
                # At another angle, the rotor is tied to other nodes than the factor knows of.
                has_turned = layout.rotor and _turn(layout, before.mesh.layout) > 1e-4
                result = find_equilibrium(
                    problem, near.potential, None if has_turned else near.factor
                )
                break
        else:
            self.new_meshes += 1
            template = Template(layout, refine)
            problem = _problem(template.mesh, Space(template.mesh))
            result = find_equilibrium(problem)
        self.steps += result.steps
        self.factorisations += result.factorisations
        exact = result.factor if problem.medium.is_linear and result.factorisations else None
        self.solved.append(Equilibrium(problem, result.potential, template, exact))
        return self.solved[-1]


def _problem(mesh: Mesh, space: Space) -> Magnetostatics:
    kind = EddyCurrents if mesh.layout.has_eddy_currents else Magnetostatics
    return kind(Operators(mesh, space))


def _turn(layout: Layout, before: Layout) -> float:
    return abs(layout.rotor.angle - before.rotor.angle) if layout.rotor and before.rotor else 0.0
