"""A reported design as rows: its parameters and outputs beside the start and the limits."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from emdesign.report.wording import change, number, percent, quantity
from emdesign.runs.analysis.design_analysis import describe_analysis
from emdesign.runs.records import Design
from emdesign.runs.results import Run
from emdesign.runs.spec.tables import Objective, Variable
from emdesign.runs.spec.units import UnitTable


class Parameter(NamedTuple):
    name: str
    start: Any
    value: Any
    table: Variable

    @property
    def rounded(self) -> str:
        """To a thousandth of its range or better, so that a column of them lines up."""
        width = (self.table.max or 0.0) - (self.table.min or 0.0)
        if self.table.integer or not 1e-3 <= width < 1e4:
            return number(self.value)
        return f"{self.value:z.{math.ceil(3 - math.log10(width))}f}".replace("-", "−")

    @property
    def range_fractions(self) -> list[float]:
        """Of the start and of the value, as shares of the range; none for a choice."""
        low, high = self.table.min or 0.0, self.table.max or 0.0
        return [(x - low) / (high - low) for x in (self.start, self.value)] if high > low else []


class Output(NamedTuple):
    """`value` is from the finer mesh if there is one, and `searched` is what the optimizer saw."""

    name: str
    start: float | None
    value: float
    searched: float
    twin: float | None
    aim: str
    trend: str
    """Whether it is "better" or "worse" than at the start, if it is an objective."""


class ConstraintMargin(NamedTuple):
    name: str
    sign: int
    limit: float
    value: float

    @property
    def is_met(self) -> bool:
        return self.sign * (self.limit - self.value) >= 0

    @property
    def rule(self) -> str:
        return "at most" if self.sign > 0 else "at least"

    def size(self, unit: str) -> str:
        distance = abs(self.limit - self.value)
        return percent(distance / abs(self.limit)) if self.limit else quantity(distance, unit, 3)


class TornadoRow(NamedTuple):
    """What a step in a variable does to an output: the changes, and their shares of the largest."""

    name: str
    steps: list[tuple[str, Any, float | None, float]]


class DesignSheet:
    def __init__(self, run: Run, design: Design) -> None:
        start, objectives, units = run.start or design, run._objectives, UnitTable.of(run)
        self.number, self.warnings, self.design = design.number, design.warnings, design
        self.analysis = design.analysis or {}
        self.sentences = " ".join(describe_analysis(self.analysis | {"tolerances": None}))
        self.is_verified = design.verified is not None
        values = design.outputs | (design.verified or {})
        before = start.outputs | (start.verified or {})
        aims = objectives.aims(design.outputs)
        self.parameters = [
            Parameter(name, start.parameters[name], design.parameters[name], table)
            for name, table in run._definition.variables.items()
        ]
        self.margins = [
            ConstraintMargin(*limit, values[limit[0]]) for limit in objectives.limits(values)
        ]
        self.outputs = [
            Output(
                name,
                before.get(name),
                values[name],
                design.outputs[name],
                (design.twin or {}).get(name),
                _aim(aims[name], units.unit(name)) if name in aims else "",
                _trend(aims[name], before[name], values[name]) if name in aims else "",
            )
            for name in dict.fromkeys([*aims, *(m.name for m in self.margins), *design.outputs])
        ]

    def tornado_rows(self, output: str) -> list[TornadoRow]:
        """A row for each variable, the most influential first."""
        steps = self.analysis["steps"]
        changes = [step["changes"].get(output) or 0 for each in steps.values() for step in each]
        largest = max(map(abs, changes), default=0) or 1

        def bar(name: str, step: Mapping[str, Any]) -> tuple[str, Any, float | None, float]:
            value, effect = step["value"], step["changes"].get(output)
            is_down = not isinstance(value, str) and value < self.design.parameters[name]
            return "down" if is_down else "up", value, effect, (effect or 0) / largest

        order = self.analysis["influence"][output]
        return [TornadoRow(name, [bar(name, step) for step in steps[name]]) for name in order]


def _aim(objective: Objective, unit: str) -> str:
    if objective.direction:
        return objective.direction
    goals = {"": objective.target, "at most ": objective.at_most, "at least ": objective.at_least}
    (goal,) = (f"{kind}{quantity(x, unit)}" for kind, x in goals.items() if x is not None)
    return f"goal: {goal}, within {number(objective.within)}"


def _trend(objective: Objective, before: float, after: float) -> str:
    if change(before, after) == change(1, 1):
        return ""
    return "better" if objective.cost(after) < objective.cost(before) else "worse"
