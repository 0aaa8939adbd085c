"""Converting between a device's named parameters and an optimizer's vectors of numbers."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.space import Array, SearchSpace
from emdesign.runs.devices.device import Device, Value
from emdesign.runs.spec.study import Definition
from emdesign.runs.spec.tables import Tolerance, Variable

# Continuous variables span 1, so at this distance designs with different choices are not
# neighbours.
_CHOICE_DISTANCE = 10.0


def bind_to_device(definition: Definition, device: Device) -> Definition:
    """Return the definition with the device's spelling of names, checked against their types."""
    settings = device.checked(definition.settings)
    variables = {}
    for given, variable in definition.variables.items():
        name = device.parameter(given)
        if name in settings or name in variables:
            raise InputError(f"{name} is given twice among the variables and settings")
        default = device.defaults[name]
        if variable.choices is not None:
            choices = tuple(device.checked({name: choice})[name] for choice in variable.choices)
            variable = Variable(choices=choices)
        elif isinstance(default, bool | str):
            raise InputError(f"{name} is not a number, so it needs {{ choices = [...] }}")
        elif name in device.integer_parameters:
            low, high = variable.min or 0.0, variable.max or 0.0
            if high // 1 < low:
                raise InputError(
                    f"{name} is an int, and there is no whole number from {low:g} to {high:g}"
                )
            variable = Variable(min=low, max=high, integer=True)
        variables[name] = variable
    starts = tuple(
        _checked_start(start, number, variables, device)
        for number, start in enumerate(definition.starts, start=1)
    )
    tables = {"variables": variables, "settings": settings, "starts": starts}
    tolerances = _checked_tolerances(definition.tolerances, device)
    twin = device.checked(definition.twin)
    return definition.model_copy(update={**tables, "tolerances": tolerances, "twin": twin})


def _checked_tolerances(given: Mapping[str, Tolerance], device: Device) -> dict[str, Tolerance]:
    tolerances = {device.parameter(name): tolerance for name, tolerance in given.items()}
    if len(tolerances) < len(given):
        raise InputError("a tolerance is given twice, in different letter case")
    for name in tolerances:
        default = device.defaults[name]
        if (
            name in device.integer_parameters
            or isinstance(default, bool)
            or not isinstance(default, Real)
        ):
            raise InputError(f"{name} can have no tolerance, since it is not a real number")
    return tolerances


def _checked_start(
    start: Mapping[str, Any], number: int, variables: Mapping[str, Variable], device: Device
) -> dict[str, Any]:
    try:
        checked = device.checked(start)
        for name, value in checked.items():
            if (v := variables.get(name)) is None:
                raise InputError(f"{name} is not among the variables")
            if v.choices is not None:
                if value not in v.choices:
                    raise InputError(f"{name} = {value!r} is not among its choices")
            elif not (isinstance(value, Real) and (v.min or 0.0) <= float(value) <= (v.max or 0.0)):
                raise InputError(f"{name} = {value!r} lies outside {v.min:g} to {v.max:g}")
            elif v.integer and float(value) % 1:
                raise InputError(f"{name} must be a whole number, not {value!r}")
    except InputError as error:
        raise InputError(f"start {number}: {error}") from None
    return checked


def starting_designs(definition: Definition, device: Device) -> Array:
    """Return the study's starts, completed by the defaults, with shape (starts, variables)."""
    design = Variables(definition.variables).design
    return np.array([design(device.defaults | start) for start in definition.starts or [{}]])


class Variables:
    """The variables of a study as a design vector. A choice is represented by its index."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        self.bounds = [
            (0.0, len(v.choices) - 1.0) if v.choices else (v.min or 0.0, v.max or 0.0)
            for v in variables.values()
        ]
        self.integers = [v.integer or bool(v.choices) for v in variables.values()]
        self._space = SearchSpace(self.bounds, self.integers)
        widths = np.maximum(self._space.upper - self._space.lower, 1e-300)
        self._scales = np.where(
            [bool(v.choices) for v in variables.values()], _CHOICE_DISTANCE, 1 / widths
        )

    @property
    def reachable(self) -> list[tuple[float, float]]:
        """The bounds, with those of integers moved inward to whole numbers."""
        return list(zip(self._space.lower.tolist(), self._space.upper.tolist(), strict=True))

    def parameters(self, design: Array) -> dict[str, Value]:
        """Convert a design vector into named parameters."""
        return {
            name: v.choices[int(x)] if v.choices else int(x) if v.integer else x
            for (name, v), x in zip(self._variables.items(), design.tolist(), strict=True)
        }

    def design(self, parameters: Mapping[str, Any]) -> Array:
        """Return the design nearest to these parameters. A missing number is mid-range."""
        design = []
        for (name, variable), (low, high) in zip(self._variables.items(), self.bounds, strict=True):
            value = parameters.get(name)
            if variable.choices:
                design.append(variable.choices.index(value) if value in variable.choices else 0.0)
            else:
                design.append(float(value) if isinstance(value, Real) else (low + high) / 2)
        return self.nearest(np.array(design, dtype=np.float64))

    def nearest(self, design: Array) -> Array:
        """Clip a design to the bounds, and round its integers."""
        return self._space.nearest(design)

    def position(self, design: Array) -> Array:
        """Return scaled coordinates in which nearby designs have similar meshes and fields."""
        return np.asarray((design - self._space.lower) * self._scales)
