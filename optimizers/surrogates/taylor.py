"""Gradients and Hessians at one design, inferred from the values at others.

Each function is taken for a Taylor series with random coefficients. Where few designs are known,
that gives the least change to an earlier Hessian, as in Powell, "The NEWUOA software for
unconstrained optimization without derivatives". Where many are, the higher terms take up what a
quadratic cannot, so that far designs help without misleading.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from emdesign.optimizers.space import Array

# Variances of the terms, beside that of a change of the Hessian.
_UNIFORM = 1e4  # the same change of curvature in all directions
_QUARTIC = 0.3
_ROUGHNESS = 1e-3  # what no series explains, beside the cubic terms
_ROUNDING = 1e-11
_FIRST_BEND, _LEAST_BEND, _MOST_BEND = 1e-5, 1e-8, 1.0
_FORGETTING = 0.3
_MOST_FITTED = 120


class Quadratics(NamedTuple):
    """Several functions of a step z, each g·z + z·Hz / 2."""

    gradients: Array
    hessians: Array

    def rises(self, step: Array) -> Array:
        return (self.gradients + self.hessians @ step / 2) @ step

    def slopes(self, step: Array) -> Array:
        return self.gradients + self.hessians @ step


class TaylorFit(NamedTuple):
    """
    Attributes:
        precision: The inverse covariance of a gradient, where cubic terms are of size one.
        surprises: For each function, minus the log-likelihood for each design, less a constant.
    """

    quadratics: Quadratics
    precision: Array
    surprises: Array


class TaylorModel:
    """The designs of one descent, and what has been learnt from them, in the region's units."""

    def __init__(self, point: Array, row: Array) -> None:
        n = len(point)
        self._points, self._rows = point[None], row[None]
        self._fitted = max(min(3 * n * (n + 3) // 4 + 2, _MOST_FITTED), 4 * n)
        self._hessians = np.zeros((len(row), n, n))
        self._bend = _FIRST_BEND
        self._fits = 0

    def add(self, point: Array, row: Array) -> None:
        kept = -3 * self._fitted
        self._points = np.concatenate([self._points[kept:], point[None]])
        self._rows = np.concatenate([self._rows[kept:], row[None]])

    def scale(self, factor: float) -> None:
        self._hessians = self._hessians * factor**2
        self._bend *= factor**2

    def turn(self, axes: Array) -> None:
        self._hessians = axes.T @ self._hessians @ axes

    def fit(self, centre: Array, inverse: Array, values: Array, matters: Array) -> TaylorFit:
        """To the nearest designs. Every other time, it tries if more or less bend is likelier."""
        steps = (self._points - centre) @ inverse.T
        squares = (steps * steps).sum(axis=1)
        apart = min(np.count_nonzero(squares < 1e-12), len(squares) - len(centre))
        nearest = squares.argsort()[apart:][: self._fitted]
        steps, rises = steps[nearest], self._rows[nearest] - values
        self._bend = min(max(self._bend, _LEAST_BEND), _MOST_BEND)
        fit = _fitted(steps, rises, self._hessians, self._bend)
        self._fits += 1
        if len(steps) > len(centre) + 2 and self._fits % 2 == 0:
            bend = self._bend * (4.0 if self._fits % 4 else 0.25)
            other = _fitted(steps, rises, self._hessians, bend)
            if matters @ (other.surprises - fit.surprises) < 0:
                fit, self._bend = other, bend
        self._hessians = fit.quadratics.hessians
        return fit


def _fitted(steps: Array, rises: Array, earlier: Array, bend: float) -> TaylorFit:
    """
    Args:
        steps: From the centre to each design, in rows that span all directions.
        rises: What each function, in a column, gains along each step.
        earlier: A guess at each function's Hessian.
        bend: The variance of each order of terms over that of the order below, at a unit step.
    """
    count, dimension = steps.shape
    functions = rises.shape[1]
    products = steps @ steps.T
    squares = products.diagonal().copy()
    higher = bend * products
    kernel = products * products * (1 + higher * (1 + _QUARTIC * higher))
    kernel += _UNIFORM * squares[:, None] * squares
    reach = bend * squares
    unexplained = squares**2 * (_ROUNDING + reach * (_ROUGHNESS + reach**2))
    kernel.flat[:: count + 1] += unexplained + 1e-14 * kernel.diagonal() + 1e-30
    factor, _ = lapack.dpotrf(kernel, lower=True, overwrite_a=True)

    curved = ((steps @ earlier) * steps).sum(axis=2).T / 2
    whitened, _ = lapack.dtrtrs(factor, np.hstack([steps, rises - curved, rises]), lower=True)
    linear, targets = whitened[:, :dimension], whitened[:, dimension:]
    packed, reflectors, _, _ = lapack.dgeqrf(linear)
    basis, _, _ = lapack.dorgqr(packed, reflectors)
    shares = basis.T @ targets
    gradients, _ = lapack.dtrtrs(packed[:dimension], shares)
    residuals = targets - basis @ shares
    sizes = np.sqrt((residuals * residuals).sum(axis=0)) + 1e-150

    # An earlier Hessian is dropped where the designs are much better explained without it.
    is_dropped = sizes[functions:] < _FORGETTING * sizes[:functions]
    chosen = np.arange(functions) + functions * is_dropped
    weights, _ = lapack.dtrtrs(factor, residuals[:, chosen], lower=True, trans=1)
    hessians = 2 * (steps.T * weights.T[:, None]) @ steps + earlier * ~is_dropped[:, None, None]
    uniform = 2 * _UNIFORM * squares @ weights
    hessians.reshape(functions, -1)[:, :: dimension + 1] += uniform[:, None]

    volume = np.log(factor.diagonal()).sum() + np.log(abs(packed.diagonal()) + 1e-150).sum()
    surprises = np.log(sizes[chosen]) + volume / max(count - dimension, 1)
    quadratics = Quadratics(gradients.T[chosen], hessians)
    return TaylorFit(quadratics, bend * linear.T @ linear, surprises)
