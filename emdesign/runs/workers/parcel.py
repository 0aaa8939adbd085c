"""Sending a job to a process that was not forked, and that may not share this one's disk.

There the user's files are laid out under a root just as they lie here, so relative names hold.
"""

import os
import pickle
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from emdesign.errors import InputError
from emdesign.model import files
from emdesign.runs.device import Device, load_device, load_file
from emdesign.runs.sources import users_module, users_path
from emdesign.runs.study import Definition
from emdesign.runs.workers.bench import Job


class _Parcel(NamedTuple):
    """Paths are text, since the two ends may run different systems."""

    device: tuple[str, str] | bytes
    """Its reference and source, or else the function, pickled."""
    definition: Definition
    folder: str
    home: str
    working_directory: str
    search_path: list[str]
    files: dict[str, bytes]


def pack(job: Job, shipped: Iterable[Path] = ()) -> bytes:
    device = job.device
    parcel = _Parcel(
        (device.reference, device.source) if device.reference else _pickled(device),
        job.definition,
        job.folder.as_posix(),
        (device.home or job.folder).as_posix(),
        Path.cwd().as_posix(),
        [folder.as_posix() for folder in users_path()],
        {
            path.as_posix(): path.read_bytes()
            for path in (*shipped, device.file)
            if path and path.is_file()
        },
    )
    return pickle.dumps(parcel)


def unpack(packed: bytes, root: str) -> Job:
    """Make this process the job's own. With no root, it has the sender's disk."""
    parcel: _Parcel = pickle.loads(packed)

    def here(path: str) -> Path:
        return Path(root, re.sub(r"^([A-Za-z]:)?[/\\]+", "", path)) if root else Path(path)

    for name, data in parcel.files.items():
        here(name).parent.mkdir(parents=True, exist_ok=True)
        here(name).write_bytes(data)
    for folder in (parcel.working_directory, parcel.folder, parcel.home):
        here(folder).mkdir(parents=True, exist_ok=True)
    os.chdir(here(parcel.working_directory))
    sys.path += [str(here(folder)) for folder in parcel.search_path]
    with files.beside(here(parcel.folder)):
        if isinstance(parcel.device, bytes):
            function = pickle.loads(parcel.device)
            if "__file__" in (names := getattr(function, "__globals__", {})):
                names["__file__"] = str(here(names["__file__"]))
            device = load_device(function)
        else:
            file, _, name = parcel.device[0].rpartition(":")
            device = load_file(here(file), name, parcel.device[1]) if file else load_device(name)
    threadpool_limits(1)
    return Job(device, parcel.definition, here(parcel.folder))


def _pickled(device: Device) -> bytes:
    """By value if it is the user's own, so that the script around it does not run again."""
    import cloudpickle

    function = getattr(device.function, "func", device.function)
    with ExitStack() as stack:
        if (module := users_module(function)) is not None and module.__name__ != "__main__":
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(device.function))
        except Exception as error:
            raise InputError(
                f"{device.name} cannot be sent to a worker ({error}); "
                'give it as "file.py:function", or run it with workers=0'
            ) from None
