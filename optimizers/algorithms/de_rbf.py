"""Differential evolution, coupled to a multiquadric surface through its own samples.

Pahner and Hameyer, "Adaptive coupling of differential evolution and multiquadrics approximation
for the tuning of the optimization process", section V.
"""

from typing import Any, Literal

import numpy as np

from emdesign.optimizers.algorithms.de import DifferentialEvolution, winners
from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import Positive, Size
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array
from emdesign.optimizers.surrogates.surfaces import Surface, nearest_samples, quadratic_terms

# The default limit on the samples of a surface. It is heuristic: more samples give a better fit,
# in a time that grows with the cube of their number.
_MAX_SAMPLES = 300
# The surface is minimized over its samples' bounding box, enlarged on each side by this fraction.
# It is heuristic: a wider margin allows longer moves, but trusts more extrapolation.
_EXTRAPOLATION = 0.1


class SurfaceEvolution(DifferentialEvolution):
    """Differential evolution that saves evaluations with a multiquadric response surface.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        scheme: How the surface is used. With `"inject"`, its minimizer is evaluated after each
            generation, and again as long as that gives a new best design. With `"mortal"`, the
            paper's scheme, whole generations evolve on the surface, and their members are
            discarded after the next evaluated generation.
        samples: The maximum number of designs in a surface. Those nearest to the best are used.
        width: The shape parameter of the multiquadrics, in mean spacings of the samples.
        acceptance: The factor c of the mortal scheme. A prediction is accepted if its squared
            error is at most c times the variance of the generation's values.
        **shared: The options of `DifferentialEvolution`.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        scheme: Literal["inject", "mortal"] = "inject",
        samples: Size | None = None,
        width: Positive = 10.0,
        acceptance: Positive = 1e-4,
        **shared: Any,
    ) -> None:
        super().__init__(problem, seed, **shared)
        wanted = max(3 * self._sample_size, 2 * quadratic_terms(self._space.dimension))
        self._surface_size = samples or min(wanted, _MAX_SAMPLES)
        self._is_mortal, self._width, self._acceptance = scheme == "mortal", width, acceptance

    def _begin(self, sample: Population) -> None:
        super()._begin(sample)
        self._samples = sample.best()
        self._surface: Surface | None = None
        self._injected: Array | None = None
        self._predicted: Population | None = None
        self._fit(sample[:0])

    def _breed(self) -> Array:
        if self._injected is not None:
            return self._injected
        return self._trial_vectors(self._predicted or self._population)

    def _select(self, children: Population) -> None:
        if self._is_mortal:
            self._select_mortal(children)
        elif self._injected is None:
            super()._select(children)
            self._fit(children)
            self._injected = self._surface_minimizer()
        else:
            ranked = (self._population + children).order()
            is_new_best = ranked[0] == len(self._population)
            self._population = (self._population + children)[np.sort(ranked[:-1])]
            self._fit(children)
            self._injected = self._surface_minimizer() if is_new_best else None

    def _fit(self, newest: Population) -> None:
        """Refit the surface to the samples nearest to the best design.

        The fitted region contracts with the search, because new samples gather around the best.
        """
        known = self._samples + newest
        self._samples = nearest_samples(known, known.best(1).points, self._surface_size)
        self._surface = Surface(self._samples, not self._is_mortal, self._width)

    def _surface_minimizer(self) -> Array | None:
        """Return the surface's minimizer near its samples, or None if it is one of the samples."""
        assert self._surface is not None
        points = self._samples.points
        margin = _EXTRAPOLATION * np.ptp(points, axis=0)
        low = (points.min(axis=0) - margin).clip(0, 1)
        high = (points.max(axis=0) + margin).clip(0, 1)
        point = self._space.as_evaluated(self._surface.minimizer(self._random, low, high)[None])
        return point if operators.distances(point, points).min() > self._tolerance else None

    def _select_mortal(self, children: Population) -> None:
        """Select as usual, and then evolve on the surface if it predicted most children well."""
        assert self._surface is not None
        accepted = self._accepted_fraction(self._surface.predict(children.points), children)
        if self._predicted is not None:  # Predicted members do not survive a real generation.
            self._population = (children + self._population.best(1)).best(len(children))
        super()._select(children)
        self._fit(children)
        self._predicted = None
        if accepted > 0.5:
            population = self._population
            for _ in range(round(10 * (2 * accepted - 1) ** 2 + 1)):  # Equation 13.
                trials = self._space.as_evaluated(self._trial_vectors(population))
                population = winners(population, self._surface.predict(trials))
            self._predicted = population

    def _accepted_fraction(self, predicted: Population, real: Population) -> float:
        """Return the fraction of the predictions that pass the acceptance test of equation 12."""
        if (comparable := ~(predicted.failed | real.failed)).sum() < 2:
            return 0.0
        values, scale = real.values[comparable], abs(real.values[comparable]).max() or 1.0
        errors = abs(predicted.values[comparable] - values) / scale
        is_accepted = errors <= np.sqrt(self._acceptance) * (values / scale).std()
        return float(is_accepted.sum() / len(real))
