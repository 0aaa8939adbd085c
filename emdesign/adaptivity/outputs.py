"""Adapting the meshes of a device until its outputs are accurate, and estimating their errors.

A device is any function of its solutions, so the errors of its outputs are measured and not
derived. The device is called again after each step of refinement. The steps are steered by what
the device asked of its solutions, and each divides the estimated error of those results by a known
factor. The change of an output over a step, with that factor, gives the error that remains. A last
step may halve every element, which shows any error that the steering has missed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from emdesign.adaptivity.marking import Indicators
from emdesign.adaptivity.point_values import POINT_FACTOR
from emdesign.adaptivity.refinement import (
    LEVEL_GAIN,
    MAX_STEPS,
    default_shortfall,
    estimate,
    refine_towards,
    refine_uniformly,
    useful_halvings,
)
from emdesign.errors import GeometryError
from emdesign.fields.queries import Queries
from emdesign.mesh.reference import ReferenceMesh
from emdesign.physics.session import SolvedState, WarmStart, iteration_tolerance, refined_starts

Values = dict[str, float]

# A step aims to divide the estimated error by a factor between these. A smaller step says little
# about the outputs' errors, and a larger one would trust a rough estimate too far.
_LEAST_GAIN, _MOST_GAIN = 2.5, 30.0
# However the estimate has fallen, the error that remains is taken to be between these multiples of
# the last change. Halving every element leaves 1/15 of the change in a smooth field, and 2/3 of it
# at a corner of iron. An adapted mesh has little error left at its corners, so the third multiple
# lies between those.
_LEAST_REMAINDER, _MOST_REMAINDER, _UNIFORM_REMAINDER = 0.4, 2.0, 0.4
# Two meshes may agree by chance, so a step is credited with at most this gain over the last error.
_MAX_CREDITED_GAIN = 10.0
# Halving every element is expected to meet a tolerance that the error exceeds by this factor.
_UNIFORM_GAIN = 2.0
# If the user gives no accuracy, verification first adapts the mesh to _CHECK_SLACK times the target
# error. Its last step aims to divide the error by at least _CHECK_GAIN, with at most _CHECK_GROWTH
# times as many elements.
_CHECK_GAIN, _CHECK_GROWTH, _CHECK_SLACK = 2.5, 4.0, 4.0
# A morphed mesh is replaced if its estimated error has grown by more than _MAX_LOSS. If the user
# gave no accuracy, that is checked only if the length of a facet has changed by the factor
# _HARMLESS_STRETCH. Both are heuristic.
_MAX_LOSS, _HARMLESS_STRETCH = 2.0, 1.5
# An output that does not change by this fraction between meshes does not depend on the field.
_ROUNDING = 1e-11
# An output does not converge if its error has not fallen by this factor in this many steps.
_LEAST_PROGRESS, _PATIENCE = 2.0, 3


@dataclass(frozen=True)
class Aim:
    """How accurate a device's results and outputs are to be.

    Attributes:
        results: The relative error of the integrals that the device asks for.
        outputs: The relative error of the outputs, or None if they are not judged.
        absolute: The absolute error that suffices for an output, by its name in lower case.
        only: The outputs that are judged, by their names in lower case, or None for all.
        floor: The error of the results below which no output is pursued.
        is_graded: Whether the meshes start graded, and not coarse.
        is_requested: Whether the user asked for this accuracy, and is warned if it is missed.
        point_factor: Values at points may have this many times the error of the integrals.
    """

    results: float
    outputs: float | None = None
    absolute: Mapping[str, float] = field(default_factory=dict)
    only: frozenset[str] | None = None
    floor: float = 0.0
    is_graded: bool = False
    is_requested: bool = False
    point_factor: float = POINT_FACTOR

    def tolerances(self, values: Mapping[str, float]) -> Values:
        """Return the absolute error that each judged output may have."""
        if self.outputs is None:
            return {}
        return {
            name: max(self.outputs * abs(value), self.absolute.get(name.casefold(), 0))
            for name, value in values.items()
            if self.only is None or name.casefold() in self.only
        }


class Call(Protocol):
    """One call of a device."""

    @property
    def outputs(self) -> Values:
        """The outputs, which are empty if the design failed."""

    @property
    def solved(self) -> Sequence[SolvedState]:
        """The solves in order."""

    @property
    def queries(self) -> Sequence[Queries]:
        """What was asked of each solve."""


class Estimate(NamedTuple):
    """The estimated absolute error of each output, and warnings about those that miss the aim."""

    errors: Values
    warnings: list[str]


C = TypeVar("C", bound=Call)


class Adaptation(Generic[C]):
    """The calls of one design on ever finer meshes.

    Args:
        first: The call on new meshes.
        repeat: Calls the device from these starts, with this many more levels of `refine`.
        aim: The accuracy to reach.

    Attributes:
        last: The latest call.
    """

    def __init__(self, first: C, repeat: Callable[[Sequence[WarmStart], int], C], aim: Aim) -> None:
        self.last, self._repeat, self._aim = first, repeat, aim
        self._errors: list[Values] = []
        self._abandoned: dict[str, str] = {}
        self._indicators: dict[ReferenceMesh, Indicators] | None = None

    def adapt(self, slack: float = 1.0, *, is_checked: bool = False) -> None:
        """Refine until the results and the outputs meet `slack` times their aim.

        The outputs' errors are unknown before a first step, which is therefore taken in any case,
        unless the mesh `is_checked` afterwards.
        """
        while self.last.outputs and self.last.solved and len(self._errors) < MAX_STEPS:
            if (target := self._next_target(slack, is_checked)) is None or not self._step(target):
                return

    def has_lost_accuracy(self) -> bool:
        """Return whether morphing has raised the estimated error by more than `_MAX_LOSS`.

        The comparison is with the error of the design to which the meshes were adapted. If the user
        gave no accuracy, the error is estimated only after a large deformation.
        """
        aim, solved = self._aim, self.last.solved
        known = [mesh.error * _level_gain(mesh) for mesh in self._groups if mesh.error is not None]
        if not (self.last.outputs and known) or aim.outputs is None:
            return False
        stretches = (mesh.stretch(solved[group[0]].mesh) for mesh, group in self._groups.items())
        if not aim.is_requested and max(stretches) < _HARMLESS_STRETCH:
            return False
        return self._error > _MAX_LOSS * max(*known, aim.floor)

    def shortfalls(self) -> list[str]:
        """Return a warning if the adapted meshes are far from the default aim."""
        indicators = (self._indicators or {}).values()
        warning = default_shortfall(max((each.of_integrals for each in indicators), default=0))
        return [warning] if warning else []

    def refine(self, levels: int) -> C:
        """Return a call with every element halved this many times."""
        return self._repeat(self._starts(lambda solves: refine_uniformly(solves, levels)), levels)

    def verify(self, levels: int) -> tuple[C, Estimate]:
        """Adapt, and return a call that counts as `levels` finer, with its outputs' errors."""
        slack = _UNIFORM_GAIN if self._aim.is_requested else _CHECK_SLACK
        while True:
            self.adapt(slack, is_checked=True)
            try:
                fine = self._repeat(self._starts(partial(self._finer, levels)), levels)
            except GeometryError:  # The halved mesh is too large, or the device rejects it.
                if not self._errors:
                    raise
                return self.last, self._estimate(self.last.outputs, self._errors[-1])
            changes = self._changes(fine.outputs)
            errors = _remaining(changes, _UNIFORM_REMAINDER, self._earlier_errors(changes))
            if self._aim.is_requested and self.last.solved and self._excess(errors, 1) > 1:
                # This change measures the error on the adapted mesh better than the steps did.
                measured = {name: _UNIFORM_GAIN * error for name, error in errors.items()}
                self._errors = [*self._errors[:-1], measured]
                steps = len(self._errors)
                self.adapt(slack, is_checked=True)
                if len(self._errors) > steps:
                    continue
            further = LEVEL_GAIN ** (levels - 1)
            return fine, self._estimate(fine.outputs, {n: e / further for n, e in errors.items()})

    @property
    def _groups(self) -> dict[ReferenceMesh, list[int]]:
        """The positions of the last call's solves, by the mesh that they share."""
        groups: dict[ReferenceMesh, list[int]] = {}
        for index, solved in enumerate(self.last.solved):
            groups.setdefault(solved.reference_mesh, []).append(index)
        return groups

    @property
    def _error(self) -> float:
        """The largest estimated relative error of any result, as if without `refine`."""
        if self._indicators is None:
            solved, queries, factor = self.last.solved, self.last.queries, self._aim.point_factor
            self._indicators = {
                mesh: reduce(
                    Indicators.joined, (estimate(solved[i], queries[i], factor) for i in group)
                )
                for mesh, group in self._groups.items()
            }
            for mesh, each in self._indicators.items():
                mesh.error = each.error if mesh.error is None else mesh.error
        return max(each.error * _level_gain(mesh) for mesh, each in self._indicators.items())

    def _next_target(self, slack: float, is_checked: bool) -> float | None:
        """Return the error of the results at which the next step aims, or None to stop."""
        aim, error = self._aim, self._error
        results = slack * aim.results
        if aim.outputs is None:
            return results if error > results else None
        unknown = 0 if is_checked else _LEAST_GAIN
        excess = self._excess(self._errors[-1], slack) if self._errors else unknown
        if excess <= 1 or error <= aim.floor:
            return results if error > results else None
        gain = min(max(excess, _LEAST_GAIN), _MOST_GAIN)
        return min(results, max(error / gain, aim.floor / _LEAST_GAIN))

    def _excess(self, errors: Values, slack: float) -> float:
        """Return the factor by which the worst output that can still be mended misses its aim."""
        worst = 0.0
        for name, tolerance in self._aim.tolerances(self.last.outputs).items():
            if name not in self._abandoned and errors.get(name, 0) > slack * tolerance:
                excess = errors[name] / (slack * tolerance) if tolerance else math.inf
                if self._aim.is_requested and (reason := self._obstacle(name, excess)):
                    self._abandoned[name] = reason
                else:
                    worst = max(worst, excess)
        return worst

    def _obstacle(self, name: str, excess: float) -> str | None:
        """Return why an output cannot reach its aim, if that is already clear."""
        history = [errors.get(name, math.inf) for errors in self._errors[-_PATIENCE - 1 :]]
        if len(history) > _PATIENCE and history[-1] * _LEAST_PROGRESS > history[0]:
            return _DIVERGES
        # The error falls with the square of the number of elements, and the check takes 4 times
        # more.
        growth = 4 * math.sqrt(excess)
        meshes = (solved.mesh for solved in self.last.solved)
        if len(history) > 1 and any(
            growth * len(mesh.topology.regions) > mesh.layout.max_elements for mesh in meshes
        ):
            return _TOO_LARGE
        return None

    def _step(self, target: float) -> bool:
        """Refine towards a target and call the device again. Return whether any mesh changed."""
        error, indicators = self._error, self._indicators
        assert indicators is not None

        def refined(solves: list[SolvedState]) -> Sequence[WarmStart]:
            mesh = solves[0].reference_mesh
            own_target, is_requested = target / _level_gain(mesh), self._aim.is_requested
            return refine_towards(solves, indicators[mesh], own_target, is_requested) or solves

        starts = self._starts(refined)
        if all(start is solved for start, solved in zip(starts, self.last.solved, strict=True)):
            return False
        call = self._repeat(starts, 0)
        if call.outputs and not call.solved:  # The device has kept its earlier results.
            return False
        changes = self._changes(call.outputs)
        earlier = self._earlier_errors(changes)
        self.last, self._indicators = call, None
        if call.outputs:
            ratio = self._error / error
            remainder = ratio / (1 - ratio) if ratio < 1 else math.inf
            remainder = min(max(remainder, _LEAST_REMAINDER), _MOST_REMAINDER)
            self._errors.append(_remaining(changes, remainder, earlier))
        return True

    def _finer(self, levels: int, solves: list[SolvedState]) -> list[WarmStart]:
        """Refine where the error lies. For a requested accuracy, halve every other element too."""
        mesh, error = solves[0].reference_mesh, self._error
        assert self._indicators is not None
        gain = _MAX_CREDITED_GAIN if self._aim.is_requested else _CHECK_GAIN
        target = min(error / gain, self._aim.results) / _level_gain(mesh)
        limit = _CHECK_GROWTH * len(mesh.mesh.topology.regions)
        halvings = useful_halvings(mesh, self._indicators[mesh], target, limit)
        if self._aim.is_requested:
            halvings = halvings._replace(whole=np.full_like(halvings.whole, levels))
        return refined_starts(solves, halvings, levels)

    def _starts(
        self, refined: Callable[[list[SolvedState]], Sequence[WarmStart]]
    ) -> list[WarmStart]:
        """Return a start for each of the last call's solves, by refining each shared mesh."""
        solved = self.last.solved
        starts: dict[int, WarmStart] = {}
        for group in self._groups.values():
            starts.update(zip(group, refined([solved[i] for i in group]), strict=True))
        return [starts[index] for index in range(len(solved))]

    def _changes(self, outputs: Values) -> Values:
        before = self.last.outputs
        return {name: abs(value - before.get(name, 0)) for name, value in outputs.items()}

    def _earlier_errors(self, changes: Values) -> Values:
        """Return the last errors. Before any step, an output is as accurate as the results."""
        if self._errors or not self.last.solved:
            return self._errors[-1] if self._errors else {}
        sizes = {name: abs(value) for name, value in self.last.outputs.items()}
        return {n: self._error * x for n, x in sizes.items() if changes.get(n, 0) > _ROUNDING * x}

    def _estimate(self, outputs: Values, errors: Values) -> Estimate:
        """Add the error of the iteration, and warn of the outputs that miss a requested aim."""
        iteration = iteration_tolerance(self._aim.results)
        errors = {
            name: (error + iteration * abs(outputs[name]))
            * (error > _ROUNDING * abs(outputs[name]))
            for name, error in errors.items()
        }
        tolerances = self._aim.tolerances(outputs) if self._aim.is_requested else {}
        for name, reason in self._abandoned.items():
            if reason is _DIVERGES and name in errors:  # The last change understates such an error.
                errors[name] = max(errors[name], *(each.get(name, 0) for each in self._errors[-2:]))
        obstacle = _TOO_LARGE if self.last.solved else _OUT_OF_REACH
        warnings = [
            _missed(name, outputs[name], errors[name], self._abandoned.get(name, obstacle))
            for name, tolerance in tolerances.items()
            if errors[name] > tolerance
        ]
        return Estimate(errors, warnings)


