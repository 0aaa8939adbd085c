"""The derivatives of a device's outputs, from tiny steps on one mesh with one factor."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from emdesign.errors import InputError
from emdesign.runs.devices.device import Device
from emdesign.runs.evaluation.evaluator import Base, Evaluator, call_device, without_caches

STEP = 1e-5  # of a parameter's value or its default, whichever is larger

Gradient = dict[str, dict[str, float]]
"""For each output, its derivative by each parameter."""


def differentiate(
    device: Device, parameters: Mapping[str, Any], names: Iterable[str] | None, refine: int = 0
) -> tuple[Gradient, list[str]]:
    """The derivatives by the named parameters, or by all that can take a step, and warnings."""
    context = call_device(device, parameters, refine)[1]
    warnings = [*context.doubts, *context.warnings()]
    with without_caches(device, refine):
        return _forward_differences(device, parameters, names, refine, warnings), warnings


def _forward_differences(
    device: Device,
    parameters: Mapping[str, Any],
    names: Iterable[str] | None,
    refine: int,
    warnings: list[str],
) -> Gradient:
    design = {**device.plain_defaults(), **parameters}
    wanted = _continuous(device, design) if names is None else _checked(device, design, names)
    design = {name: design[name] for name in wanted}
    settings = {name: value for name, value in parameters.items() if name not in design}
    evaluator = Evaluator(device, settings)
    outputs = evaluator.evaluate(design, refine=refine).outputs
    gradient: Gradient = {output: {} for output in outputs}
    steps = {}
    for name, value in design.items():
        default = device.defaults[name]
        # A value near a default of zero is an offset, and its own size is no measure of a step.
        size = STEP * max(abs(value), abs(value if default is None else default) or 1)
        for step in (size, -size):  # backward where the device refuses the design ahead
            try:
                moved = {**design, name: value + step}
                result = evaluator.evaluate(moved, refine=refine, base=Base(design, outputs))
                after, status = result.outputs, result.status
            except InputError as error:  # such as a fill above 1
                after, status = {}, str(error)
            except TypeError as error:  # a count that is not annotated as one
                if not isinstance(device.defaults[name], int):
                    raise
                after, status = {}, str(error)
            if after.keys() == outputs.keys():
                for output, derivatives in gradient.items():
                    derivatives[name] = (after[output] - outputs[output]) / step
                if result.doubts:
                    warnings.append(
                        f"the derivatives by {name} are unreliable, as the step needed a new mesh; "
                        "solve in the device's own process, or take differences over a larger step"
                    )
                elif not result.work.new_meshes:
                    steps[name] = step
                break
        else:
            if names is not None:
                raise InputError(f"{name} cannot move either way from {value:g}: {status}")

    def changes(moves: Mapping[str, float]) -> dict[str, float]:
        moved = {name: value + moves.get(name, 0) for name, value in design.items()}
        with suppress(InputError, TypeError):
            result = evaluator.evaluate(moved, refine=refine, base=Base(design, outputs))
            if result.outputs.keys() == outputs.keys() and not result.work.new_meshes:
                return {name: result.outputs[name] - value for name, value in outputs.items()}
        return {}

    return _checked_for_kinks(gradient, outputs, steps, changes, warnings)


def _checked_for_kinks(
    gradient: Gradient,
    outputs: Mapping[str, float],
    steps: Mapping[str, float],
    changes: Callable[[Mapping[str, float]], dict[str, float]],
    warnings: list[str],
) -> Gradient:
    """One step back in all parameters together shows whether any needs a closer look."""

    def mismatches(moves: Mapping[str, float]) -> dict[str, float]:
        found = {}
        for output, change in changes(moves).items():
            terms = [gradient[output][name] * move for name, move in moves.items()]
            threshold = max(0.02 * sum(map(abs, terms)), 1e-8 * abs(outputs[output]))
            if abs(change - sum(terms)) > threshold:
                found[output] = change - sum(terms)
        return found

    if not mismatches({name: -step / (1 + k / 7) for k, (name, step) in enumerate(steps.items())}):
        return gradient
    for name, step in steps.items():
        near = mismatches({name: -step})
        if near and near != mismatches({name: -step}):
            warnings.append(
                "the same design gave different outputs, so the derivatives are noise; make the "
                "outputs depend on the parameters alone, and seed any random numbers"
            )
            break
        far = mismatches({name: -4 * step}) if near else {}
        # At four times the step, a mismatch grows 10-fold if smooth, 4-fold at a kink or a jump
        # ahead, and not at all at a jump behind.
        ratios = {output: far[output] / near[output] for output in near.keys() & far.keys()}
        if nonsmooth := sorted(
            o for o, r in ratios.items() if abs(r - 4) < 0.2 or abs(r - 1) < 0.01
        ):
            warnings.append(
                f"{', '.join(nonsmooth)} has a kink or a jump in {name} here, so its derivative holds "
                "on one side at most; take the gradient a little to either side"
            )
    return gradient


def _continuous(device: Device, design: Mapping[str, Any]) -> list[str]:
    return [
        name
        for name, value in design.items()
        if isinstance(value, int | float)
        and not isinstance(value, bool)
        and name not in device.integer_parameters
    ]


def _checked(device: Device, design: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    known = _continuous(device, design)
    wanted = [device.parameter(name) for name in ([names] if isinstance(names, str) else names)]
    for name in wanted:
        if name not in known:
            raise InputError(f"there is no derivative by {name}, which does not vary continuously")
    return wanted
