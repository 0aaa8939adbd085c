"""The compact form in which a run stores a mesh and its fields.

Each quantity is predicted from those before it, and only the rounded difference is stored: a
midside node from the ends of its facet, the derivative from the potential, and the response from
the derivative. The differences are small integers, which compress well. The predictions are part
of the store's format, so they must never change. docs/reference/run-store.md describes the arrays.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from emdesign._types import Indices, Points, Reals
from emdesign.geometry.curves import cross
from emdesign.mesh.element import AT_NODES
from emdesign.mesh.mesh import facet_keys

Arrays = Mapping[str, NDArray[Any]]

TOLERANCE = 1e-3
"""The usual limit on the error of the derivative and the response at a node, relative to them."""
# Coordinates are rounded to this fraction of the mesh's size, or to the tolerance times the height
# of the thinnest element if that is less.
_OF_EXTENT = 2.0**-24
# On the borders of regions they are rounded to this fraction, so that the lines and arcs can be
# recognized in an exported mesh.
_BORDER_OF_EXTENT = 2.0**-40
# The potential is rounded to this multiple of the tolerance times its range. It is empirical:
# a coarser potential predicts the derivative so much worse that nothing is saved.
_OF_POTENTIAL = 4e-3
# The derivatives of the shape functions along the facets 01 and 02, as (2, nodes, functions).
_SLOPES = np.ascontiguousarray(AT_NODES[1:].mT)


class NodalField(NamedTuple):
    """The arrays of a `Snapshot`, which describes them."""

    nodes: Points
    mesh_nodes: Indices
    triangles: Indices
    regions: Indices
    potential: Reals
    derivative: Reals
    response: Reals


class Equation(NamedTuple):
    """How the derivative follows from the potential. `metres` is the length of the mesh's unit."""

    is_curl: bool
    axisymmetric: bool
    metres: float


def pack(field: NodalField, equation: Equation, tolerance: float) -> Arrays:
    """Return the arrays to store. The nodes and the elements are renumbered."""
    field, facets = _renumbered(field)
    corners = field.triangles[:, :3]
    corner_steps = np.diff(corners, axis=0, prepend=0)
    corner_steps[:, 2] = corners[:, 2] - corners[:, 1]
    _, first, shared = np.unique(field.mesh_nodes, return_index=True, return_inverse=True)
    (copies,) = np.nonzero(first[shared] != np.arange(len(shared)))
    originals = first[shared[copies]]
    node_step, border_step = _node_step(field, tolerance), _step(field.nodes, _BORDER_OF_EXTENT)
    potential_step = _step(field.potential, _OF_POTENTIAL * tolerance)
    arrays = {
        "steps": np.array([node_step, border_step, potential_step, tolerance]),
        "corners": _to_planes(corner_steps),
        "regions": _to_planes(np.diff(field.regions, prepend=0)),
        "shared": _to_planes(np.diff([copies, originals], prepend=0)),
        "xy": _pack_nodal(field.nodes, node_step, facets, noise=1),
        "A": _pack_nodal(field.potential, potential_step, facets),
    }
    nodes = _unpack_nodal(arrays["xy"], node_step, facets)
    for name, border in _border_nodes(nodes, field.triangles, facets, copies):
        counts = (_parts(field.nodes[border] - nodes[border]) / border_step).round()
        arrays[name] = _to_planes(np.where(abs(counts) > 1, counts, 0))
        _move_border(nodes, border, border_step * _from_planes(arrays[name]), copies, originals)
    potential = _unpack_nodal(arrays["A"], potential_step, facets)
    predicted = _derivative(nodes, field.triangles, potential, equation)
    step = _derivative_step(predicted, tolerance)
    counts = _parts(field.derivative - predicted) / np.where(step > 0, step, np.inf)
    counts = np.where(abs(counts) < 2**31, counts, 0).round()
    arrays["B"] = _to_planes(counts)
    derivative = predicted + _joined(counts * step, predicted)
    arrays["B_nodes"], arrays["B_values"] = _exceptions(field.derivative, derivative, tolerance)
    _apply_exceptions(derivative, arrays["B_nodes"], arrays["B_values"])
    node_regions = _node_regions(field.triangles, field.regions)
    arrays["laws"] = _linear_laws(field, node_regions)
    response = _response(derivative, arrays["laws"], node_regions)
    arrays["H_nodes"], arrays["H_values"] = _exceptions(field.response, response, tolerance)
    return arrays


