"""Summing matrix entries into a constrained sparse matrix, by a map that is made only once."""

from typing import Any

import numpy as np
from scipy import sparse

from emdesign._types import Indices, Reals


class Assembly:
    """The linear map from the entries of a matrix A to those of Cᵀ A C.

    The result has a unit diagonal at each unknown that C leaves out. Its pattern does not depend on
    the values, so a factorization can keep its ordering.

    Args:
        rows: The row of each entry of A. Entries at the same place are added.
        columns: The column of each entry of A.
        basis: The square matrix C, which gives all the unknowns from the independent ones. Those
            have rows of the identity, and all others have a zero on the diagonal.
        upper: Whether A is symmetric, and both it and the result are given by one triangle.
    """

    def __init__(
        self, rows: Indices, columns: Indices, basis: sparse.csr_array, *, upper: bool
    ) -> None:
        self._size = size = basis.shape[0]
        count, is_independent = len(rows), basis.diagonal() != 0
        is_direct = is_independent[rows] & is_independent[columns]
        direct, indirect = np.flatnonzero(is_direct), np.flatnonzero(~is_direct)
        positions, i, row_weights = _substitute(rows[indirect], basis)
        again, j, weights = _substitute(columns[indirect[positions]], basis)
        sources, i, weights = indirect[positions[again]], i[again], weights * row_weights[again]
        if upper:  # An entry off the diagonal also stands for its mirror image.
            weights *= (1 + (i == j)) / (1 + (rows[sources] == columns[sources]))

        # The unit diagonal is the image of one more entry, past the given ones.
        constrained = np.flatnonzero(~is_independent)
        i = np.concatenate([rows[direct], constrained, i])
        j = np.concatenate([columns[direct], constrained, j])
        sources = np.concatenate([direct, np.full(len(constrained), count), sources])
        weights = np.append(np.ones(len(direct) + len(constrained)), weights)
        keys = np.maximum(i, j) * size + np.minimum(i, j) if upper else j * size + i
        order = keys.argsort(kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self._map = sparse.csr_array(
            (weights[order], sources[order], np.append(starts, len(keys))),
            shape=(len(starts), count + 1),
        )
        columns, rows = np.divmod(keys[starts], size)
        self._pattern = rows, columns.searchsorted(np.arange(size + 1))

    def matrix(self, *entries: Reals, diagonal: float = 1.0) -> Any:
        """Return the result in CSC format, for the entries of A in consecutive arrays."""
        values = self._map @ np.concatenate([*entries, [diagonal]])
        return sparse.csc_array((values, *self._pattern), shape=(self._size, self._size))


def _substitute(unknowns: Indices, basis: sparse.csr_array) -> tuple[Indices, Indices, Reals]:
    """Replace each unknown by the terms of its row of the basis.

    Returns:
        For each term, its position in `unknowns`, its independent unknown and its weight.
    """
    counts = np.diff(basis.indptr)[unknowns]
    positions = np.repeat(np.arange(len(unknowns)), counts)
    terms = np.arange(len(positions)) + (basis.indptr[1:][unknowns] - counts.cumsum())[positions]
    return positions, basis.indices[terms].astype(np.intp), basis.data[terms]
