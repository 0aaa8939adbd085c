"""Sending a job to a process that was not forked, and that may not share this machine's disk.

On another disk, the user's files are written under a root folder in their original layout, so that
relative names stay valid.

`unpack` changes the working directory, extends `sys.path` and installs an import finder, so that
the worker imports the user's modules as the run did. These changes are never undone, because the
worker process serves only this job.
"""

import io
import marshal
import os
import pickle
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from emdesign import files
from emdesign.errors import InputError
from emdesign.runs.devices.device import Device, load_device, load_file
from emdesign.runs.devices.sources import is_user_path, users_module, users_path
from emdesign.runs.devices.state import differences, state_of
from emdesign.runs.devices.user_imports import from_text
from emdesign.runs.spec.study import Definition
from emdesign.runs.workers.tasks import Job

_UNTIL_EXIT = ExitStack()


class _Payload(NamedTuple):
    """A job as it is sent. Paths are text, since the two ends may run different systems."""

    device: tuple[str, str] | bytes
    """The device's reference and source, or else its pickled function."""
    definition: Definition
    folder: str
    home: str
    working_directory: str
    search_path: list[str]
    files: dict[str, bytes]
    state: dict[str, Any] | None
    loaded: bytes | None
    """The device pickled with the user's modules by value, in case their files are edited."""


def pack(job: Job, shipped: Iterable[Path] = (), *, is_local: bool = False) -> bytes:
    """Serialize a job with these data files. If `is_local`, the receiver shares this disk."""
    device, loaded = job.device, None
    data = {p: p.read_bytes() for p in shipped if p not in job.sources and p.is_file()}
    if is_local and (data or len(job.sources) > bool(device.file)):
        with suppress(InputError):
            modules = {m for m in list(sys.modules.values()) if _file_of(m) in job.sources}
            loaded = _pickled(device, modules)
    payload = _Payload(
        (device.reference, device.source) if device.reference else _pickled(device),
        job.definition,
        job.folder.as_posix(),
        (device.home or job.folder).as_posix(),
        Path.cwd().as_posix(),
        [folder.as_posix() for folder in users_path()],
        {path.as_posix(): text for path, text in {**data, **job.sources}.items()},
        state_of(device) if loaded else None,
        loaded,
    )
    return pickle.dumps(payload)


def unpack(packed: bytes, root: str) -> Job:
    """Set this process up for a packed job, and return it. An empty root means a shared disk."""
    payload: _Payload = pickle.loads(packed)

    def local_path(path: str) -> Path:
        return Path(root, re.sub(r"^([A-Za-z]:)?[/\\]+", "", path)) if root else Path(path)

    if root:
        for name, data in payload.files.items():
            local_path(name).parent.mkdir(parents=True, exist_ok=True)
            local_path(name).write_bytes(data)
        for folder in (payload.working_directory, payload.folder, payload.home):
            local_path(folder).mkdir(parents=True, exist_ok=True)
    texts = {
        place(name): data for name, data in payload.files.items() for place in (Path, local_path)
    }
    _UNTIL_EXIT.enter_context(from_text(is_user_path, texts))
    edited = [] if root else [name for name, data in payload.files.items() if _differs(name, data)]
    if edited and not payload.loaded and (lost := [n for n in edited if not n.endswith(".py")]):
        raise InputError(f"{lost[0]} changed while the run was going; restore it to go on")
    os.chdir(local_path(payload.working_directory))
    sys.path += [str(local_path(folder)) for folder in payload.search_path]
    with files.beside(local_path(payload.folder)):
        if payload.loaded and any(not (n.endswith(".py") and Path(n).exists()) for n in edited):
            device = load_device(pickle.loads(payload.loaded))
        elif isinstance(payload.device, bytes):
            function = pickle.loads(payload.device)
            if "__file__" in (names := getattr(function, "__globals__", {})):
                names["__file__"] = str(local_path(names["__file__"]))
            device = load_device(function)
            state = state_of(device) if payload.state else None
            if (
                payload.loaded
                and payload.state
                and state
                and differences(payload.state, state).change
            ):
                # The user's script has altered a module since importing it.
                device = load_device(pickle.loads(payload.loaded))
        else:
            file, _, name = payload.device[0].rpartition(":")
            device = (
                load_file(local_path(file), name, payload.device[1]) if file else load_device(name)
            )
    threadpool_limits(1)
    return Job(device, payload.definition, local_path(payload.folder))


def _differs(name: str, data: bytes) -> bool:
    try:
        return Path(name).read_bytes() != data
    except OSError:
        return True


def _file_of(module: ModuleType) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file).absolute() if isinstance(file, str) else None


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _pickled(device: Device, modules: Iterable[ModuleType] = ()) -> bytes:
    """Pickle a device by value, so that the worker does not run the user's script again."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            """Pickle a cached function by value, since a worker cannot find it by its name."""
            if hasattr(type(value), "cache_clear") and (
                value.__module__ == "__main__" or users_module(value)
            ):
                return _cached, (value.__wrapped__, value.cache_parameters())
            # Keep the name of the code's file, which tracebacks need.
            if isinstance(value, CodeType):
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    function = getattr(device.function, "func", device.function)
    with ExitStack() as stack:
        for module in {users_module(function), *modules}:
            if module is not None and module.__name__ != "__main__":
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            Pickler(buffer := io.BytesIO()).dump(device.function)
            return buffer.getvalue()
        except Exception as error:
            raise InputError(
                f"{device.name} cannot be sent to a worker ({error}); "
                'give it as "file.py:function", or run it with workers=0'
            ) from None