def unpack(arrays: Arrays, equation: Equation) -> NodalField:
    """Return the field that `pack` stored."""
    node_step, border_step, potential_step, tolerance = arrays["steps"]
    corners = _from_planes(arrays["corners"])
    corners[:, :2] = corners[:, :2].cumsum(axis=0)
    corners[:, 2] += corners[:, 1]
    triangles, facets = _with_midsides(corners)
    regions = _from_planes(arrays["regions"]).cumsum()
    nodes = _unpack_nodal(arrays["xy"], node_step, facets)
    copies, originals = _from_planes(arrays["shared"]).cumsum(axis=1)
    mesh_nodes = np.cumsum(np.bincount(copies, minlength=len(nodes)) == 0) - 1
    mesh_nodes[copies] = mesh_nodes[originals]
    for name, border in _border_nodes(nodes, triangles, facets, copies):
        _move_border(nodes, border, border_step * _from_planes(arrays[name]), copies, originals)
    potential = _unpack_nodal(arrays["A"], potential_step, facets)
    derivative = _derivative(nodes, triangles, potential, equation)
    changes = _from_planes(arrays["B"]) * _derivative_step(derivative, tolerance)
    derivative += _joined(changes, derivative)
    _apply_exceptions(derivative, arrays["B_nodes"], arrays["B_values"])
    response = _response(derivative, arrays["laws"], _node_regions(triangles, regions))
    _apply_exceptions(response, arrays["H_nodes"], arrays["H_values"])
    return NodalField(nodes, mesh_nodes, triangles, regions, potential, derivative, response)


def _renumbered(field: NodalField) -> tuple[NodalField, Indices]:
    """Give neighbours close numbers, with the vertex nodes first. Return the facets too."""
    count, corners = len(field.nodes), field.triangles[:, :3]
    starts, ends = corners.ravel(), corners[:, [1, 2, 0]].ravel()
    graph = sparse.csr_array((np.ones(len(starts), np.int8), (starts, ends)), (count, count))
    order = reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)
    vertices = order[np.bincount(starts, minlength=count)[order] > 0]
    numbers = np.zeros(count, dtype=np.intp)
    numbers[vertices] = np.arange(len(vertices))
    # Each element begins at its lowest vertex, and the elements are sorted by their vertices.
    turns = (numbers[corners].argmin(axis=1)[:, None] + np.arange(3)) % 3
    turned = np.take_along_axis(field.triangles, np.hstack([turns, turns + 3]), axis=1)
    elements = np.lexsort((numbers[turned[:, 1]], numbers[turned[:, 0]], field.regions))
    triangles, facets = _with_midsides(numbers[turned[elements, :3]])
    old = np.empty(len(vertices) + facets.shape[1], dtype=np.intp)
    old[triangles] = turned[elements]
    values = field.potential[old], field.derivative[:, old], field.response[:, old]
    mesh = field.nodes[old], field.mesh_nodes[old], triangles, field.regions[elements]
    return NodalField(*mesh, *values), facets


def _with_midsides(corners: Indices) -> tuple[Indices, Indices]:
    """Return the quadratic elements, and the ends (2, facets) of the facet of each midside node."""
    keys, midsides = np.unique(facet_keys(corners, corners[:, [1, 2, 0]]), return_inverse=True)
    triangles = np.hstack([corners, corners.max() + 1 + midsides.reshape(corners.shape)])
    return triangles, np.array([keys >> 32, keys & 0xFFFFFFFF])


