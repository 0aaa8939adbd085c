"""Converting a device's outputs into the objectives and constraint values that optimizers rank."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from emdesign.errors import resolve_name
from emdesign.optimizers import Outcome
from emdesign.optimizers.auto.merits import shortfall
from emdesign.optimizers.interface import Goal, total_violation
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.series import Scalarization
from emdesign.runs.records import Evaluation
from emdesign.runs.spec.study import Definition
from emdesign.runs.spec.tables import Objective

STATISTICS = ("lowest", "highest", "mean")
# The number of evaluations held in memory at once while a Pareto front is found.
_CHUNK = 2000
# These heuristic limits on the designs that are reported from a front, and from a sweep without
# objectives, bound the cost of verification.
_MAX_REPORTED = 50
_SPOT_CHECKS = 5


class Axis(NamedTuple):
    """An objective as the user reads it. The optimizer minimizes `sign` times its value."""

    label: str
    sign: int


class Objectives:
    """The objectives and constraints of a study.

    Each "minimize" and "maximize" is one objective, and all fuzzy goals together make one more.
    With a series of weights, each goal is an objective of its own. Unless `nominal` is set, a
    robust study reads outputs such as "lowest torque" in place of "torque".

    Attributes:
        statistics: The robust outputs that are read, as pairs such as ("lowest", "torque").
        mergers: For each set of weights in a series, the function that sums the goals.
        axes: The label and the sign of each objective.
        count: The number of objectives.
        has_shortfall: Whether the last objective is the combined shortfall from the fuzzy goals.
        goals: The fuzzy goals as the optimizer sees them.
    """

    def __init__(self, definition: Definition, *, nominal: bool = False) -> None:
        robust = None if nominal else definition.optimizer.robust
        self.statistics: list[tuple[str, str]] = []

        def read(name: str, sign: int) -> str:
            """Return the output to read, where a larger `sign` times the named output is worse."""
            if robust is None:
                return name
            kind = "mean" if robust == "mean" else "highest" if sign > 0 else "lowest"
            self.statistics.append((kind, name))
            return f"{kind} {name}"

        self._tables = definition.objectives
        tables = self._tables.items()
        self._sources = {
            name: list(dict.fromkeys(read(name, sign) for sign in _worse_directions(objective)))
            for name, objective in tables
        }
        self._signs = {
            self._sources[n][0]: _worse_directions(o)[0] for n, o in tables if o.direction
        }
        self._goals = {name: goal for name, goal in tables if goal.direction is None}
        self._limits = [
            (read(name, sign), sign, limit)
            for name, constraint in definition.constraints.items()
            for sign, limit in ((-1, constraint.min), (1, constraint.max))
            if limit is not None
        ]
        goals = list(self._goals.values())
        length = max((len(goal.weights or ()) for goal in goals), default=0)
        self._merged = partial(_shortfall, goals, [goal.weight for goal in goals])
        self.mergers: list[Scalarization] = [
            partial(_shortfall, goals, [g.weights[k] if g.weights else g.weight for g in goals])
            for k in range(length)
        ]
        self.axes = [Axis(name, sign) for name, sign in self._signs.items()]
        if self.mergers:
            self.axes += [_axis(self._sources[name], goal) for name, goal in self._goals.items()]
        elif goals:
            self.axes.append(Axis("shortfall from the goals", 1))
        self.count = len(self.axes)
        self.has_shortfall = bool(goals) and not self.mergers
        self.goals = [Goal(g.weight, g.target is not None, g.weights or ()) for g in goals]

    def outcome(self, outputs: Mapping[str, float]) -> Outcome:
        """Return the outcome of a design, whose outputs are empty if it failed.

        An InputError is raised if only some of the needed outputs are missing.
        """
        if not outputs:
            return Outcome()
        values = [sign * _output(outputs, name) for name, sign in self._signs.items()]
        goals = self._goals.values()
        worst = [
            max((_output(outputs, source) for source in self._sources[name]), key=goal.cost)
            for name, goal in self._goals.items()
        ]
        if costs := list(map(Objective.cost, goals, worst)):
            values += costs if self.mergers else [self._merged(costs)]
        constraint_values, deviations = (
            tuple(self.constraint_values(outputs)),
            tuple(map(_deviation, goals, worst)),
        )
        return Outcome(
            tuple(values), total_violation(constraint_values), constraint_values, deviations
        )

    def best_evaluations(self, evaluations: Iterable[Evaluation]) -> list[int]:
        """Return the number of the best evaluation, or the numbers of a Pareto front.

        Without objectives, a few evaluations are spread over the sweep. They are feasible if any
        evaluation is.
        """
        solved = (evaluation for evaluation in evaluations if evaluation.ok)
        if not self.count:
            tried = [(e.number, bool(self.violations(e.outputs))) for e in solved]
            kept = [number for number, breaks in tried if not breaks] or [n for n, _ in tried[:1]]
            places = np.linspace(0, len(kept) - 1, min(len(kept), _SPOT_CHECKS))
            return [kept[round(place)] for place in places]
        front = None
        while chunk := list(islice(solved, _CHUNK)):
            outcomes = [self.outcome(evaluation.outputs) for evaluation in chunk]
            numbers = np.array([[evaluation.number] for evaluation in chunk], dtype=np.float64)
            population = Population.of(numbers, numbers, outcomes, self.count)
            front = pareto.front(population if front is None else front + population)
        if front is None:
            return []
        front = front.best()
        every_nth = -(-len(front) // _MAX_REPORTED)
        return [int(number) for number in front.designs[::every_nth, 0]]

    def by_output(self, outputs: Mapping[str, float]) -> dict[str, Objective]:
        """Return the objectives under the names of the outputs that they read."""
        return {
            resolve_name(source, outputs, "output"): self._tables[name]
            for name, sources in self._sources.items()
            for source in sources
        }

    def limits(self, outputs: Mapping[str, float]) -> list[tuple[str, int, float]]:
        """Return each limit as the output's name, +1 for `max` or -1 for `min`, and its value."""
        return [(resolve_name(n, outputs, "output"), sign, x) for n, sign, x in self._limits]

    def constraint_values(self, outputs: Mapping[str, float]) -> list[float]:
        """Return each limit's violation relative to the limit, or infinity for a failed design."""
        return [
            sign * (_output(outputs, name) - limit) / (abs(limit) or 1) if outputs else math.inf
            for name, sign, limit in self._limits
        ]

    def violations(self, outputs: Mapping[str, float]) -> dict[str, float]:
        """Return the relative violation of each constraint that is not met."""
        values = zip(self._limits, self.constraint_values(outputs), strict=True)
        return {name: value for (name, _, _), value in values if value > 0}


