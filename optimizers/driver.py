"""Any optimizer on any Python function."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign.errors import EmdesignError, InputError, RejectedDesign
from emdesign.optimizers.interface import Outcome, Problem
from emdesign.optimizers.registry import DEFAULT_METHOD, create, default_budget
from emdesign.optimizers.space import Array

Function = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Result:
    """What `minimize` found.

    Attributes:
        x, fun: The best design and its value.
        nfev: How many times the function was called.
        feasible: False if no design met the constraints; `x` then breaks them least.
        solutions: The feasible optima as (x, fun), best first.
    """

    x: Array
    fun: Any
    nfev: int
    feasible: bool
    solutions: list[tuple[Array, Any]]


def minimize(
    fun: Function,
    bounds: Sequence[tuple[float, float]],
    method: str = DEFAULT_METHOD,
    *,
    budget: int | None = None,
    seed: int = 0,
    options: Mapping[str, object] | None = None,
    x0: Sequence[float] | None = None,
    constraints: Function | Sequence[Function] = (),
    integers: Sequence[int] = (),
) -> Result:
    """Minimize `fun(x)` within bounds. A design fails if it gives NaN or raises `RejectedDesign`.

    Args:
        fun: Takes an array of variables and returns a number.
        bounds: (lower, upper) for each variable.
        method: A name in `METHODS`.
        budget: The most calls of `fun`; 100 for each variable by default.
        seed: The same seed gives the same search.
        options: The method's own settings.
        x0: A design to evaluate first.
        constraints: Functions of x whose values are all zero or less where x is feasible.
        integers: The indices of the variables that take whole values, or a boolean for each.
    """
    optimizer = create(method, Problem(bounds, integers, x0), seed=seed, options=options)
    budget = default_budget(len(bounds)) if budget is None else budget
    if not isinstance(budget, Integral) or budget < 1:
        raise InputError(f"the budget must be a whole number, one or more, not {budget!r}")
    limits = [constraints] if callable(constraints) else list(constraints)
    if not all(map(callable, limits)):
        raise InputError("constraints must be functions of x that are zero or less where feasible")

    def outcome(x: Array) -> Outcome:
        try:
            values = _numbers(fun(x.copy()))
            excess = sum(float(np.maximum(limit(x.copy()), 0).sum()) for limit in limits)
        except RejectedDesign:
            return Outcome()
        if len(values) > 1 and not optimizer.several_objectives:
            raise InputError(f"{method} takes one objective, and fun returned {len(values)}")
        return Outcome(tuple(values.tolist()), excess)

    calls = 0
    while calls < budget:
        designs = optimizer.ask()[: budget - calls]
        optimizer.tell(designs, [outcome(x) for x in designs])
        calls += len(designs)
    if not (found := optimizer.solutions()):
        raise EmdesignError(f"all {calls} designs failed")
    x, best = found[0]
    feasible = [(design, _value(result)) for design, result in found if result.feasible]
    return Result(x, _value(best), calls, best.feasible, feasible)


def _numbers(returned: ArrayLike | None) -> Array:
    if returned is not None:  # NumPy would take a forgotten `return` for NaN
        with suppress(TypeError, ValueError):
            return np.ravel(np.asarray(returned, dtype=np.float64))
    raise InputError(f"fun must return a number or a sequence of numbers, not {returned!r}")


def _value(outcome: Outcome) -> Any:
    return outcome.objectives[0] if len(outcome.objectives) == 1 else np.array(outcome.objectives)