def _border_nodes(
    nodes: Points, triangles: Indices, facets: Indices, copies: Indices
) -> Iterator[tuple[str, Indices]]:
    """Yield the vertex nodes and then the midside nodes on borders, each with its array's name.

    In between, the midside nodes are placed halfway between their ends. Copies are left out.
    """
    midsides = np.flatnonzero(np.bincount(triangles[:, 3:].ravel()) == 1)
    yield "border_vertices", np.setdiff1d(facets[:, midsides - len(nodes)], copies)
    nodes[midsides] = nodes[facets[:, midsides - len(nodes)]].mean(axis=0)
    yield "border_midsides", np.setdiff1d(midsides, copies)


def _move_border(
    nodes: Points, border: Indices, moves: NDArray[Any], copies: Indices, originals: Indices
) -> None:
    nodes[border] += moves[0] + 1j * moves[1]
    nodes[copies] = nodes[originals]


def _node_regions(triangles: Indices, regions: Indices) -> Indices:
    node_regions = np.empty(triangles.max() + 1, dtype=np.intp)
    node_regions[triangles] = regions[:, None]
    return node_regions


def _step(values: Reals | Points, fraction: float) -> float:
    """Return a power of two below this fraction of the values' range, to keep round values."""
    span = max(fraction * np.ptp(_parts(values), axis=1).max(), 2.0**-52 * abs(values).max())
    return float(2 ** np.floor(np.log2(span))) if span > 1e-300 else 1.0


def _node_step(field: NodalField, tolerance: float) -> float:
    a, b, c = field.nodes[field.triangles[:, :3].T]
    height = (abs(cross(b - a, c - a)) / abs(np.array([b - a, c - b, a - c])).max(axis=0)).min()
    extent = np.ptp(_parts(field.nodes), axis=1).max()
    return _step(field.nodes, min(_OF_EXTENT, tolerance * height / extent))


def _pack_nodal(values: Reals | Points, step: float, facets: Indices, noise: int = 0) -> Any:
    """Round values to multiples of a step. Midside differences up to `noise` steps are dropped."""
    counts = (_parts(values) / step).round().astype(np.int64)
    vertices = counts[:, : -facets.shape[1]]
    midsides = 2 * counts[:, -facets.shape[1] :] - vertices[:, facets[0]] - vertices[:, facets[1]]
    midsides = np.where(abs(midsides) > 2 * noise, midsides >> 1, 0)
    return _to_planes(np.hstack([np.diff(vertices, prepend=0), midsides]))


def _unpack_nodal(planes: NDArray[np.uint8], step: float, facets: Indices) -> Any:
    counts = _from_planes(planes)
    vertices = counts[:, : -facets.shape[1]].cumsum(axis=1)
    means = (vertices[:, facets[0]] + vertices[:, facets[1]] + 1) >> 1
    parts = step * np.hstack([vertices, means + counts[:, -facets.shape[1] :]])
    return parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]


def _derivative(nodes: Points, triangles: Indices, potential: Reals, equation: Equation) -> Reals:
    """Return the mean of the elements' derivatives at each node, taking their sides as straight."""
    a, b, c = equation.metres * nodes[triangles[:, :3].T]
    first, second = b - a, c - a
    areas = cross(first, second)
    inverse = np.divide(1, areas, out=np.zeros_like(areas), where=areas != 0)
    along_first, along_second = _SLOPES @ (potential[triangles.T] * inverse)
    count, places = len(nodes), triangles.T.ravel()
    slopes = np.array(
        [
            along_first * second.imag - along_second * first.imag,
            along_second * first.real - along_first * second.real,
        ]
    ).reshape(2, -1)
    sums = np.array([np.bincount(places, part, count) for part in _parts(slopes)])
    by_x, by_y = _joined(sums / np.bincount(places), potential)
    if not equation.is_curl:
        return -np.array([by_x, by_y])
    if not equation.axisymmetric:
        return np.array([by_y, -by_x])
    radii = equation.metres * nodes.real
    return np.array([-by_y, by_x + np.divide(potential, radii, out=by_x.copy(), where=radii > 0)])