def _output(outputs: Mapping[str, float], name: str) -> float:
    return outputs[name if name in outputs else resolve_name(name, outputs, "output")]


def _worse_directions(objective: Objective) -> tuple[int, ...]:
    """Return the signs of the changes in an output that make this objective worse."""
    if objective.target is not None:
        return -1, 1
    return (-1,) if objective.direction == "maximize" or objective.at_least is not None else (1,)


def _axis(sources: Sequence[str], goal: Objective) -> Axis:
    name = " or ".join(sources)
    if goal.target is not None:
        return Axis(f"distance of {name} from {goal.target:g}", 1)
    return Axis(name, 1 if goal.at_least is None else -1)


def _deviation(goal: Objective, value: float) -> float:
    """Return the signed distance from a goal, in multiples of its `within`."""
    level = goal.target or goal.at_most or goal.at_least or 0.0
    return (value - level if goal.at_least is None else level - value) / (goal.within or 1.0)


def _shortfall(
    goals: Sequence[Objective], weights: Sequence[float], costs: Sequence[float]
) -> float:
    """Return Σ w (1 - μ), where the membership μ = exp(-k d²) is 0.9 at a distance of `within`."""
    total = 0.0
    for goal, weight, cost in zip(goals, weights, costs, strict=True):
        met_at = goal.at_most or -(goal.at_least or 0.0)
        total += weight * shortfall(max(0.0, cost - met_at) / (goal.within or 1.0))
    return total
