"""The function `solve`, and the solutions that it returns."""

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
    """The methods of a solution that draw it and write it to files."""

    def plot(self, file: str | os.PathLike[str] | None = None, *, mesh: bool = False) -> Figure:
        """Draw a map of the field's magnitude, with flux lines or equipotentials.

        Args:
            file: Where to save the figure. Its suffix chooses the format.
            mesh: Whether to draw the mesh too.

        Returns:
            The matplotlib figure.

        Raises:
            InputError: The file cannot be written.
        """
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
        """Write the solution, its mesh or its geometry to a file.

        Args:
            file: The file to write. The suffix .vtu gives the fields for ParaView, .msh the mesh,
                .dxf, .geo or .step the geometry, and .fem the model for FEMM.

        Raises:
            InputError: The suffix is unknown, the format cannot hold the model, or the file cannot
                be written.
        """
        from emdesign.formats.export import exportable_snapshot, write_design

        write_design(exportable_snapshot(self), file)


class Solution(MagneticField, Displayable):
    """The field of a solved `Model`.

    Points are given in the model's unit, as numbers or as arrays that broadcast together. Results
    are in SI units, for the part of the device that is modelled. A method that takes names of
    regions sums over those regions. In a time-harmonic model, fields are complex peak phasors, and
    energies, forces and losses are means over time.
    """


class ConductionSolution(ConductionField, Displayable):
    """The field of a solved `ConductionModel`, with the same conventions as a `Solution`."""


@overload
def solve(
    model: Model, *, accuracy: float | None = None, refine: int = 0, show: bool = False
) -> Solution: ...
@overload
def solve(
    model: ConductionModel, *, accuracy: float | None = None, refine: int = 0, show: bool = False
) -> ConductionSolution: ...
def solve(
    model: Model | ConductionModel,
    *,
    accuracy: float | None = None,
    refine: int = 0,
    show: bool = False,
) -> Displayable:
    """Mesh and solve a model.

    Within a study, the mesh of a nearby design is morphed instead, and its field is the warm start.

    Args:
        model: The model to solve.
        accuracy: The relative error wanted in energies, flux linkages and losses, between 0 and 1.
            Values at points may be off by ten times that share of the field nearby. By default the
            aim is 0.001, and within a device it is set by what the device asks of the solution.
        refine: The level of refinement, from 0 to 5. Each level halves the size of the elements.
        show: In a device that solves several times, whether figures show this solution.

    Returns:
        A `Solution` for a `Model`, or a `ConductionSolution` for a `ConductionModel`.

    Raises:
        InputError: The model is incomplete or inconsistent, or `accuracy` or `refine` is out of
            range.
        GeometryError: The shapes cannot be meshed, or would need more than `max_elements`.
        ConvergenceError: The nonlinear iteration did not converge.
    """
    kind = ConductionSolution if isinstance(model, ConductionModel) else Solution
    solution = context.solve(model, kind, refine, show, accuracy)
    if not context.is_in_context():  # A run gathers and shows the warnings itself.
        solution._log_warnings()
    return solution
