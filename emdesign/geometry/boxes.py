"""Finding the bounding boxes that overlap, without testing every pair.

A set of boxes is an array (4, boxes) of left, bottom, right and top coordinates.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.geometry.curves import Box

# A block has at most this many pairs, unless it has a single row. The value is a heuristic choice
# that balances the number of blocks against the pairs in them that do not overlap.
_BLOCK_PAIRS = 20_000


def as_boxes(boxes: Sequence[Box]) -> Reals:
    """Return a sequence of boxes as an array (4, boxes)."""
    return np.array(boxes, dtype=np.float64).reshape(-1, 4).T


def boxes_round(points: Points, radii: Reals | float = 0.0) -> Reals:
    """Return the bounding box of a circle centred on each of these points."""
    x, y = points.real, points.imag
    return np.array([x - radii, y - radii, x + radii, y + radii])


def boxes_between(starts: Points, ends: Points) -> Reals:
    """Return the bounding boxes of the segments between these points."""
    first, second = np.array([starts.real, starts.imag]), np.array([ends.real, ends.imag])
    return np.concatenate([np.minimum(first, second), np.maximum(first, second)])


def overlap_blocks(first: Reals, second: Reals) -> Iterator[tuple[Indices, Indices]]:
    """Yield groups of boxes of `first`, each with the boxes of `second` that may overlap them.

    `first` is bisected until the blocks are small. Each of its boxes is in at most one block, and
    the indices into `second` rise.
    """
    pending = [(np.arange(first.shape[1]), np.arange(second.shape[1]))] if first.size else []
    while pending:
        rows, columns = pending.pop()
        own, other = first.take(rows, axis=1), second.take(columns, axis=1)
        low, high = own[:2].min(axis=1, keepdims=True), own[2:].max(axis=1, keepdims=True)
        columns = columns[((other[:2] <= high) & (other[2:] >= low)).all(axis=0)]
        if len(rows) > 1 and len(rows) * len(columns) > _BLOCK_PAIRS:
            # Splitting by any of the four coordinates also separates long boxes from short ones.
            half = len(rows) // 2
            rows = rows[own[own.var(axis=1).argmax()].argpartition(half)]
            pending += [(rows[:half], columns), (rows[half:], columns)]
        elif len(columns):
            yield rows, columns


def overlapping(first: Reals, second: Reals) -> list[list[int]]:
    """Return, for each box of `first`, the rising indices of those of `second` that it meets."""
    found: list[list[int]] = [[] for _ in range(first.shape[1])]
    for rows, columns in overlap_blocks(first, second):
        own, other = first[:, rows, None], second[:, None, columns]
        i, j = np.nonzero(((other[:2] <= own[2:]) & (other[2:] >= own[:2])).all(axis=0))
        for row, column in zip(rows[i].tolist(), columns[j].tolist(), strict=True):
            found[row].append(column)
    return found
