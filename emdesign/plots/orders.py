"""A figure of the discretization error against the level of mesh refinement."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from emdesign.plots.palette import FAINT
from emdesign.plots.style import chart


def orders_figure(errors: Mapping[str, Sequence[float]]) -> Figure:
    """Plot the relative errors of each named case, which are listed from refinement level 0."""
    figure, axes = chart("Convergence to closed-form solutions")
    levels = np.arange(max(map(len, errors.values())))
    for (name, row), marker in zip(errors.items(), "os^Dv", strict=False):
        axes.semilogy(levels, row, marker=marker, label=name)
    top = 3 * max(row[0] for row in errors.values())
    axes.semilogy(levels, top / 16.0**levels, "--", color=FAINT, label="fourth order")
    axes.set(
        xticks=levels, xlabel="refine (each level halves the element size)", ylabel="relative error"
    )
    axes.legend(frameon=False)
    return figure
