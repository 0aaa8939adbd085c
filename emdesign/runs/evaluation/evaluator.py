"""Evaluating the designs of a search, each with the mesh and the warm start of an earlier one."""

import time
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from types import MappingProxyType
from typing import Any, NamedTuple

from emdesign.adaptivity.outputs import Adaptation, Aim
from emdesign.errors import ConvergenceError, RejectedDesign
from emdesign.physics.session import SolvedState, WarmStart
from emdesign.runs.devices.device import Device
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.evaluation.calls import (
    BadOutput,
    DeviceCall,
    Parameters,
    adapted,
    outputs_of,
    start_accuracy,
    status_of,
)
from emdesign.runs.records import DeviceResult, Work
from emdesign.solve_context.context import open_context

REMESHED = "the step needed a new mesh"

# A finite difference that would separate coincident edges is taken this many steps further on. This
# heuristic distance opens a gap that can be meshed, and barely changes the derivative.
_OFFSET_STEPS = 100
# These heuristic limits bound the memory of the cached anchors to about a gigabyte.
_CACHED_ANCHORS = 64
_CACHED_UNKNOWNS = 500_000
# An LU factorization of a complex matrix takes about this many times the memory for each unknown.
_COMPLEX_LU_SIZE = 4


class BaseDesign(NamedTuple):
    """An evaluated design from which another takes a finite-difference step."""

    design: Parameters
    outputs: Mapping[str, float]


class _Anchor(NamedTuple):
    solved: Sequence[SolvedState] = ()
    outputs: Mapping[str, float] = MappingProxyType({})


