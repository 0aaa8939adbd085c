"""Tolerance analysis: the scatter of a design's outputs, and the fraction of feasible parts."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.runs.analysis.neighbours import Neighbours
from emdesign.runs.evaluation.robust import SINGLE_SAMPLE
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition

# The numbers of solved samples are heuristic choices between accuracy and time. They are powers of
# two, which keep a Sobol' sequence balanced.
_MAX_SAMPLES, _MIN_SAMPLES = 256, 32
# Samples of the linearized outputs need no solve, so there can be many more.
_LINEAR_SAMPLES = 4096
_BINS = 24  # The number of bars in a histogram.
# A sample must exceed the worst corner by this heuristic fraction of the scatter to be reported.
_MIN_EXCEEDANCE = 0.05


def sample_count(reported: int) -> int:
    """Return the number of samples to solve for each of this many reported designs."""
    return max(_MIN_SAMPLES, _MAX_SAMPLES >> (reported - 1).bit_length())


def analyse_tolerances(
    definition: Definition, neighbours: Neighbours, verified: Mapping[str, float], samples: int
) -> dict[str, Any]:
    """Return the statistics of the outputs over the tolerances, as plain data.

    With `samples` equal to 0, the outputs are linearized instead of solved. The changes from the
    nominal design are added to its verified outputs.
    """
    tolerances = definition.tolerances
    derived = {f"{kind} {n}".casefold() for kind, n in Objectives(definition).statistics}
    names = [name for name in neighbours.outputs if name.casefold() not in derived]
    widths = np.array(
        [tolerance.around(neighbours.nominal[n]) for n, tolerance in tolerances.items()]
    )
    kinds = tuple(tolerance.distribution for tolerance in tolerances.values())
    offsets = _offsets(kinds, samples or _LINEAR_SAMPLES)
    if samples:
        values = np.array([neighbours.nominal[name] for name in tolerances]) + offsets * widths
        single_sample = {SINGLE_SAMPLE: True} if definition.optimizer.robust else {}
        moves = [dict(zip(tolerances, row, strict=True)) | single_sample for row in values.tolist()]
        changes = _table(neighbours.changes(moves), names)
    else:
        slopes = _table(list(neighbours.slopes(tolerances).values()), names)
        slopes[widths == 0] = 0
        if np.isnan(slopes).any():
            return analyse_tolerances(definition, neighbours, verified, _MIN_SAMPLES)
        changes = (offsets * widths) @ slopes

    is_solved = ~np.isnan(changes).any(axis=1)
    inside = is_solved & (abs(offsets) <= 1).all(axis=1)
    solved = changes[is_solved] + [verified.get(name, neighbours.outputs[name]) for name in names]
    columns = dict(zip(names, solved.T, strict=True)) if len(solved) else {}
    outputs = {n: _statistics(c, offsets[is_solved], list(tolerances)) for n, c in columns.items()}
    satisfied: dict[str, Any] = {}
    if columns:
        plain = Objectives(definition, nominal=True)
        for name, sign, limit in plain.limits(neighbours.outputs):
            satisfied[name] = satisfied.get(name, True) & (sign * (columns[name] - limit) <= 0)
    for name, within in satisfied.items():
        outputs[name]["within"] = float(within.sum() / len(offsets))
    is_feasible = np.all([np.ones(len(solved), dtype=bool), *satisfied.values()], axis=0)
    return {
        "parts": samples,
        "yield": float(is_feasible.sum() / len(offsets)),
        "failed": float(1 - is_solved.mean()),
        "outputs": outputs,
        "warnings": _missed_worst_cases(definition, neighbours, names, changes[inside])
        if samples
        else [],
    }


def _missed_worst_cases(
    definition: Definition, neighbours: Neighbours, names: list[str], changes: Array
) -> list[str]:
    """Return warnings about samples within the tolerance box that are worse than its corners."""
    warnings = []
    for name, column in zip(names, changes.T, strict=True):
        for kind, sign in (("lowest", -1), ("highest", 1)):
            if (
                definition.optimizer.robust
                and len(column)
                and f"{kind} {name}" in neighbours.outputs
            ):
                worst = sign * float((sign * column).max()) + neighbours.outputs[name]
                exceedance = sign * (worst - neighbours.outputs[f"{kind} {name}"])
                if exceedance > _MIN_EXCEEDANCE * np.ptp(column) > 0:
                    warnings.append(
                        f"{name} reaches {worst:.4g} inside the tolerances, beyond the {kind} "
                        'value at their corners; use robust = "mean", or tighten the constraint'
                    )
    return warnings


def _table(rows: list[dict[str, float]], names: list[str]) -> Array:
    return np.array([[row.get(name, np.nan) for name in names] for row in rows])


@cache
def _offsets(distributions: tuple[str, ...], count: int) -> Array:
    """Return the offsets as fractions of the tolerances, with shape (count, tolerances).

    Every design gets the same samples.
    """
    from scipy.stats import norm, qmc  # This is slow to load.

    uniform = qmc.Sobol(len(distributions), seed=0).random(count)
    is_normal = np.array(distributions) == "normal"
    return np.where(is_normal, norm.ppf(uniform, scale=1 / 3), 2 * uniform - 1)


def _statistics(values: Array, offsets: Array, causes: list[str]) -> dict[str, Any]:
    low, high = float(values.min()), float(values.max())
    varies = high - low > 1e-12 * abs(high)
    fractions = _variance_fractions(values, offsets) if varies else []
    return {
        "mean": float(values.mean()),
        "std": float(values.std()) * varies,
        "low": low,
        "high": high,
        "histogram": np.histogram(values, _BINS)[0].tolist() if varies else [],
        "causes": dict(zip(causes, fractions, strict=False)),
    }


def _variance_fractions(values: Array, offsets: Array) -> list[float]:
    """Return each tolerance's fraction of the variance, from a quadratic fit in each.

    A linear fit would find no effect at an optimum.
    """
    terms = np.stack([offsets, offsets**2], axis=2)
    terms -= terms.mean(axis=0)
    fit = np.linalg.lstsq(terms.reshape(len(values), -1), values - values.mean())[0]
    variances = (terms * fit.reshape(-1, 2)).sum(axis=2).var(axis=0)
    return [float(variance / (variances.sum() or 1)) for variance in variances]
