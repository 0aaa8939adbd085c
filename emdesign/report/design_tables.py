"""The table rows that show a reported design beside the starting design and the constraints."""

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
    """A variable's value in the starting design and in the reported design."""

    name: str
    start: Any
    value: Any
    table: Variable

    @property
    def rounded(self) -> str:
        """The value to a thousandth of the range or finer, with fixed decimals so columns align."""
        width = (self.table.max or 0.0) - (self.table.min or 0.0)
        if self.table.integer or not 1e-3 <= width < 1e4:
            return number(self.value)
        return f"{self.value:z.{math.ceil(3 - math.log10(width))}f}".replace("-", "−")

    @property
    def range_fractions(self) -> list[float]:
        """The start and the value as fractions of the range; empty for a choice variable."""
        low, high = self.table.min or 0.0, self.table.max or 0.0
        return [(x - low) / (high - low) for x in (self.start, self.value)] if high > low else []


class Output(NamedTuple):
    """An output of the reported design.

    Attributes:
        name: The output's name.
        start: The value in the starting design.
        value: The value from the finer mesh, if the design was verified.
        error: The estimated absolute error of that value, if the design was verified.
        searched: The value that the optimizer saw.
        twin: The value in the design's twin, if the study has one.
        aim: The objective in words, or an empty string if the output is no objective.
        trend: "better" or "worse" than the start, if the output is an objective and has changed.
    """

    name: str
    start: float | None
    value: float
    error: float | None
    searched: float
    twin: float | None
    aim: str
    trend: str


class ConstraintMargin(NamedTuple):
    """A constrained output and its limit. The sign is +1 for an upper limit, −1 for a lower."""

    name: str
    sign: int
    limit: float
    value: float

    @property
    def is_met(self) -> bool:
        """Whether the value satisfies the constraint."""
        return self.sign * (self.limit - self.value) >= 0

    @property
    def rule(self) -> str:
        """The direction of the constraint, in words."""
        return "at most" if self.sign > 0 else "at least"

    def size(self, unit: str) -> str:
        """Format the distance from the limit as a percentage, or in `unit` if the limit is zero."""
        distance = abs(self.limit - self.value)
        return percent(distance / abs(self.limit)) if self.limit else quantity(distance, unit, 3)


class TornadoRow(NamedTuple):
    """The bars of one variable in a tornado chart.

    Attributes:
        name: The variable's name.
        steps: The direction ("up" or "down") of each step, the variable's new value, the change in
            the output (None if the design failed), and that change as a fraction of the chart's
            largest.
    """

    name: str
    steps: list[tuple[str, Any, float | None, float]]


class DesignSheet:
    """The data sheet of one reported design: its parameters, outputs, margins and analysis."""

    def __init__(self, run: Run, design: Design) -> None:
        start, objectives, units = run.start or design, run._objectives, UnitTable.of(run)
        self.number, self.warnings, self.design = design.number, design.warnings, design
        self.analysis = design.analysis or {}
        self.sentences = " ".join(describe_analysis(self.analysis | {"tolerances": None}))
        self.is_verified = design.verified is not None
        values = design.outputs | (design.verified or {})
        before = start.outputs | (start.verified or {})
        aims = objectives.by_output(design.outputs)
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
                (design.errors or {}).get(name),
                design.outputs[name],
                (design.twin or {}).get(name),
                _aim(aims[name], units.unit(name)) if name in aims else "",
                _trend(aims[name], before[name], values[name]) if name in aims else "",
            )
            for name in dict.fromkeys([*aims, *(m.name for m in self.margins), *design.outputs])
        ]

    def tornado_rows(self, output: str) -> list[TornadoRow]:
        """Return a row for each variable, starting with the most influential on this output."""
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
