"""The accuracy at which an evaluation or a study aims."""

from collections.abc import Mapping

from emdesign.adaptivity.outputs import Aim
from emdesign.adaptivity.refinement import DEFAULT_ACCURACY
from emdesign.checks import checked_absolute_errors, checked_accuracy
from emdesign.errors import InputError
from emdesign.optimizers.auto.optimizer import coarse_evaluations
from emdesign.runs.devices.device import Device
from emdesign.runs.devices.references import Dependencies
from emdesign.runs.spec.objectives import STATISTICS, Objectives
from emdesign.runs.spec.study import Definition

# Each level that an optimizer asks for divides the accuracy of an adapted mesh by this.
LEVEL_RATIO = 10
# No search begins at a looser accuracy than this, where the coarsest meshes already serve.
_LOOSEST_ACCURACY = 0.03
# A search starts on a coarse mesh only if its budget leaves at least a + b n evaluations for the
# fine mesh, where n is the number of variables. These are a and b, which are heuristic.
_LEAST_FINAL_EVALUATIONS = 4, 2
# The allowed error of point values, as a multiple of that of integrals, in studies and when the
# user gives an accuracy. It is 1 because a point value may itself be an objective or a constraint.
_POINT_FACTOR = 1.0
# Where no accuracy is given, an objective or a constraint that is a small difference of results
# aims at this many times the results' error. It is pursued until the results are so many times more
# accurate than their aim. Both are heuristic.
_DIFFERENCE_FACTOR, _DEFAULT_CANCELLATION = 20.0, 50.0
# A requested accuracy is pursued until the results are this many times more accurate (heuristic).
_MAX_CANCELLATION = 1e4


def aim_of_evaluation(accuracy: object, absolute_errors: object = None) -> Aim:
    """Return the aim of a single evaluation, from the user's arguments."""
    absolute = checked_absolute_errors({} if absolute_errors is None else absolute_errors)
    if (relative := checked_accuracy(accuracy)) is not None:
        return _requested(relative, {name.casefold(): x for name, x in absolute.items()})
    if absolute:
        raise InputError("absolute errors need an accuracy for the other outputs")
    return Aim(DEFAULT_ACCURACY, is_graded=True)


def final_accuracy(definition: Definition) -> float:
    """Return the accuracy of a study's results."""
    return definition.accuracy or DEFAULT_ACCURACY


def first_accuracy(definition: Definition, device: Device) -> float | None:
    """Return the accuracy with which a new search begins, or None for graded meshes.

    A loose beginning is sound only if the optimizer polishes its result at the full accuracy, as
    `auto` does for one objective, and if the device cannot keep a result from a coarse mesh.
    """
    loose, dimension = LEVEL_RATIO * final_accuracy(definition), len(definition.variables)
    is_auto = definition.optimizer.name.strip().lower() == "auto"
    left = definition.budget - coarse_evaluations(dimension)
    has_room = left >= _LEAST_FINAL_EVALUATIONS[0] + _LEAST_FINAL_EVALUATIONS[1] * dimension
    if is_auto and has_room and loose <= _LOOSEST_ACCURACY and Objectives(definition).count == 1:
        dependencies = Dependencies(device.function)
        if not (dependencies.writes_state or dependencies.caches):
            return loose
    return definition.accuracy


def aim_of_verification(definition: Definition, searched: float | None) -> Aim:
    """Return the aim for a design that the search solved at this accuracy, or on a graded mesh."""
    accuracy = final_accuracy(definition)
    if searched is None:
        return Aim(accuracy, is_graded=True, point_factor=_POINT_FACTOR)
    return aim_of_study(definition, min(accuracy, searched), is_search=False)


def aim_of_study(definition: Definition, accuracy: float, *, is_search: bool = True) -> Aim:
    """Return a study's aim at an accuracy. A search judges only the outputs that it ranks."""
    if accuracy > final_accuracy(definition):  # The optimizer finishes on a finer mesh.
        return Aim(accuracy, point_factor=_POINT_FACTOR)
    scales = _scales(definition)
    relative = accuracy if definition.accuracy else _DIFFERENCE_FACTOR * accuracy
    absolute = {name: relative * scale for name, scale in scales.items()}
    for name, error in definition.absolute_errors.items():
        absolute[name.casefold()] = max(error, absolute.get(name.casefold(), 0))
    absolute |= {f"{kind} {name}": x for kind in STATISTICS for name, x in absolute.items()}
    ranked = frozenset([*scales, *(f"{kind} {name}" for kind in STATISTICS for name in scales)])
    only = ranked if definition.objectives and (is_search or not definition.accuracy) else None
    if definition.accuracy:
        return _requested(accuracy, absolute, only)
    floor = accuracy / _DEFAULT_CANCELLATION
    return Aim(accuracy, relative, absolute, only, floor, point_factor=_POINT_FACTOR)


def _requested(
    accuracy: float, absolute: Mapping[str, float], only: frozenset[str] | None = None
) -> Aim:
    return Aim(
        accuracy,
        accuracy,
        absolute,
        only,
        accuracy / _MAX_CANCELLATION,
        is_requested=True,
        point_factor=_POINT_FACTOR,
    )


def _scales(definition: Definition) -> dict[str, float]:
    """Return the size that the study gives to each output that it ranks, or else zero."""
    levels: dict[str, list[float | None]] = {}
    for name, goal in definition.objectives.items():
        given = [goal.target, goal.at_least, goal.at_most, goal.within]
        levels.setdefault(name.casefold(), []).extend(given)
    for name, limit in definition.constraints.items():
        levels.setdefault(name.casefold(), []).extend([limit.min, limit.max])
    return {name: min((abs(x) for x in each if x), default=0.0) for name, each in levels.items()}
