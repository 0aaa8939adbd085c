"""The (μ/μ,λ) evolution strategy with covariance matrix adaptation, by the `cma` package.

As used in Sbalzarini, Müller and Koumoutsakos, "Multiobjective optimization using evolutionary
algorithms", section 2.3.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np

from emdesign.errors import InputError
from emdesign.optimizers.interface import Problem
from emdesign.optimizers.options import Count, Fraction, integer
from emdesign.optimizers.populations.generational import Converging
from emdesign.optimizers.populations.population import Population
from emdesign.optimizers.space import MAX_STEP, Array

_WORST_CONDITION = 1e14


class CovarianceAdaptation(Converging):
    """CMA-ES: mutations learn the shape of the valley that they are in.

    Args:
        parents: μ; by default half of the children.
        children: λ; by default 4 + 3 ln n for n variables, or twice the parents if that is more.
        step: The first standard deviation of a mutation, as a share of each variable's range.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        *,
        parents: Count | None = None,
        children: Annotated[int, integer(3)] | None = None,
        step: Fraction = 0.2,
        **shared: Any,
    ) -> None:
        super().__init__(problem, seed, 1, **shared)
        self._axes = max(self._space.dimension, 2)  # `cma` needs two; the second may be idle
        children = children or max(4 + int(3 * math.log(self._axes)), 2 * (parents or 0))
        if parents is not None and parents >= children:
            raise InputError(f"cma-es needs more children than parents, not {children} ≤ {parents}")
        self._step = min(step, MAX_STEP)
        self._settings: dict[str, object] = {
            "popsize": children,
            "CMA_mu": parents,
            "CMA_mirrors": 0,
            "maxstd": MAX_STEP,
            "randn": lambda *shape: self._random.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "verbose": -9,
            "signals_filename": "",
        }
        if self._space.cell_widths.any():
            self._settings["minstd"] = np.resize(self._space.min_steps, self._axes)

    def _begin(self, sample: Population) -> None:
        with _quietly():
            import cma  # only now, as it loads matplotlib

            mean = np.resize(sample.best(1).points, self._axes)
            self._strategy = cma.CMAEvolutionStrategy(mean, self._step, self._settings)

    def _breed(self) -> Array:
        with _quietly():
            self._unfolded = self._strategy.ask()
        return np.array(self._unfolded)[:, : self._space.dimension]

    def _select(self, children: Population) -> None:
        # The strategy never sees the reflection: to it, the cube is mirrored in all directions.
        with _quietly():
            self._strategy.tell(self._unfolded, children.ranks().tolist())
        steps = self._strategy.stds[: self._space.dimension]
        is_degenerate = not self._strategy.sm.condition_number < _WORST_CONDITION
        spread = float((steps - 2 * self._space.min_steps).max())
        self._check_convergence(0.0 if is_degenerate else spread)


@contextmanager
def _quietly() -> Iterator[None]:
    """`cma` warns of matters, such as a missing plot window, that a user cannot act on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
