"""The code and the values on which a callable depends, found through the names that it mentions."""

import inspect
import os
import re
import sys
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from numbers import Number
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np

from emdesign.fields.field import Field
from emdesign.materials.material import Material
from emdesign.model.conduction import ConductionModel
from emdesign.model.magnetic import Model
from emdesign.runs.devices import bytecode, digests
from emdesign.runs.devices.digests import attributes_of, is_blank, plain_text, text_digest
from emdesign.runs.devices.sources import is_user_path, users_module
from emdesign.runs.devices.usage import Step, Usage, usage_of
from emdesign.runs.devices.writes import CONTAINERS, Writes, cells_of, defaults_of

Certainty = Literal["firm", "doubtful", "written", "unknown"]
_Member = tuple[str, Any, Certainty]

# These heuristic limits bound the time spent on a large object. What lies beyond is "unknown".
_MAX_DEPENDENCIES, _MAX_DEPTH = 20_000, 40
_CONCURRENCY = {"_queue", "_thread", "concurrent", "multiprocessing", "queue", "threading"}
_IRRELEVANT = {"_csv", "_io", "io", "itertools", "logging", "rich", "tempfile", "tqdm", "typing"}
_DATA_PACKAGES = {"argparse", "builtins", "collections", "numpy", "pandas", "scipy", "types"}
_REFLECTION = {"__dict__", "_asdict", "asdict", "astuple", "model_dump", "replace", "vars"}
_DYNAMIC_LOOKUP = {"eval", "exec", "globals"}
_READ_ONLY_MODEL_METHODS = {"export", "plot"}
# Batch systems and shells set these variables anew for each job, so that a change in one of them
# brings a warning and does not stop a requeued job from resuming.
_PER_JOB_VARIABLE = re.compile(
    r"(SLURMD?|PBS|LSB|SGE|OAR|SSH|XDG|CONDOR|_CONDOR)_\w+|JOB_\w+|TMPDIR|TMP|TEMP|HOSTNAME|PWD"
)


class Dependency(NamedTuple):
    """One function or value on which a device depends. Runs store these fields by position.

    Attributes:
        digest: A digest of the code or the value.
        certainty: What a difference means. In a "firm" dependency it is an edit. The device itself
            changes a "written" one, and may change or ignore a "doubtful" one. An "unknown" one
            cannot be read.
        is_blank: Whether the value is zero or empty, as a counter or a log is at first.
        source: The text of a function, which is empty if unknown. It is None for a value.
        is_version_bound: Whether another version of emdesign may compute another digest.
    """

    digest: str
    certainty: Certainty
    is_blank: bool = False
    source: str | None = None
    is_version_bound: bool = False


def environment_dependencies(usages: Iterable[Usage]) -> dict[str, Dependency]:
    """Return the environment variables that this code reads, with digests of their values."""
    usages, found = list(usages), {}
    assigned = {name for usage in usages for name in usage.assigned_environment}
    for name in sorted({name for usage in usages for name in usage.environment}):
        digest = text_digest(repr(os.environ.get(name)))
        is_doubtful = name in assigned or _PER_JOB_VARIABLE.fullmatch(name)
        found[f"os.environ[{name!r}]"] = Dependency(digest, "doubtful" if is_doubtful else "firm")
    if any(usage.other_environment_uses > 0 for usage in usages):
        found["os.environ"] = Dependency("", "unknown")
    return found


