"""The evaluations of a run as arrays for the charts, gathered in one pass."""

import math
import re
from array import array
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emdesign.optimizers.space import Array
from emdesign.runs.records import Evaluation, is_preliminary
from emdesign.runs.results import Run

_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
# A device may word every failure differently. Past this many reasons, further failures are grouped
# by kind alone. The limit is a heuristic that bounds the memory.
_MAX_REASONS = 500


@dataclass
class Failure:
    """A group of failed evaluations whose reasons differ only in their numbers."""

    first: Evaluation
    count: int = 0


class EvaluationArrays:
    """Arrays with one row for each evaluation. The values of failed evaluations are NaN.

    Attributes:
        cumulative_count: The budget used up to and including each evaluation.
        counted: The total budget used.
        refine: The refinement level of each evaluation's mesh.
        failed: Whether each evaluation failed.
        feasible: Whether each evaluation succeeded and met the constraints.
        infeasible: Whether each evaluation succeeded but violated a constraint.
        signs: +1 for each minimized objective and −1 for each maximized one.
        objectives: One column for each objective, not negated if it is maximized.
        outputs: The values of each output that the starting design has, by name.
        variables: The values of each variable of a sweep, by name. A choice is given by its index.
        failures: The groups of failures, starting with the most frequent.
        solved: The number of evaluations that solved a model.
        coarse: Whether each evaluation was solved on the coarse mesh of a search.
        meshed: The number of evaluations that needed a new mesh.
        seconds: The total time of all evaluations.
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
            cells.append(is_preliminary(e, definition.accuracy) and e.work.solves > 0)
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

        sizes = np.cumsum([5, objectives.count, len(names)])
        table = np.frombuffer(cells).reshape(-1, sizes[-1] + len(swept))
        flags, values, outputs, variables = np.split(table, sizes, axis=1)
        self.cumulative_count = flags[:, 0].cumsum().astype(np.intp)
        self.counted = int(flags[:, 0].sum())
        self.refine: Array = flags[:, 1]
        self.failed, self.feasible = flags[:, 2] == 0, flags[:, 3] > 0
        self.infeasible = ~self.failed & ~self.feasible
        self.coarse = flags[:, 4] > 0
        self.signs = np.array([axis.sign for axis in objectives.axes])
        self.objectives: Array = values * self.signs
        self.outputs: dict[str, Array] = dict(zip(names, outputs.T, strict=True))
        self.variables: dict[str, Array] = dict(zip(swept, variables.T, strict=True))
        self.failures = sorted(failures.values(), key=lambda failure: -failure.count)

    def extent(self, output: str) -> tuple[float, float]:
        """Return the smallest and the largest value of an output."""
        return float(np.nanmin(self.outputs[output])), float(np.nanmax(self.outputs[output]))


@lru_cache(maxsize=1)
def evaluation_arrays_of(run: Run) -> EvaluationArrays:
    """Return a run's arrays, cached so that the report and the figures share them."""
    return EvaluationArrays(run)
