"""Sequential quadratic programming on differences, with restarts."""

from emdesign.optimizers.auto.descents import LocalSearch
from emdesign.optimizers.auto.generators import GeneratorOptimizer, SearchGenerator, best_of
from emdesign.optimizers.interface import Problem


class Gradient(GeneratorOptimizer):
    """SciPy's SQP on gradients from tiny steps, which are solved on one mesh.

    Args:
        restart: Whether to go on from a new start once it has converged, or to stop.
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
