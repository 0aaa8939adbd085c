"""The (μ/μ,λ) evolution strategy with covariance matrix adaptation, from the `cma` package.

Sbalzarini, Müller and Koumoutsakos, "Multiobjective optimization using evolutionary algorithms",
section 2.3. `auto/lq_cma_es.py` explains why `auto` has an implementation of its own.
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

# A run has degenerated when the condition number of its covariance reaches this limit, which is
# that of Hansen, "The CMA evolution strategy: a tutorial".
_MAX_CONDITION = 1e14


class CovarianceAdaptation(Converging):
    """CMA-ES: an evolution strategy that adapts the covariance matrix of its mutations.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        parents: The number of parents μ. The default is half of the children.
        children: The number of children λ. The default is 4 + 3 ln n for n variables, or twice
            the parents if that is more.
        step: The initial standard deviation of a mutation, as a fraction of each variable's range.
        **shared: The options `tolerance` and `restart` of `Converging`.

    Raises:
        InputError: There are not more children than parents.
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
        # `cma` needs at least two axes, so a problem with one gets a dummy axis.
        self._axis_count = max(self._space.dimension, 2)
        children = children or max(4 + int(3 * math.log(self._axis_count)), 2 * (parents or 0))
        if parents is not None and parents >= children:
            raise InputError(f"cma-es needs more children than parents, not {children} ≤ {parents}")
        self._step = min(step, MAX_STEP)
        self._settings: dict[str, object] = {
            "popsize": children,
            "CMA_mu": parents,
            "CMA_mirrors": 0,
            "maxstd": MAX_STEP,
            "randn": lambda *shape: self._random.standard_normal(shape),
            "seed": np.nan,  # NaN stops `cma` from seeding NumPy's global generator.
            "verbose": -9,
            "signals_filename": "",
        }
        if self._space.cell_widths.any():
            self._settings["minstd"] = np.resize(self._space.min_steps, self._axis_count)

    def _begin(self, sample: Population) -> None:
        with _without_warnings():
            import cma  # The import is late because it loads matplotlib.

            mean = np.resize(sample.best(1).points, self._axis_count)
            self._strategy = cma.CMAEvolutionStrategy(mean, self._step, self._settings)

    def _breed(self) -> Array:
        with _without_warnings():
            self._unreflected = self._strategy.ask()
        return np.array(self._unreflected)[:, : self._space.dimension]

    def _select(self, children: Population) -> None:
        # The strategy gets its own unreflected points, so it sees a periodically mirrored function.
        with _without_warnings():
            self._strategy.tell(self._unreflected, children.ranks().tolist())
        steps = self._strategy.stds[: self._space.dimension]
        is_degenerate = not self._strategy.sm.condition_number < _MAX_CONDITION
        spread = float((steps - 2 * self._space.min_steps).max())
        self._check_convergence(0.0 if is_degenerate else spread)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Suppress the warnings of `cma`, which concern matters that a user cannot act on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
