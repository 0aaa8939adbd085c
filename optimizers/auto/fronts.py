"""A search for a Pareto front that breeds on a surrogate, and evaluates what would add most."""

import numpy as np
import scipy
from numpy.random import Generator

from emdesign.optimizers.auto.generators import EvaluatedPoint, PointBatch, SearchGenerator
from emdesign.optimizers.auto.merits import MAX_MODELLED_VALUE, constraint_values
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.populations.operators import latin_hypercube
from emdesign.optimizers.space import Array, Indices, Mask, SearchSpace
from emdesign.optimizers.surrogates.rbf import CubicRbf

_LEAST_BATCH, _LARGEST_BATCH = 5, 100
_PARENTS, _CHILDREN, _GENERATIONS = 40, 80, 5  # on the surrogate, for each batch
_LEAPS = 0.2  # the share of designs that the surrogate has no say in
_FITTED, _KEPT = 200, 1000
_OUTLIER = 1e3  # in extents of the front: a penalty beyond it would swamp the surrogate


class FrontSearch:
    """A row holds a design's objectives and then its excesses, or NaN if it failed."""

    def __init__(self, space: SearchSpace, random: Generator, first: EvaluatedPoint) -> None:
        self._space, self._random = space, random
        self._objectives = len(first.outcome.objectives)
        self._constraints = len(constraint_values(first.outcome))
        self._points: Array = np.empty((0, space.dimension))
        self._rows: Array = np.empty((0, self._objectives + self._constraints))

    def run(self, trials: list[EvaluatedPoint]) -> SearchGenerator[None]:
        dimension, spent = self._space.dimension, 0
        self._add(trials)
        while True:
            if not spent or self._works.sum() <= dimension + 1:
                points = latin_hypercube(self._random, 2 * dimension + 2, dimension)
            else:  # a batch grows with the run, where it costs ever less to wait for its outcomes
                points = self._next(min(max(_LEAST_BATCH, spent // 30), _LARGEST_BATCH))
            self._add((yield PointBatch(points)))
            spent += len(points)

    @property
    def _works(self) -> Mask:
        return np.isfinite(self._rows[:, 0])

    def _add(self, trials: list[EvaluatedPoint]) -> None:
        rows = np.full((len(trials), self._rows.shape[1]), np.nan)
        for row, (_, _, outcome, _) in zip(rows, trials, strict=True):
            if not outcome.failed:
                row[:] = *outcome.objectives, *constraint_values(outcome, self._constraints)
        self._points = np.vstack([self._points, [trial.point for trial in trials]])
        self._rows = np.vstack([self._rows, rows.clip(-MAX_MODELLED_VALUE, MAX_MODELLED_VALUE)])
        if len(self._rows) > 3 * _KEPT:
            leading = self._leading(self._rows)
            leading = leading[self._spread(self._rows[leading, : self._objectives], _KEPT)]
            kept = np.union1d(leading, np.arange(len(self._rows))[-_KEPT:])
            self._points, self._rows = self._points[kept], self._rows[kept]

    def _violations(self, rows: Array) -> Array:
        return np.asarray(np.maximum(rows[:, self._objectives :], 0).sum(axis=1))

    def _leading(self, rows: Array) -> Indices:
        violations = np.where(np.isnan(rows[:, 0]), np.inf, self._violations(rows))
        least = np.flatnonzero(violations == violations.min())
        return least[pareto.nondominated(rows[least, : self._objectives])]

    def _next(self, count: int) -> Array:
        random, objectives, works = self._random, self._objectives, self._works
        leading, rows = self._leading(self._rows), self._rows.copy()
        values = rows[:, :objectives]
        spanning = leading if len(leading) > objectives else works  # a lone design has no extent
        values[:] = pareto.scaled(values, values[spanning]).clip(-_OUTLIER, _OUTLIER)
        parents = self._points[leading[self._spread(values[leading], _PARENTS)]]

        # The surrogate is fitted to the latest designs, to some of the front, and to those near it.
        gaps = scipy.spatial.distance.cdist(self._points, parents).min(axis=1)
        gaps[leading] = 0.1 * random.random(len(leading))
        gaps[-min(3 * count, _FITTED // 2) :] = 0
        fitted = np.flatnonzero(works)[gaps[works].argsort()[: _FITTED + self._space.dimension]]
        splines = CubicRbf(self._points[fitted], rows[fitted])
        points, predicted = self._bred(splines, parents, max(_CHILDREN, 3 * count))

        # A design whose nearest neighbour failed is likely to fail too.
        gaps, neighbours = scipy.spatial.KDTree(self._points).query(points)
        is_open = (gaps > 1e-6) & works[neighbours]
        points, predicted = points[is_open], predicted[is_open]
        front = values[leading[self._violations(rows[leading]) == 0]]
        wanted = count - random.binomial(count, _LEAPS)
        chosen = _select_by_epsilon_indicator(
            predicted[:, :objectives], self._violations(predicted), front, wanted
        )
        starts = parents[random.integers(len(parents), size=count - len(chosen))]
        is_free = random.random(len(starts)) < 0.5
        fillers = self._fill_gaps(starts[~is_free], self._points[leading])
        return np.vstack([points[chosen], self._random_resets(starts[is_free]), fillers])

    def _random_resets(self, points: Array) -> Array:
        """Each with one variable or a few drawn afresh, for what the surrogate cannot foresee."""
        random, (count, dimension) = self._random, points.shape
        is_drawn = random.random(points.shape) < 0.5 / dimension
        is_drawn[np.arange(count), random.integers(dimension, size=count)] = True
        return np.where(is_drawn, random.random(points.shape), points)

    def _fill_gaps(self, points: Array, front: Array) -> Array:
        """Each with a variable that differs along the front moved into a gap in its values there.

        A missing piece of a front may lie behind designs that the surrogate rightly scorns.
        """
        random, variances = self._random, front.var(axis=0) + 1e-18
        for point in (points := points.copy()):
            axis = random.choice(len(variances), p=variances / variances.sum())
            widths = np.diff(edges := np.sort(np.append(front[:, axis], [0, 1])))
            gap = random.choice(len(widths), p=widths**2 / (widths @ widths))
            point[axis] = edges[gap] + random.random() * widths[gap]
        return points

    def _bred(self, splines: CubicRbf, parents: Array, count: int) -> tuple[Array, Array]:
        """Generations of children with their predicted rows. The predicted front breeds on."""
        rows, broods, predictions = splines(parents), [], []
        for _ in range(_GENERATIONS):
            broods.append(self._children(splines, parents, count))
            predictions.append(splines(broods[-1]))
            parents, rows = np.vstack([parents, broods[-1]]), np.vstack([rows, predictions[-1]])
            leading = self._leading(rows)
            parents, rows = parents[leading], rows[leading]
        return np.vstack(broods), np.vstack(predictions)

    def _children(self, splines: CubicRbf, parents: Array, count: int) -> Array:
        """Some move towards a mate, some at random, and some downhill on a mix of objectives."""
        random, mated, sloped = self._random, count // 4, count // 3
        first, second = parents[random.integers(len(parents), size=(2, count))]
        lengths = 10 ** random.uniform(-2.3, -0.5, (count, 1))
        moves = lengths * random.standard_normal(first.shape)
        moves *= random.random(first.shape) < random.uniform(1 / first.shape[1], 1, (count, 1))
        moves[:mated] = (second - first)[:mated] * random.uniform(-0.3, 0.7, (mated, 1))

        mixes = np.zeros((sloped, self._rows.shape[1]))
        mixes[:, : self._objectives] = random.exponential(size=(sloped, self._objectives)) ** 2
        slopes = splines.slopes(first[-sloped:], mixes)
        slopes *= np.where(slopes > 0, first[-sloped:] > 0, first[-sloped:] < 1)  # along bounds
        steepest = abs(slopes).max(axis=1, keepdims=True) + 1 / MAX_MODELLED_VALUE
        moves[-sloped:] = -lengths[-sloped:] * slopes / steepest
        return self._space.as_evaluated(pareto.clip_to_cube(first + moves))

    def _spread(self, values: Array, count: int) -> Indices:
        """At most so many rows, each the furthest from those before it."""
        if len(values) <= count:
            return np.arange(len(values))
        values = pareto.scaled(values, values)
        rows, gaps = [int(self._random.integers(len(values)))], np.full(len(values), np.inf)
        while len(rows) < count:
            gaps = np.minimum(gaps, abs(values - values[rows[-1]]).sum(axis=1))
            rows.append(int(gaps.argmax()))
        return np.array(rows)


def _select_by_epsilon_indicator(
    values: Array, violations: Array, front: Array, count: int
) -> list[int]:
    """One by one, the rows that lie furthest ahead of the front and of those already taken."""
    leads = np.full((len(front), len(values)), -np.inf)
    for ours, theirs in zip(values.T, front.T, strict=True):
        np.maximum(leads, theirs[:, None] - ours, out=leads)
    gains = leads.min(axis=0, initial=MAX_MODELLED_VALUE)
    gains[violations > 0] = -MAX_MODELLED_VALUE * violations[violations > 0]
    taken: list[int] = []
    for _ in range(min(count, len(values))):
        taken.append(row := int(gains.argmax()))
        gains = np.minimum(gains, (values[row] - values).max(axis=1))
        gains[row] = -np.inf
    return taken
