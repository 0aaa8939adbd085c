"""Trust-region subproblems: the best step within the unit ball, cut by the bounds."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import lapack

from emdesign.optimizers.auto.merits import Merit
from emdesign.optimizers.space import Array, Mask
from emdesign.optimizers.surrogates.taylor import Quadratics

# A point within this fraction of the region's extent from a bound is moved onto the bound.
_ON_BOUND_TOLERANCE = 1e-9
# The cost of a unit of slack in a constraint, after the merit and the constraints are scaled to
# gradients of size one. It is heuristic: it must exceed the Lagrange multipliers, but a much higher
# cost makes the subproblem ill-conditioned.
_SLACK_PENALTY = 100.0
# The iterations end when the step is within 1 % of the radius, or at their limits. These are
# heuristic: the models are too inexact to repay a more accurate step.
_RADIUS_TOLERANCE = 1.01
_MAX_NEWTON_ITERATIONS = 20
_SLSQP_OPTIONS = {"maxiter": 40, "ftol": 1e-7}


class BoundedEllipsoid(NamedTuple):
    """A trust region: the points `centre + axes @ z` with `|z| ≤ 1` that lie within the bounds.

    Attributes:
        centre: The centre, in the unit cube.
        axes: The matrix that maps a step z to a displacement in the unit cube.
        inverse: The inverse of `axes`.
        lower: The lower bound on each coordinate.
        upper: The upper bound on each coordinate.
    """

    centre: Array
    axes: Array
    inverse: Array
    lower: Array
    upper: Array

    @property
    def extents(self) -> Array:
        """The half width of the ellipsoid along each coordinate."""
        return np.asarray(np.sqrt((self.axes * self.axes).sum(axis=1)))

    def steps(self, points: Array) -> Array:
        """Return the steps z that lead from the centre to the points."""
        return (points - self.centre) @ self.inverse.T

    def point(self, step: Array) -> Array:
        """Return the point at a step z, with coordinates near or beyond a bound put on it."""
        point, near = self.centre + self.axes @ step, _ON_BOUND_TOLERANCE * self.extents
        point = np.where(point < self.lower + near, self.lower, point)
        return np.where(point > self.upper - near, self.upper, point)


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Return the ascending eigenvalues and the eigenvectors of a symmetric matrix.

    The checks in `np.linalg.eigh` take longer than the decomposition of a small matrix.
    """
    values, vectors, _ = lapack.dsyev(matrix)
    return values, vectors


def minimize_in_ball(gradient: Array, hessian: Array, radius: float = 1.0) -> Array:
    """Return the step that minimizes a quadratic within a ball.

    Newton's method finds the shift of the Hessian's eigenvalues, as in Moré and Sorensen,
    "Computing a trust region step".
    """
    curvatures, directions = eigen(hessian)
    slopes = gradient @ directions
    scale = max(abs(slopes).max() / radius, -curvatures[0], curvatures[-1])
    if not 0 < scale < math.inf:
        return np.zeros_like(gradient)
    slopes, curvatures = slopes / scale, curvatures / scale
    # A tiny slope along the least curvature moves the step off a saddle point (the "hard case").
    slopes[0] += math.copysign(1e-14 * radius, slopes[0])
    # The first shift is a lower bound, from which Newton's method converges monotonically.
    curvatures = curvatures - min(curvatures[0], 0.0)
    curvatures += max((abs(slopes) / radius - curvatures).max(), 0.0)
    for _ in range(_MAX_NEWTON_ITERATIONS):
        step = slopes / curvatures
        length = math.sqrt(step @ step)
        if length < _RADIUS_TOLERANCE * radius:
            break
        curvatures += (length / radius - 1) * length**2 / (step @ (step / curvatures))
    return np.asarray(directions @ step * -(radius / max(length, radius)))


def minimize_in_region(gradient: Array, hessian: Array, region: BoundedEllipsoid) -> Array:
    """Return a step that approximately minimizes a quadratic within the ball and the bounds.

    This active-set method moves towards the minimizer in the ball. Each bound that it meets
    becomes active and stays so, and the minimizer is found again along the active bounds.
    """
    centre, axes, inverse, lower, upper = region
    target = minimize_in_ball(gradient, hessian)
    point = centre + axes @ target
    if ((lower <= point) & (point <= upper)).all():
        return target
    step = np.zeros_like(target)
    cube_gradient = gradient @ inverse
    is_active: Mask = (centre <= lower) & (cube_gradient >= 0)
    is_active |= (centre >= upper) & (cube_gradient <= 0)
    while (count := int(is_active.sum())) < len(step):
        if count:
            # The model is minimized in the null space of the active bounds.
            null_space = np.linalg.qr(axes[is_active].T, mode="complete")[0][:, count:]
            fixed = step - null_space @ (step @ null_space)
            if (radius_squared := 1 - fixed @ fixed) < 1e-6:
                break
            reduced_gradient = (gradient + hessian @ fixed) @ null_space
            reduced_hessian = null_space.T @ hessian @ null_space
            radius = math.sqrt(radius_squared)
            target = fixed + null_space @ minimize_in_ball(
                reduced_gradient, reduced_hessian, radius
            )
        move = axes @ (target - step)
        gaps = np.where(move > 0, upper, lower) - centre - axes @ step
        fractions = np.divide(gaps, move, out=np.ones_like(move), where=~is_active & (move != 0))
        if (fraction := fractions.min()) >= 1:
            return target
        step += max(fraction, 0.0) * (target - step)
        is_active |= fractions <= max(fraction, 0.0)
    return step


