"""An objective as a known function of smooth terms, which a local search models one by one."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from emdesign.optimizers.interface import Goal, Outcome
from emdesign.optimizers.space import Array

MAX_MODELLED_VALUE = 1e100  # beyond it, sums of squares would overflow
_LOG_MEMBERSHIP = math.log(0.9)  # at a deviation of one
_FAINT = 0.1  # the membership below which the shortfall goes on as a logarithm
_FAR = math.sqrt(math.log(_FAINT) / _LOG_MEMBERSHIP)
_TAIL = -2 * _FAINT * math.log(_FAINT)
_TRANSFORM_PENALTIES = np.array([0.0, 0.35, 0.35])  # on the log of a power's error
_FADING = 0.2  # the weight of the latest error


class Merit(Protocol):
    count: int
    """Of the terms."""
    is_linear: bool

    def terms(self, outcome: Outcome) -> Sequence[float]: ...

    def value(self, terms: Array) -> float: ...

    def slope(self, terms: Array) -> Array: ...

    def adapt(self, before: Array, expected: Array, after: Array) -> None:
        """Learn from how well the terms after a step were foreseen."""


class ObjectiveTransform:
    """The objective, its square or its root: whichever the models have foreseen best.

    An rms error, for one, is a cone, and its square a bowl.
    """

    count, is_linear = 3, True

    def __init__(self) -> None:
        self._chosen = 0
        self._errors = np.zeros(self.count)

    def terms(self, outcome: Outcome) -> Sequence[float]:
        value = outcome.objectives[0]
        return value, value * abs(value), math.copysign(math.sqrt(abs(value)), value)

    def value(self, terms: Array) -> float:
        return float(terms[self._chosen])

    def slope(self, terms: Array) -> Array:
        return np.asarray(np.arange(self.count) == self._chosen, dtype=np.float64)

    def adapt(self, before: Array, expected: Array, after: Array) -> None:
        change = after - before
        if min(before[0], after[0]) <= 1 / MAX_MODELLED_VALUE:
            self._chosen = 0
        elif abs(change[0]) > 1e-9 * before[0]:
            errors = np.log(abs((expected - after) / change) + 1e-12)
            self._errors += _FADING * (errors - self._errors)
            self._chosen = int((self._errors + _TRANSFORM_PENALTIES).argmin())


def shortfall(miss: float) -> float:
    """1 - 0.9^d². Far out that would flatten and stall a search, so it goes on as a logarithm."""
    if miss <= _FAR:
        return -math.expm1(_LOG_MEMBERSHIP * miss * miss)
    return 1 - _FAINT + _TAIL * math.log(miss / _FAR)


class GoalShortfall:
    """The weighted shortfall from fuzzy goals, in terms of their deviations d.

    It is all but flat far from a goal. Until `saturates` is set it is Σ w d², which leads there.
    """

    is_linear = False

    def __init__(self, goals: Sequence[Goal]) -> None:
        self.count, self.saturates = len(goals), False
        self._weights = np.array([goal.weight for goal in goals])
        self._least = np.array([-np.inf if goal.is_target else 0.0 for goal in goals])

    def terms(self, outcome: Outcome) -> Sequence[float]:
        return outcome.deviations

    def value(self, terms: Array) -> float:
        misses = abs(np.maximum(terms, self._least))
        return float(
            self._weights @ (list(map(shortfall, misses)) if self.saturates else misses**2)
        )

    def slope(self, terms: Array) -> Array:
        misses = np.maximum(terms, self._least)
        if not self.saturates:
            return np.asarray(2 * self._weights * misses)
        near = -2 * _LOG_MEMBERSHIP * np.exp(_LOG_MEMBERSHIP * misses**2)
        far = _TAIL / np.maximum(misses**2, _FAR**2)
        return np.asarray(self._weights * misses * np.where(abs(misses) <= _FAR, near, far))

    def adapt(self, before: Array, expected: Array, after: Array) -> None:
        pass


def constraint_values(outcome: Outcome, count: int | None = None) -> tuple[float, ...]:
    """The constraints one by one. If there are not `count` of them, their violation stands in."""
    known = tuple(outcome.excesses) or ((outcome.violation,) if outcome.violation else ())
    if count not in (None, len(known)):
        known = (outcome.violation,) * (count or 0)
    return tuple(max(constraint_value, -MAX_MODELLED_VALUE / 2) for constraint_value in known)


def modelled_values(merit: Merit, outcome: Outcome, length: int | None = None) -> Array:
    """The terms and then the excesses; NaN if the design failed or they are beyond modelling."""
    if not outcome.failed:
        row = [*merit.terms(outcome), *constraint_values(outcome, length and length - merit.count)]
        if max(map(abs, row)) < MAX_MODELLED_VALUE:
            return np.array(row)
    return np.full(length or 1, math.nan)
