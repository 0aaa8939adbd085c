"""A derivative-free trust-region search on quadratic models of the merit and the constraints.

Each step evaluates one design, and sometimes a second one that improves the models' geometry. The
region grows and shrinks with the accuracy of the models. It is an ellipsoid whose shape follows the
Hessian of the Lagrangian, so that it stretches along a narrow valley.
"""

import math

import numpy as np
from numpy.random import Generator

from emdesign.optimizers.auto import subproblems
from emdesign.optimizers.auto.generators import EvaluatedPoint, PointBatch, SearchGenerator
from emdesign.optimizers.auto.merits import Merit, modelled_values
from emdesign.optimizers.auto.subproblems import BoundedEllipsoid, eigen
from emdesign.optimizers.space import Array, Mask, SearchSpace
from emdesign.optimizers.surrogates.taylor import Quadratics, TaylorFit, TaylorModel

# The constants of this module are heuristic choices. Step lengths are fractions of the radius.

# The thresholds on the ratio of actual to predicted reduction above which a step is good, and
# above which it is acceptable. Powell's NEWUOA has the same two values.
_GOOD_RATIO = 0.7
_ACCEPTABLE_RATIO = 0.1
# After a good step, the radius becomes `_EXPANSION` times the step's length. After a poor step it
# is multiplied by `_SHRINKAGE`, or by `_FAST_SHRINKAGE` if the step was shorter than `_SHORT_STEP`.
# Faster changes save evaluations on smooth functions, and overshoot on others.
_EXPANSION = 3.0
_SHRINKAGE = 0.5
_FAST_SHRINKAGE = 0.2
_SHORT_STEP = 0.1
# If the gradient's precision in some direction is below this, a poor step is blamed on the
# geometry of the points and not on the radius. A higher value spends more on geometry steps.
_MIN_GRADIENT_PRECISION = 0.1
# The length of a geometry step, and the fraction of it that must lie in the wanted direction.
_GEOMETRY_STEP = 0.5
_MIN_GEOMETRY_GAIN = 0.1
# Below this radius in the unit cube, a model that predicts no gain gets no geometry step.
_MIN_GEOMETRY_RADIUS = 1e-5
# Each step moves the region's shape this fraction of the way to that of the Hessian. A higher rate
# adapts sooner to a valley, but follows errors of the Hessian. The other two constants limit the
# log of a curvature's ratio to the mean, and the condition number of the region's axes.
_RESHAPING_RATE = 0.2
_MAX_LOG_CURVATURE = 3
_MAX_CONDITION = 1e6
# A constraint's safety margin is at most its change over a step of this length.
_MAX_MARGIN_STEP = 0.1
# A constraint counts as active if a step of this length would reach it.
_ACTIVE_STEP = 0.2
# The penalty on the violation may fall by this factor in a step, so that an early high penalty
# does not hold the search back for ever.
_PENALTY_DECAY = 0.95
# The initial steps are tried at most so often. A failed step is reversed, and then shortened.
_MAX_INITIAL_ATTEMPTS = 8
_RETRY_SHRINKAGE = 0.3
# Differences below this size are taken for rounding errors.
_ROUNDING = 1e-13


