"""Calling a device, either on a fresh mesh or with the mesh and warm start of an earlier design."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from numbers import Real
from types import MappingProxyType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from emdesign.errors import ConvergenceError, InputError, RejectedDesign
from emdesign.physics.session import SolvedState
from emdesign.runs.devices.device import Device, Function, reloaded
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.records import DeviceResult, Work
from emdesign.solve_context import reuse
from emdesign.solve_context.context import SolveContext, exclude_from_figures, open_context

Parameters = Mapping[str, Any]

NO_SOLVE = (
    "the device solved no model in this call, so `refine` had no effect; if it keeps earlier "
    "results, keep them with functools.cache"
)
REMESHED = "the step needed a new mesh"

# A finite difference that would separate coincident edges is taken this many steps further on. This
# heuristic distance opens a gap that can be meshed, and barely changes the derivative.
_OFFSET_STEPS = 100
# These heuristic limits bound the memory of the cached anchors to about a gigabyte.
_CACHED_ANCHORS = 64
_CACHED_UNKNOWNS = 500_000
# An LU factorization of a complex matrix takes about this many times the memory for each unknown.
_COMPLEX_LU_SIZE = 4

_most_solves: WeakKeyDictionary[Function, int] = WeakKeyDictionary()


class BadOutput(InputError):
    """A device returned something other than a finite number."""


def call_device(
    device: Device,
    parameters: Parameters,
    refine: int = 0,
    *,
    wrap: Callable[[Device], Device] = lambda device: device,
    reload: bool = False,
) -> tuple[dict[str, float], SolveContext]:
    """Evaluate one design on a fresh mesh, and return its outputs and the context of its solves.

    Args:
        device: The device.
        parameters: The parameters that differ from their defaults.
        refine: The level of mesh refinement.
        wrap: Returns the device to call in place of the one that it is given.
        reload: Whether to load the device's file again under this refinement. A file that solves
            models while it loads is always loaded again for a refined call.
    """
    with ExitStack() as stack:
        stack.enter_context(without_caches(device, refine))
        context = stack.enter_context(open_context(refine=refine, gather=True))
        called = device
        if reload or (refine and device.solves_on_load):
            with exclude_from_figures():
                called = stack.enter_context(reloaded(device))
            context.solves_on_load = context.solves
        outputs = _outputs(wrap(called), parameters)
    if refine and not context.solves:
        context.add_doubt(NO_SOLVE)
    if not refine:
        with suppress(TypeError):  # Not every callable can be a weak key.
            _most_solves[device.function] = max(most_solves(device), context.solves)
    return outputs, context


def most_solves(device: Device) -> int:
    """Return the most solves that an unrefined `call_device` has made with this device."""
    with suppress(TypeError):
        return _most_solves.get(device.function, 0)
    return 0


@contextmanager
def without_caches(device: Device, refine: int) -> Iterator[None]:
    """Clear the device's functools caches around a refined call, since they ignore `refine`."""
    dependencies = Dependencies(device.function) if refine else None
    caches = dependencies.caches if dependencies else []
    for solution in dependencies.solutions if dependencies else ():
        reuse.register(solution, 0)  # A solution that was sent to a worker is not yet registered.
    for cache in caches:
        cache.cache_clear()
    try:
        yield
    finally:
        for cache in caches:
            cache.cache_clear()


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
    """

    def __init__(self, device: Device, settings: Parameters) -> None:
        self._device, self._settings = device, settings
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
        """Evaluate a design on the moved mesh of `mesh`, starting from the field of `start`.

        With a `base`, `mesh` and `start` are the anchors of the base. Both designs are then solved
        to a tight tolerance on one mesh, and their difference is added to the outputs of the base.
        """
        began, self._anchor_calls = time.perf_counter(), 0
        doubts = []
        if base is None:
            outputs, status, context = self._attempt(
                design, self._anchor(mesh, start, refine), refine
            )
            session = context.session
            if status == "ok" and session.solved and not session.used_anchor:
                # The design was solved exactly as a mesh anchor is, and may become one.
                self._remember(_key(refine, design, design), _Anchor(session.solved))
        else:
            anchor = self._precise_anchor(base.design, mesh, start, refine)
            outputs, status, context = self._attempt(design, anchor, refine, precise=True)
            session = context.session
            before: Mapping[str, float] = anchor.outputs
            if outputs and session.new_meshes:
                offset_outputs = self._offset_difference(base.design, design, refine)
                before, outputs = offset_outputs or (before, outputs)
                doubts = [] if offset_outputs else [REMESHED]
            if outputs.keys() == before.keys() == base.outputs.keys():
                outputs = {n: base.outputs[n] + (v - before[n]) for n, v in outputs.items()}
        work = Work(
            context.solves,
            session.new_meshes,
            session.steps,
            session.factorisations,
            self._anchor_calls,
            time.perf_counter() - began,
        )
        return DeviceResult(outputs, status, work, doubts=doubts)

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
        before, _, first = self._attempt(ends[0], _Anchor(), refine, precise=True)
        after, _, second = self._attempt(
            ends[1], _Anchor(first.session.solved), refine, precise=True
        )
        return (before, after) if before and after and not second.session.new_meshes else None

    def _attempt(
        self, design: Parameters, anchor: _Anchor, refine: int, precise: bool = False
    ) -> tuple[dict[str, float], str, SolveContext]:
        """Return a design's outputs, which are empty if it fails, its status and its context."""
        with open_context(anchor.solved, refine, precise) as context:
            try:
                return _outputs(self._device, {**self._settings, **design}), "ok", context
            except (RejectedDesign, ConvergenceError, BadOutput) as error:
                return {}, status_of(error), context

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
        outputs, _, context = self._attempt(design, warm_start, refine, precise)
        self._remember(key, _Anchor(context.session.solved, outputs))

    def _remember(self, key: tuple[object, ...], anchor: _Anchor) -> None:
        anchors = self._anchors
        anchors[key] = anchor
        while len(anchors) > _CACHED_ANCHORS or (
            len(anchors) > 2
            and sum(_size(e) for kept in anchors.values() for e in kept.solved) > _CACHED_UNKNOWNS
        ):
            anchors.popitem(last=False)


def status_of(error: Exception) -> str:
    """Return the status of a design that failed with this error."""
    if isinstance(error, RejectedDesign):
        kind = "rejected"
    else:
        kind = "no convergence" if isinstance(error, ConvergenceError) else "bad output"
    return f"{kind}: {' '.join(str(error).split())}"


def _size(solved: SolvedState) -> int:
    """Return the memory that a solve takes, counted in unknowns of a static problem."""
    return len(solved.potential) * (1 if solved.problem.is_symmetric else _COMPLEX_LU_SIZE)


def _key(refine: int, *designs: Parameters) -> tuple[object, ...]:
    return (refine, *(tuple(design.values()) for design in designs))


def _outputs(device: Device, parameters: Parameters) -> dict[str, float]:
    """Call the device, and check that it returns a dict of finite numbers."""
    returned = device.function(**parameters)
    if not isinstance(returned, Mapping):
        raise BadOutput(
            f"{device.name} must return a dict of named numbers, not a {type(returned).__name__}"
        )
    if not returned:
        raise BadOutput(f"{device.name} returned no outputs")
    outputs = {}
    for name, value in returned.items():
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if not isinstance(value, Real):
            raise BadOutput(f"output {name!r} is a {type(value).__name__}, not a number")
        if not math.isfinite(value):
            raise BadOutput(f"output {name!r} is {value}")
        outputs[str(name)] = float(value)
    return outputs
