"""The designs around a reported one, solved on its mesh so that differences have no mesh noise."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from emdesign.runs.records import Evaluation
from emdesign.runs.spec.study import Definition
from emdesign.runs.spec.tables import Variable

Outputs = dict[str, float]
Solve = Callable[[Sequence[Mapping[str, Any]], bool], list[Outputs]]
"""Returns each design's outputs, empty on failure. The flag marks finite-difference steps."""
Steps = dict[str, list[tuple[Any, Outputs]]]
"""The neighbouring values of each variable, with the changes that they make in the outputs."""

# The sensitivity step and the finite-difference step, as fractions of a variable's range. Both are
# heuristic: the first shows curvature at an optimum, and the second stays above the solver's noise.
STEP = 0.05
_DIFFERENCE_STEP = 1e-4
# This heuristic limit bounds the number of solves for a variable with many choices.
_MAX_CHOICES = 6
# A repeated step may differ by this fraction of its change, plus this fraction of the output. Both
# are heuristic choices above the solver's tolerance.
_REPEAT_TOLERANCE, _NOISE_FLOOR = 0.01, 1e-6


class Neighbours:
    """Solves designs near one evaluation.

    Attributes:
        nominal: All parameters of the design.
        outputs: The outputs of the design.
        ranges: The bounds of the continuous variables.
        calls: The number of neighbours that were asked for.
    """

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
        self.calls = 0

    def changes(self, moves: Sequence[Mapping[str, Any]], tiny: bool = False) -> list[Outputs]:
        """Return the change of the outputs for each move. It is empty if the design fails."""
        self.calls += len(moves)
        solved = self._solve([{**self._design, **move} for move in moves], tiny) if moves else []
        return [{n: v - self.outputs[n] for n, v in o.items() if n in self.outputs} for o in solved]

    def slopes(self, names: Iterable[str]) -> dict[str, Outputs]:
        """Return the outputs' derivatives by each named variable or toleranced parameter."""
        names = list(names)
        for direction in (1, -1):  # Step backward where the design ahead fails.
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
        """Step each variable both ways. If `linear`, extrapolate from any derivatives."""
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
        """Repeat one step in a continuous variable, and return the outputs that then differ."""
        for name in self.ranges:
            for value, changes in steps[name]:
                if changes and (again := self._solve([{**self._design, name: value}], False)[0]):
                    return [
                        output
                        for output in outputs
                        if abs(again.get(output, math.nan) - self.outputs[output] - changes[output])
                        > _REPEAT_TOLERANCE * abs(changes[output])
                        + _NOISE_FLOOR * abs(self.outputs[output])
                    ]
        return []

    def _complete(self, changes: list[Outputs]) -> list[Outputs]:
        """Treat a design that lacks an output as failed."""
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
    """Return the values one step down and up within the range, or the other choices."""
    if variable.choices:
        return [choice for choice in variable.choices if choice != value][:_MAX_CHOICES]
    low, high = variable.min or 0.0, variable.max or 0.0
    step = STEP * (high - low)
    if variable.integer:
        low, high, step = math.ceil(low), math.floor(high), max(1, round(step))
    ends = max(low, value - step), min(high, value + step)
    return [end for end in ends if abs(end - value) > step / 10]
