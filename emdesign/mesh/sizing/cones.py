"""The least of many sizes that each grow linearly with the distance from a source."""

import numpy as np

from emdesign._types import Points, Reals

# A table of distances has at most this many entries, unless it has a single row. The value is a
# heuristic choice that balances the number of tables against their size.
_TABLE_ENTRIES = 20_000


def least_sizes(sources: Points, sizes: Reals, points: Points, growth: float) -> Reals:
    """Return the least of `sizes + growth * distance` at each point, over all the sources.

    The points are bisected, and each part keeps only the sources that can be least in its circle.
    """
    least = np.full(len(points), np.inf)
    pending = [(np.arange(len(points)), np.flatnonzero(np.isfinite(sizes)))]
    while pending:
        rows, columns = pending.pop()
        own = points[rows]
        if len(rows) * len(columns) > _TABLE_ENTRIES:
            centre = own.mean()
            at_centre = sizes[columns] + growth * abs(sources[columns] - centre)
            margin = 2 * growth * abs(own - centre).max()
            columns = columns[at_centre <= (at_centre.min() + margin) * (1 + 1e-12)]
        if len(rows) > 1 and len(rows) * len(columns) > _TABLE_ENTRIES:
            half = len(rows) // 2
            rows = rows[max(own.real, own.imag, key=np.ptp).argpartition(half)]
            pending += [(rows[:half], columns), (rows[half:], columns)]
        elif len(columns):
            cones = sizes[columns] + growth * abs(own[:, None] - sources[columns])
            least[rows] = cones.min(axis=1)
    return least
