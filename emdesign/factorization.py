"""Sparse factorizations, through the fastest library that is installed.

qdldl suits the small systems of a study. It works one entry at a time, so CHOLMOD's dense blocks
are faster on larger systems: by a tenth at 10,000 unknowns, and ten times at 400,000. CHOLMOD comes
with cvxopt, which is under the GPL and therefore optional. SciPy's SuperLU serves for unsymmetric
systems, and where qdldl has no wheel.
"""

import threading
from collections.abc import Callable
from functools import cached_property
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from emdesign._types import Reals
from emdesign.errors import ConvergenceError

try:
    import qdldl
except ImportError:
    qdldl = None

# CHOLMOD is used above this many unknowns, which is about where it overtakes qdldl.
_LARGE = 8_000
_SINGULAR = "the solve did not converge: its matrix is singular"


class Cholesky(Protocol):
    """The factor of a matrix that is given by its upper triangle, in CSC format."""

    def update(self, upper: Any) -> None:
        """Factor another matrix of the same pattern."""

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""


class Qdldl:
    """A `Cholesky` factor by qdldl."""

    def __init__(self, upper: Any) -> None:
        self._solver = qdldl.Solver(upper, upper=True)

    def update(self, upper: Any) -> None:
        """Factor another matrix of the same pattern."""
        self._solver.update(upper, upper=True)

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""
        return np.asarray(self._solver.solve(load))


class SuperLU:
    """A stand-in for a `Cholesky` factor by SciPy's LU factorization."""

    def __init__(self, upper: Any) -> None:
        self.update(upper)

    def update(self, upper: Any) -> None:
        """Factor another matrix of the same pattern."""
        self._solve = lu_solver(upper + sparse.triu(upper, 1).T)

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""
        return self._solve(load)


class Cholmod:
    """A `Cholesky` factor by CHOLMOD."""

    def __init__(self, upper: Any) -> None:
        from cvxopt import cholmod, matrix, spmatrix

        self._cholmod, self._dense = cholmod, matrix
        rows, columns = (matrix(index.astype(np.int64)) for index in upper.tocoo().coords)
        self._matrix = spmatrix(matrix(upper.data), rows, columns)
        self._factor = cholmod.symbolic(self._matrix, uplo="U")
        self.update(upper)

    def update(self, upper: Any) -> None:
        """Factor another matrix of the same pattern."""
        self._matrix.V = self._dense(upper.data)
        try:
            self._cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError:
            raise ConvergenceError(_SINGULAR) from None

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""
        column = self._dense(load)
        self._cholmod.solve(self._factor, column)
        return np.array(column).ravel()


def cholesky(upper: Any) -> Cholesky:
    """Factor a matrix from its upper triangle, with the fastest library that is installed."""
    if upper.shape[0] > _LARGE and find_spec("cvxopt"):
        return Cholmod(upper)
    return SuperLU(upper) if qdldl is None else Qdldl(upper)


def symmetric_solver(matrix: Any) -> Callable[[Reals], Reals]:
    """Factor a whole symmetric positive definite matrix once, and return its solve function."""
    return lu_solver(matrix) if qdldl is None else qdldl.Solver(matrix.tocsc()).solve


def lu_solver(matrix: Any) -> Callable[[Reals], Reals]:
    """Factor a matrix whose symmetric part is positive definite, which needs no pivoting."""
    options = {"SymmetricMode": True}
    try:
        with _ONE_BLAS_THREAD:
            lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, relax=1, panel_size=1, options=options)
    except RuntimeError:
        raise ConvergenceError(_SINGULAR) from None
    solve: Callable[[Reals], Reals] = lu.solve
    return solve


class _OneBlasThread:
    """A context that limits BLAS to one thread for as long as any caller is inside it.

    SuperLU makes many tiny BLAS calls, which threads made 14 times slower on a busy machine.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0

    @cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = self._pools.limit(limits=1, user_api="blas")
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()
