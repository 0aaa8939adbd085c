"""Jaindl's section 6.3: the minima of the modified Rosenbrock function that each ES finds."""

import numpy as np

from benchmarks.optimizers.common import Seeds, search, table
from emdesign.optimizers.functions import modified_rosenbrock

BUDGET = 4000
# A design within this distance of a minimum, in each variable, has found that minimum. The paper's
# own results lie up to 0.054 from the minima.
FOUND_DISTANCE = 0.1


def row(label: str, method: str, seeds: range, **options: object) -> list[object]:
    ends, all_three, others = np.zeros(3, dtype=int), 0, 0
    for seed in seeds:
        designs = search(modified_rosenbrock, method, BUDGET, seed, **options).designs
        near = abs(designs[:, None] - modified_rosenbrock.optima).max(axis=2) <= FOUND_DISTANCE
        ends += near[0]
        all_three += near.any(axis=0).all()
        others += (~near[1:].any(axis=1)).sum()
    return [label, *ends, len(seeds) - ends.sum(), all_three, f"{others / len(seeds):.2f}"]


def report(seeds: Seeds) -> None:
    table(
        f"Modified Rosenbrock function: runs of 100, with {BUDGET} evaluations at most",
        ["", "Global", "Local 1", "Local 2", "None", "Reports all three", "False optima per run"],
        [
            ["Plain ES, published", 47, 17, 36, 0, "", ""],
            row("`es`, no restart", "es", seeds(100), restart=False),
            row("`es`", "es", seeds(100)),
            ["Niching ES, published", 100, 0, 0, 0, "in the run shown", "some"],
            row("`niching-es`", "niching-es", seeds(100)),
        ],
    )
