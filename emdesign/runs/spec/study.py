"""A study: a device with its variables, objectives, constraints and optimizer."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from emdesign.checks import checked_absolute_errors, checked_accuracy
from emdesign.errors import InputError, resolve_name
from emdesign.optimizers.registry import METHODS, SWEEPS, default_budget
from emdesign.runs.devices.device import Function, device_name
from emdesign.runs.records import is_storable
from emdesign.runs.spec.tables import (
    Constraint,
    Objective,
    OptimizerTable,
    Table,
    Tolerance,
    Variable,
    plain_data,
    validation_message,
)
from emdesign.runs.spec.toml_files import read_toml

# These limits, in bytes and in characters, guard against a wrong file and an unreadable message.
MAX_FILE_SIZE = 1_000_000
_MAX_MESSAGE_LENGTH = 600


class Definition(Table):
    """Everything in a study except its device, as plain data that a run stores."""

    description: str = ""
    variables: dict[str, Variable]
    settings: dict[str, Any] = Field(default_factory=dict)
    objectives: dict[str, Objective] = Field(default_factory=dict)
    constraints: dict[str, Constraint] = Field(default_factory=dict)
    starts: tuple[dict[str, Any], ...] = ()
    optimizer: OptimizerTable = Field(default_factory=OptimizerTable)
    tolerances: dict[str, Tolerance] = Field(default_factory=dict)
    twin: dict[str, Any] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    accuracy: float | None = None
    absolute_errors: dict[str, float] = Field(default_factory=dict)

    @field_validator("accuracy", mode="before")
    @classmethod
    def _relative(cls, accuracy: object) -> float | None:
        return checked_accuracy(accuracy)

    @field_validator("absolute_errors", mode="before")
    @classmethod
    def _absolute(cls, errors: object) -> dict[str, float]:
        return checked_absolute_errors(errors)

    @field_validator("variables")
    @classmethod
    def _not_empty(cls, table: dict[str, Any]) -> dict[str, Any]:
        if not table:
            raise InputError("there must be at least one")
        return table

    @field_validator("objectives")
    @classmethod
    def _one_series(cls, objectives: dict[str, Objective]) -> dict[str, Objective]:
        lengths = {len(goal.weights) for goal in objectives.values() if goal.weights}
        if len(lengths) > 1:
            raise InputError("all lists of weights must be equally long")
        if lengths and (len(objectives) < 2 or any(o.direction for o in objectives.values())):
            raise InputError("a series of weights needs two or more objectives, all fuzzy goals")
        return objectives

    @field_validator("settings", "twin")
    @classmethod
    def _plain(cls, settings: dict[str, Any]) -> dict[str, Any]:
        def is_plain(value: Any) -> bool:
            if isinstance(value, list | tuple):
                return all(map(is_plain, value))
            return is_storable(value)

        for name, value in settings.items():
            if not is_plain(value):
                raise InputError(f"{name} must be a number, text, a boolean or a list of them")
        return settings

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.objectives or self.is_sweep):
            raise InputError(
                f"objectives: there must be at least one, unless the optimizer is "
                f"{' or '.join(SWEEPS)}"
            )
        if self.optimizer.robust and not self.tolerances:
            raise InputError("optimizer.robust needs a table of tolerances")
        return self

    @property
    def is_sweep(self) -> bool:
        """Whether the optimizer is a sweep, which needs no objective."""
        return self.optimizer.name.strip().lower() in SWEEPS

    @property
    def budget(self) -> int:
        """The number of evaluations: as given, or the size of the sweep, or the default."""
        return self.optimizer.budget or self._sweep_size() or default_budget(len(self.variables))

    def _sweep_size(self) -> int | None:
        """Return the number of designs that a sweep's options ask for, if they are valid."""
        options = {name.lower(): value for name, value in self.optimizer.options.items()}
        counts = options.get("points", [options.get("samples")])
        counts = counts if isinstance(counts, list) else [counts] * len(self.variables)
        if self.is_sweep and all(isinstance(count, int) and count > 0 for count in counts):
            sizes = [variable.size for variable in self.variables.values()]
            return int(math.prod(map(min, counts, sizes) if "points" in options else counts))
        return None