class Evaluator:
    """Evaluates designs with warm starts, and caches the solved anchors.

    A result depends only on the arguments of `evaluate`, and never on the cache.

    Args:
        device: The device.
        settings: The fixed parameters.
        aim: The accuracy to which new meshes are adapted. Without one they stay as generated.
        wrap: Returns the device to call in place of the one that it is given.
    """

    def __init__(
        self,
        device: Device,
        settings: Parameters,
        aim: Aim | None = None,
        wrap: Callable[[Device], Device] = lambda device: device,
    ) -> None:
        self._device, self._called, self._settings, self._aim = device, wrap(device), settings, aim
        self._anchors: OrderedDict[tuple[object, ...], _Anchor] = OrderedDict()
        self._anchor_calls = 0

    def evaluate(
        self,
        design: Parameters,
        mesh: Parameters | None = None,
        start: Parameters | None = None,
        *,
        refine: int = 0,
        base: BaseDesign | None = None,
    ) -> DeviceResult:
        """Evaluate a design on the morphed mesh of `mesh`, starting from the field of `start`.

        With a `base`, `mesh` and `start` are the anchors of the base. Both designs are then solved
        to a tight tolerance on one mesh, and their difference is added to the outputs of the base.
        """
        began, self._anchor_calls = time.perf_counter(), 0
        doubts = []
        if base is None:
            call = self._attempt(design, self._anchor(mesh, start, refine), refine)
            outputs, session = call.outputs, call.context.session
            if outputs and session.solved and not session.used_anchor:
                # The design was solved exactly as a mesh anchor is, and may become one.
                self._remember(_key(refine, design, design), _Anchor(session.solved))
        else:
            anchor = self._precise_anchor(base.design, mesh, start, refine)
            call = self._call(design, anchor.solved, refine, precise=True)
            outputs, session = call.outputs, call.context.session
            before: Mapping[str, float] = anchor.outputs
            if outputs and session.new_meshes:
                offset_outputs = self._offset_difference(base.design, design, refine)
                before, outputs = offset_outputs or (before, outputs)
                doubts = [] if offset_outputs else [REMESHED]
            if outputs.keys() == before.keys() == base.outputs.keys():
                outputs = {n: base.outputs[n] + (v - before[n]) for n, v in outputs.items()}
        work = Work(
            max(call.context.solves, call.first_solves),
            session.new_meshes,
            session.steps,
            session.factorisations,
            self._anchor_calls,
            time.perf_counter() - began,
        )
        return DeviceResult(outputs, call.status, work, doubts=doubts)

    def starts(self, mesh: Parameters, start: Parameters) -> Sequence[WarmStart]:
        """Return warm starts, one for each solve that the device makes.

        Args:
            mesh: The parameters of the design for which the meshes were generated.
            start: The parameters of the design that is solved on morphed copies of those meshes.
        """
        return self._anchor(mesh, start, 0).solved

    def _offset_difference(
        self, base: Parameters, design: Parameters, refine: int
    ) -> tuple[dict[str, float], dict[str, float]] | None:
        """Return the outputs before and after the same step, taken a little further on.

        This serves a step that separates coincident edges, where no mesh fits both of its ends.
        """
        steps = {name: value - base[name] for name, value in design.items() if value != base[name]}
        ends = [
            {**base, **{n: base[n] + k * s for n, s in steps.items()}}
            for k in (_OFFSET_STEPS, _OFFSET_STEPS + 1)
        ]
        self._anchor_calls += 2
        first = self._attempt(ends[0], _Anchor(), refine, precise=True)
        second = self._call(ends[1], first.solved, refine, precise=True)
        is_usable = first.outputs and second.outputs and not second.context.session.new_meshes
        return (first.outputs, second.outputs) if is_usable else None

    def _attempt(
        self, design: Parameters, anchor: _Anchor, refine: int, precise: bool = False
    ) -> DeviceCall:
        """Evaluate a design on the anchor's meshes, or else on new meshes adapted to it."""
        aim = self._aim
        level = 0 if start_accuracy(aim) else refine
        first = self._call(design, anchor.solved, refine if anchor.solved else level, precise)
        is_morphed = (
            anchor.solved and first.context.session.new_meshes <= first.context.indirect_solves
        )
        if aim is None:
            return first
        calls = [first]

        @cache
        def caches() -> list[Any]:
            return Dependencies(self._device.function).caches

        def repeat(starts: Sequence[WarmStart], levels: int) -> DeviceCall:
            for each in caches():  # They hold results from other meshes.
                each.cache_clear()
            calls.append(self._call(design, starts, level + levels, precise))
            return calls[-1]

        if is_morphed and not Adaptation(first, repeat, aim).has_lost_accuracy():
            return first
        if anchor.solved and (first.context.session.used_anchor or refine != level):
            calls.clear()
            first = repeat((), 0)
        last = adapted(first, repeat, aim, refine - level)
        last.context.session.count_work_of([each.context.session for each in calls])
        return last._replace(first_solves=first.context.solves)

    def _call(
        self, design: Parameters, starts: Sequence[WarmStart], refine: int, precise: bool
    ) -> DeviceCall:
        with open_context(starts, refine, precise, accuracy=start_accuracy(self._aim)) as context:
            try:
                return DeviceCall(outputs_of(self._called, {**self._settings, **design}), context)
            except (RejectedDesign, ConvergenceError, BadOutput) as error:
                return DeviceCall({}, context, status_of(error))

    def _anchor(self, mesh: Parameters | None, start: Parameters | None, refine: int) -> _Anchor:
        if mesh is None:
            return _Anchor()
        start = start or mesh
        if (key := _key(refine, mesh, start)) not in self._anchors:
            self._solve_anchor(
                key, start, self._anchor(None if start == mesh else mesh, mesh, refine), refine
            )
        self._anchors.move_to_end(key)
        return self._anchors[key]

    def _precise_anchor(
        self, base: Parameters, mesh: Parameters | None, start: Parameters | None, refine: int
    ) -> _Anchor:
        mesh = mesh or base
        if (key := _key(refine, mesh, start or mesh, base)) not in self._anchors:
            self._solve_anchor(key, base, self._anchor(mesh, start, refine), refine, precise=True)
        self._anchors.move_to_end(key)
        return self._anchors[key]

    def _solve_anchor(
        self,
        key: tuple[object, ...],
        design: Parameters,
        warm_start: _Anchor,
        refine: int,
        precise: bool = False,
    ) -> None:
        self._anchor_calls += 1
        call = self._attempt(design, warm_start, refine, precise)
        self._remember(key, _Anchor(call.solved, call.outputs))

    def _remember(self, key: tuple[object, ...], anchor: _Anchor) -> None:
        anchors = self._anchors
        anchors[key] = anchor
        while len(anchors) > _CACHED_ANCHORS or (
            len(anchors) > 2
            and sum(_size(e) for kept in anchors.values() for e in kept.solved) > _CACHED_UNKNOWNS
        ):
            anchors.popitem(last=False)


def _size(solved: SolvedState) -> int:
    """Return the memory that a solve takes, counted in unknowns of a static problem."""
    return len(solved.potential) * (1 if solved.problem.is_symmetric else _COMPLEX_LU_SIZE)


def _key(refine: int, *designs: Parameters) -> tuple[object, ...]:
    return (refine, *(tuple(design.values()) for design in designs))
