"""The bounds and constraints that hold a design: it lies on them, and would be better beyond."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.runs.analysis.neighbours import Neighbours, Steps
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition

_NEAR = 0.02  # of the ranges, and of a constraint's limit: a search ends near one, not on it
_SLIGHT = 1e-3  # of the objective's slope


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


def holding(
    definition: Definition, objectives: Objectives, neighbours: Neighbours, steps: Steps
) -> list[dict[str, Any]]:
    """With each, if known, what the objective would gain for each unit that the limit gave way."""
    gains: dict[_Limit, float | None] = dict(_by_slopes(objectives, neighbours))
    for limit in _by_steps(definition, objectives, neighbours, steps):
        gains.setdefault(limit, None)
    return [limit.described(gain) for limit, gain in gains.items()]


def held_by_failures(
    definition: Definition, objectives: Objectives, near: Neighbours, steps: Steps
) -> list[dict[str, Any]]:
    """The variables in which a design would get better towards a neighbour that fails."""
    here, held = objectives.outcome(near.outputs).objectives[0], []

    def loss(changes: Mapping[str, float]) -> float:
        outputs = {name: near.outputs[name] + change for name, change in changes.items()}
        return objectives.outcome(outputs).objectives[0] - here

    for name, variable in definition.variables.items():
        back = [loss(changes) for _, changes in steps[name] if changes]
        for value, changes in () if variable.choices else steps[name]:
            if changes:
                continue
            step = value - near.nominal[name]
            if name not in near.ranges:
                is_held = any(each > 0 for each in back)
            else:  # at an interior optimum the slope explains little of the loss on the other side
                slopes = near.slopes([name])[name]
                gain = -loss({o: slope * step for o, slope in slopes.items()}) if slopes else 0
                is_held = gain > 0.3 * max([0, *back])
            if is_held:
                limit = _Limit("failure", name, 1 if step > 0 else -1, near.nominal[name])
                held.append(limit.described(None))
    return held


def _by_slopes(objectives: Objectives, near: Neighbours) -> Iterator[tuple[_Limit, float | None]]:
    """The limits whose Lagrange multipliers are positive."""
    outputs, limits = near.outputs, objectives.limits(near.outputs)
    bounds = [
        _Limit("bound", name, sign, bound)
        for name, (low, high) in near.ranges.items()
        for sign, bound in ((-1, low), (1, high))
        if abs(near.nominal[name] - bound) <= _NEAR * (high - low)
    ]
    if not (bounds or limits):
        return
    if not (slopes := {name: each for name, each in near.slopes(near.ranges).items() if each}):
        return
    widths = np.array([near.ranges[name][1] - near.ranges[name][0] for name in slopes])
    gradients = {o: np.array([each[o] for each in slopes.values()]) * widths for o in outputs}

    along = dict(zip(slopes, np.diag(widths), strict=True))
    normals = {bound: bound.sign * along[bound.name] for bound in bounds if bound.name in along}
    for name, sign, limit in limits:
        reach = _NEAR * min(math.hypot(*gradients[name]), abs(limit) or np.inf)
        if reach and abs(outputs[name] - limit) <= reach:
            normals[_Limit("constraint", name, sign, limit)] = sign * gradients[name]
    if not normals:
        return
    from scipy.optimize import nnls  # slow to load, and many optima lie on no limit

    lengths = np.array([math.hypot(*normal) for normal in normals.values()])
    for descent in -_objective_slopes(objectives, outputs, gradients):
        pushes = nnls(np.transpose(list(normals.values())) / lengths, descent)[0]
        for held, push, length in zip(normals, pushes, lengths, strict=True):
            if push > _SLIGHT * math.hypot(*descent):
                yield held, float(push / length) if objectives.count == 1 else None


def _objective_slopes(
    objectives: Objectives, outputs: Mapping[str, float], gradients: Mapping[str, Array]
) -> Array:
    """A row for each objective as it is minimized, through goals too."""
    step = 1e-6
    stepped = np.array(list(outputs.values())) + step * np.transpose(list(gradients.values()))
    values = [
        objectives.outcome(dict(zip(outputs, row, strict=True))).objectives for row in stepped
    ]
    return np.asarray((np.array(values) - objectives.outcome(outputs).objectives).T / step)


def _by_steps(
    definition: Definition, objectives: Objectives, near: Neighbours, steps: Steps
) -> Iterator[_Limit]:
    """For integers and choices: bounds away from which it is worse, and constraints in the way."""
    here = np.array(objectives.outcome(near.outputs).objectives)
    for name, variable in definition.variables.items():
        for value, changes in () if name in near.ranges else steps[name]:
            if not changes:
                continue
            outputs = {output: near.outputs[output] + change for output, change in changes.items()}
            there = np.array(objectives.outcome(outputs).objectives)
            if variable.integer and len(steps[name]) == 1 and (there > here).any():
                sign = 1 if value < near.nominal[name] else -1
                yield _Limit("bound", name, sign, near.nominal[name])
            if (there < here).any():
                for output, sign, limit in objectives.limits(outputs):
                    if sign * (outputs[output] - limit) > 0:
                        yield _Limit("constraint", output, sign, limit)
