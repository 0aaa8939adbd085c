"""From a device's outputs to the outcome that an optimizer ranks."""

import math
from collections.abc import Mapping

from emdesign.errors import resolve_name
from emdesign.optimizers import Outcome
from emdesign.runs.study import Definition
from emdesign.runs.tables import Constraint, Objective


class Objectives:
    """Each "minimize" and "maximize" is an objective; all fuzzy goals together make one more."""

    def __init__(self, definition: Definition) -> None:
        tables = definition.objectives.items()
        self.signs = {n: -1 if o.direction == "maximize" else 1 for n, o in tables if o.direction}
        self._goals = {name: goal for name, goal in tables if goal.direction is None}
        self._constraints = definition.constraints
        self.count = len(self.signs) + bool(self._goals)

    def outcome(self, outputs: Mapping[str, float]) -> Outcome:
        """A failed design has no outputs. Raises InputError if only some are missing."""
        if not outputs:
            return Outcome()
        values = [sign * _output(outputs, name) for name, sign in self.signs.items()]
        if self._goals:
            values.append(sum(_shortfall(g, _output(outputs, n)) for n, g in self._goals.items()))
        return Outcome(tuple(values), sum(self.violations(outputs).values()))

    def violations(self, outputs: Mapping[str, float]) -> dict[str, float]:
        """For each broken constraint, its excess as a share of its limit."""
        excess = {n: _excess(c, _output(outputs, n)) for n, c in self._constraints.items()}
        return {name: share for name, share in excess.items() if share > 0}


def _output(outputs: Mapping[str, float], name: str) -> float:
    return outputs[name if name in outputs else resolve_name(name, outputs, "output")]


def _shortfall(goal: Objective, value: float) -> float:
    """w (1 - μ), with the membership μ = exp(-k d²) equal to 0.9 at a distance of `within`."""
    if goal.at_most is not None:
        distance = max(0.0, value - goal.at_most)
    elif goal.at_least is not None:
        distance = max(0.0, goal.at_least - value)
    else:
        distance = abs(value - (goal.target or 0.0))
    distance /= goal.within or 1.0
    # Far from the goal μ underflows; the small second term keeps such designs in order.
    return goal.weight * (
        -math.expm1(math.log(0.9) * distance * distance) + 1e-9 * math.log1p(distance)
    )


def _excess(constraint: Constraint, value: float) -> float:
    if constraint.max is not None and value > constraint.max:
        return (value - constraint.max) / (abs(constraint.max) or 1)
    if constraint.min is not None and value < constraint.min:
        return (constraint.min - value) / (abs(constraint.min) or 1)
    return 0.0
