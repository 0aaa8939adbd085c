"""What makes a run the run that it is, so that a folder is resumed only by the same study."""

import ast
import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from emdesign import __version__
from emdesign.errors import InputError
from emdesign.runs.device import Device
from emdesign.runs.results import read_contents
from emdesign.runs.store import Store
from emdesign.runs.study import Definition


@cache
def versions() -> dict[str, str]:
    libraries = ("gmsh", "numpy", "qdldl", "scikit-fem", "scipy")
    return {
        "emdesign": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }


def claim(store: Store, directory: Path, name: str, definition: Definition, device: Device) -> None:
    """Make a store ready for this study: start it, or check that it already is this study's."""
    described = {
        "name": name,
        "definition": definition.model_dump(),
        "device": {
            "name": device.name,
            "reference": device.reference,
            "defaults": device.plain_defaults(),
            "source": device.source,
        },
    }
    contents = read_contents(store, directory)
    # With no result to lose, as after a mistake in the study or device, the run starts afresh.
    if contents is None or not any(evaluation.ok for evaluation in contents.evaluations):
        store.begin(described)
    elif change := _change(store.study(), json.loads(json.dumps(described))):
        free = next(p for n in range(2, 10**6) if not (p := Path(f"{directory}-{n}")).exists())
        raise InputError(
            f"{directory} holds a different run ({change}); "
            f"delete it, or name another folder with out= or --out {free}"
        )


def same_source(old: str, new: str) -> bool:
    """Whether two texts are the same program, comments and layout aside."""
    try:
        return old == new or ast.dump(ast.parse(old)) == ast.dump(ast.parse(new))
    except SyntaxError:
        return False


def _change(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    if old["device"]["name"] != new["device"]["name"]:
        return f"its device was {old['device']['name']}"
    # Through today's schema, so that keys added since then take their defaults on both sides.
    before, after = (
        Definition(**study["definition"]).model_dump(
            exclude={"description": True, "optimizer": {"budget"}}
        )
        for study in (old, new)
    )
    if change := _difference(before, after, ()):
        return change
    if list(before["variables"]) != list(after["variables"]):  # the seed would give other designs
        return f"the variables were in the order {', '.join(before['variables'])}"
    for name, value in old["device"]["defaults"].items():
        if new["device"]["defaults"].get(name) != value:
            return f"the default of {name} was {value!r}"
    if not same_source(old["device"]["source"], new["device"]["source"]):
        return "the device's code has changed"
    return None


def _difference(old: Any, new: Any, path: tuple[str, ...]) -> str | None:
    if isinstance(old, dict) and isinstance(new, dict):
        changes = (_difference(old.get(key), new.get(key), (*path, key)) for key in old | new)
        return next(filter(None, changes), None)
    if old == new:
        return None
    if old is None or new is None:
        return f"{'.'.join(path)} was {'added' if old is None else 'removed'}"
    return f"{'.'.join(path)} was {old!r} and is now {new!r}"
