"""Comparing a device that was passed as a callable with the one that began a run."""

import re
import sys
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

from emdesign.runs.devices.device import Device
from emdesign.runs.devices.references import Part, Reach

_ABSENT = Part("", "firm", is_blank=True)


class Differences(NamedTuple):
    """A certain change, and the names of the parts that may or may not have been edited."""

    change: str | None
    doubts: list[str]


def state_of(device: Device) -> dict[str, Any] | None:
    """Plain data for the store. A device with a file needs none, as its text is compared."""
    if device.reference:
        return None
    parts = Reach(device.function, device.home).parts
    return {"python": sys.implementation.cache_tag, "parts": parts}


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Differences:
    before, after = ({k: Part(*p) for k, p in each["parts"].items()} for each in (old, new))
    is_same_python, doubts = old["python"] == new["python"], []
    changeable = tuple(
        f"{key.removesuffix('.keys()')}."
        for key, part in (*before.items(), *after.items())
        if part.certainty != "firm"
    )
    for key in before | after:
        was, now = before.get(key, _ABSENT), after.get(key, _ABSENT)
        kinds, name = {was.certainty, now.certainty}, key.removeprefix("device.")
        if "unknown" not in kinds and (
            was.digest == now.digest or (was.source and was.source == now.source)
        ):
            continue
        if "written" in kinds and (was.is_blank or now.is_blank):  # a counter, a log or a cache
            continue
        if (key not in before or key not in after) and key.startswith(changeable):
            continue  # the comparison of its container decides
        if kinds != {"firm"}:
            doubts.append(name)
        elif was.source and now.source:
            lines = zip_longest(was.source.splitlines(), now.source.splitlines(), fillvalue="")
            line = next(b or a for a, b in lines if a != b).strip()[:80]
            return Differences(f"the device's code has changed, first at `{line}`", [])
        elif not is_same_python and (was.source is not None or _ABSENT in (was, now)):
            doubts.append(name)
        elif was.source is not None:
            return Differences(f"the device's code has changed, in {name}", [])
        else:
            return Differences(f"the device's code has changed: {name} has another value", [])
    return Differences(None, doubts)


def unseen_in_format_1(source: str, new: Mapping[str, Any]) -> list[str]:
    """The parts that format 1 did not record: it kept source text, numbers, arrays and tuples."""
    parts = {key: Part(*part) for key, part in new["parts"].items()}
    if "def " not in source and "lambda" not in source:
        return [key.removeprefix("device.") for key, p in parts.items() if p.source is not None]
    known = {"name", *re.findall(r"(\w+)(?:: [^=\n]+?)? ?= ?", source)}
    known |= {"args", *re.findall(r"\('(\w+)', ", source)} if "arguments = " in source else set()
    return [
        key.removeprefix("device.")
        for key, part in parts.items()
        if part.source is None
        and part.certainty == "firm"
        and not part.is_blank
        and known.isdisjoint(key.split(".")[1:])
    ]
