"""How the outputs of a design vary from part to part, and how many parts meet the constraints."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.runs.analysis.neighbours import Neighbours
from emdesign.runs.evaluation.robust import ONE_PART
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition

_MOST_PARTS, _FEWEST_PARTS = 256, 32  # powers of two, which keep a Sobol' sequence even
_LINEAR_PARTS = 4096
_BINS = 24


def part_count(reported: int) -> int:
    """How many parts to solve for each of so many designs."""
    return max(_FEWEST_PARTS, _MOST_PARTS >> (reported - 1).bit_length())


def spread(
    definition: Definition, near: Neighbours, verified: Mapping[str, float], parts: int
) -> dict[str, Any]:
    """From so many solved parts, or from the slopes if none. Changes add to the verified values."""
    tolerances = definition.tolerances
    derived = {f"{kind} {n}".casefold() for kind, n in Objectives(definition).statistics}
    names = [name for name in near.outputs if name.casefold() not in derived]
    widths = np.array([tolerance.around(near.nominal[n]) for n, tolerance in tolerances.items()])
    kinds = tuple(tolerance.distribution for tolerance in tolerances.values())
    offsets = _offsets(kinds, parts or _LINEAR_PARTS)
    if parts:
        values = np.array([near.nominal[name] for name in tolerances]) + offsets * widths
        alone = {ONE_PART: True} if definition.optimizer.robust else {}
        moves = [dict(zip(tolerances, row, strict=True)) | alone for row in values.tolist()]
        changes = _table(near.changes(moves), names)
    else:
        slopes = _table(list(near.slopes(tolerances).values()), names)
        slopes[widths == 0] = 0
        if np.isnan(slopes).any():
            return spread(definition, near, verified, _FEWEST_PARTS)
        changes = (offsets * widths) @ slopes

    is_made = ~np.isnan(changes).any(axis=1)
    inside = is_made & (abs(offsets) <= 1).all(axis=1)
    made = changes[is_made] + [verified.get(name, near.outputs[name]) for name in names]
    columns = dict(zip(names, made.T, strict=True)) if len(made) else {}
    outputs = {n: _statistics(c, offsets[is_made], list(tolerances)) for n, c in columns.items()}
    holds: dict[str, Any] = {}
    if columns:
        plain = Objectives(definition, nominal=True)
        for name, sign, limit in plain.limits(near.outputs):
            holds[name] = holds.get(name, True) & (sign * (columns[name] - limit) <= 0)
    for name, within in holds.items():
        outputs[name]["within"] = float(within.sum() / len(offsets))
    good = np.all([np.ones(len(made), dtype=bool), *holds.values()], axis=0)
    return {
        "parts": parts,
        "yield": float(good.sum() / len(offsets)),
        "failed": float(1 - is_made.mean()),
        "outputs": outputs,
        "warnings": _missed_worst_cases(definition, near, names, changes[inside]) if parts else [],
    }


def _missed_worst_cases(
    definition: Definition, near: Neighbours, names: list[str], changes: Array
) -> list[str]:
    """Warnings of parts within the tolerances that are worse than every corner of their box."""
    warnings = []
    for name, column in zip(names, changes.T, strict=True):
        for kind, sign in (("lowest", -1), ("highest", 1)):
            if definition.optimizer.robust and len(column) and f"{kind} {name}" in near.outputs:
                worst = sign * float((sign * column).max()) + near.outputs[name]
                if sign * (worst - near.outputs[f"{kind} {name}"]) > 0.05 * np.ptp(column) > 0:
                    warnings.append(
                        f"{name} reaches {worst:.4g} inside the tolerances, beyond the {kind} "
                        'value at their corners; use robust = "mean", or tighten the constraint'
                    )
    return warnings


def _table(rows: list[dict[str, float]], names: list[str]) -> Array:
    return np.array([[row.get(name, np.nan) for name in names] for row in rows])


@cache
def _offsets(distributions: tuple[str, ...], count: int) -> Array:
    """A row for each part, in shares of the tolerances. Every design gets the same parts."""
    from scipy.stats import norm, qmc  # slow to load

    even = qmc.Sobol(len(distributions), seed=0).random(count)
    is_normal = np.array(distributions) == "normal"
    return np.where(is_normal, norm.ppf(even, scale=1 / 3), 2 * even - 1)


def _statistics(values: Array, offsets: Array, causes: list[str]) -> dict[str, Any]:
    low, high = float(values.min()), float(values.max())
    varies = high - low > 1e-12 * abs(high)
    shares = _variance_shares(values, offsets) if varies else []
    return {
        "mean": float(values.mean()),
        "std": float(values.std()) * varies,
        "low": low,
        "high": high,
        "histogram": np.histogram(values, _BINS)[0].tolist() if varies else [],
        "causes": dict(zip(causes, shares, strict=False)),
    }


def _variance_shares(values: Array, offsets: Array) -> list[float]:
    """Of the tolerances, by a fit of a parabola in each: at an optimum a line would see nothing."""
    terms = np.stack([offsets, offsets**2], axis=2)
    terms -= terms.mean(axis=0)
    fit = np.linalg.lstsq(terms.reshape(len(values), -1), values - values.mean())[0]
    variances = (terms * fit.reshape(-1, 2)).sum(axis=2).var(axis=0)
    return [float(variance / (variances.sum() or 1)) for variance in variances]
