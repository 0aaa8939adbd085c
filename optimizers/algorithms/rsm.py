"""Response surface methods, which sample a region, fit a surface and zoom in on its optimum.

Pahner and Hameyer, "Adaptive coupling of differential evolution and multiquadrics approximation
for the tuning of the optimization process", sections I and III. Regions are sampled by Latin
hypercubes, because the paper's full factorial designs grow too fast with the number of variables.
"""

from typing import Any

import numpy as np

from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import Count, Factor, Positive
from emdesign.optimizers.populations import operators
from emdesign.optimizers.populations.generational import Converging
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import Array, Mask
from emdesign.optimizers.surrogates.surfaces import Surface, nearest_samples, quadratic_terms

# The constants of this module are heuristic choices, and not the paper's.

# A new optimum beyond this fraction of the half width is at the region's edge. The region then
# grows instead of shrinking, because the true optimum probably lies outside.
_EDGE_FRACTION = 0.9
# The number of samples that are kept, in multiples of a region's. More slow the fit of `grsm`.
_KEPT_REGIONS = 4
# The least half width on an integer axis, in cells, so that both neighbouring values are included.
_MIN_INTEGER_REACH = 1.4


class ResponseSurface(Converging):
    """The response surface method: fits a quadratic in a region that zooms in on the optimum.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        samples: The number of designs in a region. The default is about 1.5 times the number of
            coefficients of a quadratic.
        zoom: The factor by which the region's width shrinks in one step.
        **shared: The options `tolerance` and `restart` of `Converging`.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        samples: Count | None = None,
        zoom: Factor = 0.6,
        **shared: Any,
    ) -> None:
        super().__init__(problem, seed, 0, **shared)
        self._sample_size = samples or 3 * quadratic_terms(self._space.dimension) // 2 + 1
        self._zoom = zoom

    def _surface(self) -> Surface:
        return Surface(self._samples[self._inside()], trend=True, width=None)

    def _begin(self, sample: Population) -> None:
        self._samples, self._half_width = sample, 1.0
        self._centre = sample.best(1).points[0]
        self._is_sampled = True

    def _breed(self) -> Array:
        low, high = self._region()
        if self._is_sampled:
            return self._surface().minimizer(self._random, low, high)[None]
        # Samples inside the region are reused, but at least a quarter of the samples are new.
        missing = max(self._sample_size - self._inside().sum(), 1 + self._sample_size // 4)
        return low + (high - low) * operators.latin_hypercube(self._random, missing, len(low))

    def _select(self, children: Population) -> None:
        samples_so_far = self._samples + children
        best = samples_so_far.best(1).points[0]
        if self._is_sampled:
            is_interior = abs(best - self._centre).max() < _EDGE_FRACTION * self._half_width
            if is_interior or (best != children.points[0]).any():
                self._half_width *= self._zoom
            else:
                self._half_width = min(self._half_width / self._zoom, 1.0)
            self._centre = best
            samples_so_far = nearest_samples(
                samples_so_far, best, _KEPT_REGIONS * self._sample_size
            )
            self._check_convergence(self._half_width)
        self._samples, self._is_sampled = samples_so_far, not self._is_sampled

    def _region(self) -> tuple[Array, Array]:
        reach = np.maximum(self._half_width, _MIN_INTEGER_REACH * self._space.cell_widths)
        return (self._centre - reach).clip(0, 1), (self._centre + reach).clip(0, 1)

    def _inside(self) -> Mask:
        low, high = self._region()
        points = self._samples.points.clip(0, 1)
        return np.asarray(((low <= points) & (points <= high)).all(axis=1))


class GeneralizedResponseSurface(ResponseSurface):
    """The generalized response surface method: fits multiquadrics to samples of several zooms.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        width: The shape parameter of the multiquadrics, in mean spacings of the samples.
        **shared: The options of `ResponseSurface`.
    """

    def __init__(
        self, problem: Problem, seed: int, *, width: Positive = 5.0, **shared: Any
    ) -> None:
        super().__init__(problem, seed, **shared)
        self._width = width

    def _surface(self) -> Surface:
        return Surface(self._samples, trend=False, width=self._width)
