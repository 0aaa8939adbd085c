"""Solving a model, and the solutions with their figures and files."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, overload

from emdesign.fields.conduction import ConductionField
from emdesign.fields.field import Field
from emdesign.fields.magnetic import MagneticField
from emdesign.fields.snapshot import take_snapshot
from emdesign.model.conduction import ConductionModel
from emdesign.model.magnetic import Model
from emdesign.solve_context import context

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Displayable(Field):
    def plot(self, file: str | os.PathLike[str] | None = None, *, mesh: bool = False) -> Figure:
        """A map of the field, with the mesh if asked for; saved if `file` is given."""
        from emdesign.plots.field_map import field_figure
        from emdesign.plots.style import save

        figure = field_figure(take_snapshot(self), mesh=mesh)
        if file is not None:
            save(figure, file)
        return figure

    def _repr_html_(self) -> str:
        from emdesign.report.notebook import solution_html

        return solution_html(self)

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the fields (.vtu), the mesh (.msh), the outlines (.dxf) or the model (.fem)."""
        from emdesign.formats.export import exportable_snapshot, write_design

        write_design(exportable_snapshot(self), file)


class Solution(MagneticField, Displayable):
    """The field of a solved `Model`.

    Points are given in the model's unit, as numbers or as arrays that broadcast together. Results
    are in SI units, for the part that is modelled. A method that takes names of regions sums over
    them, or over the whole model if given none. With a frequency, fields are peak phasors, and
    energies, forces and losses are means over time.
    """


class ConductionSolution(ConductionField, Displayable):
    """The field of a solved `ConductionModel`, with the same conventions as a `Solution`."""


@overload
def solve(model: Model, *, refine: int = 0, show: bool = False) -> Solution: ...
@overload
def solve(model: ConductionModel, *, refine: int = 0, show: bool = False) -> ConductionSolution: ...
def solve(model: Model | ConductionModel, *, refine: int = 0, show: bool = False) -> Displayable:
    """Mesh and solve a model. Inside a study, this moves a nearby design's mesh instead.

    Args:
        model: What to solve.
        refine: Each level halves the size of the elements.
        show: In a device that solves several times, marks this solution as the one for figures.
    """
    kind = ConductionSolution if isinstance(model, ConductionModel) else Solution
    solution = context.solve(model, kind, refine, show)
    if not context.is_in_context():  # a run gathers and shows the warnings itself
        solution._log_warnings()
    return solution
