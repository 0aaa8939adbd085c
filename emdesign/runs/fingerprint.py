"""The text by which a device that is passed as a function is known again.

It has no file of its own, so its text takes in the constants and the helpers that it names.
"""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from emdesign.model.materials import Material


def fingerprint(function: Any) -> str:
    return "\n".join(_lines(function, set()))


def _lines(function: Any, seen: set[FunctionType]) -> Iterator[str]:
    if isinstance(function, partial):
        yield from _lines(function.func, seen)
        yield f"arguments = {_described((*function.args, *function.keywords.items()))!r}"
    elif isinstance(function, FunctionType) and function not in seen:
        seen.add(function)
        with suppress(OSError):  # typed at a prompt
            yield inspect.cleandoc("\n" + inspect.getsource(function))
        named = {name: function.__globals__.get(name) for name in _names(function.__code__)}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # not yet assigned
                named[name] = cell.cell_contents
        for name, value in named.items():
            if isinstance(value, FunctionType) and value.__module__ == function.__module__:
                yield from _lines(value, seen)
            elif description := _described(value):
                yield f"{name} = {description!r}"


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _described(value: object) -> str:
    """Empty for a list, a dict or an object, in which a device may keep notes of its own."""
    if isinstance(value, Material):
        return f"{value!r}{_described((value.curve.B, value.curve.H)) if value.curve else ''}"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return f"({', '.join(map(_described, value))})"
    return repr(value) if isinstance(value, Number | str) else ""
