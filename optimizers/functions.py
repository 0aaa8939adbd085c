"""The test functions of the optimizers' papers, with their known optima.

All functions are minimized, so the peaks of `m3` to `m6` are negated. The sources are:

- `modified_rosenbrock`: Jaindl, Köstinger, Magele and Renhart, "Multi-objective optimization using
  evolution strategies".
- `pahner`: Pahner and Hameyer, "Adaptive coupling of differential evolution and multiquadrics
  approximation for the tuning of the optimization process".
- `m3` to `m6`: Sareni, Krähenbühl and Nicolas, "Genetic algorithms for optimization in
  electromagnetics. I. Fundamentals".
- `zdt1` to `zdt3`: Sbalzarini, Müller and Koumoutsakos, "Multiobjective optimization using
  evolutionary algorithms".
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from emdesign.optimizers.populations.pareto import nondominated
from emdesign.optimizers.space import Array


@dataclass(frozen=True, eq=False)
class KnownFunction:  # raises nothing
    """A callable test function with its bounds and its known optima.

    Args:
        _formula: A function that takes one array for each variable, and returns an array of
            values, or one such array for each objective.
        bounds: A pair `(lower, upper)` for each variable.
        optima: The optimal designs, of shape (optima, variables).

    Attributes:
        bounds: A pair `(lower, upper)` for each variable.
        optima: The local minima with the best first, or up to 2001 points of the Pareto set. The
            shape is (optima, variables).
    """

    _formula: Callable[..., ArrayLike]
    bounds: list[tuple[float, float]]
    optima: Array

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate the function at one design or at several.

        Args:
            x: The designs, of shape (variables,) or (designs, variables).

        Returns:
            The values, of shape () or (designs,). With several objectives, the shape is
            (objectives,) or (designs, objectives).

        Raises:
            TypeError: The formula takes a different number of variables.
            ValueError: `x` is not an array of numbers.
        """
        return np.asarray(self._formula(*np.asarray(x, dtype=np.float64).T)).T


def _with_sorted_optima(
    formula: Callable[..., ArrayLike], low: float, high: float, optima: ArrayLike
) -> KnownFunction:
    rows = np.array(optima, dtype=np.float64)
    rows = rows[np.asarray(formula(*rows.T)).round(9).argsort(stable=True)]
    return KnownFunction(formula, [(low, high)] * rows.shape[1], rows)


def _rosenbrock(x: Array, y: Array) -> Array:
    """Evaluate Jaindl's equation 10, corrected so that it has the minima of the paper's table 2."""
    valley = 100 * (y - x**2) ** 2 + (1 - x) ** 2
    hills = 50 * ((x + 1) ** 2 + (y - 1) ** 2) + 10 * ((x - 1.5) ** 2 + (y - 2.5) ** 2)
    return np.asarray(valley - hills + np.exp(2 * y - 5))


def _pahner(*variables: Array) -> ArrayLike:
    """Evaluate Pahner's equation 1, with the sign that gives it four minima."""
    return sum(0.01 * ((x + 0.5) ** 4 - 30 * x**2 - 20 * x) for x in variables)


def _m3(x: Array) -> Array:
    return -(np.sin(5 * np.pi * (x**0.75 - 0.05)) ** 6)


def _m4(x: Array) -> Array:
    return np.asarray(np.exp(-2 * np.log(2) * ((x - 0.08) / 0.854) ** 2) * _m3(x))


def _m5(x: Array, y: Array) -> Array:
    return ((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2) / 2186 - 1


# The centres of the 25 foxholes of M6 lie on a 5 × 5 grid with a spacing of 16.
_FOXHOLES = 16.0 * np.array([(i % 5 - 2, i // 5 - 2) for i in range(25)])


def _m6(x: Array, y: Array) -> Array:
    offsets = np.stack([x, y], axis=-1)[..., None, :] - _FOXHOLES
    depths = 1 / (1 + np.arange(25) + (offsets**6).sum(axis=-1))
    return np.asarray(1 / (0.002 + depths.sum(axis=-1)) - 500)


def _zdt(shape: Callable[[Array, Array], Array]) -> KnownFunction:
    """Build a ZDT function of five variables (Sbalzarini's equation 5.1) from `shape`, h(f₁, g)."""

    def formula(first: Array, *others: Array) -> ArrayLike:
        g = np.asarray(1 + 9 * sum(others) / len(others))
        return first, g * shape(first, g)

    optima = np.zeros((2001, 5))
    optima[:, 0] = np.linspace(0, 1, len(optima))
    on_front = nondominated(np.transpose(formula(*optima.T)))
    return KnownFunction(formula, [(0.0, 1.0)] * 5, optima[on_front])


# The minima of one term of Pahner's sum are the outer roots of that term's derivative.
_PAHNER_ROOTS = np.sort(np.roots([4, 6, -57, -19.5]))[[0, 2]]
# The peaks of M3 lie where the sine is ±1.
_M3_PEAKS = (0.15 + 0.2 * np.arange(5)[:, None]) ** (4 / 3)

modified_rosenbrock = _with_sorted_optima(
    _rosenbrock, -6, 6, [(2.385378, 5.319569), (-2.346593, 5.288205), (0.115382, -1.841722)]
)
pahner = _with_sorted_optima(_pahner, -6, 6, list(product(_PAHNER_ROOTS, repeat=2)))
m3 = _with_sorted_optima(_m3, 0, 1, _M3_PEAKS)
m4 = _with_sorted_optima(_m4, 0, 1, [[0.079700], [0.246279], [0.449496], [0.679166], [0.930153]])
m5 = _with_sorted_optima(
    _m5, -6, 6, [(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)]
)
m6 = _with_sorted_optima(_m6, -65.536, 65.536, _FOXHOLES)
zdt1 = _zdt(lambda f, g: 1 - np.sqrt(f / g))
zdt2 = _zdt(lambda f, g: 1 - (f / g) ** 2)
zdt3 = _zdt(lambda f, g: 1 - np.sqrt(f / g) - f / g * np.sin(10 * np.pi * f))
