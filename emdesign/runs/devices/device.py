"""Loading a device, which is a plain function whose keyword arguments are its parameters.

A device file runs as a module named `emdesign_device_<stem>`. That module is entered in
`sys.modules`, because dataclasses and pickle look their classes up there. The entry stays until a
file of the same name is loaded.
"""

from __future__ import annotations

import importlib
import inspect
import math
import os
import pkgutil
import re
import sys
import tokenize
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.machinery import ModuleSpec, SourceFileLoader
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from emdesign import files
from emdesign.errors import InputError, resolve_name
from emdesign.runs.devices.fingerprint import fingerprint, named_modules
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.devices.sources import (
    device_import_path,
    files_of,
    imported,
    restoring_device_modules,
    users_module,
)
from emdesign.runs.records import is_storable
from emdesign.solve_context.context import solve_count

Value: TypeAlias = bool | int | float | str
Function: TypeAlias = Callable[..., Mapping[str, Any]]

_BUILT_IN = "emdesign.geometries"
_MODULE_PREFIX = "emdesign_device_"
# In bytes. The limit only guards against naming a huge file by mistake.
_MAX_FILE_SIZE = 100_000_000


@dataclass(frozen=True, eq=False)
class Device:
    """A loaded device.

    Attributes:
        function: The callable, which takes parameters by keyword and returns a dict of outputs.
        name: The name that messages and reports use.
        reference: How to load the device again: a built-in name, or an absolute "file.py:function".
            It is empty for a device that was passed as a callable.
        source: The text that defines a user's device, which is compared when a run is resumed.
        defaults: The default value of each parameter.
        integer_parameters: The parameters that are annotated as `int`.
        solves_on_load: Whether loading the device's file solved a model.
    """

    function: Function
    name: str
    reference: str
    source: str
    defaults: dict[str, Any]
    integer_parameters: frozenset[str]
    solves_on_load: bool = False

    @property
    def file(self) -> Path | None:
        """The file from which a user's device was loaded, if any."""
        file = self.reference.rpartition(":")[0]
        return Path(file) if file else None

    @property
    def home(self) -> Path | None:
        """The folder of the user's file that defines the device, if any."""
        module = users_module(getattr(self.function, "func", self.function))
        file = self.file or (module and Path(str(module.__file__)).absolute())
        return file.parent if file else None

    def modules(self) -> set[Path]:
        """Return the user's modules that the device runs, without a callable's own module."""
        if self.reference:
            return imported([self.file] if self.file else [])
        found = Dependencies(self.function)
        own = users_module(getattr(self.function, "func", self.function))
        others = (m for m in found.modules if m is not own and m.__name__ != "__main__")
        named = [Path(str(module.__file__)).absolute() for module in others]
        return imported([*named_modules(self.function), *named, *files_of(found.imports)])

    @property
    def summary(self) -> str:
        """The first line of the device's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    def parameter(self, name: str) -> str:
        """Return the device's own spelling of a parameter's name, or raise an InputError."""
        return resolve_name(name, self.defaults, f"parameter of {self.name}")

    def checked(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters under their own names, checked against their defaults' types."""
        checked = {}
        for given, value in parameters.items():
            if (name := self.parameter(given)) in checked:
                raise InputError(f"parameter {name!r} is given twice")
            checked[name] = self._checked_value(name, value)
        return checked

    def plain_defaults(self) -> dict[str, Value]:
        """Return the defaults that a run can store."""
        return {name: value for name, value in self.defaults.items() if is_storable(value)}

    def _checked_value(self, name: str, value: Any) -> Any:
        default = self.defaults[name]
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(default, bool):
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}")
        elif isinstance(default, Real):
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not (is_number and abs(value) <= sys.float_info.max):
                raise InputError(f"{name} must be a finite number, not {value!r}")
            if name in self.integer_parameters:
                if value != math.floor(value):
                    raise InputError(f"{name} must be a whole number, not {value!r}")
                return math.floor(value)
        return value


def built_in_devices() -> list[str]:
    """Return the names of the built-in devices."""
    package = importlib.import_module(_BUILT_IN)
    return sorted(
        module.name.replace("_", "-") for module in pkgutil.iter_modules(package.__path__)
    )


def device_name(device: str | Function) -> str:
    """Return a name for a device that is not yet loaded, suitable for a folder."""
    name = device if isinstance(device, str) else getattr(device, "__name__", "device")
    return re.split(r"[:/\\]", name)[-1].removesuffix(".py").strip("<>")


