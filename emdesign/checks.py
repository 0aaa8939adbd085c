"""Checks on what users pass to a model."""

import cmath
import inspect
import math
from numbers import Complex, Real
from typing import Any

from emdesign.errors import GeometryError, InputError
from emdesign.geometry.shapes import Shape


def real(value: Any, label: str) -> float:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{label} must be a finite real number, not {value!r}")
    return float(value)


def positive(value: Any, label: str) -> float:
    if (number := real(value, label)) <= 0:
        raise GeometryError(f"{label} must be above zero, not {value}")
    return number


def phasor(value: Any, label: str, frequency: float) -> complex:
    """A real number, or in an alternating field a complex one."""
    if not (isinstance(value, Complex) and cmath.isfinite(value)):
        raise InputError(f"{label} must be a finite number, not {value!r}")
    if value.imag and not frequency:
        raise InputError(f"{label} is complex, so the model needs a frequency")
    return complex(value) if value.imag else float(value.real)


def formula(function: Any, label: str) -> None:
    try:
        inspect.signature(function).bind(0, 0)
    except TypeError:
        raise InputError(f"{label} must be a number, or a function of x and y") from None
    except ValueError:  # compiled, with no signature to read
        pass


def shape_of(shape: object, label: str) -> Shape:
    if not isinstance(shape, Shape):
        raise InputError(
            f"{label} needs a shape from rectangle, circle or polygon, not a {type(shape).__name__}"
        )
    return shape
