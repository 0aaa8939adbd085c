"""Formulas for a magnet's direction, which FEMM runs as Lua and we parse only as arithmetic."""

import ast
import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from emdesign.errors import InputError
from emdesign.model.parts import Formula

MAX_LENGTH = 300  # This heuristic limit on characters bounds the depth of the syntax tree.

_TOKEN = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|([A-Za-z_]\w*|--|\S)", re.ASCII)
_CONSTANTS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "I": 1j}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_UNARY_FUNCTIONS = "sin cos tan sinh cosh tanh sqrt abs exp log log10 floor ceil conj"
_FUNCTIONS: dict[tuple[str, int], Any] = {
    **{(name, 1): getattr(np, name) for name in _UNARY_FUNCTIONS.split()},
    **{(f"a{name}", 1): getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    ("deg", 1): np.degrees,
    ("rad", 1): np.radians,
    ("arg", 1): np.angle,
    ("re", 1): np.real,
    ("im", 1): np.imag,
    ("atan2", 2): np.arctan2,
    ("mod", 2): np.fmod,
    ("min", 2): np.minimum,
    ("max", 2): np.maximum,
}
_VARIABLES: dict[str, Formula] = {
    **dict.fromkeys("xr", lambda x, y: x),
    **dict.fromkeys("yz", lambda x, y: y),
    "R": np.hypot,
    "theta": lambda x, y: np.degrees(np.arctan2(y, x)),
}


@lru_cache(maxsize=1024)
def direction_formula(text: str) -> Formula:
    """Return a function of (x, y) that evaluates a formula for a direction, in degrees.

    Raises:
        InputError: The formula is too long, is not arithmetic, or uses an unknown name.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"a direction's formula may have at most {MAX_LENGTH} characters")
    try:
        evaluate = _compile(
            ast.parse(" ".join(map(_python_token, _TOKEN.findall(text))), mode="eval").body
        )
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"the direction {text!r} is not arithmetic") from None
    except InputError as error:
        raise InputError(f"the direction {text!r} is not supported: {error}") from None

    def degrees(x: Any, y: Any) -> Any:
        try:
            with np.errstate(all="ignore"):  # The caller checks that the values are finite.
                return np.real(evaluate(x, y))
        except TypeError:  # A function of real numbers received a complex one.
            return math.nan

    return degrees


def _python_token(token: tuple[str, str]) -> str:
    """Translate a Lua token into Python, or raise `SyntaxError` if it is not allowed."""
    number, word = token
    if number:
        return repr(float(number))
    if word not in "+-*/%^()," and not (word.isascii() and word.isidentifier()):
        raise SyntaxError
    return "**" if word == "^" else word


def _compile(node: ast.expr) -> Formula:
    """Return a function of (x, y) that evaluates a syntax tree."""
    function: Callable[..., Any]
    match node:
        case ast.Constant(float() as value):
            return lambda x, y: value
        case ast.Name(name) if name in _CONSTANTS:
            return lambda x, y: _CONSTANTS[name]
        case ast.Name(name) if name in _VARIABLES:
            return _VARIABLES[name]
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            function, operands = (
                np.negative if isinstance(sign, ast.USub) else np.positive,
                [operand],
            )
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [left, right]
        case ast.Call(ast.Name(name), operands, []) if (name, len(operands)) in _FUNCTIONS:
            function = _FUNCTIONS[name, len(operands)]
        case ast.Name(name) | ast.Call(ast.Name(name)):
            raise InputError(f"{name} is unknown, or has the wrong number of arguments")
        case _:
            raise SyntaxError
    parts = [_compile(operand) for operand in operands]
    return lambda x, y: function(*(part(x, y) for part in parts))
