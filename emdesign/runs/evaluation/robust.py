"""Robust studies, which rank a design by its worst case or its mean over the tolerances."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from emdesign.errors import RejectedDesign, resolve_name
from emdesign.runs.devices.device import Device
from emdesign.runs.evaluation.calls import BadOutput, outputs_of
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition
from emdesign.solve_context.context import exclude_from_figures

SINGLE_SAMPLE = "just this part"
"""A key that, among a design's parameters, asks for the device's own outputs alone."""

# Up to this many tolerances, trying all 2ⁿ corners costs little more than a coordinate search.
_MAX_EXHAUSTIVE_TOLERANCES = 4

Offsets = tuple[float, ...]
"""The offsets of a sample from the nominal design, as fractions of the tolerances."""


def wrapped(device: Device, definition: Definition) -> Device:
    """Return the device with the extra outputs of a robust study, such as "lowest torque"."""
    if not definition.optimizer.robust:
        return device
    tolerances, wanted = definition.tolerances, Objectives(definition).statistics
    # Two-level orthogonal samples at one standard deviation give the mean of any cubic exactly.
    signs = hadamard(1 << (len(tolerances) - 1).bit_length())[:, : len(tolerances)]
    samples = np.vstack([signs, -signs]) * [each.deviation for each in tolerances.values()]

    def function(**design: Any) -> Mapping[str, float]:
        is_single_sample = design.pop(SINGLE_SAMPLE, False)
        outputs = outputs_of(device, design)
        if is_single_sample:
            return outputs
        nominal = device.defaults | design

        @cache
        def sample(offsets: Offsets) -> dict[str, float]:
            values = {
                name: nominal[name] + offset * tolerance.around(nominal[name])
                for (name, tolerance), offset in zip(tolerances.items(), offsets, strict=True)
            }
            try:
                with exclude_from_figures():
                    sample_outputs = outputs_of(device, design | values)
            except RejectedDesign as error:
                raise RejectedDesign(f"within its tolerances, {error}") from None
            if sample_outputs.keys() != outputs.keys():
                raise BadOutput("within its tolerances, a part has other outputs")
            return sample_outputs

        def statistic(kind: str, name: str) -> float:
            if kind == "mean":
                return float(np.mean([sample(tuple(row))[name] for row in samples.tolist()]))
            sign = 1 if kind == "highest" else -1
            worst = _highest(lambda corner: sign * sample(corner)[name], len(tolerances))
            return sign * max(worst, sign * outputs[name])

        known = {name.casefold() for name in outputs}  # The run itself reports a missing output.
        named = [(k, resolve_name(n, outputs, "")) for k, n in wanted if n.casefold() in known]
        return outputs | {f"{kind} {name}": statistic(kind, name) for kind, name in named}

    return replace(device, function=function)


def _highest(value: Callable[[Offsets], float], count: int) -> float:
    """Return the highest value over the corners of the tolerance box.

    With many tolerances a coordinate search is used, which is exact for a monotonic function.
    """
    if count <= _MAX_EXHAUSTIVE_TOLERANCES:
        return max(map(value, product((-1.0, 1.0), repeat=count)))
    corner, before = (1.0,) * count, None
    while corner != before:
        before = corner
        for k in range(count):
            corner = max(corner, (*corner[:k], -corner[k], *corner[k + 1 :]), key=value)
    return value(corner)
