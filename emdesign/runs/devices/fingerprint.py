"""The stored source text of a device that is passed as a function.

Such a device has no file of its own, so the text includes the constants and helper functions that
it names. Runs of store format 1 have only this text to detect an edit.
"""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from emdesign.materials.material import Material
from emdesign.runs.devices.sources import users_module


def fingerprint(function: Any) -> str:
    """Return the text of a function, its helpers and the constants that they name."""
    lines = []
    for name, value in _parts(function, set()):
        if name is None:
            with suppress(OSError):  # A function that was typed at a prompt has no source.
                lines.append(inspect.cleandoc("\n" + inspect.getsource(value)))
        elif description := _described(value):
            lines.append(f"{name} = {description!r}")
    return "\n".join(lines)


def named_modules(function: Any) -> list[Path]:
    """Return the files of the user's other modules to which the function refers."""
    modules = {users_module(value) for _, value in _parts(function, set())}
    others = modules - {users_module(getattr(function, "func", function))}
    return [Path(str(module.__file__)).absolute() for module in others if module is not None]


def _parts(function: Any, seen: set[FunctionType]) -> Iterator[tuple[str | None, Any]]:
    """Yield the function and its helpers without a name, and their other values with one."""
    if isinstance(function, partial):
        yield from _parts(function.func, seen)
        yield "arguments", (*function.args, *function.keywords.items())
    elif isinstance(function, FunctionType) and function not in seen:
        seen.add(function)
        yield None, function
        named = {name: function.__globals__.get(name) for name in _names(function.__code__)}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # The variable is not yet assigned.
                named[name] = cell.cell_contents
        for name, value in named.items():
            if isinstance(value, FunctionType) and value.__module__ == function.__module__:
                yield from _parts(value, seen)
            else:
                yield name, value


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _described(value: object) -> str:
    """Return a constant's text, or "" for a list, dict or object, which a device may change."""
    if isinstance(value, Material):
        return f"{value!r}{_described((value.curve.B, value.curve.H)) if value.curve else ''}"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return f"({', '.join(map(_described, value))})"
    return repr(value) if isinstance(value, Number | str) else ""
