"""The code and the values that a callable reaches through the names that it mentions."""

import hashlib
import inspect
import sys
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from numbers import Number
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np

from emdesign.fields.field import Field
from emdesign.runs.devices import bytecode
from emdesign.runs.devices.sources import is_users, users_module

Certainty = Literal["firm", "doubtful", "written", "unknown"]

_MOST_PARTS, _DEEPEST = 20_000, 40
_CONCURRENCY = {"_queue", "_thread", "concurrent", "multiprocessing", "queue", "threading"}
_IRRELEVANT = {"_csv", "_io", "io", "itertools", "logging", "rich", "tempfile", "tqdm", "typing"}
_DATA = {"argparse", "builtins", "collections", "emdesign", "numpy", "pandas", "scipy", "types"}
_REFLECTION = {"__dict__", "_asdict", "asdict", "astuple", "model_dump", "replace", "vars"}
_CONSTRUCTORS = {"__init__", "__new__", "__post_init__"}


class Part(NamedTuple):
    """
    Attributes:
        certainty: A difference in a `firm` part is an edit. A `written` one is changed by the
            device itself, a `doubtful` one may be, and an `unknown` one cannot be read.
        is_blank: Whether it is zero or empty, as a counter or a log is at first.
        source: For code, its text if that is known; for a value, None.
    """

    digest: str
    certainty: Certainty
    is_blank: bool = False
    source: str | None = None


