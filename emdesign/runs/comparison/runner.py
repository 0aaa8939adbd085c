"""Running one study with several optimizers, each with several seeds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np

from emdesign.errors import InputError, resolve_name
from emdesign.optimizers.registry import METHODS, PARETO_METHODS
from emdesign.optimizers.space import Array
from emdesign.runs.comparison.scores import Scores, scores
from emdesign.runs.records import Evaluation
from emdesign.runs.results import Run
from emdesign.runs.runner import Resources, prepare_job, run_study
from emdesign.runs.search.loop import Progress
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition, Study

# This limit only catches a mistyped number.
_MAX_SEEDS = 1000
_DEFAULT_OPTIMIZERS = "auto", "one-plus-one-es", "cma-es", "de-rbf", "grsm"


@dataclass(frozen=True)
class Standing:
    """The final scores of one optimizer over its runs, in the unit of the comparison's measure.

    A run that found no feasible design ranks last. A statistic that depends on such a run is None.

    Attributes:
        optimizer: The optimizer's name.
        median: The median score.
        quartiles: The lower and the upper quartile of the scores.
        best: The best score.
        worst: The worst score.
        feasible: The number of runs that found a feasible design.
        runs: One run for each seed.
    """

    optimizer: str
    median: float | None
    quartiles: tuple[float | None, float | None]
    best: float | None
    worst: float | None
    feasible: int
    runs: list[Run] = field(repr=False)


class Comparison:
    """The result of comparing optimizers on one study.

    Attributes:
        directory: The folder that holds the runs.
        name: The study's name.
        budget: The number of evaluations in each run.
        measure: The name of the score: the objective, or the hypervolume if there are several.
        standings: The optimizers' standings, ordered by their median with the best first.
    """

    def __init__(self, directory: Path, runs: Mapping[str, Sequence[Run]], budget: int) -> None:
        all_runs = [run for own in runs.values() for run in own]
        self.directory, self.name, self.budget = directory, all_runs[0].name, budget
        self._scores: Scores = scores(all_runs, budget)
        self.measure, sign = self._scores.label, self._scores.sign
        self._curves = dict(zip(runs, np.split(self._scores.curves, len(runs)), strict=True))
        final_scores = {name: curves[:, -1] for name, curves in self._curves.items()}
        self.standings = [
            _standing(name, final_scores[name], sign, list(runs[name]))
            for name in sorted(
                runs, key=lambda name: sign * float(quantile(final_scores[name], 0.5))
            )
        ]

    def __repr__(self) -> str:
        return f"Comparison({self.measure!r}, {self.standings})"


def planned_runs(
    study: Study, optimizers: Sequence[str], seeds: int, budget: int | None
) -> list[Definition]:
    """Return the definition of each run, having checked all of them against the device."""
    if not isinstance(seeds, Integral) or not 1 <= seeds <= _MAX_SEEDS:
        raise InputError(f"seeds must be a whole number from 1 to {_MAX_SEEDS}, not {seeds!r}")
    own = study._definition.optimizer
    if not optimizers:
        objectives = Objectives(study._definition)
        takes_several = objectives.count > 1 and not objectives.mergers
        optimizers = PARETO_METHODS if takes_several else (own.name, *_DEFAULT_OPTIMIZERS)
    names = [optimizers] if isinstance(optimizers, str) else optimizers
    plan = []
    for name in dict.fromkeys(resolve_name(name, METHODS, "optimizer") for name in names):
        plan += [study._overridden(name, budget, own.seed + count) for count in range(seeds)]
        prepare_job(study, plan[-1])
    return plan


def run_comparison(
    study: Study,
    plan: Sequence[Definition],
    directory: Path,
    progress: Progress,
    resources: Resources,
    open_run: Callable[[Path], Run],
) -> Comparison:
    """Carry out the planned runs, open each with `open_run`, and rank the optimizers."""
    budget = plan[0].budget
    runs: dict[str, list[Run]] = {}

    def report(done: int, counted: int, _: int, best: Evaluation | None) -> None:
        progress(done * budget + min(counted, budget), len(plan) * budget, best)

    for done, definition in enumerate(plan):
        folder = directory / f"{definition.optimizer.name}-seed{definition.optimizer.seed}"
        run_study(study, definition, folder, partial(report, done), resources, brief=True)
        runs.setdefault(definition.optimizer.name, []).append(open_run(folder))
    return Comparison(directory, runs, budget)


def quantile(values: Array, fraction: float) -> Array:
    """Return a quantile along the first axis. Next to an infinity it is infinite, and not NaN."""
    ordered = np.sort(values, axis=0)
    below, remainder = divmod(fraction * (len(values) - 1), 1)
    lower = ordered[int(below)]
    return np.asarray(
        (1 - remainder) * lower + remainder * ordered[int(below) + 1] if remainder else lower
    )


def _standing(optimizer: str, final_scores: Array, sign: int, runs: list[Run]) -> Standing:
    def at(fraction: float) -> float | None:
        return value if np.isfinite(value := float(quantile(final_scores, fraction))) else None

    best, worst = (at(0), at(1))[::sign]
    feasible = int(np.isfinite(final_scores).sum())
    return Standing(optimizer, at(0.5), (at(0.25), at(0.75)), best, worst, feasible, runs)
