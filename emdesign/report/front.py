"""The reported Pareto front among all designs."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.figure import Figure

from emdesign.optimizers.space import Array
from emdesign.plots.style import ACCENT, FAINT, INK, chart, plain
from emdesign.runs.results import Run

_MARGIN = 0.5  # of the front's extent: designs further off are left out of the picture


def front_figure(run: Run) -> Figure:
    """The first two objectives; a third colours the front."""
    objectives = run._objectives
    signs = [axis.sign for axis in objectives.axes]

    def values(outputs: Iterable[Mapping[str, float]]) -> Array:
        rows = [objectives.outcome(one).objectives for one in outputs]
        return np.asarray(np.reshape(rows, (-1, len(signs))) * signs)

    solved = [evaluation.outputs for evaluation in run.evaluations if evaluation.ok]
    is_broken = np.array([bool(objectives.violations(outputs)) for outputs in solved], dtype=bool)
    every, front = values(solved), values(design.outputs for design in run.solutions)

    figure, axes = chart(f"{run.name}: Pareto front")
    if not is_broken.all():
        axes.plot(*every[~is_broken, :2].T, ".", color=FAINT, ms=3, alpha=0.5, label="design")
    if is_broken.any():
        label = "breaks a constraint"
        axes.plot(*every[is_broken, :2].T, "x", color=FAINT, ms=3, alpha=0.5, label=label)
    if len(front):
        x, y = front[:, :2].T
        colours = front[:, 2] if len(signs) > 2 else ACCENT
        dots = axes.scatter(x, y, 22, colours, zorder=3, label=f"front of {len(front)}")
        if len(signs) > 2:
            figure.colorbar(dots, label=plain(objectives.axes[2].label))
    options = run._definition.optimizer.options
    targets = [value for name, value in options.items() if name.casefold() == "target" and value]
    if targets:
        axes.plot(*targets[0][:2], "+", color=INK, ms=10, zorder=4, label="target")
    if run.start is not None:
        start = values([run.start.outputs])
        axes.plot(*start[:, :2].T, "D", color=INK, fillstyle="none", zorder=4, label="start")
        if len(front) > 2:
            shown, every = np.vstack([front, start, *targets]), np.vstack([every, *targets])
            margin = _MARGIN * np.ptp(shown, axis=0)
            low = np.maximum(shown.min(axis=0) - margin, every.min(axis=0)) - margin / 10
            high = np.minimum(shown.max(axis=0) + margin, every.max(axis=0)) + margin / 10
            if margin[:2].all():
                axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel=plain(objectives.axes[0].label), ylabel=plain(objectives.axes[1].label))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
