"""The designs around a reported one, solved on its mesh so that their differences are clean."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from emdesign.runs.records import Evaluation
from emdesign.runs.spec.study import Definition
from emdesign.runs.spec.tables import Variable

Outputs = dict[str, float]
Solve = Callable[[Sequence[Mapping[str, Any]], bool], list[Outputs]]
"""Gives each design's outputs, or none if it fails. It is told whether the steps are tiny."""
Steps = dict[str, list[tuple[Any, Outputs]]]
"""For each variable, other values and the changes that they make in the outputs."""

STEP = 0.05  # of a variable's range
_DIFFERENCE_STEP = 1e-4
_MAX_CHOICES = 6


class Neighbours:
    def __init__(
        self,
        definition: Definition,
        defaults: Mapping[str, Any],
        evaluation: Evaluation,
        solve: Solve,
    ) -> None:
        self._definition, self._design, self._solve = definition, evaluation.parameters, solve
        self._slopes: dict[str, Outputs] = {}
        self.nominal = {**defaults, **definition.settings, **evaluation.parameters}
        self.outputs = evaluation.outputs
        self.ranges = {
            name: (v.min or 0.0, v.max or 0.0)
            for name, v in definition.variables.items()
            if v.size == math.inf
        }
        """Of the continuous variables."""
        self.calls = 0

    def changes(self, moves: Sequence[Mapping[str, Any]], tiny: bool = False) -> list[Outputs]:
        """For each change of parameters, that of the outputs. There is none if the design fails."""
        self.calls += len(moves)
        solved = self._solve([{**self._design, **move} for move in moves], tiny) if moves else []
        return [{n: v - self.outputs[n] for n, v in o.items() if n in self.outputs} for o in solved]

    def slopes(self, names: Iterable[str]) -> dict[str, Outputs]:
        """For each variable, or parameter with a tolerance, the derivatives of the outputs."""
        names = list(names)
        for direction in (1, -1):  # backwards where the design ahead fails
            moves = [
                (name, value)
                for name in names
                if not self._slopes.get(name)
                and (value := self._perturbed(name, direction)) is not None
            ]
            solved = self._complete(
                self.changes([{name: value} for name, value in moves], tiny=True)
            )
            for (name, value), changes in zip(moves, solved, strict=True):
                step = value - self.nominal[name]
                self._slopes[name] = {output: change / step for output, change in changes.items()}
        return {name: self._slopes.get(name, {}) for name in names}

    def steps(self, linear: bool) -> Steps:
        """A step each way in each variable; if `linear`, from the slopes where there are any."""
        slopes = {n: s for n, s in self.slopes(self.ranges if linear else ()).items() if s}
        variables = self._definition.variables
        moves = [(n, x) for n, v in variables.items() for x in _nearby(v, self.nominal[n])]
        solved = iter(self._complete(self.changes([{n: x} for n, x in moves if n not in slopes])))
        steps: Steps = {name: [] for name in variables}
        for name, value in moves:
            if name in slopes:
                step = value - self.nominal[name]
                steps[name].append((value, {n: slope * step for n, slope in slopes[name].items()}))
            else:
                steps[name].append((value, next(solved)))
        return steps

    def unrepeatable(self, steps: Steps, outputs: Iterable[str]) -> list[str]:
        """Those of these outputs that differ when one step in a continuous variable is repeated."""
        for name in self.ranges:
            for value, changes in steps[name]:
                if changes and (again := self._solve([{**self._design, name: value}], False)[0]):
                    return [
                        output
                        for output in outputs
                        if abs(again.get(output, math.nan) - self.outputs[output] - changes[output])
                        > 0.01 * abs(changes[output]) + 1e-6 * abs(self.outputs[output])
                    ]
        return []

    def _complete(self, changes: list[Outputs]) -> list[Outputs]:
        """A design that lacks an output has failed."""
        return [each if len(each) == len(self.outputs) else {} for each in changes]

    def _perturbed(self, name: str, direction: int) -> float | None:
        value: float = self.nominal[name]
        if name in self.ranges:
            low, high = self.ranges[name]
            perturbed = value + direction * _DIFFERENCE_STEP * (high - low)
        else:
            low, high = -math.inf, math.inf
            perturbed = value + direction * _DIFFERENCE_STEP / STEP * self._tolerance(name)
        return perturbed if low <= perturbed <= high and perturbed != value else None

    def _tolerance(self, name: str) -> float:
        return self._definition.tolerances[name].around(self.nominal[name])


def _nearby(variable: Variable, value: Any) -> list[Any]:
    """A step down and up as far as the range allows, or the other choices."""
    if variable.choices:
        return [choice for choice in variable.choices if choice != value][:_MAX_CHOICES]
    low, high = variable.min or 0.0, variable.max or 0.0
    step = STEP * (high - low)
    if variable.integer:
        low, high, step = math.ceil(low), math.floor(high), max(1, round(step))
    ends = max(low, value - step), min(high, value + step)
    return [end for end in ends if abs(end - value) > step / 10]