def load_device(device: str | Function, directory: Path | None = None) -> Device:
    """Load a built-in name, a "file.py:function" relative to `directory`, or a function."""
    if callable(device):
        return _from_function(device)
    if not isinstance(device, str):
        raise InputError(f"a device is a function, a file or a name, not a {type(device).__name__}")
    file, separator, name = device.rpartition(":")
    if device.lower().endswith(".py"):
        file, name = device, ""
    elif device.lower().endswith(".toml"):
        raise InputError(f"{device} is a study; a device is a built-in name or a .py file")
    elif not separator:
        name = _built_in_name(device, directory or Path())
        module = importlib.import_module(f"{_BUILT_IN}.{name.replace('-', '_')}")
        return _describe(getattr(module, name.replace("-", "_")), name, name, "")
    # Path.expanduser would raise for a file whose name starts with a tilde.
    file = os.path.expanduser(file.replace("\\", "/"))  # noqa: PTH111
    path = ((directory or Path()) / file).resolve()
    return load_file(path, name, _read_source(path))


def load_file(path: Path, name: str, source: str) -> Device:
    """Run this text as the file at `path`, and return its named or its only function."""
    solves_before = solve_count()
    module = _execute(path, source)
    functions = {
        key: value
        for key, value in vars(module).items()
        if callable(value) and (name or getattr(value, "__module__", None) == module.__name__)
    }
    if not name and len(functions) != 1 and path.stem not in functions:
        raise InputError(f"name the device's function, as in {path.name}:my_device")
    name = name or (path.stem if path.stem in functions else next(iter(functions)))
    name = resolve_name(name, functions, f"function in {path.name}")
    device = _describe(functions[name], name, f"{path}:{name}", source)
    return replace(device, solves_on_load=solve_count() > solves_before)


@contextmanager
def reloaded(device: Device) -> Iterator[Device]:
    """Load a device's file and modules again for the block, free of any earlier results."""
    assert device.file is not None
    with restoring_device_modules(f"{_MODULE_PREFIX}{device.file.stem}"):
        yield load_file(device.file, device.name, device.source)


def _built_in_name(device: str, directory: Path) -> str:
    name, known = device.replace("_", "-"), built_in_devices()
    if name not in known and (directory / f"{device}.py").is_file():
        raise InputError(f"unknown device '{device}'; did you mean '{device}.py'?")
    return resolve_name(name, known, "device")


def _read_source(path: Path) -> str:
    """Decode a file as Python would, or else as a Windows editor may have saved it."""
    try:
        with suppress(SyntaxError, UnicodeDecodeError), tokenize.open(path) as file:
            if "\0" not in (source := file.read()):
                return source
    except OSError as error:
        raise InputError(f"cannot read the device file {path}: {error.strerror}") from None
    return files.read_path(path, _MAX_FILE_SIZE).text()


def _execute(path: Path, source: str) -> types.ModuleType:
    """Run a user's file from its text, since a quick edit may leave cached bytecode outdated."""
    try:
        code = compile(source, path, "exec")
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    module = types.ModuleType(f"{_MODULE_PREFIX}{path.stem}")
    module.__file__ = str(path)
    # Python 3.15 warns of a module without a loader when it formats a traceback.
    module.__spec__ = ModuleSpec(module.__name__, SourceFileLoader(module.__name__, str(path)))
    sys.modules[module.__name__] = module
    with device_import_path(path):
        exec(code, vars(module))
    return module


def _from_function(function: Function) -> Device:
    name = getattr(function, "__name__", type(function).__name__)
    if (module := str(getattr(function, "__module__", ""))).startswith(_BUILT_IN):
        # A wrapper copies the name of a built-in device, but is not that device.
        is_built_in = getattr(sys.modules.get(module), name, None) is function
        name = name.replace("_", "-")
        return _describe(function, name, name if is_built_in else "", "")
    return _describe(function, name, "", fingerprint(function))


def _describe(function: Function, name: str, reference: str, source: str) -> Device:
    parameters = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    for parameter in parameters:
        if parameter.default is parameter.empty:
            raise InputError(f"parameter {parameter.name!r} of {name} needs a default value")
    defaults = {parameter.name: parameter.default for parameter in parameters}
    integer_parameters = frozenset(p.name for p in parameters if p.annotation in (int, "int"))
    return Device(function, name, reference, source, defaults, integer_parameters)
