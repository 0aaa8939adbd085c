"""The tables of a study file, each checked as it is read."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    field_validator,
    model_validator,
)

from emdesign.errors import InputError, resolve_name
from emdesign.optimizers.registry import DEFAULT_METHOD
from emdesign.runs.records import is_storable

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]

# These limits lie far beyond any real study, and only catch mistakes.
MAX_BUDGET = 10**9
MAX_DEPTH = 20
MAX_SERIES = 100


def plain_data(value: Any, depth: int = 0) -> Any:
    """Convert NumPy values and tuples into the numbers and lists that a file would give."""
    if depth > MAX_DEPTH:
        raise InputError(f"lists or tables are nested too deeply; the limit is {MAX_DEPTH}")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_data(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item, depth + 1) for item in value]
    return value


class Table(BaseModel):
    """A table whose keys may have any letter case. A misspelt key gets a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _resolve_keys(cls, data: Any) -> Any:
        data = cls._expand(data)
        if not isinstance(data, Mapping):
            return data
        resolved = {
            resolve_name(key, cls.model_fields, "key"): value for key, value in data.items()
        }
        if len(resolved) < len(data):
            raise InputError("a key is given twice, in different letter case")
        return resolved

    @classmethod
    def _expand(cls, data: Any) -> Any:
        """Turn a short form into the table that it stands for."""
        return data


def validation_message(error: ValidationError) -> str:
    """Return the first validation error as one line, after the path of keys that leads to it."""
    first = error.errors()[0]
    cause = first.get("ctx", {}).get("error")
    if first["type"] == "missing":
        message = "this key is required"
    elif first["type"] in ("dict_type", "model_type"):
        message = f"must be a table, not {first['input']!r}"
    elif first["type"] in ("list_type", "tuple_type"):
        message = f"must be a list, not {first['input']!r}"
    else:
        message = str(
            cause or f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r}"
        )
    path = ".".join(map(str, first["loc"]))
    return f"{path}: {message}" if path else message


class Variable(Table):
    """A variable, given as `[min, max]`, `{min, max, integer}` or `{choices}`."""

    min: Number | None = None
    max: Number | None = None
    integer: StrictBool = False
    choices: tuple[Any, ...] | None = None

    @classmethod
    def _expand(cls, data: Any) -> Any:
        if isinstance(data, Mapping | Variable):
            return data
        if not isinstance(data, list | tuple) or len(data) != 2:
            raise InputError(f"a variable is [min, max] or {{ choices = [...] }}, not {data!r}")
        return {"min": data[0], "max": data[1]}

    @field_validator("choices", mode="before")
    @classmethod
    def _ordered(cls, choices: Any) -> Any:
        if isinstance(choices, set | frozenset):  # A set's order differs between processes.
            raise InputError("must be a list, not a set")
        return choices

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.choices is not None:
            if self.min is not None or self.max is not None or self.integer:
                raise InputError("a variable has either choices or a range")
            if not self.choices or not all(map(is_storable, self.choices)):
                raise InputError("choices must be a list of numbers, text or booleans")
        elif self.min is None or self.max is None:
            raise InputError("a variable needs both min and max, or choices")
        elif self.min > self.max:
            raise InputError(
                f"the range {self.min:g} to {self.max:g} is reversed; put the lower bound first"
            )
        elif self.integer and self.max // 1 < self.min:
            raise InputError(f"there is no whole number from {self.min:g} to {self.max:g}")
        return self

    @property
    def size(self) -> float:
        """The number of values that the variable can take: infinity if it is continuous."""
        if self.choices:
            return len(self.choices)
        low, high = self.min or 0.0, self.max or 0.0
        if self.integer:
            return math.floor(high) - math.ceil(low) + 1
        return math.inf if low < high else 1


class Objective(Table):
    """An output to minimize or maximize, or a fuzzy goal.

    A fuzzy goal is met to 90 % at a distance of `within`.
    """

    direction: str | None = None
    target: Number | None = None
    at_most: Number | None = None
    at_least: Number | None = None
    within: Positive | None = None
    weight: Positive = 1.0
    weights: tuple[Positive, ...] | None = None
    """A series of weights. The search runs once for each position in the goals' lists."""

    @classmethod
    def _expand(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(data.get("weight"), list):
            raise InputError("a series of weights is given as weights = [...]")
        if not isinstance(data, str):
            return data
        american = data.lower().replace("mise", "mize")
        return {"direction": resolve_name(american, ("minimize", "maximize"), "objective")}

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = self.direction, self.target, self.at_most, self.at_least
        if sum(kind is not None for kind in kinds) != 1 or self.direction not in (
            None,
            "minimize",
            "maximize",
        ):
            raise InputError('give one of "minimize", "maximize", target, at_most and at_least')
        if self.direction is not None and (self.within is not None or self.weight != 1):
            raise InputError("`within` and `weight` are for target, at_most and at_least")
        if self.direction is None and self.within is None:
            raise InputError("a goal needs `within`, the distance at which it is met to 90 %")
        if self.weights is not None and not 1 <= len(self.weights) <= MAX_SERIES:
            raise InputError(f"a series has at least one weight, and {MAX_SERIES} at most")
        if self.weights is not None and self.weight != 1:
            raise InputError("give either weight or weights")
        return self

    def cost(self, value: float) -> float:
        """Return a value to minimize, which keeps falling even after a goal is fully met."""
        if self.target is not None:
            return abs(value - self.target)
        return value if self.at_least is None and self.direction != "maximize" else -value


class Constraint(Table):
    """A lower limit, an upper limit or both, for one output."""

    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise InputError("a constraint needs a min, a max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"the range {self.min:g} to {self.max:g} is reversed")
        return self


class Tolerance(Table):
    """A tolerance, given as `0.05`, `"2 %"`, or `{within or percent, distribution}`."""

    within: Positive | None = None
    percent: Positive | None = None
    distribution: str = "normal"
    """The tolerance of a normal distribution is three standard deviations."""

    @classmethod
    def _expand(cls, data: Any) -> Any:
        if isinstance(data, Mapping | Tolerance):
            return data
        if not isinstance(data, str | list):
            return {"within": data}
        if percentage := re.fullmatch(r"\s*±?\s*(\d*\.?\d+)\s*%\s*", str(data)):
            return {"percent": float(percentage[1])}
        raise InputError(f'a tolerance is a number or a percentage such as "2.5 %", not {data!r}')

    @field_validator("distribution")
    @classmethod
    def _known(cls, name: str) -> str:
        return resolve_name(name, ("normal", "uniform"), "distribution")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.within is None) == (self.percent is None):
            raise InputError("give either within or percent")
        return self

    @property
    def deviation(self) -> float:
        """The standard deviation as a fraction of the tolerance."""
        return 1 / 3 if self.distribution == "normal" else 1 / math.sqrt(3)

    def around(self, value: float) -> float:
        """Return the permitted deviation from this nominal value, in either direction."""
        return self.within or abs(value) * (self.percent or 0.0) / 100


class OptimizerTable(Table):
    """The optimizer's name and the settings of the search."""

    name: str = DEFAULT_METHOD
    budget: Annotated[int, Field(strict=True, ge=1, le=MAX_BUDGET)] | None = None
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    options: dict[str, Any] = Field(default_factory=dict)
    time_limit: Positive | None = None
    """The time allowed for each design, in seconds."""
    robust: str | None = None
    """Whether designs are ranked by their "worst" case or their "mean" over the tolerances."""

    @field_validator("robust")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is None:
            return None
        return resolve_name(re.sub(r"(?i)[-_ ]?case$", "", name), ("worst", "mean"), "kind")
