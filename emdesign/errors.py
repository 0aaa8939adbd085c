"""The errors that emdesign raises on purpose. Any other exception from emdesign is a bug."""

import difflib
from collections.abc import Iterable


class EmdesignError(Exception):
    """The base class of emdesign's errors. The message is one line that names the cause."""


class InputError(EmdesignError, ValueError):
    """A name, a value or a file is wrong, whatever the design. This error stops a study."""


class RejectedDesign(EmdesignError, ValueError):
    """A design cannot be built. If a device raises this error, a study records it and goes on."""


class GeometryError(RejectedDesign):
    """A shape is impossible: for example, it crosses itself, has no area or leaves the domain."""


class ConvergenceError(EmdesignError):
    """A nonlinear solve did not converge.

    Attributes:
        history: The relative size of each Newton step.
    """

    def __init__(self, message: str, history: Iterable[float] = ()) -> None:
        super().__init__(message)
        self.history = tuple(history)


def resolve_name(name: str, known: Iterable[str], kind: str) -> str:
    """Return the known name that matches `name` in any letter case.

    Raises:
        InputError: No name matches. The message calls the name a `kind`, and suggests the nearest.
    """
    names = list(known)
    if (exact := respelled(name, names)) in names:
        return exact
    folded = {candidate.casefold(): candidate for candidate in names}
    wanted = str(name).strip().casefold()
    if wanted in folded:
        return folded[wanted]
    if nearest := difflib.get_close_matches(wanted, folded, n=1):
        hint = f"did you mean {folded[nearest[0]]!r}?"
    else:
        hint = f"choose from {', '.join(names)}" if names else "there are none"
    raise InputError(f"unknown {kind} {name!r}; {hint}")


def respelled(name: str, known: list[str]) -> str:
    """Return the known name that reads as `name` when it is decoded as Windows-1252, or `name`.

    A user's program may refer to the names in a FEMM file of another code page by that spelling.
    """
    if name in known or str(name).isascii():
        return name
    for page in ("cp1251", "gbk", "cp932", "cp950", "cp949", "cp1250", "cp1253"):
        for candidate in known:
            if candidate.encode(page, "replace").decode("cp1252", "replace") == name:
                return candidate
    return name
