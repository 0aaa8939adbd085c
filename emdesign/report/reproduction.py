"""The study file and the commands that reproduce a run."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from emdesign.runs.records import Design
from emdesign.runs.results import Run


def device_of(run: Run) -> str:
    """Return the device's reference without its folder, so a shared report reveals no path."""
    name, reference = run._device["name"], run._device["reference"]
    return re.split(r"[/\\]", reference)[-1] or f"device.py:{name}"


def study_text(run: Run) -> str:
    """Return the run's study as the text of a TOML file."""
    definition = run._definition
    tables = definition.model_dump(exclude_defaults=True)
    optimizer = {"name": definition.optimizer.name, "budget": definition.budget}
    tables["optimizer"] = optimizer | {"seed": 0} | tables.get("optimizer", {})
    for name, variable in tables["variables"].items():
        if variable.keys() == {"min", "max"}:
            tables["variables"][name] = [variable["min"], variable["max"]]
    for name, objective in tables.get("objectives", {}).items():
        tables["objectives"][name] = objective.get("direction", objective)
    top_level = {key: value for key, value in tables.items() if not isinstance(value, dict)}
    lines = _entries({"device": device_of(run), **top_level})
    for key, table in tables.items():
        if key not in top_level and table:
            lines += ["", f"[{key}]", *_entries(table)]
    return "\n".join(lines)


def run_commands(run: Run) -> list[str]:
    """Return the commands that repeat the run.

    An optimizer may plan for its initial budget, so an extended run is repeated in two steps.
    """
    command = f"emdesign run {shlex.quote(f'{run.name}.toml')}"
    is_extended = run._budget not in (0, run._definition.budget)
    return [command, f"{command} --budget {run._budget}"] if is_extended else [command]


def evaluate_command(run: Run, design: Design) -> str:
    """Return the command that evaluates one design on a fresh, fine mesh."""
    definition, refine = run._definition, run.evaluations[design.number - 1].halvings + 1
    options = ["--refine", str(refine)]
    if definition.accuracy:
        options = ["--accuracy", repr(definition.accuracy)]
        options += [f"--absolute-error={n}={x!r}" for n, x in definition.absolute_errors.items()]
    values = (
        f"{name}={value if isinstance(value, str) else _value(value)}"
        for name, value in design.parameters.items()
    )
    return shlex.join(["emdesign", "evaluate", device_of(run), *values, *options])


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    """Format a value as TOML."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entries(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False)
