"""Between a device's named parameters and an optimizer's rows of numbers."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.space import Array, Space
from emdesign.runs.devices.device import Device, Value
from emdesign.runs.spec.study import Definition
from emdesign.runs.spec.tables import Tolerance, Variable

_CHOICE_DISTANCE = 10.0  # designs that differ in a choice are never neighbours


def bind_to_device(definition: Definition, device: Device) -> Definition:
    """The definition with the device's own spelling of names, and checked against their kinds."""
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
    """The study's starts, completed by the device's defaults; or else those defaults alone."""
    design = Variables(definition.variables).design
    return np.array([design(device.defaults | start) for start in definition.starts or [{}]])


class Variables:
    """A choice is searched as the integer that indexes it."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        self.bounds = [
            (0.0, len(v.choices) - 1.0) if v.choices else (v.min or 0.0, v.max or 0.0)
            for v in variables.values()
        ]
        self.integers = [v.integer or bool(v.choices) for v in variables.values()]
        self._space = Space(self.bounds, self.integers)
        widths = np.maximum(self._space.upper - self._space.lower, 1e-300)
        self._scales = np.where(
            [bool(v.choices) for v in variables.values()], _CHOICE_DISTANCE, 1 / widths
        )

    @property
    def reachable(self) -> list[tuple[float, float]]:
        """The bounds, with those of an integer moved in to whole numbers."""
        return list(zip(self._space.lower.tolist(), self._space.upper.tolist(), strict=True))

    def parameters(self, design: Array) -> dict[str, Value]:
        return {
            name: v.choices[int(x)] if v.choices else int(x) if v.integer else x
            for (name, v), x in zip(self._variables.items(), design.tolist(), strict=True)
        }

    def design(self, parameters: Mapping[str, Any]) -> Array:
        """The design nearest to these parameters. Where they say nothing, it is mid-range."""
        design = []
        for (name, variable), (low, high) in zip(self._variables.items(), self.bounds, strict=True):
            value = parameters.get(name)
            if variable.choices:
                design.append(variable.choices.index(value) if value in variable.choices else 0.0)
            else:
                design.append(float(value) if isinstance(value, Real) else (low + high) / 2)
        return self.nearest(np.array(design, dtype=np.float64))

    def nearest(self, design: Array) -> Array:
        return self._space.nearest(design)

    def position(self, design: Array) -> Array:
        """Coordinates in which nearby designs are likely to have nearby meshes and fields."""
        return np.asarray((design - self._space.lower) * self._scales)
