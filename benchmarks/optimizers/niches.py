"""Sareni's tables I and II: the peaks that niching GAs hold after 30 generations of 30 designs."""

import numpy as np

from benchmarks.optimizers.common import Seeds, search, table
from emdesign.optimizers import functions, measures

BUDGET = 900
# Each case is a test function with its niche radius.
CASES = (functions.m3, 0.1), (functions.m4, 0.1), (functions.m5, 0.05), (functions.m6, 0.05)
HEADER = "", "M3", "M4", "M5", "M6"
# The paper gives the peaks held, the peak ratio and the final chi-square for each function.
PUBLISHED = {
    "sharing": [(4.8, 0.935, 1.789), (4.8, 0.941, 2.281), (4, 0.986, None), (15.5, 0.607, None)],
    "clearing": [(5.0, 0.990, 0.129), (4.8, 0.933, 1.477), (4, 0.995, None), (16.4, 0.655, None)],
    "crowding": [(5.0, 0.999, 3.155), (4, 0.768, 5.264), (4, 0.992, None), (8.0, 0.322, None)],
    "rts": [(4.8, 0.958, 3.763), (5, 0.998, 2.924), (4, 1.000, None), (7.9, 0.318, None)],
}
PUBLISHED_FULL_WINDOW = [(None,) * 3] * 3 + [(21.9, 0.874, None)]
MEASURES = measures.peaks_held, measures.peak_ratio, measures.chi_square


def means(method: str, seeds: range, **options: object) -> list[list[float]]:
    """Return, for each function, the means of the three measures and of the peaks at any radius."""
    result = []
    for function, radius in CASES:
        niche_options = {"radius": radius} if method in ("sharing", "clearing") else {}
        rows = []
        for seed in seeds:
            optimizer = search(function, method, BUDGET, seed, **niche_options, **options).optimizer
            designs = optimizer._population.designs
            nearest = measures.peaks_held(function, designs, radius=1.0)
            rows.append([*(measure(function, designs, radius) for measure in MEASURES), nearest])
        result.append(np.mean(rows, axis=0).tolist())
    return result


def report(seeds: Seeds) -> None:
    results, published = {}, {}
    for method, figures in PUBLISHED.items():
        default, other = ("binary", "real") if method == "sharing" else ("real", "binary")
        for label, coding in ((f"`{method}`", default), (f"`{method}`, {other}", other)):
            results[label], published[label] = means(method, seeds(100), coding=coding), figures
    for coding in ("real", "binary"):
        label = f"`rts`, window 1{', binary' * (coding == 'binary')}"
        results[label] = means("rts", seeds(100), window=1.0, coding=coding)
        published[label] = PUBLISHED_FULL_WINDOW

    def cells(label: str, measure: int, digits: int) -> list[str]:
        return [
            f"{'–' if theirs[measure] is None else theirs[measure]} / {ours[measure]:.{digits}f}"
            for ours, theirs in zip(results[label], published[label], strict=True)
        ]

    table(
        "Peaks held: published / mean of 100 runs",
        [*HEADER, "M5 by nearest peak"],
        ([label, *cells(label, 0, 2), f"{results[label][2][3]:.2f}"] for label in results),
    )
    defaults = [f"`{method}`" for method in PUBLISHED]
    table("Peak ratio", HEADER, ([label, *cells(label, 1, 3)] for label in defaults))
    table("Chi-square", HEADER[:3], ([label, *cells(label, 2, 2)[:2]] for label in defaults))
