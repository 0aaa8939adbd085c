"""The user's own files on which a device depends: the modules and the data files that it uses.

This module changes the interpreter's state in three ways.

An audit hook sees every file that a device opens, through any library, so that a run can notice
when one of them changes. The first `track_opened_files` installs the hook. Python cannot remove an
audit hook, so it stays until the process ends; it does nothing outside those blocks.

The folder of a device file is appended to `sys.path`, so that the device can import the modules
beside it. The entry is never removed, because a device may import them whenever it is called. It
comes after all other entries, and so hides no installed package.

The user's modules that a device file has imported are removed from `sys.modules` when the next
device file is loaded. That device then sees its own modules, as they are at that time. Modules that
the user's script had already imported are left alone.
"""

import ast
import importlib
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from emdesign import files
from emdesign.runs.devices.user_imports import from_text
from emdesign.solve_context.context import is_in_context

OpenedFiles: TypeAlias = set[tuple[str, bool]]
"""Absolute paths, each with whether the file was opened for writing."""

_SYSTEM = "/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share", "/usr/local/share"
_PLATFORM = "/System", "/Library/Fonts", os.environ.get("SYSTEMROOT", "/System")
_LIBRARIES = *_SYSTEM, *_PLATFORM, sysconfig.get_path("stdlib"), str(Path(__file__).parents[2])
_LIBRARY_FOLDERS = {"site-packages", "dist-packages", "__pycache__", ".cache", ".config"}

_opened: ContextVar[OpenedFiles | None] = ContextVar("opened", default=None)
_trackers: list[OpenedFiles] = []
_device_folders: set[str] = set()
_device_modules: set[str] = set()


def is_user_path(path: Path) -> bool:
    """Return whether a path lies outside the system, Python's libraries and emdesign."""
    return _LIBRARY_FOLDERS.isdisjoint(path.parts) and not any(map(path.is_relative_to, _LIBRARIES))


def users_path() -> list[Path]:
    """Return the user's own folders on `sys.path`."""
    folders = (Path(entry).absolute() for entry in sys.path)
    return [folder for folder in dict.fromkeys(folders) if is_user_path(folder) and folder.is_dir()]


def users_module(value: object) -> ModuleType | None:
    """Return the user's module that is this value or defines it, if there is one."""
    name = getattr(value, "__module__", None)
    module = value if isinstance(value, ModuleType) else sys.modules.get(str(name))
    file = getattr(module, "__file__", None)
    if module is None or not isinstance(file, str) or _is_emdesign(module.__name__):
        return None
    return module if is_user_path(Path(file)) else None


def imported(modules: Iterable[Path]) -> set[Path]:
    """Return these files and the user's modules that they import, at any depth, in any function."""
    roots, pending, found = users_path(), list(modules), set()
    while pending:
        if (path := pending.pop()) not in found and path.is_file():
            found.add(path)
            with suppress(OSError, SyntaxError, ValueError):
                pending += _candidates(
                    ast.parse(files.File(path, path.read_bytes()).text(lenient=True)), path, roots
                )
    return found


def files_of(modules: Iterable[str]) -> list[Path]:
    """Return the files that importing the user's modules of these names may run."""
    statements = "\n".join(f"import {name}" for name in modules if name)
    return list(_candidates(ast.parse(statements), Path(), users_path()))


@contextmanager
def device_import_path(file: Path) -> Iterator[None]:
    """Let a device file import the modules beside it afresh within the block."""
    while _device_modules:
        sys.modules.pop(_device_modules.pop(), None)
    if (folder := str(file.parent)) not in sys.path or folder in _device_folders:
        _device_folders.add(folder)
        earlier = [entry for entry in sys.path if entry in _device_folders and entry != folder]
        sys.path[:] = [*(e for e in sys.path if e not in _device_folders), folder, *earlier]
    importlib.invalidate_caches()
    before = set(sys.modules)
    try:
        with from_text(is_user_path, {}):
            yield
    finally:
        new = {name: sys.modules[name] for name in sys.modules.keys() - before}
        _device_modules.update(name for name, module in new.items() if users_module(module))


@contextmanager
def restoring_device_modules(device_module: str) -> Iterator[None]:
    """Put the present device's module and its helper modules back into `sys.modules` afterwards."""
    helpers = set(_device_modules)
    saved = {name: sys.modules[name] for name in {device_module, *helpers} & sys.modules.keys()}
    try:
        yield
    finally:
        while _device_modules:
            sys.modules.pop(_device_modules.pop(), None)
        _device_modules.update(helpers)
        sys.modules.update(saved)


@contextmanager
def track_opened_files() -> Iterator[OpenedFiles]:
    """Collect the files that emdesign's readers or any other code open within the block."""
    _install_audit_hook()
    opened: OpenedFiles = set()
    outer, token = _opened.get(), _opened.set(opened)
    _trackers.append(opened)
    try:
        with files.watching() as read:  # These files may come from a cache without being opened.
            yield opened
    finally:
        _opened.reset(token)
        _trackers[:] = [other for other in _trackers if other is not opened]
        if outer is not None:
            outer.update(opened)
    opened.update((str(file.path), False) for file in read.values())


@cache
def _install_audit_hook() -> None:
    def audit_hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _trackers:
            if (opened := _opened.get()) is None:
                if not is_in_context():  # A thread of the device would be in a context.
                    return
                opened = next(reversed(_trackers), set())
            name, _, flags = arguments
            if not isinstance(name, int):
                path = os.path.abspath(os.fsdecode(name))  # noqa: PTH100  (resolves "..")
                opened.add((path, bool(flags & (os.O_WRONLY | os.O_RDWR))))

    sys.addaudithook(audit_hook)


def _candidates(tree: ast.AST, path: Path, roots: list[Path]) -> Iterator[Path]:
    """Yield the files that the import statements in this syntax tree may refer to."""
    for node in ast.walk(tree):
        folders = roots
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
            folders = list(path.parents)[node.level - 1 : node.level] if node.level else roots
        else:
            continue
        for parts in (name.split(".") for name in names if not _is_emdesign(name)):
            for count in range(1, len(parts) + 1):
                for folder in folders:
                    stem = folder.joinpath(*parts[:count])
                    yield from (stem.with_name(f"{stem.name}.py"), stem / "__init__.py")


def _is_emdesign(module: str) -> bool:
    return module.partition(".")[0] == "emdesign"
