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
        basis: The square matrix C, which gives all the unknowns from the independent ones.
        upper: Whether A is symmetric, and both it and the result are given by one triangle.
    """

    def __init__(
        self, rows: Indices, columns: Indices, basis: sparse.csr_array, *, upper: bool
    ) -> None:
        self._size = size = basis.shape[0]
        halves = np.where(rows == columns, 0.5, 1.0)
        sources, rows, row_weights = _substitute(rows, basis)
        again, columns, weights = _substitute(columns[sources], basis)
        sources, rows, weights = sources[again], rows[again], weights * row_weights[again]
        if upper:  # An entry off the diagonal also stands for its mirror image.
            weights *= halves[sources] * (1 + (rows == columns))
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)

        # The unit diagonal is the image of one more entry, past the given ones.
        constrained = np.flatnonzero(basis.diagonal() == 0)
        keys = np.append(columns * size + rows, constrained * (size + 1))
        sources = np.append(sources, np.full(len(constrained), len(halves)))
        weights = np.append(weights, np.ones(len(constrained)))
        order = keys.argsort(kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self._map = sparse.csr_array(
            (weights[order], sources[order], np.append(starts, len(keys))),
            shape=(len(starts), len(halves) + 1),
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
