"""Calling a device as often as it takes to adapt its meshes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from numbers import Real
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from emdesign.adaptivity.outputs import Adaptation, Aim
from emdesign.errors import ConvergenceError, InputError, RejectedDesign, resolve_name
from emdesign.fields.queries import Queries
from emdesign.physics.session import SolvedState, WarmStart
from emdesign.runs.devices.device import Device, Function, reloaded
from emdesign.runs.devices.references import Dependencies
from emdesign.solve_context import reuse
from emdesign.solve_context.context import SolveContext, exclude_from_figures, open_context

Parameters = Mapping[str, Any]

NO_SOLVE = (
    "the device solved no model in this call, so `refine` had no effect; if it keeps earlier "
    "results, keep them with functools.cache"
)

# If the user gives no accuracy, a search accepts a mesh whose estimated error is up to this many
# times the target. The estimate is usually pessimistic, and verification refines the mesh further.
_SEARCH_SLACK = 2.0

_most_solves: WeakKeyDictionary[Function, int] = WeakKeyDictionary()


class BadOutput(InputError):
    """A device returned something other than a finite number."""


class DeviceCall(NamedTuple):
    """One call of a device.

    Attributes:
        outputs: The outputs, which are empty if the design failed.
        context: The record of its solves.
        status: "ok", or the kind of failure with its reason.
        errors: The estimated absolute error of each output, if they were estimated.
        misses: Warnings about the outputs that miss the accuracy.
        first_solves: The number of solves in the first call, if this one followed others.
    """

    outputs: dict[str, float]
    context: SolveContext
    status: str = "ok"
    errors: dict[str, float] | None = None
    misses: Sequence[str] = ()
    first_solves: int = 0

    @property
    def solved(self) -> Sequence[SolvedState]:
        """The solves in this process, in order."""
        return self.context.session.solved

    @property
    def queries(self) -> Sequence[Queries]:
        """What was asked of each solve."""
        return self.context.queries

    def warnings(self) -> list[str]:
        """Return the doubts, the misses and the warnings of all solutions."""
        return [*self.context.doubts, *self.misses, *self.context.warnings()]


def call_device(
    device: Device,
    parameters: Parameters,
    refine: int = 0,
    aim: Aim | None = None,
    *,
    verify: bool = False,
    wrap: Callable[[Device], Device] = lambda device: device,
    reload: bool = False,
    starts: Sequence[WarmStart] = (),
) -> DeviceCall:
    """Evaluate one design, outside a search.

    Args:
        device: The device.
        parameters: The parameters that differ from their defaults.
        refine: The level of mesh refinement.
        aim: The accuracy to which the meshes are adapted. Without one they stay as generated.
        verify: Whether to refine the adapted meshes by one more level, and estimate the errors.
        wrap: Returns the device to call in place of the one that it is given.
        reload: Whether to load the device's file again for each call. A file that solves models
            while it loads is always loaded again for a refined call.
        starts: Solves of a nearby design, whose meshes are used in place of new ones.
    """
    accuracy = start_accuracy(aim)
    level = 0 if accuracy else refine

    def call(starts: Sequence[WarmStart], levels: int) -> DeviceCall:
        with ExitStack() as stack:
            stack.enter_context(without_caches(device, bool(level + levels or starts or verify)))
            context = stack.enter_context(
                open_context(starts, level + levels, accuracy=accuracy, gather=True)
            )
            called = device
            if reload or ((level + levels or verify) and device.solves_on_load):
                with exclude_from_figures():
                    called = stack.enter_context(reloaded(device))
                context.solves_on_load = context.solves
            return DeviceCall(outputs_of(wrap(called), parameters), context)

    result = first = call(starts, 0)
    if aim is not None and verify:
        result = _verified(device, Adaptation(first, call, aim), refine - level + 1)
        if starts and result.context.session.new_meshes > result.context.indirect_solves:
            # The refined mesh has folded, and the new one in its place is not adapted.
            result = _verified(device, Adaptation(call((), 0), call, aim), refine - level + 1)
    elif aim is not None:
        result = adapted(first, call, aim, refine - level)
    if (refine or verify) and not result.context.solves and result.errors is None:
        result.context.add_doubt(NO_SOLVE)
    if not (refine or verify):
        with suppress(TypeError):  # Not every callable can be a weak key.
            _most_solves[device.function] = max(most_solves(device), first.context.solves)
    return result


def evaluate_design(device: Device, parameters: Parameters, refine: int, aim: Aim) -> DeviceCall:
    """Evaluate one design, with the errors of its outputs if an accuracy is requested."""
    result = call_device(device, parameters, refine, aim, verify=aim.is_requested)
    for name in aim.absolute:
        resolve_name(name, result.outputs, "output")
    return result


def start_accuracy(aim: Aim | None) -> float | None:
    """Return the accuracy for which an aim's meshes are begun, or None if they are graded."""
    return None if aim is None or aim.is_graded else aim.results


def adapted(
    first: DeviceCall, call: Callable[[Sequence[WarmStart], int], DeviceCall], aim: Aim, levels: int
) -> DeviceCall:
    """Adapt the meshes of a first call, and then halve every element this many times."""
    adaptation = Adaptation(first, call, aim)
    adaptation.adapt(1 if aim.is_requested or aim.is_graded else _SEARCH_SLACK)
    if levels and adaptation.last.outputs:
        return adaptation.refine(levels)
    return adaptation.last._replace(misses=adaptation.shortfalls())


def _verified(device: Device, adaptation: Adaptation[DeviceCall], levels: int) -> DeviceCall:
    first = adaptation.last
    if not (first.context.solves or most_solves(device) or Dependencies(device.function).solutions):
        return first._replace(errors=dict.fromkeys(first.outputs, 0.0))  # The device has no mesh.
    result, (errors, misses) = adaptation.verify(levels)
    if result.context.doubts or not result.context.solves:
        return result
    return result._replace(errors=errors, misses=misses)


def most_solves(device: Device) -> int:
    """Return the most solves that an unrefined `call_device` has made with this device."""
    with suppress(TypeError):
        return _most_solves.get(device.function, 0)
    return 0


@contextmanager
def without_caches(device: Device, is_refined: bool) -> Iterator[None]:
    """Clear the device's functools caches around a refined call, since they ignore the mesh."""
    dependencies = Dependencies(device.function) if is_refined else None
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


def status_of(error: Exception) -> str:
    """Return the status of a design that failed with this error."""
    if isinstance(error, RejectedDesign):
        kind = "rejected"
    else:
        kind = "no convergence" if isinstance(error, ConvergenceError) else "bad output"
    return f"{kind}: {' '.join(str(error).split())}"


def outputs_of(device: Device, parameters: Parameters) -> dict[str, float]:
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
