"""Sparse factorizations, through the fastest library that is installed.

qdldl suits the small systems of a study. It works one entry at a time, so CHOLMOD's dense blocks
are faster on larger systems: by a tenth at 10,000 unknowns, and ten times at 400,000. CHOLMOD comes
with cvxopt, which is under the GPL and therefore optional. SciPy's SuperLU serves where qdldl has
no wheel.

Eddy currents make a matrix complex symmetric, or unsymmetric with motion or saturation. SuperLU
factors both as unsymmetric. PARDISO uses the symmetry and takes the large systems, but it exists
only for x86 processors and is not open source, so it is optional too.
"""

import math
import threading
from collections.abc import Callable
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Any, Literal, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu
from threadpoolctl import ThreadpoolController

from emdesign._types import Indices, Reals
from emdesign.errors import ConvergenceError

try:
    import qdldl
except ImportError:
    qdldl = None

# CHOLMOD is used above this many unknowns, which is about where it overtakes qdldl.
_LARGE = 8_000
# PARDISO is used above this many unknowns, where it saves more time than it takes to load.
_LARGE_GENERAL = 20_000
# The wrapper's public class checks each row in Python, which takes longer than the factorization.
# Its compiled class is used instead, and so only the release that has been tested.
_PARDISO_RELEASE = "0.0.6"
_SINGULAR = "the solve did not converge: its matrix is singular"
_WITHOUT_PIVOTING: dict[str, Any] = {
    "diag_pivot_thresh": 0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}


class Solver(Protocol):
    """The factor of a matrix in CSC format. A Cholesky factor takes only the upper triangle."""

    def update(self, matrix: Any, /) -> None:
        """Factor another matrix of the same pattern."""

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""


class Qdldl:
    """A Cholesky factor by qdldl."""

    def __init__(self, upper: Any) -> None:
        self._solver = qdldl.Solver(upper, upper=True)

    def update(self, upper: Any) -> None:
        """Factor another matrix of the same pattern."""
        self._solver.update(upper, upper=True)

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""
        return np.asarray(self._solver.solve(load))


class SuperLU:
    """A stand-in for a Cholesky factor by SciPy's LU factorization."""

    def __init__(self, upper: Any) -> None:
        self.update(upper)

    def update(self, upper: Any) -> None:
        """Factor another matrix of the same pattern."""
        self._solve = lu_solver(upper + sparse.triu(upper, 1).T)

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""
        return self._solve(load)


class Cholmod:
    """A Cholesky factor by CHOLMOD."""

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


class OrderedLU:
    """An LU factor by SuperLU, without pivoting and in an order that serves the whole pattern."""

    def __init__(self, matrix: Any) -> None:
        self._order = order = _minimum_degree_order(matrix)
        self._inverse = order.argsort()
        numbered = (np.arange(matrix.nnz), matrix.indices, matrix.indptr)
        self._places = (
            sparse.csc_array(numbered, shape=matrix.shape)[:, order].tocsr()[order].tocsc()
        )
        self.update(matrix)

    def update(self, matrix: Any) -> None:
        """Factor another matrix of the same pattern."""
        places = self._places
        ordered = sparse.csc_array(
            (matrix.data[places.data], places.indices, places.indptr), shape=matrix.shape
        )
        vars(self).pop("_solve", None)  # This frees the old factor before the new one is made.
        self._solve = lu_solver(ordered, "NATURAL")

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""
        return self._solve(load[self._order])[self._inverse]


