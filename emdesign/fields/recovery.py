"""B at any point, from polynomials fitted to its values at nearby quadrature points.

The curl of a quadratic potential jumps between elements, and is least accurate at their sides.
A fit over the elements round each corner averages that error out, as in Zienkiewicz and Zhu's patch
recovery. In air By + i Bx is an analytic function of z = x + iy, or nearly so round an axis, so z³
and z⁴ join the quadratic terms: two more unknowns for two more orders. Blending the fits of an
element's corners makes B continuous within a region, so it does not jump as a mesh slides past.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Points, Reals
from emdesign.fem.operators import POINTS, Operators
from emdesign.mesh.element import TO_CORNERS
from emdesign.mesh.mesh import Topology
from emdesign.model.layout import Layout

_LEAST_PATCH = 5  # elements; a smaller ring round a corner takes in its neighbours
_LARGEST_PATCH = 8
_AT_ONCE = 2000
# For 1, z, z̄, z², z³, z⁴, z z̄, z̄²: holds down terms that a small or thin patch cannot resolve.
_RIDGE = np.diag([0, 1e-13, 1e-13, 1e-10, 1e-6, 1e-2, 1e-2, 1e-2])


class _Patches:
    """For each corner of each region, the nearest elements of that region."""

    def __init__(self, topology: Topology) -> None:
        keys = topology.regions * topology.vertex_node_count + topology.vertex_nodes
        unique, of_element = np.unique(keys, return_inverse=True)
        self.of_element = of_element.reshape(keys.shape)
        self.regions, self.nodes = np.divmod(unique, topology.vertex_node_count)
        elements = np.tile(np.arange(keys.shape[1]), 3)
        ring = sparse.csr_array((np.ones(keys.size), (self.of_element.ravel(), elements)))
        small = sparse.diags_array((np.diff(ring.indptr) < _LEAST_PATCH).astype(np.float64))
        nearby = (small @ ring @ ring.T).sign()
        # The ring scores most, then elements that share a side with it, then a corner.
        closeness = (10 * ring + nearby @ ring).tocoo()
        order = np.lexsort((closeness.col, -closeness.data, closeness.row))
        rows, columns = closeness.row[order], closeness.col[order]
        place = np.arange(len(rows)) - rows.searchsorted(rows)
        kept = place < np.where(closeness.data[order] > 1, _LARGEST_PATCH, _LEAST_PATCH)
        table = np.full((len(unique), _LARGEST_PATCH), -1)
        table[rows[kept], place[kept]] = columns[kept]
        self.samples = np.hstack([table.clip(0) + q * keys.shape[1] for q in range(POINTS)])
        """For each patch a row of indices into flattened quadrature values, padded where unused."""
        self.used = np.tile(table >= 0, POINTS).astype(np.float64)


_PATCHES: WeakKeyDictionary[Topology, _Patches] = WeakKeyDictionary()


def recover(
    operators: Operators, B: Reals, points: Points, elements: Indices, barycentric: Reals
) -> Reals:
    """B (2, n) at located points, from B at the quadrature points."""
    if np.iscomplexobj(B):
        parts = (
            recover(operators, part, points, elements, barycentric) for part in (B.real, B.imag)
        )
        return next(parts) + 1j * next(parts)
    topology = operators.mesh.topology
    if (patches := _PATCHES.get(topology)) is None:
        patches = _PATCHES[topology] = _Patches(topology)
    recovered = np.empty(len(points), dtype=np.complex128)
    for start in range(0, len(points), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        corners = patches.of_element.take(elements[part], axis=1)
        shares = barycentric[:, part]
        # A point on a side, such as a mirror plane, needs no fit at the opposite corner.
        corners = np.where(abs(shares) > 1e-12, corners, shares.argmax(axis=0).choose(corners))
        needed = np.bincount(corners.ravel()).nonzero()[0]
        centres, scales, coefficients = _fit(operators, B, patches, needed)
        fit = needed.searchsorted(corners)
        terms = _terms((points[part] - centres[fit]) * scales[fit], shares)
        recovered[part] = (terms * coefficients.T.take(fit, axis=1)).sum(axis=(0, 1))
    smooth = np.array([recovered.imag, recovered.real])
    if not any(depths := operators.mesh.layout.skin_depths):
        return smooth
    # No polynomial follows a skin across several layers, so there each element speaks for itself.
    in_skin = np.array([depth is not None for depth in depths])[topology.regions[elements]]
    return np.where(in_skin, (TO_CORNERS @ B[..., elements] * barycentric).sum(axis=1), smooth)


def _fit(
    operators: Operators, B: Reals, patches: _Patches, needed: Indices
) -> tuple[Points, Points, Points]:
    """Least squares on some patches: By + i Bx = coefficients · terms((z - centre) scale)."""
    layout = operators.mesh.layout
    samples = patches.samples[needed]
    used = patches.used[needed]
    x, y, areas, Bx, By = (
        values.take(samples) for values in (operators.x, operators.y, operators.areas, *B)
    )
    centres = operators.mesh.nodes[patches.nodes[needed]]
    offsets = ((x + 1j * y) * (1 / layout.metres) - centres[:, None]) * used
    mirrored, turns, phases = _mirrors(layout, centres, patches.regions[needed])
    scales = turns / abs(offsets).max(axis=1)
    weights = used * np.sqrt(areas / areas[:, :1])
    terms = _terms(offsets * scales[:, None], weights).transpose(1, 2, 0)
    values = (By + 1j * Bx) * weights / phases[:, None]
    normal = terms.mT.conj() @ np.concatenate([terms, values[..., None]], axis=2)
    normal.imag[mirrored] = 0
    coefficients = np.linalg.solve(normal[..., :-1] + _RIDGE, normal[..., -1:])
    return centres, scales, coefficients[..., 0] * phases[:, None]


def _mirrors(layout: Layout, centres: Points, regions: Indices) -> tuple[Indices, Points, Points]:
    """The patches on the axis or on a natural mirror plane, and the turns of z and of B after which
    their symmetric fits have real coefficients. Symmetry is as good as data from the other side.
    """
    turns, phases = np.ones((2, len(centres)), dtype=np.complex128)
    near = 1e-7 * layout.extent
    mirrored = (abs(centres.imag) < near) & (layout.mirrors[1] == "natural")
    if layout.axisymmetric or layout.mirrors[0] == "natural":
        upright = abs(centres.real) < near
        turns[upright], phases[upright] = 1j, 1 if layout.axisymmetric else 1j
        mirrored |= upright
    # A region with a direction need not be its own mirror image.
    plain = np.array([region.direction is None for region in layout.regions])
    return np.flatnonzero(mirrored & plain[regions]), turns, phases


def _terms(z: Points, weights: Reals) -> Points:
    """The eight monomials, each times the weight, along a new first axis."""
    first = weights * z
    second = first * z
    third = second * z
    return np.array(
        [weights, first, first.conj(), second, third, third * z, first * z.conj(), second.conj()]
    )
