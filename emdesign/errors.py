"""The errors that emdesign raises on purpose. Anything else is a bug."""

import difflib
from collections.abc import Iterable


class EmdesignError(Exception):
    """The base of every error below. Its message is one line that names the cause."""


class InputError(EmdesignError, ValueError):
    """A name, value or file is wrong, and no other design would mend it. It stops a study."""


class RejectedDesign(EmdesignError, ValueError):
    """This design cannot be built. Raise it in a device: a study records it and goes on."""


class GeometryError(RejectedDesign):
    """A shape is impossible: it crosses itself, has no area or leaves the domain."""


class ConvergenceError(EmdesignError):
    """The nonlinear solve did not converge; `history` holds the relative size of each step."""

    def __init__(self, message: str, history: Iterable[float] = ()) -> None:
        super().__init__(message)
        self.history = tuple(history)


def resolve_name(name: str, known: Iterable[str], kind: str) -> str:
    """Return the known name that `name` spells, in any letter case, or suggest the nearest."""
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
    """Return the known name that looks like `name` when it is misread as Windows-1252, or `name`.

    A program may know the names of a FEMM file in another code page by that spelling.
    """
    if name in known or str(name).isascii():
        return name
    for page in ("cp1251", "gbk", "cp932", "cp950", "cp949", "cp1250", "cp1253"):
        for candidate in known:
            if candidate.encode(page, "replace").decode("cp1252", "replace") == name:
                return candidate
    return name
