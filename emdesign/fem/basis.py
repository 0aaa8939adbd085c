"""The scikit-fem basis on a mesh or on a part of it, for assembling weak forms."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy import sparse

from emdesign._types import Indices, Reals
from emdesign.mesh.element import ELEMENT
from emdesign.mesh.mesh import Mesh


class NodalBasis(NamedTuple):
    """A scikit-fem basis in metres, with the mesh node of each of its degrees of freedom.

    Attributes:
        basis: A `skfem.CellBasis` or `skfem.FacetBasis` of quadratic triangles.
        nodes: The number in the whole mesh of the node at each degree of freedom.
        node_count: The number of nodes in the whole mesh.
    """

    basis: Any
    nodes: Indices
    node_count: int

    def matrix(self, form: skfem.BilinearForm, **coefficients: Any) -> Any:
        """Assemble a bilinear form as a sparse matrix over all nodes of the mesh."""
        local = form.assemble(self.basis, **coefficients).tocoo()
        places = self.nodes[local.row], self.nodes[local.col]
        return sparse.csr_array((local.data, places), shape=(self.node_count, self.node_count))

    def vector(self, form: skfem.LinearForm, **coefficients: Any) -> Reals:
        """Assemble a linear form as a vector over all nodes of the mesh."""
        local = form.assemble(self.basis, **coefficients)
        whole = np.zeros(self.node_count, dtype=local.dtype)
        whole[self.nodes] = local
        return whole


def cell_basis(
    mesh: Mesh, elements: slice | Indices = slice(None), order: int | None = None
) -> NodalBasis:
    """Return the basis on some elements, with a quadrature rule of a given polynomial order.

    By default the rule integrates the product of two shape functions exactly.
    """
    part, nodes = _scikit_mesh(mesh, elements)
    return NodalBasis(_basis(part, order), nodes, mesh.topology.node_count)


def facet_basis(mesh: Mesh, edges: Iterable[int]) -> NodalBasis:
    """Return the basis on the facets that lie along these edges of the layout."""
    midside_nodes = mesh.topology.along(edges)[:, 1]
    # Only the adjacent elements are handed to scikit-fem, which keeps the cost independent of the
    # size of the mesh.
    is_adjacent = np.isin(mesh.topology.triangles[:, 3:], midside_nodes).any(axis=1)
    part, nodes = _scikit_mesh(mesh, np.flatnonzero(is_adjacent))
    facets = _facets_at(part, nodes, midside_nodes)
    basis = skfem.FacetBasis(part, ELEMENT, _Mapping(part), intorder=6, facets=facets)
    return NodalBasis(basis, nodes, mesh.topology.node_count)


def named_basis(
    mesh: Mesh, subdomains: dict[str, Indices], boundaries: dict[str, list[int]]
) -> NodalBasis:
    """Return the basis on a whole mesh, with named sets of elements and of the layout's edges."""
    whole, nodes = _scikit_mesh(mesh, slice(None))
    facets = {
        name: _facets_at(whole, nodes, mesh.topology.along(edges)[:, 1])
        for name, edges in boundaries.items()
    }
    whole = whole.with_subdomains(subdomains).with_boundaries(facets)
    return NodalBasis(_basis(whole, None), nodes, mesh.topology.node_count)


class _Mapping(skfem.MappingIsoparametric):  # type: ignore[misc]
    """The isoparametric mapping, with an inverse that also converges in very small elements.

    In an element that is a thousand times smaller than its distance from the origin, rounding keeps
    the iteration from reaching scikit-fem's default tolerance of 1e-12. Convergence is quadratic,
    so a looser tolerance on the last step loses no accuracy.
    """

    def __init__(self, mesh: skfem.MeshTri2) -> None:
        super().__init__(mesh, ELEMENT, mesh.bndelem)

    def invF(self, x: Reals, tind: Indices | None = None) -> Any:
        """Map points back to the reference triangle."""
        return super().invF(x, tind, newton_tol=1e-6)


def _basis(mesh: skfem.MeshTri2, order: int | None) -> skfem.CellBasis:
    return skfem.CellBasis(mesh, ELEMENT, _Mapping(mesh), intorder=order)


def _scikit_mesh(mesh: Mesh, elements: slice | Indices) -> tuple[skfem.MeshTri2, Indices]:
    """Return some elements as a scikit-fem mesh, and the whole mesh's number for each node."""
    triangles = mesh.topology.triangles[elements]
    used, numbers = np.unique(triangles, return_inverse=True)
    points = mesh.nodes[used] * mesh.layout.metres
    part = skfem.MeshTri2(
        np.array([points.real, points.imag]), numbers.reshape(triangles.shape).T.copy()
    )
    nodes = np.empty(len(used), dtype=np.intp)
    nodes[part.dofs.element_dofs] = triangles.T
    return part, nodes


def _facets_at(mesh: skfem.MeshTri2, nodes: Indices, midside_nodes: Indices) -> Indices:
    """Return scikit-fem's numbers for the facets that have these midside nodes."""
    return np.flatnonzero(np.isin(nodes[mesh.dofs.facet_dofs[0]], midside_nodes))
