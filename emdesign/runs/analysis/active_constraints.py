"""The bounds and constraints that hold a design: it lies on them, and would be better beyond."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.runs.analysis.neighbours import Neighbours, Steps
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition

_ACTIVE_DISTANCE = (
    0.02  # of the ranges, and of a constraint's limit: a search ends near one, not on it
)
_MIN_MULTIPLIER = 1e-3  # of the objective's slope


class _Limit(NamedTuple):
    kind: str
    name: str
    sign: int
    """+1 for an upper limit."""
    limit: float

    def described(self, gain: float | None) -> dict[str, Any]:
        side = "max" if self.sign > 0 else "min"
        named = {"kind": self.kind, "name": self.name, "side": side}
        return {**named, "limit": self.limit, "gain": gain}


def active_constraints(
    definition: Definition, objectives: Objectives, neighbours: Neighbours, steps: Steps
) -> list[dict[str, Any]]:
    """With each, if known, what the objective would gain for each unit that the limit gave way."""
    gains: dict[_Limit, float | None] = dict(_active_by_multipliers(objectives, neighbours))
    for limit in _active_by_steps(definition, objectives, neighbours, steps):
        gains.setdefault(limit, None)
    return [limit.described(gain) for limit, gain in gains.items()]


def limits_from_failures(
    definition: Definition, objectives: Objectives, neighbours: Neighbours, steps: Steps
) -> list[dict[str, Any]]:
    """The variables in which a design would get better towards a neighbour that fails."""
    current, active = objectives.outcome(neighbours.outputs).objectives[0], []

    def loss(changes: Mapping[str, float]) -> float:
        outputs = {name: neighbours.outputs[name] + change for name, change in changes.items()}
        return objectives.outcome(outputs).objectives[0] - current

    for name, variable in definition.variables.items():
        losses = [loss(changes) for _, changes in steps[name] if changes]
        for value, changes in () if variable.choices else steps[name]:
            if changes:
                continue
            step = value - neighbours.nominal[name]
            if name not in neighbours.ranges:
                is_active = any(each > 0 for each in losses)
            else:  # at an interior optimum the slope explains little of the loss on the other side
                slopes = neighbours.slopes([name])[name]
                gain = -loss({o: slope * step for o, slope in slopes.items()}) if slopes else 0
                is_active = gain > 0.3 * max([0, *losses])
            if is_active:
                limit = _Limit("failure", name, 1 if step > 0 else -1, neighbours.nominal[name])
                active.append(limit.described(None))
    return active


def _active_by_multipliers(
    objectives: Objectives, neighbours: Neighbours
) -> Iterator[tuple[_Limit, float | None]]:
    """The limits whose Lagrange multipliers are positive."""
    outputs, limits = neighbours.outputs, objectives.limits(neighbours.outputs)
    bounds = [
        _Limit("bound", name, sign, bound)
        for name, (low, high) in neighbours.ranges.items()
        for sign, bound in ((-1, low), (1, high))
        if abs(neighbours.nominal[name] - bound) <= _ACTIVE_DISTANCE * (high - low)
    ]
    if not (bounds or limits):
        return
    if not (
        slopes := {
            name: each for name, each in neighbours.slopes(neighbours.ranges).items() if each
        }
    ):
        return
    widths = np.array([neighbours.ranges[name][1] - neighbours.ranges[name][0] for name in slopes])
    gradients = {o: np.array([each[o] for each in slopes.values()]) * widths for o in outputs}

    directions = dict(zip(slopes, np.diag(widths), strict=True))
    normals = {
        bound: bound.sign * directions[bound.name] for bound in bounds if bound.name in directions
    }
    for name, sign, limit in limits:
        distance = _ACTIVE_DISTANCE * min(math.hypot(*gradients[name]), abs(limit) or np.inf)
        if distance and abs(outputs[name] - limit) <= distance:
            normals[_Limit("constraint", name, sign, limit)] = sign * gradients[name]
    if not normals:
        return
    from scipy.optimize import nnls  # slow to load, and many optima lie on no limit

    lengths = np.array([math.hypot(*normal) for normal in normals.values()])
    for descent in -_objective_gradients(objectives, outputs, gradients):
        multipliers = nnls(np.transpose(list(normals.values())) / lengths, descent)[0]
        for active, multiplier, length in zip(normals, multipliers, lengths, strict=True):
            if multiplier > _MIN_MULTIPLIER * math.hypot(*descent):
                yield active, float(multiplier / length) if objectives.count == 1 else None


def _objective_gradients(
    objectives: Objectives, outputs: Mapping[str, float], gradients: Mapping[str, Array]
) -> Array:
    """A row for each objective as it is minimized, through goals too."""
    step = 1e-6
    stepped = np.array(list(outputs.values())) + step * np.transpose(list(gradients.values()))
    values = [
        objectives.outcome(dict(zip(outputs, row, strict=True))).objectives for row in stepped
    ]
    return np.asarray((np.array(values) - objectives.outcome(outputs).objectives).T / step)


def _active_by_steps(
    definition: Definition, objectives: Objectives, neighbours: Neighbours, steps: Steps
) -> Iterator[_Limit]:
    """For integers and choices: bounds away from which it is worse, and constraints in the way."""
    current = np.array(objectives.outcome(neighbours.outputs).objectives)
    for name, variable in definition.variables.items():
        for value, changes in () if name in neighbours.ranges else steps[name]:
            if not changes:
                continue
            outputs = {
                output: neighbours.outputs[output] + change for output, change in changes.items()
            }
            stepped = np.array(objectives.outcome(outputs).objectives)
            if variable.integer and len(steps[name]) == 1 and (stepped > current).any():
                sign = 1 if value < neighbours.nominal[name] else -1
                yield _Limit("bound", name, sign, neighbours.nominal[name])
            if (stepped < current).any():
                for output, sign, limit in objectives.limits(outputs):
                    if sign * (outputs[output] - limit) > 0:
                        yield _Limit("constraint", output, sign, limit)
