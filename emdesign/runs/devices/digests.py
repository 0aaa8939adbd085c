"""Digests of the values that a device uses: plain data, and emdesign's own objects.

The digest of a model, a shape or a solution covers its values alone. It contains no attribute name,
class name or module path, so renaming anything inside emdesign does not make a stored run differ.
"""

import dataclasses
import hashlib
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from functools import cached_property
from numbers import Number
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from emdesign import files
from emdesign.fields.field import Field
from emdesign.materials.material import Material

_MAX_NESTING = 6  # A heuristic limit, which also ends the recursion in a list that contains itself.

# For each model that a device edits: its digest before the device's edits, and after them.
_edited_models: WeakKeyDictionary[object, tuple[str, str]] = WeakKeyDictionary()


def text_digest(text: str) -> str:
    """Return a short digest of a text."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def plain_text(value: object, depth: int = 0) -> str | None:
    """Return a text for a number, a string, an array or a sequence or set of them, else None."""
    if value is None or isinstance(value, Number | str | bytes | range | np.generic):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, Enum):
        return repr(value.value if is_emdesign_object(value) else value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, list | tuple | set | frozenset | deque) and depth < _MAX_NESTING:
        items = [plain_text(item, depth + 1) for item in value]
        if None not in items and not hasattr(value, "_fields"):
            return str(sorted(map(str, items)) if isinstance(value, set | frozenset) else items)
    return None


def is_blank(value: object) -> bool:
    """Return whether a value is None, zero or empty, as a counter or a log is at first."""
    if isinstance(value, np.ndarray):
        return not value.any()
    if isinstance(value, Mapping | list | tuple | set | deque):
        items = value.values() if isinstance(value, Mapping) else value
        return all(item is None or (isinstance(item, Number) and not item) for item in items)
    return value is None or (isinstance(value, Number | str | bytes) and not value)


def attributes_of(value: object) -> dict[str, object]:
    """Return an object's attributes, except those that a cached property has computed."""
    members = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        for name in vars(kind).get("__slots__", ()):
            if not name.startswith("__") and hasattr(value, name):
                members[name] = getattr(value, name)
    return {
        name: member
        for name, member in members.items()
        if not isinstance(getattr(type(value), name, None), cached_property)
    }


def is_emdesign_object(value: object) -> bool:
    """Return whether a value is an instance of one of emdesign's classes."""
    return any(str(kind.__module__).startswith("emdesign.") for kind in type(value).__mro__)


def object_digest(value: object, source_files: set[Path] | None = None) -> str:
    """Return the digest of an emdesign object, and add the files that it was read from to a set."""
    known: dict[int, tuple[object, str]] = {}  # Keeping each object keeps its `id` unique.

    def describe(part: object) -> str:
        if (text := plain_text(part)) is not None:
            return text
        if id(part) not in known:
            known[id(part)] = part, ""
            if isinstance(part, files.File) and source_files is not None:
                source_files.add(part.path)
            texts = [describe(each) for each in _contents(part)]
            ordered = sorted(texts) if isinstance(part, set | frozenset) else texts
            known[id(part)] = part, text_digest(str(ordered))
        return known[id(part)][1]

    return describe(value)


def _contents(value: object) -> list[object]:
    """Return the values that define an object."""
    if isinstance(value, files.File):
        return []  # What was parsed from the file counts, and not its place or its line ends.
    if isinstance(value, Field):
        return [value._layout, value._refine]  # The potential's rounding depends on the machine.
    if isinstance(value, Material):  # The names of its arguments are public.
        given = [(f, getattr(value, f.name)) for f in dataclasses.fields(value) if f.init]
        return [(f.name, each) for f, each in given if plain_text(each) != repr(f.default)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | set | frozenset | deque):
        return list(value)
    return list(attributes_of(value).values()) if is_emdesign_object(value) else []


def digest_before_edits(model: object, digest: str) -> str:
    """Return the digest that a model had before the device edited it, given its present digest.

    If anything else has changed the model since the device last ran, that is the present digest.
    """
    before, after = _edited_models.get(model, (digest, digest))
    _edited_models[model] = (before if digest == after else digest), digest
    return _edited_models[model][0]


@contextmanager
def attribute_edits_to_device() -> Iterator[None]:
    """Treat the changes that the block makes in the models of earlier runs as the device's own."""
    before = {m: digest_before_edits(m, object_digest(m)) for m in list(_edited_models)}
    try:
        yield
    finally:
        for model, digest in before.items():
            _edited_models[model] = digest, object_digest(model)