class Pardiso:
    """A factor by oneMKL's PARDISO: LDLᵀ if the matrix is complex `symmetric`, and otherwise LU.

    The pattern of the matrix must be symmetric in either case.
    """

    def __init__(self, matrix: Any, symmetric: bool) -> None:
        from pymklpardiso import _mkl_pardiso as pardiso

        size = matrix.shape[0]
        numbered = sparse.csc_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr))
        places = (sparse.triu(numbered) if symmetric else numbered).tocsr()
        kind = pardiso.MTYPE_COMPLEX_SYM if symmetric else pardiso.MTYPE_COMPLEX_STRUCT_SYM
        self._places, self._type = places.data, matrix.dtype
        self._solver = pardiso.PardisoSolver(
            kind if matrix.dtype.kind == "c" else pardiso.MTYPE_REAL_STRUCT_SYM, 0
        )
        # These are: no defaults, nested dissection, and no perturbation of pivots above 1e-30.
        for index, value in {0: 1, 1: 2, 9: 30}.items():
            self._solver.set_iparm(index, value)
        starts, columns = places.indptr.astype(np.int64), places.indices.astype(np.int64)
        self._solver.set_pattern(ia=starts, ja=columns, n=size)
        self._lock = threading.Lock()
        self._factor(self._solver.factor, matrix)

    def update(self, matrix: Any) -> None:
        """Factor another matrix of the same pattern."""
        self._factor(self._solver.refactor_values, matrix)

    def solve(self, load: Reals) -> Reals:
        """Solve for one right-hand side."""
        with self._lock:
            return np.asarray(self._solver.solve(load.astype(self._type)))

    def _factor(self, method: Callable[[Reals], None], matrix: Any) -> None:
        try:
            method(matrix.data[self._places])
        except RuntimeError as error:
            raise ConvergenceError(f"the matrix could not be factored: {error}") from None


def complex_symmetric(matrix: Any) -> Solver:
    """Factor a whole complex symmetric matrix, with the fastest library that is installed."""
    return Pardiso(matrix, symmetric=True) if _suits_pardiso(matrix) else OrderedLU(matrix)


def unsymmetric(matrix: Any) -> Solver:
    """Factor a matrix with a symmetric pattern, with the fastest library that is installed."""
    return Pardiso(matrix, symmetric=False) if _suits_pardiso(matrix) else OrderedLU(matrix)


def _suits_pardiso(matrix: Any) -> bool:
    return bool(matrix.shape[0] > _LARGE_GENERAL and has_pardiso())


@cache
def has_pardiso() -> bool:
    """Return whether the optional PARDISO is installed."""
    try:
        return version("py-mkl-pardiso") == _PARDISO_RELEASE
    except PackageNotFoundError:
        return False


def _minimum_degree_order(matrix: Any) -> Indices:
    """Return the unknowns of a symmetric pattern in an order that reduces the fill.

    Dense columns come last, because ordering them takes quadratic time. The limit is that of
    Amestoy, Davis and Duff's AMD.
    """
    size, counts = matrix.shape[0], np.diff(matrix.indptr)
    is_dense = counts > 10 * math.sqrt(size)
    rows, columns = matrix.indices, np.repeat(np.arange(size), counts)
    on_diagonal = rows == columns
    (kept,) = np.nonzero(on_diagonal | ((rows > columns) & ~(is_dense[rows] | is_dense[columns])))
    starts = kept.searchsorted(matrix.indptr)
    identity = sparse.csc_array((1.0 * on_diagonal[kept], rows[kept], starts), shape=matrix.shape)
    # SciPy offers SuperLU's ordering only with a factor, so it factors an identity of this pattern.
    with _ONE_BLAS_THREAD:
        incomplete = spilu(identity, 1, 1, permc_spec="MMD_AT_PLUS_A", **_WITHOUT_PIVOTING)
    return np.asarray(incomplete.perm_c + size * is_dense).argsort()


def cholesky(upper: Any) -> Solver:
    """Factor a matrix from its upper triangle, with the fastest library that is installed."""
    if upper.shape[0] > _LARGE and find_spec("cvxopt"):
        return Cholmod(upper)
    return SuperLU(upper) if qdldl is None else Qdldl(upper)


def symmetric_solver(matrix: Any) -> Callable[[Reals], Reals]:
    """Factor a whole symmetric positive definite matrix once, and return its solve function."""
    return lu_solver(matrix) if qdldl is None else qdldl.Solver(matrix.tocsc()).solve


def lu_solver(
    matrix: Any, ordering: Literal["MMD_AT_PLUS_A", "NATURAL"] = "MMD_AT_PLUS_A"
) -> Callable[[Reals], Reals]:
    """Factor a matrix whose symmetric part is positive definite, which needs no pivoting."""
    try:
        with _ONE_BLAS_THREAD:
            lu = splu(matrix.tocsc(), ordering, **_WITHOUT_PIVOTING)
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
