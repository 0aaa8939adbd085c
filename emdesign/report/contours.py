"""A mesh's values as pixels and as contour lines, with no loop over its triangles."""

import numpy as np

from emdesign.fields.snapshot import Snapshot
from emdesign.model.curves import Indices, Points, Reals, cross
from emdesign.plots.view import flux_function


def rasterized(nodes: Points, values: Reals, triangles: Indices, size: tuple[int, int]) -> Reals:
    """The values at the centres of the pixels, in which the nodes are given; NaN off the mesh."""
    width, height = size
    nodes = nodes - (0.5 + 0.5j)
    ys = nodes.imag[np.ascontiguousarray(triangles.T)]
    owners, rows = _whole_numbers(ys.min(axis=0), ys.max(axis=0), height)
    # Each row of pixels crosses two sides of a triangle, which meet in its corner `apex`.
    corners = triangles[owners].T
    is_below = nodes.imag[corners] <= rows
    apex = np.where(is_below[0] == is_below[1], 2, is_below[0] == is_below[2])
    a, b, c = (corners[(apex + k) % 3, np.arange(len(rows))] for k in range(3))
    ends = []
    for other in (b, c):
        share = (rows - nodes.imag[a]) / (nodes.imag[other] - nodes.imag[a])
        ends.append([v[a] + share * (v[other] - v[a]) for v in (nodes.real, values)])
    (x0, v0), (x1, v1) = ends
    spans, columns = _whole_numbers(np.minimum(x0, x1), np.maximum(x0, x1), width)
    slopes = (v1 - v0) / np.where(x1 == x0, 1, x1 - x0)
    image = np.full(height * width, np.nan)
    image[(rows * width)[spans] + columns] = v0[spans] + slopes[spans] * (columns - x0[spans])
    return image.reshape(height, width)


def _whole_numbers(low: Reals, high: Reals, limit: int) -> tuple[Indices, Indices]:
    """Those from each low to below its high, within 0 and the limit: whose they are, and they."""
    first, stop = (np.ceil(end).clip(0, limit).astype(np.intp) for end in (low, high))
    counts = stop - first
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (stop - counts.cumsum())[owners]


def flux_lines(snapshot: Snapshot, triangles: Indices, levels: Reals) -> list[Points]:
    """Contours by marching triangles, each joined up across the sides that triangles share."""
    flux, nodes, numbers = flux_function(snapshot), snapshot.nodes, snapshot.mesh_nodes
    bands = levels.searchsorted(flux)[triangles]
    starts = triangles[(bands[:, 0] != bands[:, 1]) | (bands[:, 0] != bands[:, 2])]
    a, b, c = nodes[starts].T
    starts = np.where((cross(b - a, c - a) > 0)[:, None], starts, starts[:, ::-1])
    ends = np.roll(starts, -1, axis=1)
    lines = []
    for height in levels:
        before, after = flux[starts] > height, flux[ends] > height
        # A contour enters a triangle through a side that rises, and leaves by one that falls.
        enter, leave = after & ~before, before & ~after
        low = np.concatenate([starts[enter], ends[leave]])
        high = np.concatenate([ends[enter], starts[leave]])
        share = (height - flux[low]) / (flux[high] - flux[low])
        points = nodes[low] + share * (nodes[high] - nodes[low])
        sides = (numbers[low] * len(nodes) + numbers[high]).tolist()
        lines += [points[chain] for chain in _chains(sides)]
    return lines


def _chains(sides: list[int]) -> list[list[int]]:
    """Piece k runs from side k to side k + n. Gives the places in `sides` along each line."""
    count = len(sides) // 2
    waiting, arrivals = dict(zip(sides[:count], range(count), strict=True)), set(sides[count:])
    chains = []
    for side in sorted(waiting, key=arrivals.__contains__):  # open lines first, from their ends
        chain = []
        while side in waiting:
            chain.append(waiting.pop(side))
            side = sides[chain[-1] + count]
        if chain:
            chains.append([*chain, chain[-1] + count])
    return chains
