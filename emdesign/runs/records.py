"""The records that a run keeps of each design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


def is_storable(value: object) -> bool:
    """Return whether a value is a number, text or a boolean that a run reads back unchanged."""
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


class Outputs(dict[str, float]):
    """The outputs of a design by name.

    Attributes:
        errors: The estimated absolute error of each output. It is empty if the device kept results
            from a coarser mesh, which a warning then says.
    """

    def __init__(self, values: Any = (), errors: Any = ()) -> None:
        super().__init__(values)
        self.errors: dict[str, float] = dict(errors)


class Anchors(NamedTuple):
    """The numbers of the earlier evaluations from which a design was warm-started.

    Attributes:
        mesh: The evaluation whose mesh was moved to fit the design.
        start: The evaluation that gave the initial field and the factorization.
    """

    mesh: int | None = None
    start: int | None = None


class Work(NamedTuple):
    """The cost of one call of a device. Runs store these fields by position.

    Attributes:
        solves: The number of models solved.
        new_meshes: The number of meshes generated.
        steps: The number of iterations of the solver.
        factorisations: The number of matrix factorizations.
        anchor_calls: The further calls of the device that were made to solve its anchors.
        seconds: The wall-clock time in seconds.
    """

    solves: int = 0
    new_meshes: int = 0
    steps: int = 0
    factorisations: int = 0
    anchor_calls: int = 0
    seconds: float = 0.0


class DeviceResult(NamedTuple):
    """The result of one task. Only a verification has warnings, a field and errors."""

    outputs: dict[str, float]
    status: str
    work: Work
    warnings: Sequence[str] = ()
    field: bytes | None = None
    doubts: Sequence[str] = ()
    """The reasons why a verification or a finite-difference step cannot be trusted."""
    errors: dict[str, float] | None = None


@dataclass(frozen=True)
class Evaluation:
    """One evaluation of a design in a run.

    Attributes:
        number: The position in the run, counted from 1.
        parameters: The values of the variables, in the device's own units.
        outputs: The outputs, in the device's own units. The dict is empty if the design failed.
        status: "ok", or the kind of failure followed by a colon and the reason.
        counted: Whether the evaluation counts toward the budget. A design that is rejected before
            meshing normally does not.
        duplicate_of: The number of the earlier evaluation of the same design, if any.
        anchors: The numbers of the evaluations that gave the mesh and the warm start.
        work: The numbers of solves, meshes, iterations and factorizations, and the time in seconds.
        refine: The level of mesh refinement that the optimizer asked for.
        base: The number of the evaluation from which this one is a finite-difference step, if any.
        accuracy: The relative error for which the mesh was adapted, or None for a graded mesh.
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
    accuracy: float | None = field(default=None, repr=False)

    @property
    def ok(self) -> bool:
        """Whether the design was evaluated successfully."""
        return self.status == "ok"

    @property
    def halvings(self) -> int:
        """How often every element was halved. An adapted mesh has its level in its accuracy."""
        return 0 if self.accuracy else self.refine


def is_preliminary(evaluation: Evaluation, accuracy: float | None) -> bool:
    """Return whether an evaluation's mesh was coarser than that of a study with this `accuracy`."""
    return not evaluation.refine and evaluation.accuracy not in (None, accuracy)


@dataclass(frozen=True)
class Design:
    """A design that a run reports. All values are in the device's own units.

    Attributes:
        number: The number of the design's evaluation.
        parameters: The variables and the study's settings.
        outputs: The outputs that the optimizer saw.
        verified: The same outputs from a finer mesh. It is None if that solve failed, was
            not made, or did not reach all of the device's results. For a device that uses no mesh,
            it equals `outputs`.
        warnings: The warnings about this design and its verified values.
        twin: The outputs of the design's twin on the finer mesh, if the study defines a twin.
        analysis: The sensitivities, active constraints and tolerance analysis, as plain data.
        errors: The estimated absolute error of each verified output. It is None if `verified` is.
    """

    number: int
    parameters: dict[str, Any]
    outputs: dict[str, float]
    verified: dict[str, float] | None
    warnings: tuple[str, ...] = ()
    twin: dict[str, float] | None = None
    analysis: dict[str, Any] | None = field(default=None, repr=False)
    errors: dict[str, float] | None = None
