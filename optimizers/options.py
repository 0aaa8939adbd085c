"""The types of the optimizers' options, and the validation of options against their annotations."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import numpy as np

from emdesign.errors import InputError, resolve_name
from emdesign.optimizers.space import HUGE

# The default upper limit on a count. The distance matrix of such a population takes 200 MB.
MAX_COUNT = 5000


class Rule(NamedTuple):
    """A test of an option's value, with a description of valid values for the error message."""

    description: str
    accepts: Callable[[Any], bool]


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) <= HUGE)


def number(description: str, accepts: Callable[[float], bool]) -> Rule:
    """Return a rule for a finite real number that passes the given test."""
    return Rule(f"a number {description}", lambda value: _is_number(value) and accepts(value))


def integer(minimum: int, maximum: int = MAX_COUNT) -> Rule:
    """Return a rule for an integer between two inclusive limits."""
    return Rule(
        f"a whole number from {minimum} to {maximum}",
        lambda value: (
            _is_number(value) and minimum <= value <= maximum and isinstance(value, Integral)
        ),
    )


def _is_vector(value: Any) -> bool:
    items = value.tolist() if isinstance(value, np.ndarray) else value
    return isinstance(items, list | tuple) and bool(items) and all(map(_is_number, items))


def _are_counts(value: Any) -> bool:
    return all(map(integer(1, 10**6).accepts, value if _is_vector(value) else [value]))


Count = Annotated[int, integer(1)]
Size = Annotated[int, integer(4)]
Fraction = Annotated[float, number("above 0 and at most 1", lambda value: 0 < value <= 1)]
Factor = Annotated[float, number("between 0 and 1", lambda value: 0 < value < 1)]
Probability = Annotated[float, number("from 0 to 1", lambda value: 0 <= value <= 1)]
Distance = Probability
"""A distance in the unit cube, that is, a fraction of each variable's range."""
Positive = Annotated[float, number("above 0", lambda value: value > 0)]
Vector = Annotated[Sequence[float], Rule("a list of numbers", _is_vector)]
Counts = Annotated[int | Sequence[int], Rule("a count, or a list of counts", _are_counts)]

_BOOLEAN = Rule("true or false", lambda value: isinstance(value, bool | np.bool_))


def options_of(kind: type) -> dict[str, inspect.Parameter]:
    """Return the keyword-only arguments of a class, with those that it passes on as `**shared`."""
    found: dict[str, inspect.Parameter] = {}
    for base in (base for base in kind.__mro__ if "__init__" in vars(base)):
        parameters = inspect.signature(vars(base)["__init__"]).parameters.values()
        found |= {p.name: p for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in found}
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            break
    return found


def checked_options(method: str, kind: type, options: Mapping[str, object]) -> dict[str, Any]:
    """Validate options against their annotations, and return them under their canonical names."""
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict of names and values, not {options!r}")
    known, checked = options_of(kind), {}
    for given, value in options.items():
        name = resolve_name(given, known, f"option of {method}")
        if name in checked:
            raise InputError(f"option {name!r} of {method} is given twice")
        checked[name] = _checked(value, known[name].annotation, f"option {name!r} of {method}")
    return checked


def _checked(value: Any, annotation: Any, subject: str) -> Any:
    if get_origin(annotation) is Union:  # The option may be None, which selects its default.
        return None if value is None else _checked(value, get_args(annotation)[0], subject)
    if get_origin(annotation) is Literal:
        return resolve_name(value, get_args(annotation), f"value for {subject}:")
    rule = _BOOLEAN if annotation is bool else get_args(annotation)[1]
    if not rule.accepts(value):
        raise InputError(f"{subject} must be {rule.description}, not {value!r}")
    return value
