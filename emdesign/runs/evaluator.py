"""Calling a device on the fast path. This is all that a worker does."""

import math
import time
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from emdesign.errors import ConvergenceError, InputError, RejectedDesign
from emdesign.fem.session import Equilibrium
from emdesign.fields.recording import Recording, recording
from emdesign.runs.device import Device
from emdesign.runs.records import Work

Parameters = Mapping[str, Any]

_CACHED_ANCHORS = 64
_CACHED_UNKNOWNS = 500_000  # about a gigabyte


class BadOutput(InputError):
    """A device returned something other than a finite number."""


class Result(NamedTuple):
    outputs: dict[str, float]
    status: str
    work: Work


def call_device(
    device: Device, parameters: Parameters, refine: int = 0
) -> tuple[dict[str, float], Recording]:
    """The outputs of one design on a fresh mesh, and the record of its solves."""
    with recording(refine=refine) as record:
        return _outputs(device, parameters), record


class Evaluator:
    """A result depends only on the design and its two anchor designs, never on the cache."""

    def __init__(self, device: Device, settings: Parameters) -> None:
        self._device, self._settings = device, settings
        self._anchors: OrderedDict[tuple[object, ...], Sequence[Equilibrium]] = OrderedDict()
        self._anchor_calls = 0

    def evaluate(
        self, design: Parameters, mesh: Parameters | None = None, start: Parameters | None = None
    ) -> Result:
        """Evaluate on the mesh of the design `mesh`, starting from the field of `start`."""
        began, self._anchor_calls = time.perf_counter(), 0
        anchor = () if mesh is None else self._anchor(mesh, start or mesh)
        outputs, status, record = self._attempt(design, anchor)
        session = record.session
        if status == "ok" and session.solved and not session.used_anchor:
            # It was solved just as a mesh anchor is, and may well become one.
            self._remember(_key(design, design), session.solved)
        work = Work(
            len(session.solved),
            session.new_meshes,
            session.steps,
            session.factorisations,
            self._anchor_calls,
            time.perf_counter() - began,
        )
        return Result(outputs, status, work)

    def _attempt(
        self, design: Parameters, anchor: Sequence[Equilibrium]
    ) -> tuple[dict[str, float], str, Recording]:
        with recording(anchor) as record:
            try:
                return _outputs(self._device, {**self._settings, **design}), "ok", record
            except (RejectedDesign, ConvergenceError, BadOutput) as error:
                return {}, status_of(error), record

    def _anchor(self, mesh: Parameters, start: Parameters) -> Sequence[Equilibrium]:
        key = _key(mesh, start)
        if key in self._anchors:
            self._anchors.move_to_end(key)
        else:
            base = () if start == mesh else self._anchor(mesh, mesh)
            self._anchor_calls += 1
            self._remember(key, self._attempt(start, base)[2].session.solved)
        return self._anchors[key]

    def _remember(self, key: tuple[object, ...], solved: Sequence[Equilibrium]) -> None:
        anchors = self._anchors
        anchors[key] = solved
        while len(anchors) > _CACHED_ANCHORS or (
            len(anchors) > 2
            and sum(len(e.potential) for kept in anchors.values() for e in kept) > _CACHED_UNKNOWNS
        ):
            anchors.popitem(last=False)


def status_of(error: Exception) -> str:
    """The status of a design that failed with this error."""
    if isinstance(error, RejectedDesign):
        kind = "rejected"
    else:
        kind = "no convergence" if isinstance(error, ConvergenceError) else "bad output"
    return f"{kind}: {' '.join(str(error).split())}"


def _key(mesh: Parameters, start: Parameters) -> tuple[object, ...]:
    return (*mesh.values(), *start.values())


def _outputs(device: Device, parameters: Parameters) -> dict[str, float]:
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
