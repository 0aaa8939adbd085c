"""The derivatives of a device, from Python."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from emdesign.runs.devices.device import Function, load_device
from emdesign.runs.devices.digests import attribute_edits_to_device
from emdesign.runs.evaluation.gradients import differentiate


def gradient(
    device: str | Function,
    parameters: Mapping[str, Any] | None = None,
    *,
    by: Iterable[str] | None = None,
    refine: int = 0,
) -> dict[str, dict[str, float]]:
    """The derivatives of one design, as `gradient[output][parameter]`, in their own units.

    Args:
        device, parameters, refine: As for `evaluate`.
        by: The parameters; by default all that are numbers and not annotated as `int`.
    """
    loaded = load_device(device)
    with attribute_edits_to_device():
        slopes, warnings = differentiate(loaded, loaded.checked(parameters or {}), by, refine)
    for warning in warnings:
        logging.getLogger("emdesign").warning("%s", warning)
    return slopes
