"""The optimizers by name, and the checking of their options."""

import inspect
from collections.abc import Mapping
from numbers import Integral, Real
from types import MappingProxyType

from emdesign.errors import InputError, resolve_name
from emdesign.optimizers.interface import Optimizer, Problem
from emdesign.optimizers.one_plus_one import OnePlusOne

METHODS: Mapping[str, type[Optimizer]] = MappingProxyType({"one-plus-one-es": OnePlusOne})
DEFAULT_METHOD = "one-plus-one-es"

_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
}
_NUMBERS = Integral, Real


def default_budget(variables: int) -> int:
    return 100 * variables


def create(
    method: str, problem: Problem, *, seed: int = 0, options: Mapping[str, object] | None = None
) -> Optimizer:
    """The optimizer of this name, ready to be asked."""
    method = resolve_name(method, METHODS, "optimizer")
    kind = METHODS[method]
    if problem.objectives > 1 and not kind.several_objectives:
        raise InputError(f"{method} takes one objective, not {problem.objectives}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}")
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    checked = {}
    for given, value in (options or {}).items():
        name = resolve_name(given, defaults, f"option of {method}")
        expected, wording = _KINDS.get(type(defaults[name]), (object, ""))
        if name in checked:
            raise InputError(f"option {name!r} of {method} is given twice")
        if not isinstance(value, expected) or (isinstance(value, bool) and expected in _NUMBERS):
            raise InputError(f"option {name!r} of {method} must be {wording}, not {value!r}")
        checked[name] = value
    return kind(problem, seed, **checked)
