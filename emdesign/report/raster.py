"""Vectorized scanline rasterization of nodal values on a triangular mesh."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from emdesign._types import Indices, Points, Reals
from emdesign.plots.view import subtriangles

# Across an element of at most this many pixels, a linear shade looks like the quadratic one.
_SMALL_ELEMENT = 6


def linear_triangles(nodes: Points, elements: Indices, pixel: float) -> Indices:
    """Return triangles (n, 3) that show quadratic elements well, for pixels of this size."""
    a, b, c = nodes.take(elements.T[:3])
    is_small = np.maximum(abs(b - a), np.maximum(abs(c - b), abs(a - c))) < _SMALL_ELEMENT * pixel
    small, large = (elements.compress(chosen, axis=0) for chosen in (is_small, ~is_small))
    return np.concatenate([small[:, :3], subtriangles(large)])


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
    x, y = nodes.real - 0.5, nodes.imag - 0.5
    # Most triangles of a fine mesh lie between two rows or two columns of pixels.
    corners = np.ascontiguousarray(triangles.T)
    for along, limit in ((y, height), (x, width)):
        cells = np.ceil(along).clip(0, limit).astype(np.int32).take(corners)
        corners = corners.compress((cells[0] != cells[1]) | (cells[0] != cells[2]), axis=1)
    low, middle, high = corners
    low, middle = _ascending(y, low, middle)
    middle, high = _ascending(y, middle, high)
    low, middle = _ascending(y, low, middle)
    owners, rows = integer_ranges(y[low], y[high], height)
    low, middle, high = low[owners], middle[owners], high[owners]
    # Each row of pixels crosses the side from the lowest vertex to the highest, and one other side.
    is_low = rows < y[middle]
    ends = []
    for a, b in ((low, high), (np.where(is_low, low, middle), np.where(is_low, middle, high))):
        ya, xa, va = y[a], x[a], values[a]
        fraction = (rows - ya) / (y[b] - ya)
        ends.append((xa + fraction * (x[b] - xa), va + fraction * (values[b] - va)))
    (x0, v0), (x1, v1) = ends
    first, stop = (
        np.ceil(end(x0, x1)).clip(0, width).astype(np.intp) for end in (np.minimum, np.maximum)
    )
    counts, slopes = stop - first, (v1 - v0) / np.where(x1 == x0, 1, x1 - x0)
    steps = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    inside = (v0 + slopes * (first - x0)).repeat(counts)
    inside += slopes.repeat(counts) * steps
    steps += (rows * width + first).repeat(counts)
    image = np.full(height * width, np.nan)
    image[steps] = inside
    return image.reshape(height, width)


def _ascending(y: Reals, first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Order each pair of nodes by their y."""
    change = (second - first) * (y[first] > y[second])
    return first + change, second - change


def shaded(values: Reals, palette: NDArray[np.uint8]) -> Image.Image:
    """Return values from 0 to 1 in the colours (n, 3) of a palette. NaN is white, with index n."""
    count = len(palette)
    shades = np.fmin((values * count).clip(0, count - 1), count).astype(np.uint8)
    # The image grows by one pixel in each direction, which hides the seams between its copies.
    for lines in (shades, shades[::-1], shades.T, shades.T[::-1]):
        np.copyto(lines[:-1], lines[1:], where=lines[:-1] == count)
    picture = Image.frombytes("P", shades.shape[::-1], shades.tobytes())
    picture.putpalette([*palette.ravel().tolist(), 255, 255, 255])
    return picture


def integer_ranges(low: Reals, high: Reals, limit: int) -> tuple[Indices, Indices]:
    """List the integers of each interval [low, high), clipped to [0, limit).

    Returns:
        The index of the interval to which each integer belongs, and the integers.
    """
    first, stop = (np.ceil(end).clip(0, limit).astype(np.intp) for end in (low, high))
    counts = stop - first
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (stop - counts.cumsum())[owners]
