"""Estimates of the gradients and Hessians at one point, from the values at other points.

Each function is modelled as a Taylor series with random coefficients, which is a Gaussian process.
With few points, the estimate is the least change to the previous Hessian, as in Powell, "The NEWUOA
software for unconstrained optimization without derivatives". With many points, the higher-order
terms absorb what a quadratic cannot fit, so that distant points help without biasing the estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from emdesign.optimizers.space import Array

# The constants of this module are heuristic choices.

# The prior variance of an equal change of curvature in all directions, relative to that of any
# other change of the Hessian. It is large, so that the data alone set the mean curvature.
_ISOTROPIC_VARIANCE = 1e4
# The extra factor on the prior variance of the quartic terms. More makes far points count less.
_QUARTIC_VARIANCE = 0.3
# The variance of what no series explains, relative to that of the cubic terms, and the variance of
# rounding errors, relative to that of the quadratic terms. Larger values smooth the fit more.
_ROUGHNESS_VARIANCE = 1e-3
_ROUNDING_VARIANCE = 1e-11
# The order ratio is the prior variance of each order of terms over that of the order below, at a
# unit step. A small ratio treats the functions as quadratics, and a large one discounts far points.
_INITIAL_ORDER_RATIO = 1e-5
_MIN_ORDER_RATIO = 1e-8
_MAX_ORDER_RATIO = 1.0
# The factor by which a fit tries to change the order ratio. More adapts faster, but more coarsely.
_ORDER_RATIO_STEP = 4.0
# The previous Hessian is dropped if the residual without it is below this fraction of the residual
# with it. A higher fraction recovers sooner from a wrong Hessian, and discards more good ones.
_HESSIAN_RESET_RATIO = 0.3
# The limit on the points in a fit, whose time grows with the cube of their number.
_MAX_FIT_SIZE = 120
# The number of points that are stored, as a multiple of the number in a fit.
_HISTORY_FACTOR = 3


class Quadratics(NamedTuple):
    """Quadratic models `g·z + z·Hz / 2` of the change in several functions over a step z.

    Attributes:
        gradients: The gradients g, of shape (functions, dimension).
        hessians: The Hessians H, of shape (functions, dimension, dimension).
    """

    gradients: Array
    hessians: Array

    def changes(self, step: Array) -> Array:
        """Return the predicted change of each function over the step."""
        return (self.gradients + self.hessians @ step / 2) @ step

    def gradients_at(self, step: Array) -> Array:
        """Return the gradient of each function at the end of the step."""
        return self.gradients + self.hessians @ step


class TaylorFit(NamedTuple):
    """Fitted quadratic models, with measures of their quality.

    Attributes:
        quadratics: The models.
        precision: The inverse covariance of a gradient, scaled to cubic terms of size one.
        negative_log_likelihoods: Each function's negative log-likelihood per degree of freedom,
            up to a constant.
    """

    quadratics: Quadratics
    precision: Array
    negative_log_likelihoods: Array


class TaylorModel:
    """The points of one local search, and the Hessians estimated from them.

    Derivatives are expressed in the coordinates of the trust region, in which it is the unit ball.

    Args:
        point: The first point, of shape (dimension,).
        row: The value of each function at that point.
    """

    def __init__(self, point: Array, row: Array) -> None:
        n = len(point)
        self._points, self._rows = point[None], row[None]
        # A fit uses about 1.5 points for each coefficient of a quadratic, and at least 4 n.
        self._fit_size = max(min(3 * n * (n + 3) // 4 + 2, _MAX_FIT_SIZE), 4 * n)
        self._hessians = np.zeros((len(row), n, n))
        self._order_ratio = _INITIAL_ORDER_RATIO
        self._fit_count = 0

    def add(self, point: Array, row: Array) -> None:
        """Store a point with the value of each function, and forget the oldest points."""
        kept = -_HISTORY_FACTOR * self._fit_size
        self._points = np.concatenate([self._points[kept:], point[None]])
        self._rows = np.concatenate([self._rows[kept:], row[None]])

    def scale(self, factor: float) -> None:
        """Convert the estimates to a trust region that is `factor` times as large."""
        self._hessians = self._hessians * factor**2
        self._order_ratio *= factor**2

    def transform(self, axes: Array) -> None:
        """Convert the Hessians to new axes, given as columns in the present coordinates."""
        self._hessians = axes.T @ self._hessians @ axes

    def fit(self, centre: Array, inverse: Array, values: Array, is_relevant: Array) -> TaylorFit:
        """Fit quadratics to the points that are nearest to the centre.

        Every second fit also tries a larger or a smaller order ratio, and keeps the likelier one.

        Args:
            centre: The centre of the trust region.
            inverse: The matrix that maps a displacement to the coordinates of the trust region.
            values: The value of each function at the centre.
            is_relevant: 1 for each function whose likelihood counts, and 0 for the others.
        """
        steps = (self._points - centre) @ inverse.T
        squares = (steps * steps).sum(axis=1)
        # Points at the centre say nothing about derivatives. They are skipped if n others remain.
        skipped = min(np.count_nonzero(squares < 1e-12), len(squares) - len(centre))
        nearest = squares.argsort()[skipped:][: self._fit_size]
        steps, changes = steps[nearest], self._rows[nearest] - values
        self._order_ratio = min(max(self._order_ratio, _MIN_ORDER_RATIO), _MAX_ORDER_RATIO)
        fit = _fit_quadratics(steps, changes, self._hessians, self._order_ratio)
        self._fit_count += 1
        if len(steps) > len(centre) + 2 and self._fit_count % 2 == 0:
            change = _ORDER_RATIO_STEP if self._fit_count % 4 else 1 / _ORDER_RATIO_STEP
            order_ratio = self._order_ratio * change
            other = _fit_quadratics(steps, changes, self._hessians, order_ratio)
            if is_relevant @ (other.negative_log_likelihoods - fit.negative_log_likelihoods) < 0:
                fit, self._order_ratio = other, order_ratio
        self._hessians = fit.quadratics.hessians
        return fit


def _fit_quadratics(steps: Array, changes: Array, previous: Array, order_ratio: float) -> TaylorFit:
    """Estimate the gradient and the Hessian of each function by Gaussian process regression.

    Args:
        steps: The steps from the centre, of shape (points, dimension). They must have full rank.
        changes: The change of each function over each step, of shape (points, functions).
        previous: The previous Hessians, of shape (functions, dimension, dimension).
        order_ratio: The prior variance of each order of terms over that of the order below.
    """
    count, dimension = steps.shape
    functions = changes.shape[1]

    # The kernel is the prior covariance of the terms of second and higher order.
    products = steps @ steps.T
    squares = products.diagonal().copy()
    higher = order_ratio * products
    kernel = products * products * (1 + higher * (1 + _QUARTIC_VARIANCE * higher))
    kernel += _ISOTROPIC_VARIANCE * squares[:, None] * squares
    cubic_ratio = order_ratio * squares
    noise = squares**2 * (_ROUNDING_VARIANCE + cubic_ratio * (_ROUGHNESS_VARIANCE + cubic_ratio**2))
    kernel.flat[:: count + 1] += noise + 1e-14 * kernel.diagonal() + 1e-30
    factor, _ = lapack.dpotrf(kernel, lower=True, overwrite_a=True)

    # Generalized least squares gives the gradients, both with and without the previous Hessians.
    previous_curvature = ((steps @ previous) * steps).sum(axis=2).T / 2
    columns = np.hstack([steps, changes - previous_curvature, changes])
    whitened, _ = lapack.dtrtrs(factor, columns, lower=True)
    linear, targets = whitened[:, :dimension], whitened[:, dimension:]
    packed, reflectors, _, _ = lapack.dgeqrf(linear)
    basis, _, _ = lapack.dorgqr(packed, reflectors)
    projections = basis.T @ targets
    gradients, _ = lapack.dtrtrs(packed[:dimension], projections)
    residuals = targets - basis @ projections
    residual_norms = np.sqrt((residuals * residuals).sum(axis=0)) + 1e-150

    # The residuals give the change of each Hessian, from the previous one or else from zero.
    is_dropped = residual_norms[functions:] < _HESSIAN_RESET_RATIO * residual_norms[:functions]
    chosen = np.arange(functions) + functions * is_dropped
    weights, _ = lapack.dtrtrs(factor, residuals[:, chosen], lower=True, trans=1)
    hessians = 2 * (steps.T * weights.T[:, None]) @ steps + previous * ~is_dropped[:, None, None]
    isotropic = 2 * _ISOTROPIC_VARIANCE * squares @ weights
    hessians.reshape(functions, -1)[:, :: dimension + 1] += isotropic[:, None]

    log_determinant = np.log(factor.diagonal()).sum()
    log_determinant += np.log(abs(packed.diagonal()) + 1e-150).sum()
    degrees_of_freedom = max(count - dimension, 1)
    negative_log_likelihoods = np.log(residual_norms[chosen]) + log_determinant / degrees_of_freedom
    quadratics = Quadratics(gradients.T[chosen], hessians)
    return TaylorFit(quadratics, order_ratio * linear.T @ linear, negative_log_likelihoods)
