"""The L2 projection of values at quadrature points onto the continuous quadratic functions."""

from typing import Any

import numpy as np
import skfem
from scipy import sparse

from emdesign._types import Reals
from emdesign.fem.basis import cell_basis
from emdesign.mesh.element import QUADRATURE_ORDER
from emdesign.mesh.mesh import Mesh

# The three-point rule may leave the mass matrix singular. Adding this fraction of its diagonal
# makes it regular, and changes the projected values only at about the same relative level.
_REGULARIZATION = 1e-9


@skfem.BilinearForm
def _mass_form(u: Any, v: Any, w: Any) -> Any:
    return u * v * w.length


def _load_form(v: Any, w: Any) -> Any:
    return w.given * v * w.length


def project(mesh: Mesh, elements: slice, values: Reals) -> Reals:
    """Return the continuous function that is nearest to values in some elements.

    Both the values and the result are at the quadrature points, with the shape (points, elements).
    """
    basis = cell_basis(mesh, elements, QUADRATURE_ORDER).basis
    length = mesh.layout.out_of_plane_length(np.asarray(basis.global_coordinates()[0]))
    mass = _mass_form.assemble(basis, length=length).astype(values.dtype)
    mass += _REGULARIZATION * sparse.diags(mass.diagonal())
    load_form = skfem.LinearForm(_load_form, dtype=values.dtype)
    load = load_form.assemble(basis, given=values.T, length=length)
    return np.asarray(basis.interpolate(skfem.solve(mass, load))).T
