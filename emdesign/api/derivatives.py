"""The derivatives of a device's outputs with respect to its parameters."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from emdesign.runs.devices.device import Function, load_device
from emdesign.runs.devices.digests import attribute_edits_to_device
from emdesign.runs.evaluation.aims import aim_of_evaluation
from emdesign.runs.evaluation.gradients import differentiate


def gradient(
    device: str | Function,
    parameters: Mapping[str, Any] | None = None,
    *,
    by: Iterable[str] | None = None,
    accuracy: float | None = None,
    refine: int = 0,
) -> dict[str, dict[str, float]]:
    """Differentiate the outputs of one design by finite differences on one mesh.

    Warnings, such as one about a kink, go to the logger "emdesign".

    Args:
        device: A function, the name of a built-in device, or "file.py:function".
        parameters: The parameters that differ from their defaults, in the device's own units.
        by: The names of the parameters to differentiate by. The default is every parameter that is
            a number and is not annotated as `int`.
        accuracy: The relative error of the outputs for which the mesh is adapted, as in `evaluate`.
        refine: The level of mesh refinement, from 0 to 5. Each level halves the element size.

    Returns:
        The derivatives as `gradient[output][parameter]`, each a number in the output's unit per
        unit of the parameter.

    Raises:
        InputError: The device or a parameter is unknown or invalid, or a parameter in `by` cannot
            be varied continuously.
        RejectedDesign: The device rejects the design, or its geometry is invalid.
        ConvergenceError: A nonlinear solve does not converge.
    """
    aim, loaded = aim_of_evaluation(accuracy), load_device(device)
    with attribute_edits_to_device():
        slopes, warnings = differentiate(loaded, loaded.checked(parameters or {}), by, refine, aim)
    for warning in warnings:
        logging.getLogger("emdesign").warning("%s", warning)
    return slopes
