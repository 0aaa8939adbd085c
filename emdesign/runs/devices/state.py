"""The state of a device beyond its file, and its comparison with the state that began a run."""

import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NamedTuple

from emdesign import __version__
from emdesign.runs.devices.device import Device
from emdesign.runs.devices.references import Dependencies, Dependency, environment_dependencies
from emdesign.runs.devices.usage import usage_of

_ABSENT = Dependency("", "firm", is_blank=True)


class Differences(NamedTuple):
    """A description of a certain change, or else the names of what may have been edited."""

    change: str | None
    possibly_edited: list[str]


def state_of(device: Device, sources: Iterable[str | bytes] = ()) -> dict[str, Any] | None:
    """Return the device's state as plain data for the store, or None if it has none.

    The text of a device file and of its modules, `sources`, is compared separately. The state of
    such a device is therefore only the environment variables that this text reads.
    """
    state = {"python": sys.implementation.cache_tag, "emdesign": __version__}
    if not device.reference:
        found = Dependencies(device.function, device.home)
        source_files = sorted(path.as_posix() for path in found.source_files)
        return {**state, "parts": found.by_name, "files": source_files}
    usages = []
    for source in sources:
        with suppress(SyntaxError, ValueError):
            usages.append(usage_of(compile(source, "", "exec", dont_inherit=True)))
    variables = environment_dependencies(usages)
    return {**state, "parts": variables} if variables else None


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Differences:
    """Compare two results of `state_of`."""
    before, after = _dependencies(old), _dependencies(new)
    is_same_python, possibly_edited = old["python"] == new["python"], []
    is_same_emdesign = old.get("emdesign") == new.get("emdesign")
    changeable = tuple(
        f"{key.removesuffix('.keys()')}."
        for key, dependency in (*before.items(), *after.items())
        if dependency.certainty != "firm"
    )
    for key in before | after:
        was, now = before.get(key, _ABSENT), after.get(key, _ABSENT)
        kinds, name = {was.certainty, now.certainty}, _display_name(key)
        is_equal = was.digest == now.digest or (was.source and was.source == now.source)
        if is_equal and "unknown" not in kinds:
            continue
        if "written" in kinds and (was.is_blank or now.is_blank):
            continue  # The device has filled a counter, a log or a cache.
        if (key not in before or key not in after) and key.startswith(changeable):
            continue  # The comparison of the enclosing container decides.
        if kinds != {"firm"} or (now.is_version_bound and not is_same_emdesign):
            possibly_edited.append(name)
        elif was.source and now.source:
            return Differences(first_changed_line(was.source, now.source), [])
        elif not is_same_python and (was.source is not None or _ABSENT in (was, now)):
            possibly_edited.append(name)
        elif was.source is not None:
            return Differences(f"the device's code has changed, in {name}", [])
        else:
            return Differences(f"the device's code has changed: {name} has another value", [])
    return Differences(None, list(dict.fromkeys(possibly_edited)))


def first_changed_line(old: str, new: str) -> str | None:
    """Return a message that quotes the first line in which two programs differ, if any does."""
    for before, after in zip_longest(old.splitlines(), new.splitlines(), fillvalue=""):
        if before != after:
            return f"the device's code has changed, first at `{(after or before).strip()[:80]}`"
    return None


def unseen_in_format_1(source: str, new: Mapping[str, Any]) -> list[str]:
    """Return the dependencies that a store of format 1 did not record.

    That format kept only source text, numbers, arrays, tuples and materials.
    """
    found = _dependencies(new)
    if "def " not in source and "lambda" not in source:
        return [_display_name(key) for key, each in found.items() if each.source is not None]
    known = {"name", *re.findall(r"(\w+)(?:: [^=\n]+?)? ?= ?", source)}
    known |= {"args", *re.findall(r"\('(\w+)', ", source)} if "arguments = " in source else set()
    return [
        _display_name(key)
        for key, each in found.items()
        if each.source is None
        and each.certainty == "firm"
        and not each.is_blank
        and known.isdisjoint(key.split(".")[1:])
    ]


def _dependencies(state: Mapping[str, Any]) -> dict[str, Dependency]:
    return {key: Dependency(*fields) for key, fields in state["parts"].items()}


def _display_name(key: str) -> str:
    """Return the path of a dependency as the user would write it."""
    return re.sub(r"\.(__\w+__|keys\(\))", "", key).removeprefix("device.")