_DIVERGES = (
    "it does not converge as the mesh is refined, like the field at a sharp corner; "
    "evaluate away from the corner, or give the corner a radius"
)
_TOO_LARGE = (
    "a finer mesh would exceed the model's max_elements; raise that limit, ask for less accuracy, "
    "or state an absolute error for it"
)
_OUT_OF_REACH = (
    "the device solves in other processes or evaluations; "
    "give those solves an accuracy, or solve in threads"
)
# An output counts as zero if its error is at least this fraction of its value (heuristic).
_NEAR_ZERO = 0.1


def _remaining(changes: Values, remainder: float, earlier: Values) -> Values:
    """Return the errors after a step, from the outputs' changes and their errors before it."""
    return {
        name: max(remainder * change, earlier.get(name, 0) / _MAX_CREDITED_GAIN)
        for name, change in changes.items()
    }


def _missed(name: str, value: float, error: float, reason: str) -> str:
    if error > _NEAR_ZERO * abs(value) and reason is _TOO_LARGE:
        reason = "it is nearly zero, or does not converge; state an absolute error for it"
    return f"{name} = {value:.4g} ± {error:.2g} misses the accuracy, as {reason}"


def _level_gain(mesh: ReferenceMesh) -> float:
    return LEVEL_GAIN**mesh.resolution.refine
