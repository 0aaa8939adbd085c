"""The objects that a device changes when it runs, such as its counters, logs and caches.

A difference in such an object is no evidence that the user has edited the device. Each write in the
bytecode is therefore traced to the object that it changes.
"""

import builtins
import inspect
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import CellType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from emdesign.runs.devices.usage import Expression, Step, usage_of

CONTAINERS = (Mapping, list, set, deque, np.ndarray)

_MUTATING_METHODS = {"add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert"}
_MUTATING_METHODS |= {"pop", "popitem", "popleft", "remove", "setdefault", "sort", "update"}
_CONSTRUCTORS = {"__init__", "__new__", "__post_init__"}
# These functions return existing objects, or iterate over them.
_ALIASING = (enumerate, getattr, globals, iter, max, min, next, reversed, vars, zip)
# These markers stand for an object that is made during the call, and for one that cannot be traced.
_NEW, _UNTRACED = object(), object()


class Writes:
    """The places to which a device's functions write. Objects are identified by `id`.

    Args:
        functions: The user's functions that the device can call.
        instances: The user's classes and their instances, to which `self` or `cls` may refer.

    Attributes:
        members: For each object, namespace or closure cell, the attributes or keys that are
            assigned. None stands for a computed attribute.
        containers: The containers that are changed by a method or through a computed key.
        methods: For each object, the methods that are called on it.
        untraced: The writes and method calls on objects that could not be traced.
        has_untraced_items: Whether a container that could not be traced is changed.
    """

    def __init__(
        self, functions: Iterable[FunctionType] = (), instances: Iterable[object] = ()
    ) -> None:
        self._functions, self._instances = set(functions), list(instances)
        self.members: dict[int, set[Any]] = {}
        self.containers: set[int] = set()
        self.methods: dict[int, set[str]] = {}
        self.untraced: set[Step] = set()
        self.has_untraced_items = False
        self._traced: dict[tuple[FunctionType, str | None], list[Any]] = {}
        for function in self._functions:
            self._traced.clear()
            usage = usage_of(function.__code__)
            self.members.setdefault(id(function.__globals__), set()).update(usage.assigned_globals)
            for name, cell in cells_of(function).items():
                if name in usage.assignments:
                    self.members.setdefault(id(cell), set()).add(name)
            for expression, step in usage.writes:
                for target in self._objects(function, expression):
                    self._add(target, step)

    def assigns(self, owner: object, name: Any) -> bool:
        """Return whether the device assigns this attribute, key or variable of this owner."""
        return name in self.members.get(id(owner), ())

    def _add(self, target: Any, step: Step) -> None:
        changes_items = step.kind == "item" or (
            step.kind == "call" and step.name in _MUTATING_METHODS
        )
        if target is _UNTRACED:
            self.untraced.add(step)
            self.has_untraced_items |= changes_items
        elif step.kind == "attribute" or (step.kind == "item" and step.name is not None):
            owner = vars(target) if isinstance(target, ModuleType) else target
            self.members.setdefault(id(owner), set()).add(step.name)
        elif changes_items and isinstance(target, CONTAINERS):
            self.containers.add(id(target))
        elif step.kind == "call":
            self.methods.setdefault(id(target), set()).add(step.name)

    def _objects(self, function: FunctionType, expression: Expression) -> list[Any]:
        """Return the objects to which an expression in this function may refer."""
        if expression.root == "global":
            namespace = function.__globals__
            found = [namespace.get(expression.name, getattr(builtins, expression.name, _NEW))]
        elif expression.root == "local":
            found = self._variable(function, expression.name)
        else:
            found = [_UNTRACED if expression.root == "unknown" else _NEW]
        owners, method = found, None
        for step in expression.steps:
            if step.kind == "call":
                found = self._results(found, owners, method)
            else:
                if step.kind == "item":  # Reading a missing key adds it to a defaultdict.
                    self.containers |= {id(each) for each in found if isinstance(each, defaultdict)}
                owners, found = found, [part for each in found for part in _parts(each, step)]
            method = step.name if step.kind == "attribute" else None
        return list({id(each): each for each in found}.values())

    def _variable(self, function: FunctionType, name: str) -> list[Any]:
        if (function, name) in self._traced:
            return self._traced[function, name]
        code, usage = function.__code__, usage_of(function.__code__)
        found = self._traced[function, name] = []
        with suppress(KeyError, ValueError):  # The variable is not enclosed, or not yet assigned.
            found.append(cells_of(function)[name].cell_contents)
        class_name = code.co_qualname.rpartition(".")[0]
        is_method = name in ("self", "cls") or code.co_name.startswith("__")
        if class_name and is_method and (name,) == code.co_varnames[:1]:
            if code.co_name not in _CONSTRUCTORS:
                found += [each for each in self._instances if _belongs_to(each, class_name)]
        elif name in usage.parameters:
            found += [defaults_of(function).get(name, _NEW), _UNTRACED]
        for expression in usage.assignments.get(name, ()):
            found += self._objects(function, expression)
        return found

    def _results(self, functions: list[Any], owners: list[Any], method: str | None) -> list[Any]:
        """Return what a call may return. Library functions are taken to return new objects."""
        if method == "copy":
            return [_NEW]
        results: list[Any] = []
        for owner in owners:
            if isinstance(owner, Mapping) and method in ("get", "pop", "setdefault"):
                results += owner.values()
            elif isinstance(owner, Mapping) and method in ("items", "values"):
                results.append(list(getattr(owner, method)()))
        for function in functions:
            if function is _UNTRACED or any(function is each for each in _ALIASING):
                results.append(_UNTRACED)
            elif isinstance(function, FunctionType) and function in self._functions:
                if (function, None) not in self._traced:
                    returned = self._traced[function, None] = []
                    for expression in usage_of(function.__code__).returns:
                        returned += self._objects(function, expression)
                results += self._traced[function, None]
        return results or [_NEW]


def cells_of(function: FunctionType) -> dict[str, CellType]:
    """Return the cells of a function's closure by name."""
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def defaults_of(function: FunctionType) -> dict[str, Any]:
    """Return the default values of a function's parameters by name."""
    code = function.__code__
    names = reversed(code.co_varnames[: code.co_argcount])
    positional = dict(zip(names, reversed(function.__defaults__ or ()), strict=False))
    return positional | (function.__kwdefaults__ or {})


def _belongs_to(value: object, class_name: str) -> bool:
    kind = value if isinstance(value, type) else type(value)
    return any(base.__qualname__ == class_name for base in kind.__mro__)


def _parts(owner: Any, step: Step) -> list[Any]:
    """Return the attribute or the items that a step may select, without running user code."""
    if step.kind == "attribute":
        if owner is _NEW or owner is _UNTRACED:
            return [owner]
        member = inspect.getattr_static(owner, step.name, _NEW)
        if isinstance(member, MemberDescriptorType) or step.name in getattr(
            type(owner), "_fields", ()
        ):
            return [getattr(owner, step.name, _NEW)]
        return [_UNTRACED if isinstance(member, property) else member]
    if isinstance(owner, Mapping):
        return [item for key, item in owner.items() if step.name in (None, key)]
    if isinstance(owner, list | tuple | deque):
        is_index = isinstance(step.name, int) and -len(owner) <= step.name < len(owner)
        return [owner[step.name]] if is_index else list(owner)
    return [owner if isinstance(owner, np.ndarray) else _UNTRACED]
