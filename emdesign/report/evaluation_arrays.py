"""All that charts need of a run's evaluations, gathered in one pass into arrays."""

import math
import re
from array import array
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.runs.records import Evaluation
from emdesign.runs.results import Run

_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
_MAX_REASONS = 500  # a device may word every failure differently


@dataclass
class Failure:
    """Failures whose reasons differ only in their numbers."""

    first: Evaluation
    count: int = 0


class EvaluationArrays:
    """Each array has a row for each evaluation, and NaN where that failed.

    Attributes:
        spent: The evaluations counted so far.
        objectives: A column for each axis, as the user reads it.
        outputs: By name. They are those of the start design.
        variables: By name, and only of a sweep. A choice is its index.
        failures: The commonest first.
    """

    def __init__(self, run: Run) -> None:
        objectives, definition = run._objectives, run._definition
        names = list(run.start.outputs) if run.start else []
        swept = definition.variables if definition.is_sweep else {}
        blank = (math.nan,) * objectives.count
        failures: dict[str, Failure] = {}
        cells = array("d")
        self.solved = self.meshed = 0
        self.seconds = 0.0
        for e in run.evaluations:
            outcome = objectives.outcome(e.outputs)
            cells.extend((e.counted, e.refine, e.ok, e.ok and outcome.violation <= 0))
            cells.extend(outcome.objectives or blank)
            cells.extend([e.outputs.get(name, math.nan) for name in names])
            for name, variable in swept.items():
                value = e.parameters[name]
                cells.append(variable.choices.index(value) if variable.choices else value)
            self.solved += e.work.solves > 0
            self.meshed += e.work.new_meshes > 0
            self.seconds += e.work.seconds
            if not e.ok:
                reason = _NUMBER.sub("#", e.status)
                if reason not in failures and len(failures) >= _MAX_REASONS:
                    reason = e.status.partition(":")[0]
                failures.setdefault(reason, Failure(e)).count += 1

        sizes = np.cumsum([4, objectives.count, len(names)])
        table = np.frombuffer(cells).reshape(-1, sizes[-1] + len(swept))
        flags, values, outputs, variables = np.split(table, sizes, axis=1)
        self.cumulative_count = flags[:, 0].cumsum().astype(np.intp)
        self.counted = int(flags[:, 0].sum())
        self.refine: Array = flags[:, 1]
        self.failed, self.feasible = flags[:, 2] == 0, flags[:, 3] > 0
        self.infeasible = ~self.failed & ~self.feasible
        self.signs = np.array([axis.sign for axis in objectives.axes])
        self.objectives: Array = values * self.signs
        self.outputs: dict[str, Array] = dict(zip(names, outputs.T, strict=True))
        self.variables: dict[str, Array] = dict(zip(swept, variables.T, strict=True))
        self.failures = sorted(failures.values(), key=lambda failure: -failure.count)

    def extent(self, output: str) -> tuple[float, float]:
        return float(np.nanmin(self.outputs[output])), float(np.nanmax(self.outputs[output]))


@lru_cache(maxsize=1)
def evaluation_arrays_of(run: Run) -> EvaluationArrays:
    """The page and the figures share one."""
    return EvaluationArrays(run)
