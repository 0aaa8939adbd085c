"""Vectorized scanline rasterization of nodal values on a triangular mesh."""

import numpy as np

from emdesign._types import Indices, Points, Reals


def rasterized(nodes: Points, values: Reals, triangles: Indices, size: tuple[int, int]) -> Reals:
    """Interpolate nodal values linearly at the centres of pixels.

    Args:
        nodes: The node positions as x + iy, in pixels.
        values: The value at each node.
        triangles: The node indices, with shape (triangles, 3).
        size: The width and height of the image, in pixels.

    Returns:
        An array with shape (height, width), which is NaN outside the mesh.
    """
    width, height = size
    nodes = nodes - (0.5 + 0.5j)
    ys = nodes.imag[np.ascontiguousarray(triangles.T)]
    owners, rows = _integer_ranges(ys.min(axis=0), ys.max(axis=0), height)
    # Each row of pixels crosses two sides of a triangle, which meet at the vertex `apex`.
    corners = triangles[owners].T
    is_below = nodes.imag[corners] <= rows
    apex = np.where(is_below[0] == is_below[1], 2, is_below[0] == is_below[2])
    a, b, c = (corners[(apex + k) % 3, np.arange(len(rows))] for k in range(3))
    ends = []
    for other in (b, c):
        fraction = (rows - nodes.imag[a]) / (nodes.imag[other] - nodes.imag[a])
        ends.append([v[a] + fraction * (v[other] - v[a]) for v in (nodes.real, values)])
    (x0, v0), (x1, v1) = ends
    spans, columns = _integer_ranges(np.minimum(x0, x1), np.maximum(x0, x1), width)
    slopes = (v1 - v0) / np.where(x1 == x0, 1, x1 - x0)
    image = np.full(height * width, np.nan)
    image[(rows * width)[spans] + columns] = v0[spans] + slopes[spans] * (columns - x0[spans])
    return image.reshape(height, width)


def _integer_ranges(low: Reals, high: Reals, limit: int) -> tuple[Indices, Indices]:
    """List the integers of each interval [low, high), clipped to [0, limit).

    Returns:
        The index of the interval to which each integer belongs, and the integers.
    """
    first, stop = (np.ceil(end).clip(0, limit).astype(np.intp) for end in (low, high))
    counts = stop - first
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (stop - counts.cumsum())[owners]