class TrustRegion:
    """A trust-region search over the free axes. Call `initialize`, and then `step` repeatedly.

    Attributes:
        centre: The best point by its merit plus a penalty on the constraint violation.
        best: The best point by rank, for which feasibility comes first.
        evaluations: The number of points that the search has evaluated.
    """

    def __init__(
        self,
        space: SearchSpace,
        random: Generator,
        merit: Merit,
        start: EvaluatedPoint,
        radius: float,
        free: Mask,
    ) -> None:
        self.centre = self.best = start
        self.evaluations = 0
        self._space, self._random, self._merit, self._free = space, random, merit, free
        self._cell_widths = cell_widths = space.cell_widths[free]
        lengths = np.maximum(radius, cell_widths)
        self._region = BoundedEllipsoid(
            start.point[free],
            np.diag(lengths),
            np.diag(1 / lengths),
            cell_widths / 2,
            1 - cell_widths / 2,
        )
        self._values = modelled_values(merit, start.outcome)
        self._model = TaylorModel(start.point[free], self._values)
        self._constraint_errors = np.zeros(len(self._values) - merit.count)
        """The error of the latest prediction of each constraint."""
        self._penalty = 0.0

    @property
    def extent(self) -> float:
        """The approximate radius of the region along its longest axis, in the unit cube."""
        return float(abs(self._region.axes).max())

    def widen(self, extent: float) -> None:
        """Enlarge the region to the given extent, unless it is larger already."""
        self._scale(max(1.0, extent / self.extent))

    def initialize(self) -> SearchGenerator[bool]:
        """Evaluate one step along each axis, and return whether every axis has a valid point.

        A step whose design fails is tried in the opposite direction, and then with less length.
        """
        origin, axes, _, lower, upper = self._region
        lengths = axes.diagonal() * self._random.choice([-1, 1], len(origin))
        missing = np.arange(len(origin))
        for attempt in range(_MAX_INITIAL_ATTEMPTS):
            is_inside = (lower <= origin + lengths) & (origin + lengths <= upper)
            lengths = np.where(is_inside, lengths, np.copysign(lengths, 0.5 - origin))
            rows = yield from self._evaluate((origin + np.diag(lengths))[missing])
            missing = missing[[row is None for row in rows]]
            if not len(missing):
                return True
            lengths *= -_RETRY_SHRINKAGE if attempt % 2 else -1
            lengths = np.copysign(np.maximum(abs(lengths), self._cell_widths), lengths)
        return False

    def step(self) -> SearchGenerator[None]:
        """Fit the models, evaluate their minimizer if it predicts a gain, and update the region."""
        region, values, terms = self._region, self._values, self._merit.count
        merit_gradient = self._merit.gradient(values[:terms])
        is_relevant = np.concatenate([merit_gradient != 0, np.ones_like(self._constraint_errors)])
        fit = self._model.fit(region.centre, region.inverse, values, is_relevant)
        exact_step = self._solve_subproblem(fit.quadratics, merit_gradient)
        point = self._rounded(region.point(exact_step)[None])
        step = region.steps(point[0])
        length, predicted = math.sqrt(step @ step), values + fit.quadratics.changes(step)
        self._update_penalty(predicted)
        current_merit = self._penalized_merit(values)
        predicted_reduction = current_merit - self._penalized_merit(predicted)
        if not (predicted_reduction > _ROUNDING * abs(current_merit) and length > 1e-6):
            is_improved = self.extent > _MIN_GEOMETRY_RADIUS and (
                yield from self._improve_geometry(fit, 0 * step)
            )
            self._scale(_SHRINKAGE if is_improved else _FAST_SHRINKAGE)
            return

        (row,) = yield from self._evaluate(point)
        if row is None:
            self._scale(_SHRINKAGE * max(length, _FAST_SHRINKAGE))
            return
        ratio = (current_merit - self._penalized_merit(row)) / predicted_reduction
        if ratio > _ACCEPTABLE_RATIO:
            factor = max(_SHRINKAGE, length * (_EXPANSION if ratio > _GOOD_RATIO else 1))
        elif (yield from self._improve_geometry(fit, step)):
            factor = 1.0 if length > _SHRINKAGE else _SHRINKAGE
        else:
            factor = _SHRINKAGE if length > _SHORT_STEP else _FAST_SHRINKAGE

        self._constraint_errors = abs(row - predicted)[terms:] * min(1.0, length) + _ROUNDING
        # With constraints the merit must stay the same, because the penalty is in its units.
        if not len(self._constraint_errors):
            self._merit.adapt(values, predicted, row)
        multipliers = self._multipliers(fit.quadratics, merit_gradient, predicted)
        weights = np.concatenate([merit_gradient, multipliers])
        lagrangian_hessian = fit.quadratics.hessians.T @ weights
        self._reshape(lagrangian_hessian, predicted_reduction / length**2)
        self._scale(factor)

    def _solve_subproblem(self, model: Quadratics, merit_gradient: Array) -> Array:
        """Return the best step, with each constraint tightened by its latest prediction error."""
        merit, values, region, terms = self._merit, self._values, self._region, len(merit_gradient)
        margins = self._constraint_errors
        if len(margins):
            gradient_norms = np.linalg.norm(model.gradients[terms:], axis=1)
            margins = np.minimum(margins, _MAX_MARGIN_STEP * gradient_norms)
        # The cheaper subproblem without constraints suffices if its solution satisfies them.
        if merit.is_linear and not self._violation(values):
            term = merit_gradient.argmax()
            step = subproblems.minimize_in_region(
                model.gradients[term], model.hessians[term], region
            )
            if not len(margins) or ((values + model.changes(step))[terms:] <= -margins).all():
                return step
        return subproblems.minimize_constrained(merit, values, model, margins, region)

    def _improve_geometry(self, fit: TaylorFit, last_step: Array) -> SearchGenerator[bool]:
        """Evaluate a point in the direction in which the gradient is least certain, if needed.

        Returns:
            Whether the models have a new point in that direction, from here or from `last_step`.
        """
        precisions, directions = eigen(fit.precision)
        if precisions[0] >= _MIN_GRADIENT_PRECISION:
            return False
        direction, region = directions[:, 0], self._region
        if abs(direction @ last_step) > _GEOMETRY_STEP:
            return True
        # In a corner of the bounds, only a move along one variable may be left.
        along_axes = np.diag(1 / np.linalg.norm(region.inverse, axis=0))
        moves = _GEOMETRY_STEP * np.vstack([region.axes @ direction, along_axes])
        points = np.clip(region.centre + np.vstack([moves, -moves]), region.lower, region.upper)
        steps = region.steps(points := self._rounded(points))
        # A step gains by its component along the direction, and loses by being too long.
        length_penalties = np.maximum((steps * steps).sum(axis=1) / _GEOMETRY_STEP**2, 1.0)
        gains = abs(steps @ direction) / length_penalties
        if gains.max() < _MIN_GEOMETRY_GAIN * _GEOMETRY_STEP:
            return False
        (row,) = yield from self._evaluate(points[[gains.argmax()]])
        return row is not None

    def _multipliers(self, model: Quadratics, merit_gradient: Array, predicted: Array) -> Array:
        """Estimate the Lagrange multipliers of the active constraints by least squares.

        Active bounds take part in the fit, but their multipliers are not returned.
        """
        terms, (centre, _, _, lower, upper) = len(merit_gradient), self._region
        multipliers = np.zeros(len(self._constraint_errors))
        gradient_norms = np.linalg.norm(model.gradients[terms:], axis=1)
        (active,) = np.nonzero(predicted[terms:] > -_ACTIVE_STEP * gradient_norms)
        if len(active):
            is_on_bound = (centre <= lower) | (centre >= upper)
            normals = np.vstack([model.gradients[terms + active], self._region.axes[is_on_bound]])
            coefficients = np.linalg.lstsq(normals.T, -merit_gradient @ model.gradients[:terms])[0]
            multipliers[active] = np.maximum(coefficients[: len(active)], 0)
        return multipliers

    def _reshape(self, hessian: Array, curvature_floor: float) -> None:
        """Stretch the region along the directions of low curvature, at constant volume.

        `curvature_floor` is added to every curvature, so that the shape changes little as long as
        the gradient dominates the model.
        """
        curvatures, directions = eigen(hessian)
        logs = np.log(abs(curvatures) + curvature_floor)
        log_ratios = (logs - logs.sum() / len(logs)).clip(-_MAX_LOG_CURVATURE, _MAX_LOG_CURVATURE)
        stretch = np.exp(-_RESHAPING_RATE / 2 * log_ratios)
        centre, axes, inverse, lower, upper = self._region
        axes, inverse = axes @ directions * stretch, (directions / stretch).T @ inverse
        if abs(axes).max() * abs(inverse).max() < _MAX_CONDITION:
            self._region = BoundedEllipsoid(centre, axes, inverse, lower, upper)
            self._model.transform(directions * stretch)

    def _scale(self, factor: float) -> None:
        centre, axes, inverse, lower, upper = self._region
        factor = min(factor, 1 / self.extent)
        self._region = BoundedEllipsoid(centre, axes * factor, inverse / factor, lower, upper)
        self._model.scale(factor)

    def _update_penalty(self, predicted: Array) -> None:
        """Keep the penalty high enough that a step towards feasibility counts as a gain."""
        if (violation_decrease := self._violation(self._values) - self._violation(predicted)) > 0:
            value, terms = self._merit.value, self._merit.count
            merit_increase = value(predicted[:terms]) - value(self._values[:terms])
            min_penalty = 1e-6 * abs(value(self._values[:terms])) + 1e-100
            # At twice the break-even penalty, half of the fall in violation remains as a gain.
            required = 2 * merit_increase / violation_decrease
            self._penalty = max(_PENALTY_DECAY * self._penalty, required, min_penalty)

    def _penalized_merit(self, row: Array) -> float:
        return self._merit.value(row[: self._merit.count]) + self._penalty * self._violation(row)

    def _violation(self, row: Array) -> float:
        return sum(value for value in row[self._merit.count :].tolist() if value > 0)

    def _evaluate(self, points: Array) -> SearchGenerator[list[Array | None]]:
        """Evaluate points, and return the modelled values of each, or None where it failed."""
        evaluated = yield PointBatch(self._with_fixed_axes(points))
        self.evaluations += len(evaluated)
        return list(map(self._record, evaluated))

    def _record(self, candidate: EvaluatedPoint) -> Array | None:
        """Add a point to the models, move the centre if it is better, and return its values."""
        if candidate.rank < self.best.rank:
            self.best = candidate
        row = modelled_values(self._merit, candidate.outcome, len(self._values))
        point = candidate.point[self._free]
        if math.isnan(row[0]):
            return None
        self._model.add(point, row)
        if self._penalized_merit(row) < self._penalized_merit(self._values):
            self.centre, self._values = candidate, row
            self._region = self._region._replace(centre=point)
        return row

    def _with_fixed_axes(self, points: Array) -> Array:
        full_points = self.centre.point[None].repeat(len(points), axis=0)
        full_points[:, self._free] = points
        return full_points

    def _rounded(self, points: Array) -> Array:
        """Move each integer coordinate to the centre of its cell."""
        if not self._cell_widths.any():
            return points
        return self._space.as_evaluated(self._with_fixed_axes(points))[:, self._free]
