"""Checks on the values that users pass to a model. `label` names the value in the error message."""

import cmath
import inspect
import math
from collections.abc import Callable, Mapping
from numbers import Complex, Real
from typing import Any

import numpy as np

from emdesign._types import Points
from emdesign.errors import GeometryError, InputError
from emdesign.geometry.shapes import Shape


def real(value: Any, label: str) -> float:
    """Return a value as a float, and raise an `InputError` unless it is finite and real."""
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{label} must be a finite real number, not {value!r}")
    return float(value)


def positive(value: Any, label: str) -> float:
    """Return a real value as a float, and raise a `GeometryError` unless it is above zero."""
    if (number := real(value, label)) <= 0:
        raise GeometryError(f"{label} must be above zero, not {value}")
    return number


def phasor(value: Any, label: str, frequency: float) -> complex:
    """Return a finite number, which may be complex only if the frequency is not zero."""
    if not (isinstance(value, Complex) and cmath.isfinite(value)):
        raise InputError(f"{label} must be a finite number, not {value!r}")
    if value.imag and not frequency:
        raise InputError(f"{label} is complex, so the model needs a frequency")
    return complex(value) if value.imag else float(value.real)


def formula(function: Any, label: str) -> None:
    """Raise an `InputError` unless a function can be called with two arguments, x and y."""
    try:
        inspect.signature(function).bind(0, 0)
    except TypeError:
        raise InputError(f"{label} must be a number, or a function of x and y") from None
    except ValueError:  # A compiled function may have no signature to check.
        pass


def evaluate_formula(
    given: complex | Callable[[Any, Any], Any], points: Points, label: str, may_be_complex: bool
) -> Any:
    """Evaluate a user's number or function of x and y at points in the model's unit."""
    values = np.asarray(given(points.real, points.imag) if callable(given) else given)
    if values.dtype.kind not in ("iufc" if may_be_complex else "iuf") or not (
        values.shape in ((), points.shape) and np.isfinite(values).all()
    ):
        raise InputError(f"{label} must give a finite real number at each point")
    return np.broadcast_to(values, points.shape)


def shape_of(shape: object, label: str) -> Shape:
    """Return the argument, and raise an `InputError` unless it is a `Shape`."""
    if not isinstance(shape, Shape):
        raise InputError(
            f"{label} needs a shape from rectangle, circle or polygon, not a {type(shape).__name__}"
        )
    return shape


def checked_accuracy(accuracy: object) -> float | None:
    """Return a relative accuracy as a float, or None if none is given."""
    if accuracy is None:
        return None
    if isinstance(accuracy, Real) and 0 < float(accuracy) < 1:
        return float(accuracy)
    raise InputError(
        f"accuracy must be a number between 0 and 1, such as 0.001 for 0.1 %, not {accuracy!r}"
    )


def checked_absolute_errors(errors: object) -> dict[str, float]:
    """Return the absolute errors that a user states for outputs, by name."""
    if not isinstance(errors, Mapping):
        raise InputError(f"absolute errors are a dict by the name of the output, not {errors!r}")
    for name, error in errors.items():
        if isinstance(error, bool) or not (isinstance(error, Real) and 0 < float(error) < math.inf):
            raise InputError(f"the absolute error of {name} must be above zero, not {error!r}")
    return {str(name): float(error) for name, error in errors.items()}
