"""A local search on quadratic models of the objective's terms and of each constraint.

It takes one design a step. The region in which the models are trusted grows and shrinks with their
success, and takes the shape of the valley that it is in.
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

_GOOD, _POOR = 0.7, 0.1  # shares of the promised gain that a step delivers
_GROWTH = 3.0
_SHRINKAGE = 0.5
_LEAST_PRECISION = 0.1  # of the slope in any direction, for a poor step to blame the radius
_PROBE = 0.5  # of the radius
_RESHAPING = 0.2  # how much of the way to the valley's shape the region goes in a step
_WORST_CONDITION = 1e6
_ROUNDING = 1e-13
_PENALTY_DECAY = 0.95


class TrustRegion:
    """Searches along the free axes: first `survey`, then `step` after step.

    Attributes:
        centre: The best trial by its merit plus a penalty on broken constraints.
        best: The best by rank.
        spent: The designs tried.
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
        self.spent = 0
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
        self._known = TaylorModel(start.point[free], self._values)
        self._errors = np.zeros(len(self._values) - merit.count)
        """Of the last prediction of each constraint."""
        self._penalty = 0.0

    @property
    def extent(self) -> float:
        """About how far the region reaches, as a share of the ranges."""
        return float(abs(self._region.axes).max())

    def widen(self, extent: float) -> None:
        self._scale(max(1.0, extent / self.extent))

    def initialize(self) -> SearchGenerator[bool]:
        """Step along each axis; on failure, the other way and then less far. Did all succeed?"""
        origin, axes, _, lower, upper = self._region
        lengths = axes.diagonal() * self._random.choice([-1, 1], len(origin))
        missing = np.arange(len(origin))
        for attempt in range(8):
            is_inside = (lower <= origin + lengths) & (origin + lengths <= upper)
            lengths = np.where(is_inside, lengths, np.copysign(lengths, 0.5 - origin))
            rows = yield from self._try((origin + np.diag(lengths))[missing])
            if not len(missing := missing[[row is None for row in rows]]):
                return True
            lengths *= -0.3 if attempt % 2 else -1
            lengths = np.copysign(np.maximum(abs(lengths), self._cell_widths), lengths)
        return False

    def step(self) -> SearchGenerator[None]:
        """Try the design that the models like best, if it promises anything, and adapt to it."""
        region, values, terms = self._region, self._values, self._merit.count
        slope = self._merit.slope(values[:terms])
        matters = np.concatenate([slope != 0, np.ones_like(self._errors)])
        fit = self._known.fit(region.centre, region.inverse, values, matters)
        point = self._rounded(region.point(self._lowest(fit.quadratics, slope))[None])
        step = region.steps(point[0])
        length, expected = math.sqrt(step @ step), values + fit.quadratics.rises(step)
        self._weigh_constraints(expected)
        cost = self._cost(values)
        promised = cost - self._cost(expected)
        if not (promised > _ROUNDING * abs(cost) and length > 1e-6):
            is_probed = self.extent > 1e-5 and (yield from self._probe(fit, 0 * step))
            self._scale(0.5 if is_probed else 0.2)
            return
        (row,) = yield from self._try(point)
        if row is None:
            self._scale(0.5 * max(length, 0.2))
            return
        delivered = (cost - self._cost(row)) / promised
        if delivered > _POOR:
            factor = max(0.5, length * (_GROWTH if delivered > _GOOD else 1))
        elif (yield from self._probe(fit, step)):
            factor = 1.0 if length > 0.5 else 0.5
        else:
            factor = _SHRINKAGE if length > 0.1 else 0.2
        self._errors = abs(row - expected)[terms:] * min(1.0, length) + _ROUNDING
        if not len(self._errors):  # the penalty is in the units of one merit
            self._merit.adapt(values, expected, row)
        mix = np.concatenate([slope, self._multipliers(fit.quadratics, slope, expected)])
        self._reshape(fit.quadratics.hessians.T @ mix, promised / length**2)
        self._scale(factor)

    def _lowest(self, model: Quadratics, slope: Array) -> Array:
        """Within the constraints by their last error, so that the design is likely to meet them."""
        merit, values, region, terms = self._merit, self._values, self._region, len(slope)
        margins = self._errors
        if len(margins):
            margins = np.minimum(margins, 0.1 * np.linalg.norm(model.gradients[terms:], axis=1))
        if merit.is_linear and not self._violation(values):
            term = slope.argmax()
            step = subproblems.minimize_in_region(
                model.gradients[term], model.hessians[term], region
            )
            if not len(margins) or ((values + model.rises(step))[terms:] <= -margins).all():
                return step
        return subproblems.minimize_constrained(merit, values, model, margins, region)

    def _probe(self, fit: TaylorFit, taken: Array) -> SearchGenerator[bool]:
        """If the slope is ill known in some direction, try a design there. Has it learnt more?"""
        precisions, directions = eigen(fit.precision)
        if precisions[0] >= _LEAST_PRECISION:
            return False
        direction, region = directions[:, 0], self._region
        if abs(direction @ taken) > _PROBE:
            return True
        # In a corner of the bounds, only a move along one variable may be left.
        along_axes = np.diag(1 / np.linalg.norm(region.inverse, axis=0))
        moves = _PROBE * np.vstack([region.axes @ direction, along_axes])
        points = np.clip(region.centre + np.vstack([moves, -moves]), region.lower, region.upper)
        steps = region.steps(points := self._rounded(points))
        gains = abs(steps @ direction) / np.maximum((steps * steps).sum(axis=1) / _PROBE**2, 1.0)
        if gains.max() < 0.1 * _PROBE:
            return False
        (row,) = yield from self._try(points[[gains.argmax()]])
        return row is not None

    def _multipliers(self, model: Quadratics, slope: Array, expected: Array) -> Array:
        """Lagrange's, by least squares along the variables that are not on a bound."""
        terms, (centre, _, _, lower, upper) = len(slope), self._region
        multipliers = np.zeros(len(self._errors))
        reach = np.linalg.norm(model.gradients[terms:], axis=1)
        (active,) = np.nonzero(expected[terms:] > -0.2 * reach)
        if len(active):
            is_on_bound = (centre <= lower) | (centre >= upper)
            normals = np.vstack([model.gradients[terms + active], self._region.axes[is_on_bound]])
            shares = np.linalg.lstsq(normals.T, -slope @ model.gradients[:terms])[0]
            multipliers[active] = np.maximum(shares[: len(active)], 0)
        return multipliers

    def _reshape(self, hessian: Array, fall: float) -> None:
        """Stretch the region along the least curvatures, unless the slope outweighs them."""
        curvatures, directions = eigen(hessian)
        logs = np.log(abs(curvatures) + fall)
        stretch = np.exp(-_RESHAPING / 2 * (logs - logs.sum() / len(logs)).clip(-3, 3))
        centre, axes, inverse, lower, upper = self._region
        axes, inverse = axes @ directions * stretch, (directions / stretch).T @ inverse
        if abs(axes).max() * abs(inverse).max() < _WORST_CONDITION:
            self._region = BoundedEllipsoid(centre, axes, inverse, lower, upper)
            self._known.turn(directions * stretch)

    def _scale(self, factor: float) -> None:
        centre, axes, inverse, lower, upper = self._region
        factor = min(factor, 1 / self.extent)
        self._region = BoundedEllipsoid(centre, axes * factor, inverse / factor, lower, upper)
        self._known.scale(factor)

    def _weigh_constraints(self, expected: Array) -> None:
        """Keep the penalty high enough for a step towards the constraints to count as a gain."""
        if (relief := self._violation(self._values) - self._violation(expected)) > 0:
            value, terms = self._merit.value, self._merit.count
            loss = value(expected[:terms]) - value(self._values[:terms])
            least = 1e-6 * abs(value(self._values[:terms])) + 1e-100
            self._penalty = max(_PENALTY_DECAY * self._penalty, 2 * loss / relief, least)

    def _cost(self, row: Array) -> float:
        return self._merit.value(row[: self._merit.count]) + self._penalty * self._violation(row)

    def _violation(self, row: Array) -> float:
        return sum(
            constraint_value
            for constraint_value in row[self._merit.count :].tolist()
            if constraint_value > 0
        )

    def _try(self, points: Array) -> SearchGenerator[list[Array | None]]:
        """The terms and excesses at each point, or None where it fails."""
        trials = yield PointBatch(self._whole(points))
        self.spent += len(trials)
        return list(map(self._take, trials))

    def _take(self, trial: EvaluatedPoint) -> Array | None:
        if trial.rank < self.best.rank:
            self.best = trial
        row, point = (
            modelled_values(self._merit, trial.outcome, len(self._values)),
            trial.point[self._free],
        )
        if math.isnan(row[0]):
            return None
        self._known.add(point, row)
        if self._cost(row) < self._cost(self._values):
            self.centre, self._values = trial, row
            self._region = self._region._replace(centre=point)
        return row

    def _whole(self, points: Array) -> Array:
        whole = self.centre.point[None].repeat(len(points), axis=0)
        whole[:, self._free] = points
        return whole

    def _rounded(self, points: Array) -> Array:
        if not self._cell_widths.any():
            return points
        return self._space.as_evaluated(self._whole(points))[:, self._free]
