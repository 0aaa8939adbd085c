"""Checking that a folder is resumed only by the study and the device that began its run."""

import inspect
import json
from pathlib import Path
from typing import Any

from emdesign.errors import InputError
from emdesign.runs.devices.inputs import Inputs, program
from emdesign.runs.devices.state import (
    differences,
    first_changed_line,
    state_of,
    unseen_in_format_1,
)
from emdesign.runs.results import read_study
from emdesign.runs.spec.study import Definition, Study
from emdesign.runs.storage.network_drives import is_local
from emdesign.runs.storage.store import Store
from emdesign.runs.workers.tasks import Job


def open_or_resume(
    store: Store, directory: Path, study: Study, job: Job, inputs: Inputs, mended: bool
) -> None:
    """Start this study's run in a store, or check that the store already holds that run."""
    old, new = read_study(store, directory), _described(study, job)
    study_change = device_change = None
    doubts: list[str] = []
    if old:
        file_changes = inputs.resume(old["files"])
        study_change = _study_change(old, new)
        device_change, doubts = _device_change(old["device"], new["device"])
        device_change = device_change or ", ".join(file_changes)
    # A run without any result, as after a mistake in the study or the device, starts afresh.
    is_new = not old or (
        store.first_success() is None
        and (old.get("hopeless") or device_change or old["definition"] != new["definition"])
    )
    if not is_new and (study_change or (device_change and not mended)):
        free_folder = next(
            p for n in range(2, 10**6) if not (p := Path(f"{directory}-{n}")).exists()
        )
        remedy = "" if study_change else "to keep its results and go on, add --mended; or else "
        raise InputError(
            f"{directory} holds a different run ({study_change or device_change}); "
            f"{remedy}delete it, or name another folder with out= or --out {free_folder}"
        )
    store.start_writing(is_local(directory))
    with store.transaction():
        store.migrate()
        if is_new:
            store.clear()
        else:
            _forget_outdated(store, old, new, device_change)
            if doubts:
                store.add_warning(
                    f"it cannot be known whether the device was edited since the run began "
                    f"(in {', '.join(doubts[:3])}); if it was, the stored results are outdated, "
                    "so name another folder"
                )
            if not device_change and (state := old["device"].get("state")) and not doubts:
                new["device"]["state"] = state  # Keep the counters and logs as they began.
            # The stored study is the one that began the run; the phases have the later budgets.
            new["definition"]["optimizer"]["budget"] = old["definition"]["optimizer"]["budget"]
        store.update_study(**new, files=inputs.described())
    inputs.on_change = lambda: store.update_study(files=inputs.described())


def same_source(old: str, new: str) -> bool:
    """Return whether two texts are the same program, apart from comments and layout."""
    return old == new or program(old) == program(new)


def _described(study: Study, job: Job) -> dict[str, Any]:
    """Return the study and its device as the store will read them back."""
    device = {
        "name": job.device.name,
        "reference": job.device.reference,
        "defaults": job.device.plain_defaults(),
        "source": job.device.source,
        "state": state_of(job.device, job.sources.values()),
        "doc": inspect.getdoc(job.device.function) or "",
    }
    described = {"name": study.name, "definition": job.definition.model_dump(), "device": device}
    return dict(json.loads(json.dumps({**described, "file_warnings": study._warnings})))


def _forget_outdated(
    store: Store, old: dict[str, Any], new: dict[str, Any], device_change: str | None
) -> None:
    """Delete the verifications and analyses that a permitted change has made invalid."""
    before, after = Definition(**old["definition"]), Definition(**new["definition"])
    if device_change:
        store.clear("early", "verifications", "analyses")
        store.add_warning(
            f"the device was mended after evaluation {store.evaluation_count()} "
            f"({device_change}); the results until then were kept"
        )
    if before.twin != after.twin:
        store.forget_twins()
    if before.tolerances != after.tolerances:
        store.clear("analyses")


def _study_change(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    if old["device"]["name"] != new["device"]["name"]:
        return f"its device was {old['device']['name']}"
    before, after = (_search_definition(Definition(**study["definition"])) for study in (old, new))
    if change := _difference(before, after, ()):
        return change
    # In another order, the same seed gives other designs.
    if list(before["variables"]) != list(after["variables"]):
        return f"the variables were in the order {', '.join(before['variables'])}"
    return None


def _search_definition(definition: Definition) -> dict[str, Any]:
    """Return the part of a definition that decides the designs and their outputs."""
    excluded: dict[str, Any] = dict.fromkeys(("description", "twin", "units"), True)
    if not definition.optimizer.robust:
        excluded["tolerances"] = True
    return definition.model_dump(exclude={**excluded, "optimizer": {"budget", "time_limit"}})


def _device_change(old: dict[str, Any], new: dict[str, Any]) -> tuple[str | None, list[str]]:
    """Return how the device has changed, and the dependencies for which that cannot be known."""
    for name, value in old["defaults"].items():
        if new["defaults"].get(name) != value:
            return f"the default of {name} was {value!r}", []
    has_states = old.get("state") and new["state"]
    if not has_states or old["reference"] or new["reference"]:
        texts = (str(program(device["source"])) for device in (old, new))
        if change := first_changed_line(*texts):
            return change, []
    if has_states:
        return differences(old["state"], new["state"])
    is_format_1 = new["state"] and not new["reference"]
    return None, unseen_in_format_1(old["source"], new["state"]) if is_format_1 else []


def _difference(old: Any, new: Any, path: tuple[str, ...]) -> str | None:
    """Describe the first difference between two nested tables, if there is one."""
    if isinstance(old, dict) and isinstance(new, dict):
        changes = (_difference(old.get(key), new.get(key), (*path, key)) for key in old | new)
        return next(filter(None, changes), None)
    if old == new:
        return None
    if old is None or new is None:
        return f"{'.'.join(path)} was {'added' if old is None else 'removed'}"
    return f"{'.'.join(path)} was {old!r} and is now {new!r}"
