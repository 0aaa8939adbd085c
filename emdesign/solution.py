"""Solving a model, and the solution with its figures and files."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from emdesign.fields import recording
from emdesign.fields.field import Field
from emdesign.fields.snapshot import take_snapshot
from emdesign.model.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Field):
    """The field of a solved model.

    Points are given in the model's unit, as numbers or as arrays that broadcast together. Results
    are in SI units, for the part that is modelled. A method that takes names of regions sums over
    them, or over the whole model if given none.
    """

    def plot(self, file: str | os.PathLike[str] | None = None, *, mesh: bool = False) -> Figure:
        """A map of |B| with flux lines, and the mesh if asked for; saved if `file` is given."""
        from emdesign.plots.field_map import field_figure
        from emdesign.plots.style import save

        figure = field_figure(take_snapshot(self), mesh=mesh)
        if file is not None:
            save(figure, file)
        return figure

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the fields as .vtu, the mesh as .msh, or the outlines as .dxf."""
        from emdesign.formats import write_design

        write_design(take_snapshot(self), file)


def solve(model: Model, *, refine: int = 0, show: bool = False) -> Solution:
    """Mesh and solve a model. Inside a study, this moves a nearby design's mesh instead.

    Args:
        model: What to solve.
        refine: Each level halves the size of the elements.
        show: In a device that solves several times, marks this solution as the one for figures.
    """
    return recording.solve(model, Solution, refine, show)
