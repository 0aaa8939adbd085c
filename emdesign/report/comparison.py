"""The convergence of several optimizers, as the median and quartiles of their runs."""

from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from emdesign.optimizers.space import Array
from emdesign.plots.palette import ACCENT, INK
from emdesign.plots.style import chart, escape_math, save
from emdesign.runs.comparison.runner import Comparison, quantile

FILE_NAME = "comparison.png"
_COLOURS = ACCENT, "#1f6fb2", "#e08b00", "#1a9270", "#8456b8", INK
_DASHES = "-", "--", ":"


def write_comparison(comparison: Comparison) -> None:
    """Save the comparison's figure in its folder."""
    save(comparison_figure(comparison), comparison.directory / FILE_NAME)


def comparison_figure(comparison: Comparison) -> Figure:
    """Plot each optimizer's median as a line, and its interquartile range as a band."""
    seeds = len(comparison.standings[0].runs)
    shown = f"median and quartiles of {seeds} seeds" if seeds > 1 else "one seed"
    figure, axes = chart(f"{comparison.name}: {shown}")
    spent, drawn = comparison._scores.spent, []
    for standing, (dashes, colour) in zip(comparison.standings, cycle(product(_DASHES, _COLOURS))):
        curves = comparison._curves[standing.optimizer]
        bands = np.array([quantile(curves, fraction) for fraction in (0.25, 0.5, 0.75)])
        bands[np.isinf(bands)] = np.nan
        axes.fill_between(spent, bands[0], bands[2], step="post", color=colour, alpha=0.15, lw=0)
        axes.step(spent, bands[1], dashes, where="post", color=colour, label=standing.optimizer)
        drawn.append(bands[np.isfinite(bands)])
    if not any(standing.feasible for standing in comparison.standings):
        note = "no design met the constraints"
        axes.text(0.5, 0.5, note, ha="center", color=INK, transform=axes.transAxes)
        axes.set(xlim=(0, comparison.budget), yticks=[])
    _scale_axes(axes, np.concatenate(drawn) if comparison._scores.sign > 0 else np.empty(0))
    axes.set(xlabel="evaluations", ylabel=escape_math(comparison.measure))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _scale_axes(axes: Axes, values: Array) -> None:
    """Use integer ticks for evaluations, and a log scale if positive values span a decade."""
    if len(values) and values.min() > 0 and (ratio := values.max() / values.min()) > 10:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 1000 else (1,)))
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