def minimize_constrained(
    merit: Merit, values: Array, model: Quadratics, margins: Array, region: BoundedEllipsoid
) -> Array:
    """Return the step that minimizes the modelled merit subject to the modelled constraints.

    Each constraint has a penalized slack variable. If no step in the region is feasible, the
    result therefore minimizes the violation.

    Args:
        merit: The merit function.
        values: The merit's terms and then the constraint values, at the centre.
        model: The quadratic models of those values.
        margins: The safety margin that is added to each constraint value.
        region: The trust region.
    """
    terms, dimension = merit.count, len(region.centre)
    sizes = np.linalg.norm(model.gradients, axis=1) + np.linalg.norm(model.hessians, axis=(1, 2))
    current_merit = merit.value(values[:terms])
    scale = abs(merit.gradient(values[:terms])) @ sizes[:terms] or 1.0

    # Only the constraints that can become active within the region are included.
    constraint_values = values[terms:] + margins
    included = terms + np.flatnonzero((constraint_values > -sizes[terms:]) & (sizes[terms:] > 0))
    objective = Quadratics(model.gradients[:terms], model.hessians[:terms])
    constraints = Quadratics(model.gradients[included], model.hessians[included])
    constraint_values, sizes = constraint_values[included - terms], sizes[included]
    slack = np.maximum(constraint_values / sizes, 0.0)  # This slack makes the zero step feasible.

    # The bounds that cut the unit ball become linear constraints on the step.
    extents = region.extents
    normals = np.vstack([region.axes, -region.axes]) / np.tile(extents, 2)[:, None]
    gaps = np.concatenate([region.centre - region.lower, region.upper - region.centre])
    gaps /= np.tile(extents, 2)
    normals, gaps = normals[gaps < 1], gaps[gaps < 1]
    jacobian = np.zeros((1 + len(included) + len(gaps), dimension + len(included)))
    jacobian[1 : 1 + len(included), dimension:] = np.eye(len(included))
    jacobian[1 + len(included) :, :dimension] = normals
    slack_costs = np.full(len(included), _SLACK_PENALTY)

    # The unknowns are the step, followed by the slack of each constraint.
    def cost(unknowns: Array) -> float:
        changes = objective.changes(unknowns[:dimension])
        merit_change = (merit.value(values[:terms] + changes) - current_merit) / scale
        return float(merit_change + slack_costs @ unknowns[dimension:])

    def cost_gradient(unknowns: Array) -> Array:
        step = unknowns[:dimension]
        gradient = merit.gradient(values[:terms] + objective.changes(step))
        return np.concatenate([gradient @ objective.gradients_at(step) / scale, slack_costs])

    def inequalities(unknowns: Array) -> Array:
        step = unknowns[:dimension]
        scaled_values = (constraint_values + constraints.changes(step)) / sizes
        slacks = unknowns[dimension:]
        return np.concatenate([[1 - step @ step], slacks - scaled_values, gaps + normals @ step])

    def inequality_jacobian(unknowns: Array) -> Array:
        step = unknowns[:dimension]
        jacobian[0, :dimension] = -2 * step
        jacobian[1 : 1 + len(included), :dimension] = (
            -constraints.gradients_at(step) / sizes[:, None]
        )
        return jacobian

    bounds = [(None, None)] * dimension + [(0, None)] * len(included)
    with warnings.catch_warnings(action="ignore"):  # SLSQP warns of steps that it clips itself.
        result = scipy.optimize.minimize(  # type: ignore[call-overload]
            cost,
            np.concatenate([np.zeros(dimension), slack]),
            jac=cost_gradient,
            method="SLSQP",
            bounds=bounds if len(included) else None,
            constraints={"type": "ineq", "fun": inequalities, "jac": inequality_jacobian},
            options=_SLSQP_OPTIONS,
        )
    step = np.nan_to_num(result.x[:dimension])
    return np.asarray(step / max(1.0, float(np.linalg.norm(step))))
