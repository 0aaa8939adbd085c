"""Patch recovery: the derivative at any point, from polynomials fitted to its quadrature values.

The derivative of a quadratic potential jumps between elements, and is least accurate on their
facets. A least-squares fit over the elements around each vertex node averages that error out
(Zienkiewicz and Zhu, "The superconvergent patch recovery and a posteriori error estimates"). In
air, By + i Bx is an analytic function of z = x + iy, or nearly so in an axisymmetric model. The
terms z³ and z⁴ therefore join the quadratic ones, which gains two orders for two more unknowns.
Blending the fits at an element's three vertices makes the result continuous within a region, so
that it does not jump as the mesh is morphed past a point. The code calls the derivative B; the same
holds for E.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Points, Reals
from emdesign.fem.operators import POINTS, Operators
from emdesign.mesh.element import TO_VERTEX_NODES
from emdesign.mesh.mesh import Topology
from emdesign.model.layout import Layout

# A patch has this many elements. Five give 15 samples for the 8 coefficients, so a smaller ring
# around a node takes in its neighbours. The upper limit bounds the cost of a fit.
_LEAST_PATCH, _LARGEST_PATCH = 5, 8
# Points are processed in blocks of this size, to bound the memory.
_BLOCK_SIZE = 2000
# These are ridge penalties for the terms 1, z, z̄, z², z³, z⁴, z z̄ and z̄². They damp the terms
# that a small or thin patch cannot resolve, and are empirical.
_RIDGE = np.diag([0, 1e-13, 1e-13, 1e-10, 1e-6, 1e-2, 1e-2, 1e-2])


class _Patches:
    """The nearest elements of the same region, for each vertex node of each region."""

    def __init__(self, topology: Topology) -> None:
        keys = topology.regions * topology.vertex_node_count + topology.vertex_nodes
        unique, of_element = np.unique(keys, return_inverse=True)
        self.of_element = of_element.reshape(keys.shape)
        self.regions, self.nodes = np.divmod(unique, topology.vertex_node_count)
        elements = np.tile(np.arange(keys.shape[1]), 3)
        ring = sparse.csr_array((np.ones(keys.size), (self.of_element.ravel(), elements)))
        small = sparse.diags_array((np.diff(ring.indptr) < _LEAST_PATCH).astype(np.float64))
        nearby = (small @ ring @ ring.T).sign()
        # The ring ranks first, then the elements that share a facet with it, then a vertex.
        closeness = (10 * ring + nearby @ ring).tocoo()
        order = np.lexsort((closeness.col, -closeness.data, closeness.row))
        rows, columns = closeness.row[order], closeness.col[order]
        place = np.arange(len(rows)) - rows.searchsorted(rows)
        kept = place < np.where(closeness.data[order] > 1, _LARGEST_PATCH, _LEAST_PATCH)
        table = np.full((len(unique), _LARGEST_PATCH), -1)
        table[rows[kept], place[kept]] = columns[kept]
        self.samples = np.hstack([table.clip(0) + q * keys.shape[1] for q in range(POINTS)])
        """A padded row of indices into the flattened quadrature values, for each patch."""
        self.used = np.tile(table >= 0, POINTS).astype(np.float64)


_PATCHES: WeakKeyDictionary[Topology, _Patches] = WeakKeyDictionary()


def recover(
    operators: Operators, B: Reals, points: Points, elements: Indices, barycentric: Reals
) -> Reals:
    """Return B, (2, n), at located points, from its values at the quadrature points."""
    if np.iscomplexobj(B):
        parts = (
            recover(operators, part, points, elements, barycentric) for part in (B.real, B.imag)
        )
        return next(parts) + 1j * next(parts)
    topology = operators.mesh.topology
    if (patches := _PATCHES.get(topology)) is None:
        patches = _PATCHES[topology] = _Patches(topology)
    recovered = np.empty(len(points), dtype=np.complex128)
    for start in range(0, len(points), _BLOCK_SIZE):
        part = slice(start, start + _BLOCK_SIZE)
        vertices = patches.of_element.take(elements[part], axis=1)
        weights = barycentric[:, part]
        # A point on a facet, as on a mirror plane, needs no fit at the opposite vertex.
        vertices = np.where(abs(weights) > 1e-12, vertices, weights.argmax(axis=0).choose(vertices))
        needed = np.bincount(vertices.ravel()).nonzero()[0]
        centres, scales, coefficients = _fit(operators, B, patches, needed)
        fit = needed.searchsorted(vertices)
        terms = _terms((points[part] - centres[fit]) * scales[fit], weights)
        recovered[part] = (terms * coefficients.T.take(fit, axis=1)).sum(axis=(0, 1))
    smooth = np.array([recovered.imag, recovered.real])
    if not any(depths := operators.mesh.layout.skin_depths):
        return smooth
    # No polynomial follows a skin across several layers, so there the element's own values are
    # used.
    in_skin = np.array([depth is not None for depth in depths])[topology.regions[elements]]
    return np.where(in_skin, (TO_VERTEX_NODES @ B[..., elements] * barycentric).sum(axis=1), smooth)


def _fit(
    operators: Operators, B: Reals, patches: _Patches, needed: Indices
) -> tuple[Points, Points, Points]:
    """Fit By + i Bx = coefficients · terms((z - centre) scale) on some patches."""
    layout = operators.mesh.layout
    samples = patches.samples[needed]
    used = patches.used[needed]
    x, y, areas, Bx, By = (
        values.take(samples) for values in (operators.x, operators.y, operators.areas, *B)
    )
    centres = operators.mesh.nodes[patches.nodes[needed]]
    offsets = ((x + 1j * y) * (1 / layout.metres) - centres[:, None]) * used
    mirrored, rotations, phases = _mirrors(layout, centres, patches.regions[needed])
    scales = rotations / abs(offsets).max(axis=1)
    weights = used * np.sqrt(areas / areas[:, :1])
    terms = _terms(offsets * scales[:, None], weights).transpose(1, 2, 0)
    values = (By + 1j * Bx) * weights / phases[:, None]
    normal = terms.mT.conj() @ np.concatenate([terms, values[..., None]], axis=2)
    normal.imag[mirrored] = 0
    coefficients = np.linalg.solve(normal[..., :-1] + _RIDGE, normal[..., -1:])
    return centres, scales, coefficients[..., 0] * phases[:, None]


def _mirrors(layout: Layout, centres: Points, regions: Indices) -> tuple[Indices, Points, Points]:
    """Return the patches on the axis or on a natural mirror plane, with rotations of z and of B.

    After those rotations, a fit that has the model's symmetry has real coefficients. Imposing that
    replaces the samples from the side that is not modelled.
    """
    rotations, phases = np.ones((2, len(centres)), dtype=np.complex128)
    near = 1e-7 * layout.extent
    mirrored = (abs(centres.imag) < near) & (layout.mirrors[1] == "natural")
    if layout.axisymmetric or layout.mirrors[0] == "natural":
        upright = abs(centres.real) < near
        rotations[upright], phases[upright] = 1j, 1 if layout.axisymmetric else 1j
        mirrored |= upright
    # A magnetized or anisotropic region need not be symmetric.
    plain = np.array([region.direction is None for region in layout.regions])
    return np.flatnonzero(mirrored & plain[regions]), rotations, phases


def _terms(z: Points, weights: Reals) -> Points:
    """Return the eight monomials, each times the weight, along a new first axis."""
    first = weights * z
    second = first * z
    third = second * z
    return np.array(
        [weights, first, first.conj(), second, third, third * z, first * z.conj(), second.conj()]
    )
