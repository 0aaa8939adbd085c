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
    bands = levels.searchsorted(flux).take(triangles.T)
    is_crossed = (bands[0] != bands[1]) | (bands[0] != bands[2])
    starts, bands = triangles.compress(is_crossed, axis=0), bands.compress(is_crossed, axis=1)
    lowest, highest = bands.min(axis=0), bands.max(axis=0)
    a, b, c = nodes[starts].T
    starts = np.where((cross(b - a, c - a) > 0)[:, None], starts, starts[:, ::-1])
    may_have_skin = np.zeros(len(nodes), dtype=bool)
    if np.iscomplexobj(snapshot.potential):
        is_solid = np.array([label.role != "air" for label in snapshot.labels])
        may_have_skin[snapshot.triangles[is_solid[snapshot.regions]]] = True
    lines = []
    for level, height in enumerate(levels):
        corners = starts.compress((lowest <= level) & (level < highest), axis=0)
        ends = corners[:, [1, 2, 0]]
        before, after = flux[corners] > height, flux[ends] > height
        # A contour enters a triangle through a side that rises, and leaves by one that falls.
        enter, leave = after & ~before, before & ~after
        low = np.concatenate([corners[enter], ends[leave]])
        high = np.concatenate([ends[enter], corners[leave]])
        fraction = (height - flux[low]) / (flux[high] - flux[low])
        points = nodes[low] + fraction * (nodes[high] - nodes[low])
        for chain in _join_segments(numbers[low] * len(nodes) + numbers[high]):
            if may_have_skin[low[chain]].all():
                crossed = chain % len(corners)
                element_size = 2 * abs(nodes[ends[crossed]] - nodes[corners[crossed]]).max()
                if _is_unresolved_loop(snapshot, points[chain], element_size):
                    continue
            lines.append(points[chain])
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


def _join_segments(sides: Indices) -> list[Indices]:
    """Join contour segments that share a triangle's side into lines.

    Args:
        sides: The identifiers of 2n sides. Segment k runs from `sides[k]` to `sides[k + n]`.

    Returns:
        The indices into `sides` along each line.
    """
    count = len(sides) // 2
    order = sides[:count].argsort()
    found = order[sides[order].searchsorted(sides[count:]).clip(max=count - 1)]
    following = np.where(sides[found] == sides[count:], found, count)
    is_first = np.bincount(following, minlength=count + 1)[:count] == 0
    successors, is_waiting = following.tolist(), bytearray([1]) * count + b"\0"
    # Open lines are traced first, from their starts, so that only closed loops remain.
    firsts, chains = np.flatnonzero(is_first).tolist(), []
    while (segment := firsts.pop() if firsts else is_waiting.find(1)) >= 0:
        chain = []
        while is_waiting[segment]:
            is_waiting[segment] = 0
            chain.append(segment)
            segment = successors[segment]
        chains.append(np.array([*chain, chain[-1] + count]))
    return chains
