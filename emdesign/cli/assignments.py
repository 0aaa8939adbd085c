"""Parsing of NAME=VALUE arguments."""

from contextlib import suppress
from typing import Any

from emdesign.errors import InputError
from emdesign.runs.devices.device import Device, Value


def parse_assignments(assignments: list[str], device: Device) -> dict[str, Any]:
    """Return the parameters that the arguments set, checked against the device's defaults."""
    parameters = {}
    for assignment in assignments:
        given, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"a parameter is set as NAME=VALUE, not as {assignment!r}")
        if (name := device.parameter(given)) in parameters:
            raise InputError(f"parameter {name!r} is given twice")
        parameters[name] = text if isinstance(device.defaults[name], str) else _literal(text)
    return device.checked(parameters)


def _literal(text: str) -> Value:
    """Convert text to an integer, a float or a boolean if possible."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