class Reach:
    """
    Attributes:
        parts: By the path of names that leads to each.
        caches: The wrappers from `functools.cache` and `lru_cache`.
        written_dicts: The dicts that the code changes, which may hold earlier results.
        modules: The user's modules that it names.
        imports: The names of the modules that it imports when it runs.
        has_concurrency: Whether it names a thread, a pool, a queue or a lock.
    """

    def __init__(self, function: object, home: Path | None = None) -> None:
        self._home, self._writes_aliases = home, False
        self._names, self._written, self._keys = set[str](), set[str](), set[str]()
        self.imports: set[str] = set()
        self._module = getattr(getattr(function, "func", function), "__module__", None)
        known = None
        while known != (known := (len(self._names), len(self._written), len(self._keys))):
            self.parts: dict[str, Part] = {}
            self.caches: list[Any] = []
            self.written_dicts: list[Mapping[Any, Any]] = []
            self.modules: set[ModuleType] = set()
            self.has_concurrency = False
            self._seen: dict[int, object] = {}
            self._visit(function, ("device",), "firm")

    def _visit(self, value: Any, path: tuple[str, ...], certainty: Certainty) -> None:
        key, package = ".".join(path), str(type(value).__module__).partition(".")[0]
        if package in _CONCURRENCY or package in _IRRELEVANT or isinstance(value, Field):
            self.has_concurrency |= package in _CONCURRENCY
            return
        is_code = isinstance(value, ModuleType | type | FunctionType)
        if path[-1] in self._written and not is_code:
            is_container = isinstance(value, Mapping | list | set | deque)
            if isinstance(value, Mapping):
                self.written_dicts.append(value)
            if is_container or _plain(value) is not None:
                text = _plain(value) or str(len(value))
                self.parts[key] = Part(_hashed(text), "written", _is_blank(value))
                return
        if isinstance(value, Path):
            text = value.as_posix().removeprefix(self._home.as_posix() if self._home else "")
            self.parts[key] = Part(text, certainty if value.is_file() else "doubtful")
        elif (plain := _plain(value)) is not None:
            if self._writes_aliases and not isinstance(value, Number | str) and _is_blank(value):
                certainty = "doubtful"
            self.parts[key] = Part(_hashed(plain), certainty, _is_blank(value))
        elif len(self.parts) > _MOST_PARTS or len(path) > _DEEPEST:
            self.parts[".".join(path[:2])] = Part("", "unknown")
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            if module := users_module(value):
                self.modules.add(module)
            for name, part, own in self._members(value, key, package, certainty):
                self._visit(part, (*path, name), certainty if own == "firm" else own)

    def _members(
        self, value: Any, key: str, package: str, certainty: Certainty
    ) -> list[tuple[str, Any, Certainty]]:
        members: dict[str, Any] = {}
        if isinstance(value, FunctionType):
            members = self._function(value, key, certainty)
        elif isinstance(value, MethodType):
            members = {"__func__": value.__func__, "self": value.__self__}
        elif isinstance(value, partial):
            members = {"func": value.func, "args": value.args, **value.keywords}
        elif isinstance(value, property):
            members = {"get": value.fget}
        elif isinstance(value, cached_property):
            self._written.add(str(value.attrname))
            members = {"get": value.func}
        elif isinstance(value, ModuleType):
            members = self._mentioned(vars(value)) if users_module(value) else {}
        elif isinstance(value, type):
            for kind in filter(self._is_own, reversed(value.__mro__)):
                members |= self._mentioned(vars(kind), special=True)
        elif isinstance(value, BuiltinFunctionType | np.ufunc):
            members = {"name": value.__name__}
        elif isinstance(value, Mapping):  # a key that the code never names may be the script's
            items = {_plain(k) if not isinstance(k, str) else k: v for k, v in value.items()}
            is_named = not self._keys.isdisjoint(items)
            is_open = is_named or (self._writes_aliases and not items)
            return [
                (str(k), v, "doubtful" if is_open and k not in self._names else "firm")
                for k, v in {
                    **items,
                    "keys()": sorted(set(map(str, items)) - self._written),
                }.items()
            ]
        elif isinstance(value, list | tuple | deque):
            members = {str(index): item for index, item in enumerate(value)}
            members |= {"__class__": type(value)}
        elif hasattr(type(value), "cache_clear") or isinstance(value, staticmethod | classmethod):
            self.caches += [value] if hasattr(value, "cache_clear") else []
            members = {"__wrapped__": getattr(value, "__wrapped__", None)}
        elif not inspect.isdatadescriptor(value):
            members = _attributes(value)
            if self._is_own(type(value)) or package in ("argparse", "types"):
                members = {"__class__": type(value), **self._mentioned(members)}
            elif not members and type(value) is not object:
                self.parts[key] = Part("", "unknown")
            elif package not in _DATA:
                return [(n, v, "firm" if callable(v) else "doubtful") for n, v in members.items()]
            else:  # what a library's object has worked out lazily is no part of it
                lazy = {n for n in members if hasattr(getattr(type(value), n, None), "func")}
                members = {name: each for name, each in members.items() if name not in lazy}
        return [(name, member, "firm") for name, member in members.items()]

    def _function(self, function: FunctionType, key: str, certainty: Certainty) -> dict[str, Any]:
        code, members = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                members[name] = cell.cell_contents
        is_own = is_users(Path(code.co_filename)) or self._is_own(function.__globals__)
        if not is_own or "__create_fn__" in code.co_qualname or "<frozen" in code.co_filename:
            members = {name: each for name, each in members.items() if callable(each)}
            wrapped = getattr(function, "__wrapped__", None)
            return {"name": function.__name__, "__wrapped__": wrapped, **members}
        self.parts[key] = Part(bytecode.digest(code), certainty, source=bytecode.source(code))
        usage = bytecode.usage(code)
        self._names |= usage.names
        self._keys |= usage.keys
        self.imports |= usage.imports
        if code.co_name not in _CONSTRUCTORS:
            self._written |= usage.written
            self._writes_aliases |= usage.writes_aliases
        arguments = reversed(code.co_varnames[: code.co_argcount])
        members |= zip(arguments, reversed(function.__defaults__ or ()), strict=False)
        members |= (function.__kwdefaults__ or {}) | self._mentioned(vars(function))
        names = {name for part in bytecode.nested(code) for name in part.co_names}
        shared = function.__globals__
        return {n: shared[n] for n in sorted(names & shared.keys()) if n[:2] != "__"} | members

    def _mentioned(self, members: Mapping[str, Any], special: bool = False) -> dict[str, Any]:
        """Those that the code names. If `special`, also the methods that Python itself calls."""
        every = not self._names.isdisjoint(_REFLECTION)
        return {
            name: member
            for name, member in sorted(members.items())
            if (
                special and isinstance(member, FunctionType) and "annotate" not in name
                if name.startswith("__")
                else name in self._names or (every and not callable(member) and name[0] != "_")
            )
        }

    def _is_own(self, owner: type | dict[str, Any]) -> bool:
        name = str(owner.get("__name__") if isinstance(owner, dict) else owner.__module__)
        if name.partition(".")[0] in (*sys.stdlib_module_names, "emdesign"):
            return False
        module = sys.modules.get(name)
        return name in ("__main__", self._module) or not module or bool(users_module(module))


def _attributes(value: object) -> dict[str, Any]:
    members = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        for name in vars(kind).get("__slots__", ()):
            if not name.startswith("__") and hasattr(value, name):
                members[name] = getattr(value, name)
    return members


def _plain(value: object, depth: int = 0) -> str | None:
    """The text of a number, a string, an array or a collection of them; else None."""
    if value is None or isinstance(value, Number | str | bytes | Enum | range | np.generic):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, list | tuple | set | frozenset | deque) and depth < 6:
        items = [_plain(item, depth + 1) for item in value]
        if None not in items and not hasattr(value, "_fields"):
            return str(sorted(map(str, items)) if isinstance(value, set | frozenset) else items)
    return None


def _is_blank(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return not value.any()
    if isinstance(value, Mapping | list | tuple | set | deque):
        items = value.values() if isinstance(value, Mapping) else value
        return all(item is None or (isinstance(item, Number) and not item) for item in items)
    return not value


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
