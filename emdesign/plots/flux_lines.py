"""Flux lines and equipotentials, as contours of a snapshot's potential."""

import numpy as np

from emdesign._types import Indices, Points, Reals
from emdesign.fields.snapshot import Snapshot
from emdesign.geometry.curves import cross
from emdesign.plots.view import flux_function


def flux_lines(snapshot: Snapshot, triangles: Indices, levels: Reals) -> list[Points]:
    """Trace contours by marching triangles, and join their segments into polylines.

    Below the skin depth of a conductor the true field vanishes, while the discrete field oscillates
    from element to element. The small closed contours that this causes are left out.

    Args:
        snapshot: The field.
        triangles: The linear subtriangles of the quadratic elements, with shape (n, 3).
        levels: The values of the flux function to trace, in ascending order.
    """
    flux, nodes, numbers = flux_function(snapshot), snapshot.nodes, snapshot.mesh_nodes
    bands = levels.searchsorted(flux)[triangles]
    starts = triangles[(bands[:, 0] != bands[:, 1]) | (bands[:, 0] != bands[:, 2])]
    a, b, c = nodes[starts].T
    starts = np.where((cross(b - a, c - a) > 0)[:, None], starts, starts[:, ::-1])
    ends = np.roll(starts, -1, axis=1)
    element_sizes = 2 * abs(nodes[ends] - nodes[starts]).max(axis=1)
    may_have_skin = np.zeros(len(nodes), dtype=bool)
    if np.iscomplexobj(snapshot.potential):
        is_solid = np.array([label.role != "air" for label in snapshot.labels])
        may_have_skin[snapshot.triangles[is_solid[snapshot.regions]]] = True
    lines = []
    for height in levels:
        before, after = flux[starts] > height, flux[ends] > height
        # A contour enters a triangle through a side that rises, and leaves by one that falls.
        enter, leave = after & ~before, before & ~after
        low = np.concatenate([starts[enter], ends[leave]])
        high = np.concatenate([ends[enter], starts[leave]])
        fraction = (height - flux[low]) / (flux[high] - flux[low])
        points = nodes[low] + fraction * (nodes[high] - nodes[low])
        sides = (numbers[low] * len(nodes) + numbers[high]).tolist()
        sizes = np.tile(element_sizes[enter.any(axis=1)], 2)
        lines += [
            points[chain]
            for chain in _join_segments(sides)
            if not (
                may_have_skin[low[chain]].all()
                and _is_unresolved_loop(snapshot, points[chain], sizes[chain].max())
            )
        ]
    return lines


def _is_unresolved_loop(snapshot: Snapshot, line: Points, element_size: float) -> bool:
    """Return whether a line is a loop around a few elements at most, counting mirror images."""
    if abs(cross(line, np.roll(line, -1)).sum()) / 2 > element_size**2:
        return False
    ends, tolerance = line[[0, -1]], 1e-6 * element_size
    return bool(abs(ends[1] - ends[0]) < tolerance) or any(
        mirror is not None and abs(distances).max() < tolerance
        for mirror, distances in zip(snapshot.mirrors, (ends.real, ends.imag), strict=True)
    )


def _join_segments(sides: list[int]) -> list[list[int]]:
    """Join contour segments that share a triangle's side into lines.

    Args:
        sides: The identifiers of 2n sides. Segment k runs from `sides[k]` to `sides[k + n]`.

    Returns:
        The indices into `sides` along each line.
    """
    count = len(sides) // 2
    waiting, arrivals = dict(zip(sides[:count], range(count), strict=True)), set(sides[count:])
    chains = []
    # Open lines are traced first, from their starts, so that only closed loops remain.
    for side in sorted(waiting, key=arrivals.__contains__):
        chain = []
        while side in waiting:
            chain.append(waiting.pop(side))
            side = sides[chain[-1] + count]
        if chain:
            chains.append([*chain, chain[-1] + count])
    return chains
