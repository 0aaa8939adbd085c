"""The derivatives of a device's outputs, by finite differences on one mesh."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from emdesign.adaptivity.outputs import Aim
from emdesign.errors import InputError
from emdesign.runs.devices.device import Device
from emdesign.runs.evaluation.calls import call_device, without_caches
from emdesign.runs.evaluation.evaluator import BaseDesign, Evaluator

# The step, relative to the larger of a parameter's value and its default. It is a heuristic balance
# between the truncation error and the noise of the solver.
STEP = 1e-5
# An output is nonlinear over a step if its change misses the prediction by this fraction of the
# predicted terms, and by this fraction of its value. Both are heuristic choices above the noise.
_MISMATCH_TOLERANCE, _NOISE_FLOOR = 0.02, 1e-8

Gradient = dict[str, dict[str, float]]
"""The derivative of each output by each parameter."""


def differentiate(
    device: Device,
    parameters: Mapping[str, Any],
    names: Iterable[str] | None,
    refine: int,
    aim: Aim,
) -> tuple[Gradient, list[str]]:
    """Return the derivatives by the named parameters, or all continuous ones, and warnings."""
    warnings = call_device(device, parameters, refine, aim).warnings()
    with without_caches(device, bool(refine) or aim.is_requested):
        return _forward_differences(device, parameters, names, refine, aim, warnings), warnings


def _forward_differences(
    device: Device,
    parameters: Mapping[str, Any],
    names: Iterable[str] | None,
    refine: int,
    aim: Aim,
    warnings: list[str],
) -> Gradient:
    design = {**device.plain_defaults(), **parameters}
    wanted = _continuous(device, design) if names is None else _checked(device, design, names)
    design = {name: design[name] for name in wanted}
    settings = {name: value for name, value in parameters.items() if name not in design}
    evaluator = Evaluator(device, settings, aim)
    outputs = evaluator.evaluate(design, refine=refine).outputs
    gradient: Gradient = {output: {} for output in outputs}
    steps = {}
    for name, value in design.items():
        default = device.defaults[name]
        # A value whose default is zero is an offset, so its own size is no measure for the step.
        size = STEP * max(abs(value), abs(value if default is None else default) or 1)
        for step in (size, -size):  # Step backward if the design ahead fails.
            try:
                moved = {**design, name: value + step}
                result = evaluator.evaluate(moved, refine=refine, base=BaseDesign(design, outputs))
                after, status = result.outputs, result.status
            except InputError as error:  # An example is a fill factor above 1.
                after, status = {}, str(error)
            # The parameter may be an integer that is not annotated as one.
            except TypeError as error:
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
            result = evaluator.evaluate(moved, refine=refine, base=BaseDesign(design, outputs))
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
    """Add warnings about kinks, jumps and noise, and return the gradient unchanged.

    One backward step in all parameters together shows whether any of them needs a closer look.
    """

    def mismatches(moves: Mapping[str, float]) -> dict[str, float]:
        found = {}
        for output, change in changes(moves).items():
            terms = [gradient[output][name] * move for name, move in moves.items()]
            threshold = max(
                _MISMATCH_TOLERANCE * sum(map(abs, terms)), _NOISE_FLOOR * abs(outputs[output])
            )
            if abs(change - sum(terms)) > threshold:
                found[output] = change - sum(terms)
        return found

    # The steps get unequal weights, so that two kinks cannot cancel each other.
    backward = {name: -step / (1 + k / 7) for k, (name, step) in enumerate(steps.items())}
    if not mismatches(backward):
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
                f"{', '.join(nonsmooth)} has a kink or a jump in {name} here, so its derivative "
                "holds on one side at most; take the gradient a little to either side"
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