class Dependencies:
    """Everything that a callable can reach through its globals, closures, defaults and attributes.

    Args:
        function: The callable.
        home: The folder relative to which paths are compared, so that a project can be moved.

    Attributes:
        by_name: Each dependency under the dotted path of names that leads to it.
        caches: The wrappers from `functools.cache` and `lru_cache`.
        kept: A digest of each value that the device has written, and that could hold a result.
        solutions: The solutions that already exist.
        source_files: The files from which existing models were read.
        modules: The user's modules that the code names.
        imports: The names of the modules that the code imports when it runs.
        has_concurrency: Whether the code names a thread, a pool, a queue or a lock.
        writes_state: Whether the code changes a value that outlives the call.
    """

    def __init__(self, function: object, home: Path | None = None) -> None:
        self._home, self._writes, self._has_computed_getattr = home, Writes(), False
        self._names, self._keys, self.imports = set[str](), set[str](), set[str]()
        self._module = getattr(getattr(function, "func", function), "__module__", None)
        # Each pass may find more names, which select more attributes in the next pass.
        known = None
        while known != (known := (len(self._names), len(self._keys), self._has_computed_getattr)):
            self._traverse(function)
        if self._functions:
            self._writes = Writes(self._functions, self._instances)
            self._traverse(function)
        self.by_name |= environment_dependencies(usage_of(f.__code__) for f in self._functions)

    def _traverse(self, function: object) -> None:
        self.by_name: dict[str, Dependency] = {}
        self.caches: list[Any] = []
        self.kept: dict[str, str] = {}
        self.solutions: list[Field] = []
        self.source_files: set[Path] = set()
        self.modules: set[ModuleType] = set()
        self.has_concurrency = self.writes_state = False
        self._functions: list[FunctionType] = []
        self._instances: list[object] = []
        self._seen: dict[int, object] = {}
        self._visit(function, ("device",), "firm")

    def _visit(self, value: Any, path: tuple[str, ...], certainty: Certainty) -> None:
        key, package = ".".join(path), str(type(value).__module__).partition(".")[0]
        if package in _CONCURRENCY or package in _IRRELEVANT:
            self.has_concurrency |= package in _CONCURRENCY
        elif value is os.environ:
            if path[-1] != "environ":  # The bytecode analysis does not follow another name.
                self.by_name[key] = Dependency("", "unknown")
        elif certainty == "written" or id(value) in self._writes.containers:
            self._visit_written(value, path)
        elif isinstance(value, Path):
            text = value.as_posix().removeprefix(self._home.as_posix() if self._home else "")
            self.by_name[key] = Dependency(text, certainty if value.is_file() else "doubtful")
        elif (plain := plain_text(value)) is not None and not self._has_written_items(value):
            is_container = not isinstance(value, Number | str | None)
            if self._writes.has_untraced_items and is_container and is_blank(value):
                certainty = "doubtful"
            self.by_name[key] = Dependency(text_digest(plain), certainty, is_blank(value))
        elif len(self.by_name) > _MAX_DEPENDENCIES or len(path) > _MAX_DEPTH:
            self.by_name[".".join(path[:2])] = Dependency("", "unknown")
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            if module := users_module(value):
                self.modules.add(module)
            for name, member, own in self._members(value, key, package, certainty):
                self._visit(member, (*path, name), certainty if own == "firm" else own)

    def _visit_written(self, value: Any, path: tuple[str, ...]) -> None:
        """Record a value that the device assigns or changes in place."""
        self.writes_state = True
        key, is_container = ".".join(path), isinstance(value, CONTAINERS)
        plain = plain_text(list(value.items()) if isinstance(value, Mapping) else value)
        digest = text_digest(plain or (str(len(value)) if is_container else ""))
        if not (is_blank(value) or isinstance(value, bool | str)):
            self.kept[key] = digest if plain or is_container else str(id(value))
        if is_container:  # An item that the code reads by a constant key may be a setting.
            for name, item in _items(value) if self._keys else ():
                is_read = str(name) in self._keys and not self._writes.assigns(value, name)
                if is_read and (text := plain_text(item)) is not None:
                    self.by_name[f"{key}.{name}"] = Dependency(text_digest(text), "doubtful")
        elif plain is None:
            self._visit(value, (*path, "__value__"), "doubtful")
        self.by_name[key] = Dependency(digest, "written", is_blank(value))

    def _has_written_items(self, value: object) -> bool:
        """Return whether the device writes to a part of this plain value."""
        if id(value) in self._writes.containers:
            return True
        if isinstance(value, list | deque | np.ndarray) and id(value) in self._writes.members:
            return True
        return isinstance(value, list | tuple) and any(map(self._has_written_items, value))

    def _members(self, value: Any, key: str, package: str, certainty: Certainty) -> list[_Member]:
        """Return the members of an object that the device may use."""
        members: dict[str, Any] = {}
        if isinstance(value, FunctionType):
            return self._function_members(value, key, certainty)
        if isinstance(value, MethodType):
            members = {"__func__": value.__func__, "self": value.__self__}
        elif isinstance(value, partial):
            members = {"func": value.func, "args": value.args, **value.keywords}
        elif isinstance(value, property):
            members = {"get": value.fget}
        elif isinstance(value, cached_property):
            members = {"get": value.func}
        elif isinstance(value, ModuleType):
            return self._mentioned(vars(value), vars(value)) if users_module(value) else []
        elif isinstance(value, type):
            self._instances.append(value)
            for kind in filter(self._is_own, reversed(value.__mro__)):
                members |= vars(kind)
            return self._mentioned(value, members, with_special_methods=True)
        elif isinstance(value, BuiltinFunctionType | np.ufunc):
            members = {"name": value.__name__}
        elif digests.is_emdesign_object(value):
            self._record_emdesign_object(value, key, certainty)
            members = {"__class__": type(value)} if self._is_own(type(value)) else {}
        elif isinstance(value, Mapping):
            return self._mapping_members(value)
        elif isinstance(value, list | tuple | deque | np.ndarray):
            assigned = self._writes.members.get(id(value), ())
            return [
                (str(n), item, "written" if n in assigned or n - len(value) in assigned else "firm")
                for n, item in _items(value)
            ] + [("__class__", type(value), "firm")]
        elif hasattr(type(value), "cache_clear") or isinstance(value, staticmethod | classmethod):
            self.caches += [value] if hasattr(value, "cache_clear") else []
            members = {"__wrapped__": getattr(value, "__wrapped__", None)}
        elif not inspect.isdatadescriptor(value):
            return self._instance_members(value, key, package)
        return [(name, member, "firm") for name, member in members.items()]

    def _record_emdesign_object(self, value: object, key: str, certainty: Certainty) -> None:
        digest = digests.object_digest(value, self.source_files)
        if self._is_own(type(value)):
            self._instances.append(value)
        if isinstance(value, Field):
            self.solutions.append(value)
        elif isinstance(value, Model | ConductionModel) and self._may_edit(value):
            digest, certainty = digests.digest_before_edits(value, digest), "doubtful"
        elif callable(value):  # A `StudyFunction` changes with every call.
            certainty = "doubtful"
        is_version_bound = not isinstance(value, Material)
        self.by_name[key] = Dependency(digest, certainty, is_version_bound=is_version_bound)

    def _may_edit(self, model: object) -> bool:
        writes = self._writes
        names = {step.name for step in writes.untraced if step.kind != "item"}
        names = {name for name in names if name is None or hasattr(type(model), name)} | (
            names & vars(model).keys()
        )
        names |= writes.methods.get(id(model), set()) | writes.members.get(id(model), set())
        return bool(names - _READ_ONLY_MODEL_METHODS)

    def _mapping_members(self, mapping: Mapping[Any, Any]) -> list[_Member]:
        writes, members = self._writes, list[_Member]()
        names = {k: k if isinstance(k, str) else str(plain_text(k)) for k in mapping}
        # If the code selects items by constant keys, the other items may be the script's alone.
        has_unused_items = not self._keys.isdisjoint(names.values())
        for k, name in names.items():
            is_unused = has_unused_items and not (name in self._names or name in self._keys)
            certainty = self._certainty(mapping, Step("item", k))
            is_doubtful = is_unused and certainty == "firm"
            members.append((name, mapping[k], "doubtful" if is_doubtful else certainty))
        keys = sorted(name for k, name in names.items() if not writes.assigns(mapping, k))
        may_grow = has_unused_items or (writes.has_untraced_items and not mapping)
        may_grow |= not self._keys.isdisjoint(map(str, writes.members.get(id(mapping), ())))
        return [*members, ("keys()", keys, "doubtful" if may_grow else "firm")]

    def _instance_members(self, value: object, key: str, package: str) -> list[_Member]:
        members = attributes_of(value)
        if self._is_own(type(value)) or package in ("argparse", "types"):
            self._instances.append(value)
            for name in getattr(value, "__dict__", {}).keys() - members.keys():
                self.kept[f"{key}.{name}"] = str(id(vars(value)[name]))  # A cached property.
            return [("__class__", type(value), "firm"), *self._mentioned(value, members)]
        if not members and type(value) is not object:
            self.by_name[key] = Dependency("", "unknown")
        # A library's object may change its own attributes, unless it is plain data.
        is_data = package in _DATA_PACKAGES
        return [
            (name, member, "firm" if is_data or callable(member) else "doubtful")
            for name, member in members.items()
            if not hasattr(getattr(type(value), name, None), "func")
        ]

    def _function_members(
        self, function: FunctionType, key: str, certainty: Certainty
    ) -> list[_Member]:
        code, namespace, writes = function.__code__, function.__globals__, self._writes
        enclosed: list[_Member] = []
        for name, cell in cells_of(function).items():
            with suppress(ValueError):  # The variable is not yet assigned.
                is_assigned = writes.assigns(cell, name)
                enclosed.append((name, cell.cell_contents, "written" if is_assigned else "firm"))
        is_own = is_user_path(Path(code.co_filename)) or self._is_own(namespace)
        if not is_own or "__create_fn__" in code.co_qualname or "<frozen" in code.co_filename:
            callables = [member[1] for member in enclosed if callable(member[1])]
            return [
                ("name", function.__name__, "firm"),
                ("__wrapped__", getattr(function, "__wrapped__", None), "firm"),
                *((f"__{n}__", each, "firm") for n, each in enumerate(callables)),
            ]
        source = bytecode.source(code)
        self.by_name[key] = Dependency(bytecode.digest(code), certainty, source=source)
        self._functions.append(function)
        usage = usage_of(code)
        self._names |= usage.names
        self._keys |= usage.keys
        self.imports |= usage.imports
        self._has_computed_getattr |= usage.has_computed_getattr
        for name in _DYNAMIC_LOOKUP & usage.global_names - namespace.keys():
            self.by_name[f"{key}.{name}()"] = Dependency("", "unknown")
        return [
            *(
                (name, namespace[name], "written" if writes.assigns(namespace, name) else "firm")
                for name in sorted(usage.global_names & namespace.keys())
                if not name.startswith("__")
            ),
            *enclosed,
            *((name, default, "firm") for name, default in defaults_of(function).items()),
            *self._mentioned(function, vars(function)),
        ]

    def _mentioned(
        self, owner: object, members: Mapping[str, Any], with_special_methods: bool = False
    ) -> list[_Member]:
        """Return the attributes that the code names, or may read by reflection."""
        reads_all = not self._names.isdisjoint(_REFLECTION)
        found: list[_Member] = []
        for name, member in sorted(members.items()):
            certainty = self._certainty(owner, Step("attribute", name))
            if name.startswith("__"):
                is_method = isinstance(member, FunctionType) and "annotate" not in name
                if with_special_methods and is_method:
                    found.append((name, member, "firm"))
            elif name in self._names or (reads_all and not callable(member) and name[0] != "_"):
                found.append((name, member, certainty))
            elif self._has_computed_getattr and not name.startswith("_abc_"):
                found.append((name, member, "doubtful" if certainty == "firm" else certainty))
        return found

    def _certainty(self, owner: object, step: Step) -> Certainty:
        """Return what a difference in this attribute or item would mean."""
        writes = self._writes
        if writes.assigns(owner, step.name):
            return "written"
        return "doubtful" if step in writes.untraced or writes.assigns(owner, None) else "firm"

    def _is_own(self, owner: type | dict[str, Any]) -> bool:
        """Return whether a class or a module's namespace is the user's."""
        name = str(owner.get("__name__") if isinstance(owner, dict) else owner.__module__)
        if name.partition(".")[0] in (*sys.stdlib_module_names, "emdesign"):
            return False
        module = sys.modules.get(name)
        return name in ("__main__", self._module) or not module or bool(users_module(module))


def _items(container: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(container, Mapping):
        return container.items()
    has_no_index = isinstance(container, set) or getattr(container, "ndim", 1) == 0
    return () if has_no_index else enumerate(container)
