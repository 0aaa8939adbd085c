"""The active bounds and constraints of a design: those that it lies on and would improve beyond."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.runs.analysis.neighbours import Neighbours, Steps
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition

# A search ends near a limit rather than on it. This heuristic distance is a fraction of the
# variables' ranges, and of a constraint's limit.
_ACTIVE_DISTANCE = 0.02
# A multiplier below this heuristic fraction of the objective's gradient is taken as zero.
_MIN_MULTIPLIER = 1e-3
# Failed designs limit a variable if the gradient predicts a gain toward them of at least this
# heuristic fraction of the loss on the other side. At an interior optimum it predicts almost none.
_MIN_GAIN_FRACTION = 0.3


class _Limit(NamedTuple):
    kind: str
    name: str
    sign: int
    """The sign is +1 for an upper limit, and -1 for a lower one."""
    limit: float

    def described(self, gain: float | None) -> dict[str, Any]:
        side = "max" if self.sign > 0 else "min"
        named = {"kind": self.kind, "name": self.name, "side": side}
        return {**named, "limit": self.limit, "gain": gain}


def active_constraints(
    definition: Definition, objectives: Objectives, neighbours: Neighbours, steps: Steps
) -> list[dict[str, Any]]:
    """Return the active bounds and constraints as plain data.

    Each has a `gain` if it is known: the improvement of the objective for each unit by which the
    limit is relaxed, which is its Lagrange multiplier.
    """
    gains: dict[_Limit, float | None] = dict(_active_by_multipliers(objectives, neighbours))
    for limit in _active_by_steps(definition, objectives, neighbours, steps):
        gains.setdefault(limit, None)
    return [limit.described(gain) for limit, gain in gains.items()]


def limits_from_failures(
    definition: Definition, objectives: Objectives, neighbours: Neighbours, steps: Steps
) -> list[dict[str, Any]]:
    """Return the variables in which the design would improve toward a neighbour that fails."""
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
            else:
                slopes = neighbours.slopes([name])[name]
                gain = -loss({o: slope * step for o, slope in slopes.items()}) if slopes else 0
                is_active = gain > _MIN_GAIN_FRACTION * max([0, *losses])
            if is_active:
                limit = _Limit("failure", name, 1 if step > 0 else -1, neighbours.nominal[name])
                active.append(limit.described(None))
    return active


def _active_by_multipliers(
    objectives: Objectives, neighbours: Neighbours
) -> Iterator[tuple[_Limit, float | None]]:
    """Yield the limits on continuous variables whose Lagrange multipliers are positive."""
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
    # This is slow to load, and many optima have no active constraint.
    from scipy.optimize import nnls

    lengths = np.array([math.hypot(*normal) for normal in normals.values()])
    for descent in -_objective_gradients(objectives, outputs, gradients):
        multipliers = nnls(np.transpose(list(normals.values())) / lengths, descent)[0]
        for active, multiplier, length in zip(normals, multipliers, lengths, strict=True):
            if multiplier > _MIN_MULTIPLIER * math.hypot(*descent):
                yield active, float(multiplier / length) if objectives.count == 1 else None


def _objective_gradients(
    objectives: Objectives, outputs: Mapping[str, float], gradients: Mapping[str, Array]
) -> Array:
    """Return the gradient of each minimized objective, with shape (objectives, variables)."""
    step = 1e-6
    stepped = np.array(list(outputs.values())) + step * np.transpose(list(gradients.values()))
    values = [
        objectives.outcome(dict(zip(outputs, row, strict=True))).objectives for row in stepped
    ]
    return np.asarray((np.array(values) - objectives.outcome(outputs).objectives).T / step)


def _active_by_steps(
    definition: Definition, objectives: Objectives, neighbours: Neighbours, steps: Steps
) -> Iterator[_Limit]:
    """Yield the active limits of integers and choices.

    A bound is active if the step away from it is worse. A constraint is active if a better
    neighbour violates it.
    """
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
