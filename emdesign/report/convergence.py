"""The objective against the evaluations spent."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from emdesign.optimizers.space import Array
from emdesign.plots.style import ACCENT, FAINT, INK, chart, plain
from emdesign.runs.results import Run
from emdesign.runs.scores import scores


def convergence_figure(run: Run) -> Figure:
    objectives = run._objectives
    if objectives.count > 1:
        return _hypervolume_figure(run)
    name, sign = objectives.axes[0]
    outcomes = [objectives.outcome(e.outputs) for e in run.evaluations]
    spent = np.cumsum([evaluation.counted for evaluation in run.evaluations])
    values = sign * np.array([np.nan if o.failed else o.objectives[0] for o in outcomes])
    feasible = np.array([outcome.feasible for outcome in outcomes])
    failed = np.isnan(values)

    figure, axes = chart(f"{run.name}: convergence")
    if feasible.any():
        axes.plot(spent[feasible], values[feasible], ".", color=FAINT, markersize=4, label="design")
        best = sign * np.fmin.accumulate(np.where(feasible, sign * values, np.nan))
        axes.step(spent, best, where="post", color=ACCENT, linewidth=2, label="best so far")
    if (broken := ~feasible & ~failed).any():
        label = "breaks a constraint"
        axes.plot(spent[broken], values[broken], "x", color=FAINT, markersize=3.5, label=label)
    if failed.any():
        foot, along_foot = np.full(failed.sum(), 0.02), axes.get_xaxis_transform()
        axes.plot(spent[failed], foot, "|", color=INK, transform=along_foot, label="failed")
    has_mesh = any(evaluation.work.solves for evaluation in run.evaluations)
    if has_mesh and run.solutions and (verified := run.solutions[0].verified):
        value = sign * objectives.outcome(verified).objectives[0]
        label = f"on a finer mesh: {value:.4g}"
        axes.plot(spent[-1], value, "o", color=INK, fillstyle="none", markersize=8, label=label)

    scale_axes(axes, values[~failed])
    axes.set(xlabel="evaluations", ylabel=plain(name))
    axes.legend(loc="upper right" if sign > 0 else "lower right", framealpha=0.9, edgecolor="none")
    return figure


def _hypervolume_figure(run: Run) -> Figure:
    score = scores([run], max(sum(evaluation.counted for evaluation in run.evaluations), 1))
    figure, axes = chart(f"{run.name}: convergence")
    axes.step(score.spent, score.curves[0].clip(min=0), where="post", color=ACCENT, linewidth=2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="evaluations", ylabel=score.label)
    return figure


def scale_axes(axes: Axes, values: Array) -> None:
    """Whole evaluations, and a logarithmic scale for positive values that span a decade."""
    if len(values) and values.min() > 0 and (ratio := values.max() / values.min()) > 10:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 1000 else (1,)))
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
