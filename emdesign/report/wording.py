"""Formatting of numbers, quantities and changes for the report."""

import math
from typing import Any

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: Any, digits: int = 4) -> str:
    """Format a value to `digits` significant digits. Text is returned unchanged."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return ", ".join(number(item, digits) for item in value)
    if not isinstance(value, int | float):
        return "–" if value is None else str(value)
    is_long = abs(value) >= 0.9995 * 10**digits
    if isinstance(value, int) or (abs(value) < 1e6 and (value % 1 == 0 or is_long)):
        text = f"{value:,.0f}" if abs(value) >= 1e4 else f"{value + 0:.0f}"
    elif 1e-4 <= abs(value) < 1e6 or not value or not math.isfinite(value):
        text = f"{value + 0.0:.{digits}g}"
    else:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{float(mantissa):.{digits}g}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return text.replace("-", "−")


def significant(value: float | None) -> str:
    """Format a computed value to four significant digits, keeping trailing zeros."""
    if value and 1e-4 <= abs(value) < 999.95:
        return f"{value:#.4g}".replace("-", "−")
    return number(value)


def quantity(value: Any, unit: str, digits: int = 4) -> str:
    """Format a value with its unit, joined by a non-breaking space."""
    space = "" if unit in ("", "°") else "\u00a0"
    return f"{number(value, digits)}{space}{unit}"


def signed(value: float, digits: int = 3) -> str:
    """Format a value with a plus or minus sign."""
    return "+" * (value > 0) + number(value, digits)


def percent(fraction: float) -> str:
    """Format a fraction as a percentage, with more digits near 0 % and 100 %."""
    size = abs(100 * fraction)
    digits = 2 if size < 10 else 3 + (99.9 < size < 100)
    return "< 0.01\u00a0%" if 0 < size < 0.01 else quantity(100 * fraction, "%", digits)


def change(before: Any, after: Any) -> str:
    """Format the change between two values.

    The change is a percentage, or a factor if it is large. It is a difference if the first value is
    zero or the sign changes.
    """
    if not all(isinstance(v, int | float) and not isinstance(v, bool) for v in (before, after)):
        return ""
    if math.isclose(before, after, rel_tol=1e-4):
        return "0\u00a0%"
    if not before or after / before < 0:
        return signed(after - before)
    if (ratio := after / before) >= 3:
        return f"×\u00a0{number(ratio, 3)}"
    return f"÷\u00a0{number(1 / ratio, 3)}" if 0 < ratio < 0.01 else _signed_percent(ratio - 1)


def count(amount: int, noun: str) -> str:
    """Format a count with its noun in the singular or the plural."""
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def _signed_percent(fraction: float) -> str:
    return "+" * (fraction > 0) + percent(fraction)
