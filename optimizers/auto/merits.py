"""Merit functions, which express an objective as a known function of smooth terms.

A local search models each term separately, and combines the models through the merit function.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from emdesign.optimizers.interface import Goal, Outcome
from emdesign.optimizers.space import Array

# Larger values are not modelled, because their sums of squares would overflow.
MAX_MODELLED_VALUE = 1e100

# The membership of a fuzzy goal is 0.9 at a deviation of one. This is the "90 % region" of Jaindl,
# Köstinger, Magele and Renhart, "Multi-objective optimization using evolution strategies".
_LOG_MEMBERSHIP = math.log(0.9)
# Below this membership, the shortfall continues as a logarithm. The value is heuristic: a higher
# one lets a distant goal pull harder, and departs sooner from the paper's bell curve.
_TAIL_MEMBERSHIP = 0.1
# The deviation at which that tail begins, and the coefficient that makes the slope continuous.
_TAIL_START = math.sqrt(math.log(_TAIL_MEMBERSHIP) / _LOG_MEMBERSHIP)
_TAIL_COEFFICIENT = -2 * _TAIL_MEMBERSHIP * math.log(_TAIL_MEMBERSHIP)

# These penalties are added to the mean log prediction errors of the objective, its square and its
# root. A transform is thus chosen only if its error is 30 % lower. The value is heuristic: a lower
# one switches sooner, and more often by chance.
_TRANSFORM_PENALTIES = np.array([0.0, 0.35, 0.35])
# The weight of the latest error in that moving mean. It is heuristic: more adapts faster, but
# follows noise.
_ERROR_SMOOTHING = 0.2


class Merit(Protocol):
    """A scalar function of smooth terms that a local search minimizes.

    Attributes:
        count: The number of terms.
        is_linear: Whether the merit is simply one of its terms.
    """

    count: int
    is_linear: bool

    def terms(self, outcome: Outcome) -> Sequence[float]:
        """Return the terms of an outcome that has not failed."""

    def value(self, terms: Array) -> float:
        """Return the merit of the terms."""

    def gradient(self, terms: Array) -> Array:
        """Return the derivative of the merit with respect to each term."""

    def adapt(self, before: Array, predicted: Array, after: Array) -> None:
        """Learn from the terms before a step, and their predicted and true values after it."""


class ObjectiveTransform:
    """The objective, its square or its root, whichever the models have predicted best.

    For example, an rms error is a cone near its zero, but its square is a quadratic.
    """

    count, is_linear = 3, True

    def __init__(self) -> None:
        self._chosen = 0
        self._errors = np.zeros(self.count)

    def terms(self, outcome: Outcome) -> Sequence[float]:
        """Return the objective, its signed square and its signed square root."""
        value = outcome.objectives[0]
        return value, value * abs(value), math.copysign(math.sqrt(abs(value)), value)

    def value(self, terms: Array) -> float:
        """Return the chosen term."""
        return float(terms[self._chosen])

    def gradient(self, terms: Array) -> Array:
        """Return 1 for the chosen term, and 0 for the others."""
        return np.asarray(np.arange(self.count) == self._chosen, dtype=np.float64)

    def adapt(self, before: Array, predicted: Array, after: Array) -> None:
        """Choose the term with the least recent relative prediction error.

        The plain objective is chosen whenever the objective is not positive.
        """
        change = after - before
        if min(before[0], after[0]) <= 1 / MAX_MODELLED_VALUE:
            self._chosen = 0
        elif abs(change[0]) > 1e-9 * before[0]:
            errors = np.log(abs((predicted - after) / change) + 1e-12)
            self._errors += _ERROR_SMOOTHING * (errors - self._errors)
            self._chosen = int((self._errors + _TRANSFORM_PENALTIES).argmin())


def shortfall(deviation: float) -> float:
    """Return the shortfall `1 - 0.9^(d²)` of a fuzzy goal at a deviation `d ≥ 0`.

    Far from the goal that curve would flatten and stall a search, so it continues as a logarithm.
    """
    if deviation <= _TAIL_START:
        return -math.expm1(_LOG_MEMBERSHIP * deviation * deviation)
    return 1 - _TAIL_MEMBERSHIP + _TAIL_COEFFICIENT * math.log(deviation / _TAIL_START)


class GoalShortfall:
    """The weighted shortfall from fuzzy goals, as a function of their deviations d.

    The shortfall is nearly flat far from a goal. Until `saturates` is set, the merit is therefore
    `Σ w d²`, which leads a search towards the goals.
    """

    is_linear = False

    def __init__(self, goals: Sequence[Goal]) -> None:
        self.count, self.saturates = len(goals), False
        self._weights = np.array([goal.weight for goal in goals])
        self._min_deviations = np.array([-np.inf if goal.is_target else 0.0 for goal in goals])

    def terms(self, outcome: Outcome) -> Sequence[float]:
        """Return the signed deviation from each goal."""
        return outcome.deviations

    def value(self, terms: Array) -> float:
        """Return the weighted sum of the shortfalls, or of the squared deviations."""
        deviations = abs(np.maximum(terms, self._min_deviations))
        return float(
            self._weights @ (list(map(shortfall, deviations)) if self.saturates else deviations**2)
        )

    def gradient(self, terms: Array) -> Array:
        """Return the derivative of the merit with respect to each deviation."""
        deviations = np.maximum(terms, self._min_deviations)
        if not self.saturates:
            return np.asarray(2 * self._weights * deviations)
        bell = -2 * _LOG_MEMBERSHIP * np.exp(_LOG_MEMBERSHIP * deviations**2)
        tail = _TAIL_COEFFICIENT / np.maximum(deviations**2, _TAIL_START**2)
        return np.asarray(
            self._weights * deviations * np.where(abs(deviations) <= _TAIL_START, bell, tail)
        )

    def adapt(self, before: Array, predicted: Array, after: Array) -> None:
        """Do nothing, because this merit function has no choice to learn."""


def constraint_values(outcome: Outcome, count: int | None = None) -> tuple[float, ...]:
    """Return the value of each constraint, which is zero or negative where it is satisfied.

    If the outcome does not list its constraints, a non-zero violation serves as the only one. If
    `count` is given and the number differs, the violation is repeated `count` times.
    """
    values = tuple(outcome.excesses) or ((outcome.violation,) if outcome.violation else ())
    if count not in (None, len(values)):
        values = (outcome.violation,) * (count or 0)
    return tuple(max(constraint_value, -MAX_MODELLED_VALUE / 2) for constraint_value in values)


def modelled_values(merit: Merit, outcome: Outcome, length: int | None = None) -> Array:
    """Return the merit's terms followed by the constraint values, `length` in all if it is given.

    The values are NaN if the design failed, or if one of them is too large to model.
    """
    if not outcome.failed:
        constraint_count = length and length - merit.count
        row = [*merit.terms(outcome), *constraint_values(outcome, constraint_count)]
        if max(map(abs, row)) < MAX_MODELLED_VALUE:
            return np.array(row)
    return np.full(length or 1, math.nan)
