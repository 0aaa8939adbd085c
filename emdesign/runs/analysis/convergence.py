"""Whether a search had converged when its budget ended."""

import numpy as np

from emdesign.optimizers.measures import hypervolume
from emdesign.optimizers.populations import pareto
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition
from emdesign.runs.storage.store import Store, evaluation_of

# A search is still improving if the part of the budget after this fraction brought more than this
# fraction of the total gain, or of a front's hypervolume. Both are heuristic choices.
_EARLY_FRACTION = 0.75
_NOTABLE_GAIN = 0.02
_REFERENCE_POINT = 1.1  # The customary one for the hypervolume of a front that spans 0 to 1.


def is_still_improving(store: Store, definition: Definition) -> bool:
    """Return whether the budget ended the search while its last quarter still brought a gain."""
    objectives, counted, rows = Objectives(definition), 0, []
    if definition.is_sweep or not objectives.count or objectives.mergers:
        return False
    for evaluation in map(evaluation_of, store.rows()):
        counted += evaluation.counted
        if evaluation.ok and (outcome := objectives.outcome(evaluation.outputs)).feasible:
            rows.append((counted, evaluation.refine, *outcome.objectives))
    if counted < definition.budget or len(rows) < 2:
        return False
    table = np.array(rows)
    levels, values = table[:, 1], table[:, 2:]
    is_early = table[:, 0] <= _EARLY_FRACTION * counted
    if not is_early.any():
        return True
    if objectives.count == 1:
        # Values on different meshes cannot be compared, so the gains of the levels are added.
        gain = 0.0
        for is_level in (levels == level for level in np.unique(levels)):
            own, early_count = values[is_level], max(1, (is_early & is_level).sum())
            gain += own[:early_count].min() - own.min()
        return bool(gain > _NOTABLE_GAIN * (values[0, 0] - values.min()))
    scaled = pareto.scaled(values, values[pareto.nondominated(values)])
    reference = [_REFERENCE_POINT] * objectives.count
    early, final = (hypervolume(v, reference) for v in (scaled[is_early], scaled))
    return early < (1 - _NOTABLE_GAIN) * final