def _derivative_step(predicted: Reals, tolerance: float) -> Reals:
    """Return a step whose rounding errors in all parts of a vector stay within the tolerance."""
    parts = _parts(predicted)
    return np.asarray(1.9 * tolerance * np.sqrt((parts**2).mean(axis=0)))


def _linear_laws(field: NodalField, node_regions: Indices) -> Reals:
    """Fit response = matrix · (derivative, 1) in each region, and return the (regions, 2, 3)."""
    laws = np.zeros((node_regions.max() + 1, 2, 3), dtype=field.response.dtype)
    order = node_regions.argsort(kind="stable")
    for nodes in np.split(order, np.flatnonzero(np.diff(node_regions[order])) + 1):
        sample = nodes[:: len(nodes) // 32 + 1]
        terms = np.vstack([field.derivative[:, sample], np.ones(len(sample))])
        if np.isfinite(terms).all() and np.isfinite(response := field.response[:, sample]).all():
            scales = abs(terms).max(axis=1, keepdims=True).clip(min=1e-300)
            fit = np.linalg.lstsq((terms / scales).T, response.T, rcond=1e-9)[0]
            laws[node_regions[nodes[0]]] = (fit / scales).T
    return laws


def _response(derivative: Reals, laws: Reals, node_regions: Indices) -> Reals:
    by_x, by_y, offset = laws.T.take(node_regions, axis=2)
    return np.asarray(by_x * derivative[0] + by_y * derivative[1] + offset)


def _exceptions(
    true: Reals, predicted: Reals, tolerance: float
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return the nodes at which a prediction misses the tolerance, and the vectors there."""
    error, size = ((_parts(vectors) ** 2).sum(axis=0) for vectors in (true - predicted, true))
    (nodes,) = np.nonzero(~(error <= tolerance**2 * size))
    bits = _parts(true[:, nodes]).astype(np.float32).view(np.int32).astype(np.int64)
    # Of the 23 bits of each mantissa, only those that the tolerance needs are kept.
    dropped = max(0, 23 + math.floor(math.log2(tolerance)))
    rounded = (bits + (1 << dropped) // 2) >> dropped << dropped
    return _to_planes(np.diff(nodes, prepend=0)), _to_planes(np.diff(rounded, prepend=0))


def _apply_exceptions(vectors: Reals, nodes: NDArray[np.uint8], values: NDArray[np.uint8]) -> None:
    bits = _from_planes(values).cumsum(axis=1).astype(np.int32)
    vectors[:, _from_planes(nodes).cumsum()] = _joined(bits.view(np.float32), vectors)


def _parts(values: NDArray[Any]) -> Reals:
    """Return the rows of the values, or the rows of their real and then their imaginary parts."""
    return (
        np.vstack([values.real, values.imag]) if np.iscomplexobj(values) else np.atleast_2d(values)
    )


def _joined(parts: NDArray[Any], like: NDArray[Any]) -> Reals:
    """Undo `_parts` for vectors, which are complex if `like` is."""
    return parts[:2] + 1j * parts[2:] if np.iscomplexobj(like) else parts


def _to_planes(integers: NDArray[Any]) -> NDArray[np.uint8]:
    """Map 0, −1, 1, −2, … to 0, 1, 2, 3, …, and return the bytes along a new first axis."""
    signed = integers.astype(np.int64)
    folded = (signed << 1) ^ (signed >> 63)
    count = max(1, (int(folded.max(initial=0)).bit_length() + 7) // 8)
    return np.array([(folded >> 8 * k).astype(np.uint8) for k in range(count)])


def _from_planes(planes: NDArray[np.uint8]) -> Indices:
    folded = planes[0].astype(np.int64)
    for k, plane in enumerate(planes[1:], start=1):
        folded |= plane.astype(np.int64) << 8 * k
    return np.asarray((folded >> 1) ^ -(folded & 1))
