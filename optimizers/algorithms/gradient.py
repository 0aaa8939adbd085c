"""Sequential quadratic programming with finite-difference gradients and restarts."""

from emdesign.optimizers.auto.descents import LocalSearch
from emdesign.optimizers.auto.generators import GeneratorOptimizer, SearchGenerator, best_of
from emdesign.optimizers.interface import Problem


class Gradient(GeneratorOptimizer):
    """SciPy's SQP with finite-difference gradients, whose steps are solved on one mesh.

    Args:
        problem: The problem to solve.
        seed: The random seed.
        restart: Whether to continue from a new start after convergence instead of stopping.
    """

    def __init__(self, problem: Problem, seed: int, *, restart: bool = True) -> None:
        super().__init__(problem, seed)
        self._local_search = LocalSearch(problem, self._space, self._random, uses_models=False)
        self._restart = restart

    def _search(self) -> SearchGenerator[None]:
        start = best_of((yield from self._evaluate_starts()))
        best = yield from self._local_search.descend(start)
        while self._restart:
            best = best_of([best, (yield from self._local_search.restart(best))])
