"""What a run records of each design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


def is_storable(value: object) -> bool:
    """Return whether a value is a number, text or a boolean that a run reads back unchanged."""
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


class Anchors(NamedTuple):
    """The evaluations that gave a design its mesh, and its starting field and factor."""

    mesh: int | None = None
    start: int | None = None


class Work(NamedTuple):
    """What one call of a device cost."""

    solves: int = 0
    new_meshes: int = 0
    steps: int = 0
    factorisations: int = 0
    anchor_calls: int = 0
    """Further calls of the device, made to derive the anchors."""
    seconds: float = 0.0


class DeviceResult(NamedTuple):
    """What came of one design. Only a check on a fresh mesh has warnings and a field."""

    outputs: dict[str, float]
    status: str
    work: Work
    warnings: Sequence[str] = ()
    field: bytes | None = None
    doubts: Sequence[str] = ()
    """Why the outputs of a check, or of a tiny step, cannot be trusted."""


@dataclass(frozen=True)
class Evaluation:
    """
    Attributes:
        number: Its place in the run, from 1.
        parameters: The values of the variables.
        outputs: Empty if the design failed.
        status: "ok", or a kind of failure, a colon and the reason.
        counted: Whether it used up budget. A design rejected before meshing does not.
        duplicate_of: The earlier evaluation of the same design, if any.
        refine: The refinement of its mesh, if the optimizer asked for one.
        base: The evaluation from which it is a tiny step, as for a gradient.
    """

    number: int
    parameters: dict[str, Any]
    outputs: dict[str, float]
    status: str
    counted: bool = True
    duplicate_of: int | None = None
    anchors: Anchors = field(default=Anchors(), repr=False)
    work: Work = field(default=Work(), repr=False)
    refine: int = field(default=0, repr=False)
    base: int | None = field(default=None, repr=False)

    @property
    def ok(self) -> bool:
        return self.status == "ok"


@dataclass(frozen=True)
class Design:
    """A design that a run reports.

    Attributes:
        number: Its evaluation.
        parameters: The variables and the study's settings.
        outputs: As the optimizer saw them.
        verified: The same outputs from a fresh, finer mesh; None if that solve failed, did not
            reach all of the device's solves, or was not made. Without a mesh they are `outputs`.
        warnings: What to keep in mind about the verified values.
        twin: The outputs of its twin on the finer mesh, if the study has one.
        analysis: Its sensitivities and tolerances, as plain data.
    """

    number: int
    parameters: dict[str, Any]
    outputs: dict[str, float]
    verified: dict[str, float] | None
    warnings: tuple[str, ...] = ()
    twin: dict[str, float] | None = None
    analysis: dict[str, Any] | None = field(default=None, repr=False)
