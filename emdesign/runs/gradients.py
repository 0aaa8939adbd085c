"""The derivatives of a device's outputs, from tiny steps on one mesh with one factor."""

from collections.abc import Iterable, Mapping
from typing import Any

from emdesign.errors import InputError
from emdesign.runs.device import Device
from emdesign.runs.evaluator import Base, Evaluator, call_device

STEP = 1e-5  # of a parameter's value or its default, whichever is larger

Gradient = dict[str, dict[str, float]]
"""For each output, its derivative by each parameter."""


def differentiate(
    device: Device, parameters: Mapping[str, Any], names: Iterable[str] | None, refine: int = 0
) -> Gradient:
    """By the named parameters, or by all that vary continuously and can take a step."""
    design = {**device.plain_defaults(), **parameters}
    wanted = _continuous(device, design) if names is None else _checked(device, design, names)
    design = {name: design[name] for name in wanted}
    settings = {name: value for name, value in parameters.items() if name not in design}
    evaluator = Evaluator(device, settings)
    if not (outputs := evaluator.evaluate(design, refine=refine).outputs):
        call_device(device, parameters, refine)  # for the error itself
    gradient: Gradient = {output: {} for output in outputs}
    for name, value in design.items():
        default = device.defaults[name]
        # A value near a default of zero is an offset, and its own size is no measure of a step.
        size = STEP * max(abs(value), abs(value if default is None else default) or 1)
        for step in (size, -size):  # backward where the device refuses the design ahead
            try:
                moved = {**design, name: value + step}
                after, status, *_ = evaluator.evaluate(
                    moved, refine=refine, base=Base(design, outputs)
                )
            except InputError as error:  # such as a fill above 1
                after, status = {}, str(error)
            except TypeError as error:  # a count that is not annotated as one
                if not isinstance(device.defaults[name], int):
                    raise
                after, status = {}, str(error)
            if after.keys() == outputs.keys():
                for output, slopes in gradient.items():
                    slopes[name] = (after[output] - outputs[output]) / step
                break
        else:
            if names is not None:
                raise InputError(f"{name} cannot move either way from {value:g}: {status}")
    return gradient


def _continuous(device: Device, design: Mapping[str, Any]) -> list[str]:
    return [
        name
        for name, value in design.items()
        if isinstance(value, int | float)
        and not isinstance(value, bool)
        and name not in device.whole
    ]


def _checked(device: Device, design: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    known = _continuous(device, design)
    wanted = [device.parameter(name) for name in ([names] if isinstance(names, str) else names)]
    for name in wanted:
        if name not in known:
            raise InputError(f"there is no derivative by {name}, which does not vary continuously")
    return wanted
