"""Sparse factors of symmetric positive matrices, each given by its upper triangle.

qdldl suits the small systems of a study. It works an entry at a time, so on larger ones CHOLMOD's
dense blocks win: by a tenth at 10,000 unknowns, and ten times at 400,000. That comes with cvxopt,
which is under the GPL and therefore optional.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np
import qdldl

from emdesign.errors import ConvergenceError
from emdesign.model.curves import Reals

_LARGE = 8_000


class Qdldl:
    def __init__(self, upper: Any) -> None:
        self._solver = qdldl.Solver(upper, upper=True)
        self.solve = self._solver.solve

    def update(self, upper: Any) -> None:
        """Factor another matrix of the same pattern."""
        self._solver.update(upper, upper=True)


class Cholmod:
    def __init__(self, upper: Any) -> None:
        from cvxopt import cholmod, matrix, spmatrix

        self._cholmod, self._dense = cholmod, matrix
        rows, columns = (matrix(index.astype(np.int64)) for index in upper.tocoo().coords)
        self._matrix = spmatrix(matrix(upper.data), rows, columns)
        self._factor = cholmod.symbolic(self._matrix, uplo="U")
        self.update(upper)

    def update(self, upper: Any) -> None:
        self._matrix.V = self._dense(upper.data)
        try:
            self._cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError:
            raise ConvergenceError("the solve did not converge: its matrix is singular") from None

    def solve(self, load: Reals) -> Reals:
        column = self._dense(load)
        self._cholmod.solve(self._factor, column)
        return np.array(column).ravel()


def cholesky(upper: Any) -> Qdldl | Cholmod:
    return Cholmod(upper) if upper.shape[0] > _LARGE and find_spec("cvxopt") else Qdldl(upper)
