"""The best step within a trust region: the unit ball, cut by the bounds."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import lapack

from emdesign.optimizers.auto.merits import Merit
from emdesign.optimizers.space import Array, Mask
from emdesign.optimizers.surrogates.taylor import Quadratics

_ON_BOUND = 1e-9  # as a share of the region's extent
_ELASTICITY = 100.0  # the price of breaking a constraint, where all slopes are of size one


class BoundedEllipsoid(NamedTuple):
    """The points `centre + axes @ z` for |z| ≤ 1 that lie within the bounds."""

    centre: Array
    axes: Array
    inverse: Array
    lower: Array
    upper: Array

    @property
    def extents(self) -> Array:
        return np.asarray(np.sqrt((self.axes * self.axes).sum(axis=1)))

    def steps(self, points: Array) -> Array:
        return (points - self.centre) @ self.inverse.T

    def point(self, step: Array) -> Array:
        """Exactly on a bound, if it is all but there."""
        point, near = self.centre + self.axes @ step, _ON_BOUND * self.extents
        point = np.where(point < self.lower + near, self.lower, point)
        return np.where(point > self.upper - near, self.upper, point)


def eigen(matrix: Array) -> tuple[Array, Array]:
    """As `np.linalg.eigh`, whose checks take longer than a small matrix does."""
    values, vectors, _ = lapack.dsyev(matrix)
    return values, vectors


def minimize_in_ball(gradient: Array, hessian: Array, radius: float = 1.0) -> Array:
    """By Newton's method on the shift: Moré and Sorensen, "Computing a trust region step"."""
    curvatures, directions = eigen(hessian)
    slopes = gradient @ directions
    scale = max(abs(slopes).max() / radius, -curvatures[0], curvatures[-1])
    if not 0 < scale < math.inf:
        return np.zeros_like(gradient)
    slopes, curvatures = slopes / scale, curvatures / scale
    slopes[0] += math.copysign(1e-14 * radius, slopes[0])  # off a saddle
    curvatures = curvatures - min(curvatures[0], 0.0)
    curvatures += max((abs(slopes) / radius - curvatures).max(), 0.0)
    for _ in range(20):
        step = slopes / curvatures
        length = math.sqrt(step @ step)
        if length < 1.01 * radius:
            break
        curvatures += (length / radius - 1) * length**2 / (step @ (step / curvatures))
    return np.asarray(directions @ step * -(radius / max(length, radius)))


def minimize_in_region(gradient: Array, hessian: Array, region: BoundedEllipsoid) -> Array:
    """Walks towards the lowest point of the ball, and goes on along each bound that it meets."""
    centre, axes, inverse, lower, upper = region
    target = minimize_in_ball(gradient, hessian)
    point = centre + axes @ target
    if ((lower <= point) & (point <= upper)).all():
        return target
    step = np.zeros_like(target)
    pull = gradient @ inverse
    held: Mask = ((centre <= lower) & (pull >= 0)) | ((centre >= upper) & (pull <= 0))
    while (count := int(held.sum())) < len(step):
        if count:
            free = np.linalg.qr(axes[held].T, mode="complete")[0][:, count:]
            fixed = step - free @ (step @ free)
            if (room := 1 - fixed @ fixed) < 1e-6:
                break
            slope, curvature = (gradient + hessian @ fixed) @ free, free.T @ hessian @ free
            target = fixed + free @ minimize_in_ball(slope, curvature, math.sqrt(room))
        move = axes @ (target - step)
        gaps = np.where(move > 0, upper, lower) - centre - axes @ step
        shares = np.divide(gaps, move, out=np.ones_like(move), where=~held & (move != 0))
        if (share := shares.min()) >= 1:
            return target
        step += max(share, 0.0) * (target - step)
        held |= shares <= max(share, 0.0)
    return step


def minimize_constrained(
    merit: Merit, values: Array, model: Quadratics, margins: Array, region: BoundedEllipsoid
) -> Array:
    """The step to the least merit within the constraints, or else to their least violation.

    `values` and `model` are of the merit's terms and then of the constraints' excesses.
    """
    terms, dimension = merit.count, len(region.centre)
    sizes = np.linalg.norm(model.gradients, axis=1) + np.linalg.norm(model.hessians, axis=(1, 2))
    present = merit.value(values[:terms])
    scale = abs(merit.slope(values[:terms])) @ sizes[:terms] or 1.0
    excesses = values[terms:] + margins
    near = terms + np.flatnonzero((excesses > -sizes[terms:]) & (sizes[terms:] > 0))
    objective = Quadratics(model.gradients[:terms], model.hessians[:terms])
    limits = Quadratics(model.gradients[near], model.hessians[near])
    excesses, sizes = excesses[near - terms], sizes[near]
    slack = np.maximum(excesses / sizes, 0.0)  # what cannot be helped is paid for

    extents = region.extents
    normals = np.vstack([region.axes, -region.axes]) / np.tile(extents, 2)[:, None]
    gaps = np.concatenate([region.centre - region.lower, region.upper - region.centre])
    gaps /= np.tile(extents, 2)
    normals, gaps = normals[gaps < 1], gaps[gaps < 1]
    jacobian = np.zeros((1 + len(near) + len(gaps), dimension + len(near)))
    jacobian[1 : 1 + len(near), dimension:] = np.eye(len(near))
    jacobian[1 + len(near) :, :dimension] = normals
    prices = np.full(len(near), _ELASTICITY)

    def cost(unknowns: Array) -> float:
        rises = objective.rises(unknowns[:dimension])
        gain = (merit.value(values[:terms] + rises) - present) / scale
        return float(gain + prices @ unknowns[dimension:])

    def cost_slopes(unknowns: Array) -> Array:
        step = unknowns[:dimension]
        slope = merit.slope(values[:terms] + objective.rises(step))
        return np.concatenate([slope @ objective.slopes(step) / scale, prices])

    def room(unknowns: Array) -> Array:
        step = unknowns[:dimension]
        within = unknowns[dimension:] - (excesses + limits.rises(step)) / sizes
        return np.concatenate([[1 - step @ step], within, gaps + normals @ step])

    def room_slopes(unknowns: Array) -> Array:
        step = unknowns[:dimension]
        jacobian[0, :dimension] = -2 * step
        jacobian[1 : 1 + len(near), :dimension] = -limits.slopes(step) / sizes[:, None]
        return jacobian

    with warnings.catch_warnings(action="ignore"):  # of steps that it clips itself
        found = scipy.optimize.minimize(  # type: ignore[call-overload]
            cost,
            np.concatenate([np.zeros(dimension), slack]),
            jac=cost_slopes,
            method="SLSQP",
            bounds=[(None, None)] * dimension + [(0, None)] * len(near) if len(near) else None,
            constraints={"type": "ineq", "fun": room, "jac": room_slopes},
            options={"maxiter": 40, "ftol": 1e-7},
        )
    step = np.nan_to_num(found.x[:dimension])
    return np.asarray(step / max(1.0, float(np.linalg.norm(step))))
