"""The optimizers by name. CONTRIBUTING.md lists the steps that add one."""

from collections.abc import Mapping
from numbers import Integral
from types import MappingProxyType

from emdesign.errors import InputError, resolve_name
from emdesign.optimizers.algorithms import genetic
from emdesign.optimizers.algorithms.cma_es import CovarianceAdaptation
from emdesign.optimizers.algorithms.de import DifferentialEvolution
from emdesign.optimizers.algorithms.de_rbf import SurfaceEvolution
from emdesign.optimizers.algorithms.es import EvolutionStrategy
from emdesign.optimizers.algorithms.gradient import Gradient
from emdesign.optimizers.algorithms.niching_es import NichingStrategy
from emdesign.optimizers.algorithms.one_plus_one import OnePlusOne
from emdesign.optimizers.algorithms.rsm import GeneralizedResponseSurface, ResponseSurface
from emdesign.optimizers.algorithms.spea import StrengthPareto
from emdesign.optimizers.algorithms.sweeps import Grid, LatinHypercube, Sweep
from emdesign.optimizers.algorithms.tabu import ParetoTabu
from emdesign.optimizers.auto.optimizer import Auto
from emdesign.optimizers.interface import Optimizer, Problem
from emdesign.optimizers.interface import default_budget as default_budget
from emdesign.optimizers.options import checked_options

METHODS: Mapping[str, type[Optimizer]] = MappingProxyType(
    {
        "auto": Auto,
        "gradient": Gradient,
        "one-plus-one-es": OnePlusOne,
        "es": EvolutionStrategy,
        "niching-es": NichingStrategy,
        "cma-es": CovarianceAdaptation,
        "spea": StrengthPareto,
        "pareto-tabu": ParetoTabu,
        "ga": genetic.SimpleGenetic,
        "sharing": genetic.Sharing,
        "clearing": genetic.Clearing,
        "crowding": genetic.Crowding,
        "rts": genetic.RestrictedTournament,
        "de": DifferentialEvolution,
        "de-rbf": SurfaceEvolution,
        "rsm": ResponseSurface,
        "grsm": GeneralizedResponseSurface,
        "grid": Grid,
        "latin-hypercube": LatinHypercube,
    }
)
"""The optimizer classes, by the names that `create`, `minimize` and study files use."""

DEFAULT_METHOD = "auto"
SWEEPS = tuple(name for name, kind in METHODS.items() if issubclass(kind, Sweep))
PARETO_METHODS = tuple(
    name for name, kind in METHODS.items() if kind.several_objectives and name not in SWEEPS
)


def create(
    method: str, problem: Problem, *, seed: int = 0, options: Mapping[str, object] | None = None
) -> Optimizer:
    """Create an optimizer by name.

    Args:
        method: The optimizer's name in `METHODS`.
        problem: The bounds, integer variables, starting designs and number of objectives.
        seed: The random seed, zero or more. The same seed gives the same search.
        options: The options of the method, by name.

    Returns:
        A new optimizer, ready for `ask`.

    Raises:
        InputError: The method or an option is unknown, a value is invalid, or the method cannot
            handle the problem's number of objectives.
    """
    method = resolve_name(method, METHODS, "optimizer")
    check_objectives(method, problem.objectives)
    check_seed(seed)
    kind = METHODS[method]
    return kind(problem, seed, **checked_options(method, kind, options or {}))


def check_objectives(method: str, count: int) -> None:
    """Raise `InputError` if the method cannot handle this number of objectives."""
    if count > 1 and not METHODS[resolve_name(method, METHODS, "optimizer")].several_objectives:
        raise InputError(
            f"{method} takes one objective, not {count}; "
            f"use {', '.join(PARETO_METHODS)} or a series of weights"
        )


def check_seed(seed: int) -> None:
    """Raise `InputError` unless the seed is a non-negative integer."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}")
