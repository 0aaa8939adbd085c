"""Detecting that a device queries a solution that it has kept from an earlier, coarser call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, cast
from weakref import ref

from emdesign.fields.field import Field

_alive: dict[ref[Field], int] = {}
_listeners: dict[object, Callable[[int], None]] = {}


def register(field: Field, refine: int) -> None:
    """Remember the refinement under which a solution was first seen, for as long as it lives."""
    _alive.setdefault(ref(field, lambda dead: _alive.pop(dead, None)), refine)


@contextmanager
def watching(refine: int, on_use: Callable[[], None]) -> Iterator[None]:
    """Call `on_use` whenever a solution from a lower refinement is used within the block.

    Until the block ends, such solutions get a subclass that reports each use. Ordinary solutions
    therefore run at full speed.
    """
    coarse = [field for key, level in _alive.copy().items() if level < refine and (field := key())]
    swapped = [(field, type(field)) for field in coarse if not hasattr(type(field), "_is_watched")]
    token = object()
    _listeners[token] = lambda level: on_use() if level < refine else None
    for field, kind in swapped:
        field.__class__ = _watched(cast(type, kind))
    try:
        yield
    finally:
        del _listeners[token]
        for field, kind in swapped:
            field.__class__ = kind


@cache
def _watched(kind: type) -> type[Field]:
    """Return a subclass that reports each access to a public attribute."""

    def attribute(self: Field, name: str) -> Any:
        if not name.startswith("_"):
            with suppress(KeyError):
                for listener in list(_listeners.values()):
                    listener(_alive[ref(self)])
        return object.__getattribute__(self, name)

    return type(kind.__name__, (kind,), {"__getattribute__": attribute, "_is_watched": True})