class Study:
    """A device with its variables, objectives, constraints and optimizer.

    The arguments are the keys and tables of a study file. All values are in the device's own units.

    Args:
        device: A function, the name of a built-in device, or "file.py:function".
        variables: For each parameter to vary, `(min, max)`, a dict with the keys `min`, `max` and
            `integer`, or a dict with the key `choices`.
        objectives: For each output to optimize, "minimize", "maximize" or a fuzzy goal. A sweep
            needs no objective.
        settings: The fixed parameters that differ from their defaults.
        constraints: For each constrained output, a dict with the key `min`, `max` or both.
        starts: The designs to evaluate first, instead of the default design. Each gives the values
            of some variables.
        optimizer: A dict with any of the keys `name`, `budget`, `seed`, `options`, `time_limit` (in
            seconds) and `robust`.
        tolerances: The manufacturing tolerance of each parameter that has one: a number for a
            deviation in either direction, or a text such as "2 %".
        twin: The parameters to change in a companion of each reported design.
        units: The units of parameters and outputs, instead of those in the device's docstring.
        accuracy: The relative error wanted in the outputs, between 0 and 1. By default integrals
            aim at 0.1 %, and objectives and constraints that are small differences at 2 %.
        absolute_errors: For an output that may be near zero, the error that suffices, in its unit.
        description: One line that describes the study.

    Attributes:
        device: The device, as it was given.
        name: The name of the study's file, or else of its device.

    Raises:
        InputError: A table has an unknown key or an invalid value. Names of parameters and outputs
            are checked only when the study is run.
    """

    def __init__(
        self,
        device: str | Function,
        *,
        variables: Mapping[str, Any],
        objectives: Mapping[str, Any] | None = None,
        settings: Mapping[str, Any] | None = None,
        constraints: Mapping[str, Any] | None = None,
        starts: Sequence[Mapping[str, Any]] = (),
        optimizer: Mapping[str, Any] | None = None,
        tolerances: Mapping[str, Any] | None = None,
        twin: Mapping[str, Any] | None = None,
        units: Mapping[str, str] | None = None,
        accuracy: float | None = None,
        absolute_errors: Mapping[str, float] | None = None,
        description: str = "",
    ) -> None:
        if not (isinstance(device, str) or callable(device)):
            raise InputError('device must be a built-in name or "file.py:function"')
        self.device = device
        self.name: str = device_name(device)
        self._directory = Path.cwd()
        self._warnings: list[str] = []
        tables = {
            "description": description,
            "variables": variables,
            "objectives": objectives or {},
            "settings": settings or {},
            "constraints": constraints or {},
            "starts": starts,
            "optimizer": optimizer or {},
            "tolerances": tolerances or {},
            "twin": twin or {},
            "units": units or {},
            "accuracy": accuracy,
            "absolute_errors": absolute_errors or {},
        }
        try:
            self._definition = Definition.model_validate(plain_data(tables))
        except ValidationError as error:
            raise InputError(validation_message(error)) from None

    @classmethod
    def load(cls, study: str | os.PathLike[str]) -> Study:
        """Read a study file, or a shipped study.

        Args:
            study: The path of a TOML file, or the name of a shipped study.

        Returns:
            The study. File names in it are relative to the study's file.

        Raises:
            InputError: The study is unknown, or its file is unreadable or invalid.
        """
        path = Path(study)
        if path.suffix.lower() == ".py":
            raise InputError(f"{path} is a Python file; give the .toml study that names it")
        if not (path.is_file() or path.suffix or len(path.parts) > 1):
            shipped = shipped_studies()
            if str(study) not in shipped and Path(f"{study}.toml").is_file():
                raise InputError(f"unknown study '{study}'; did you mean '{study}.toml'?")
            path = shipped[resolve_name(str(study), shipped, "study")]
        data, warnings = read_toml(path, MAX_FILE_SIZE)
        try:
            tables = _resolved_tables(data)
            loaded = cls(tables.pop("device"), **tables)
        except InputError as error:
            raise InputError(f"{path.name}: {_shortened(str(error))}") from None
        loaded._warnings = warnings
        loaded.name, loaded._directory = path.stem, path.resolve().parent
        return loaded

    @classmethod
    def _of(cls, study: Study | str | os.PathLike[str]) -> Study:
        if not isinstance(study, Study | str | os.PathLike):
            raise InputError(
                f"a study is an em.Study, a file or a name, not a {type(study).__name__}"
            )
        return study if isinstance(study, Study) else cls.load(study)

    def _overridden(
        self, optimizer: str | None, budget: int | None, seed: int | None
    ) -> Definition:
        """Return the definition with these overrides. Another optimizer drops the options."""
        table = self._definition.optimizer.model_dump()
        if optimizer is not None:
            optimizer = resolve_name(optimizer, METHODS, "optimizer")
            if optimizer != table["name"].lower():
                table.update(name=optimizer, options={})
        table["name"] = resolve_name(table["name"], METHODS, "optimizer")
        table.update({k: v for k, v in {"budget": budget, "seed": seed}.items() if v is not None})
        try:
            checked = OptimizerTable.model_validate(plain_data(table))
            return Definition.model_validate({**dict(self._definition), "optimizer": checked})
        except ValidationError as error:
            raise InputError(validation_message(error)) from None


def shipped_studies() -> dict[str, Path]:
    """Return the files of the shipped studies by name."""
    folder = Path(str(resources.files("emdesign.studies")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _resolved_tables(data: dict[str, Any]) -> dict[str, Any]:
    keys = ("device", *Definition.model_fields)
    tables = {resolve_name(key, keys, "key"): value for key, value in data.items()}
    if len(tables) < len(data):
        raise InputError("a table is given twice, in different letter case")
    for key in ("device", "variables"):
        if key not in tables:
            raise InputError(f"the study has no {key}")
    return tables


def _shortened(message: str) -> str:
    """Cut the middle out of a long message, which may quote a value as long as the file."""
    half = _MAX_MESSAGE_LENGTH // 2
    return (
        f"{message[:half]} … {message[-half:]}" if len(message) > _MAX_MESSAGE_LENGTH else message
    )
