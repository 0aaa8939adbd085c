"""The `minimize` function, which runs an optimizer on a Python function."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign.errors import EmdesignError, InputError, RejectedDesign
from emdesign.optimizers.interface import Outcome, Problem, total_violation
from emdesign.optimizers.registry import DEFAULT_METHOD, check_objectives
from emdesign.optimizers.series import create_search
from emdesign.optimizers.space import Array

Function = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Result:  # raises nothing
    """The result of `minimize`.

    Attributes:
        x: The best design, of shape (variables,).
        fun: The objective value at `x`: a number, or an array of shape (objectives,) if there
            are several.
        nfev: The number of calls of the objective function.
        feasible: Whether `x` satisfies the constraints. If no design did, `x` is the one with
            the least violation.
        solutions: The optimum, the distinct optima or the Pareto set, as a list of `(x, fun)`
            with the best first. The list has feasible designs only, so it may be empty.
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
    x0: ArrayLike | None = None,
    constraints: Function | Sequence[Function] = (),
    integers: Sequence[int] = (),
    weights: Sequence[Sequence[float]] | None = None,
) -> Result:
    """Minimize a function within bounds.

    A design counts as failed if `fun` returns a value that is not finite, if a constraint returns
    NaN or +inf, or if either raises `RejectedDesign`. The search continues after a failed design.

    Args:
        fun: The objective function. It takes an array of shape (variables,), and returns a
            number, or a sequence with one number for each objective.
        bounds: A pair `(lower, upper)` for each variable, in that variable's unit. Equal bounds
            fix the variable.
        method: The optimizer's name in `METHODS`.
        budget: The maximum number of calls of `fun`. The default is 100 for each variable.
        seed: The random seed. The same seed gives the same search.
        options: The options of the method, by name.
        x0: Designs to evaluate first, of shape (variables,) or (designs, variables). The sweeps
            `grid` and `latin-hypercube` ignore them.
        constraints: A function of `x`, or a sequence of them. Each returns a number or an array
            of numbers, which are all zero or negative where `x` is feasible. SciPy's `"ineq"`
            constraints have the opposite sign.
        integers: The indices of the integer variables, or one boolean for each variable.
        weights: Non-negative weights of shape (searches, objectives). The method then minimizes
            each weighted sum on an equal part of the budget, and the solutions are the Pareto
            set of all those searches.

    Returns:
        The best design, its objective value, and all the solutions that the method reports.

    Raises:
        InputError: An argument or option is invalid, `fun` or a constraint returns something
            other than numbers, or the method cannot handle that number of objectives.
        EmdesignError: Every design failed.
    """
    if budget is not None and (not isinstance(budget, Integral) or budget < 1):
        raise InputError(f"the budget must be a whole number, one or more, not {budget!r}")
    problem = Problem(bounds, integers, x0, budget=budget)
    weight_rows = None if weights is None else _checked_weights(weights)
    mergers = (
        [] if weight_rows is None else [partial(_weighted_sum, row) for row in weight_rows.tolist()]
    )
    optimizer = create_search(method, problem, seed, options, mergers)
    objectives = 0 if weight_rows is None else weight_rows.shape[1]
    budget = problem.planned
    if not callable(fun):
        raise InputError(f"fun must be a function of x, not {fun!r}")
    constraint_functions = list(constraints) if isinstance(constraints, Iterable) else [constraints]
    if not all(map(callable, constraint_functions)):
        raise InputError("constraints must be functions of x that are zero or less where feasible")

    def outcome(x: Array) -> Outcome:
        nonlocal objectives
        try:
            values = _as_floats(fun(x.copy()), "fun")
            constraint_values = [
                c
                for constraint in constraint_functions
                for c in _constraint_values(constraint(x.copy()))
            ]
        except RejectedDesign:
            return Outcome()
        result = Outcome(
            tuple(values), total_violation(constraint_values), tuple(constraint_values)
        )
        if len(values) != objectives and not result.failed:
            if objectives:
                raise InputError(f"fun must return {objectives} objectives, not {len(values)}")
            objectives = len(values)
            check_objectives(method, objectives)
        return result

    calls = 0
    while calls < budget and not optimizer.finished:
        designs = optimizer.ask()[: budget - calls]
        optimizer.tell(designs, [outcome(x) for x in designs])
        calls += len(designs)
    if not (found := optimizer.solutions()):
        raise EmdesignError(f"all {calls} designs failed")
    x, best = found[0]
    feasible = [(design, _objective_value(result)) for design, result in found if result.feasible]
    return Result(x, _objective_value(best), calls, best.feasible, feasible)


def _as_floats(returned: ArrayLike | None, source: str) -> list[float]:
    if isinstance(returned, float):  # The usual case needs no conversion through NumPy.
        return [float(returned)]
    if returned is not None:  # NumPy would turn a forgotten `return` into NaN.
        with suppress(TypeError, ValueError):
            return list(np.ravel(np.asarray(returned, dtype=np.float64)).tolist())
    raise InputError(f"{source} must return a number or a sequence of numbers, not {returned!r}")


def _constraint_values(returned: ArrayLike) -> list[float]:
    constraint_values = _as_floats(returned, "a constraint")
    # True would count as 1, which marks the constraint as violated exactly where it is satisfied.
    if not isinstance(returned, float) and np.asarray(returned).dtype == bool:
        raise InputError("a constraint must return a number, not a boolean: for a <= b, give a - b")
    return constraint_values


def _checked_weights(weights: Sequence[Sequence[float]]) -> Array:
    with suppress(TypeError, ValueError):
        weight_rows = np.array(weights, dtype=np.float64, ndmin=2)
        is_valid = (weight_rows >= 0) & (weight_rows < np.inf)
        if weight_rows.ndim == 2 and weight_rows.size and is_valid.all():
            return weight_rows
    raise InputError(f"weights must be equally long rows of numbers, zero or more, not {weights!r}")


def _weighted_sum(weights: Sequence[float], values: Sequence[float]) -> float:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _objective_value(outcome: Outcome) -> Any:
    return outcome.objectives[0] if len(outcome.objectives) == 1 else np.array(outcome.objectives)
