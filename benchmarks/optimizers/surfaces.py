"""Pahner's section V: the evaluations that a response surface saves in differential evolution."""

import numpy as np

from benchmarks.optimizers.common import Seeds, search, table
from emdesign.optimizers.functions import KnownFunction, pahner

BUDGET, ACCURACY = 3000, 1e-6
QUADRATIC = KnownFunction(
    lambda x, y: (x - 1) ** 2 + (x - 1) * (y + 2) + 3 * (y + 2) ** 2,
    pahner.bounds,
    np.array([[1.0, -2.0]]),
)
CONTENDERS = {
    "`de`": ("de", {}),
    "`de-rbf`": ("de-rbf", {}),
    "`de-rbf`, mortal scheme": ("de-rbf", {"scheme": "mortal"}),
    "`rsm`": ("rsm", {}),
    "`grsm`": ("grsm", {}),
}


def evaluations_to_target(
    function: KnownFunction, label: str, seeds: range, restart: bool
) -> list[int]:
    """Return the number of evaluations to the global minimum, for each run that reaches it."""
    method, options = CONTENDERS[label]
    target_value = float(function(function.optima[0])) + ACCURACY
    runs = (
        search(function, method, BUDGET, s, target_value, restart=restart, **options) for s in seeds
    )
    return [int(hits.argmax()) + 1 for run in runs if (hits := run.values <= target_value).any()]


def report(seeds: Seeds) -> None:
    for title, function, restart, published_percent in (
        ("Pahner's function, no restart", pahner, False, 43),
        ("Pahner's function, with restarts", pahner, True, None),
        ("A quadratic, no restart", QUADRATIC, False, 20),
    ):
        counts = {
            label: evaluations_to_target(function, label, seeds(200), restart)
            for label in CONTENDERS
        }
        medians = {label: np.median(found) for label, found in counts.items()}
        table(
            f"{title}: 200 runs, to within {ACCURACY:g}",
            ["", "Reach the global minimum", "Median evaluations", "Share of `de`", "Published"],
            (
                [
                    label,
                    f"{len(counts[label]) / 2:g} %",
                    f"{median:g}",
                    f"{100 * median / medians['`de`']:.0f} %",
                    f"{published_percent} %" if published_percent and "rbf" in label else "",
                ]
                for label, median in medians.items()
            ),
        )
