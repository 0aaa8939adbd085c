"""How a device's plain calls to `solve` find the study's anchor, with no line of their own."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from emdesign.errors import InputError
from emdesign.fem.session import Equilibrium, Session
from emdesign.fields.field import Field
from emdesign.model.conduction import ConductionModel
from emdesign.model.model import Model
from emdesign.model.resolve import lay_out

MAX_REFINE = 5

AnyField = TypeVar("AnyField", bound=Field)


@dataclass
class Recording:
    session: Session
    shown: Field | None = None
    """The field that figures show: the one that the device marked, or else its first."""


_CURRENT: ContextVar[Recording | None] = ContextVar("recording", default=None)


@contextmanager
def recording(
    anchor: Sequence[Equilibrium] = (), refine: int = 0, precise: bool = False
) -> Iterator[Recording]:
    """Route every solve inside the block through one session."""
    record = Recording(Session(anchor, _checked(refine), precise))
    token = _CURRENT.set(record)
    try:
        yield record
    finally:
        _CURRENT.reset(token)


@contextmanager
def unshown() -> Iterator[None]:
    """No solve inside the block becomes the one that figures show."""
    record = _CURRENT.get() or Recording(Session())
    shown = record.shown
    try:
        yield
    finally:
        record.shown = shown


def solve(
    model: Model | ConductionModel,
    kind: Callable[[Equilibrium], AnyField],
    refine: int = 0,
    show: bool = False,
) -> AnyField:
    if not isinstance(model, Model | ConductionModel):
        raise InputError(f"solve takes a Model, not a {type(model).__name__}")
    record = _CURRENT.get() or Recording(Session())
    field = kind(record.session.solve(lay_out(model), _checked(refine)))
    if show or record.shown is None:
        record.shown = field
    return field


def _checked(refine: int) -> int:
    if refine not in range(MAX_REFINE + 1):
        raise InputError(f"refine must be a whole number from 0 to {MAX_REFINE}, not {refine!r}")
    return refine
