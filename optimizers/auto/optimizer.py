"""The default optimizer, which picks and combines methods by the kind of problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emdesign.optimizers.auto.descents import Descents
from emdesign.optimizers.auto.fronts import FrontSearch
from emdesign.optimizers.auto.generators import (
    EvaluatedPoint,
    GeneratorOptimizer,
    SearchGenerator,
    best_of,
    evaluate_point,
)
from emdesign.optimizers.auto.lq_cma_es import lq_cma_es
from emdesign.optimizers.interface import Outcome, Problem, Solution, total_violation
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.space import Array

_MOST_MODELLED = 40  # variables: with more, fitting quadratics takes longer than a solve
_FIRST_STEP, _LATER_STEP = 0.1, 0.2  # of CMA-ES from the best design, and from a random one
_FAVOUR = 2.0  # the share of the search that found the best design, over that of the other
_BINDING = 1e-3  # the excess from which a mesh's error may break a constraint
_CANCELLED = 1e-3  # of the start's objective: so small a value is a difference of large ones
_AGREEMENT = 0.01
_LEAST_MARGIN = 1e-4  # for the steps in an output from one mesh to the next


class Auto(GeneratorOptimizer):
    """Picks and combines methods by the kind of problem: local models first, then a wide search."""

    several_objectives = True

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._uses_models = self._space.dimension <= _MOST_MODELLED
        self._descents = Descents(problem, self._space, self._random, self._uses_models)
        self._front: pareto.Archive | None = None
        self._margins: Array | None = None
        self._unchecked = {"held", "cancelled"} if problem.refinable else set()

    def tell(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        if self._margins is not None:
            outcomes = [_with_margins(outcome, self._margins) for outcome in outcomes]
        super().tell(designs, outcomes)

    def solutions(self) -> list[Solution]:
        if self._best is None or len(self._best[1].objectives) == 1:
            return super().solutions()
        return (self._front or pareto.Archive()).solutions(self._partial_batch)

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        assert self._asked is not None
        if self._best is not None and len(self._best[1].objectives) > 1:
            self._front = self._front or pareto.Archive()
            self._front.add(self._asked, outcomes)
        super()._learn(points, outcomes)

    @property
    def _incumbent(self) -> EvaluatedPoint:
        assert self._best is not None
        design, outcome = self._best
        return EvaluatedPoint(self._space.to_unit(design), design, outcome, outcome.rank)

    def _search(self) -> SearchGenerator[None]:
        trials = yield from self._evaluate_starts()
        start = best_of(trials)
        if len(start.outcome.objectives) > 1:
            self.notes.append(
                "The optimizer bred designs on a surrogate of the objectives, and evaluated "
                "those that promised to add most to the front."
            )
            yield from FrontSearch(self._space, self._random, start).run(trials)
            return
        method = "a trust region on quadratic models" if self._uses_models else "SQP on differences"
        self.notes.append(f"The optimizer descended from the start by {method}.")
        yield from self._descents.descend(start)
        self.notes.append(f"That ended after {self._evaluations} evaluations.")
        yield from self._check_on_finer_mesh(start)
        self.notes.append(
            "It then sought a better optimum, by descents from new starts and by CMA-ES in turn."
        )
        yield from self._explore(start)

    def _explore(self, start: EvaluatedPoint) -> SearchGenerator[None]:
        """Both searches take turns by batches, and begin anew if the outcomes are measured anew."""
        while True:
            scripts = self._restarts(), self._evolutions()
            batches = [next(run) for run in scripts]
            spent, finder = [0.0, 0.0], None
            while not (yield from self._check_on_finer_mesh(start)):
                turn, rank = spent.index(min(spent)), self._best_rank
                trials = yield batches[turn]
                if self._best_rank < rank:
                    finder = turn
                spent[turn] += len(trials) / (_FAVOUR if turn == finder else 1)
                batches[turn] = scripts[turn].send(trials)

    def _restarts(self) -> SearchGenerator[None]:
        while True:
            yield from self._descents.restart(self._incumbent)

    def _evolutions(self) -> SearchGenerator[None]:
        """With twice the children each time, which smooths out ever more of a rough landscape."""
        dimension = self._space.dimension
        children = fewest = 4 + int(3 * math.log(dimension))
        mean, step = self._incumbent.point, _FIRST_STEP
        while True:
            yield from lq_cma_es(self._space, self._random, mean, step, children, self._incumbent)
            children = min(2 * children, 64 * fewest)
            mean, step = self._random.uniform(0.2, 0.8, dimension), _LATER_STEP

    def _check_on_finer_mesh(self, start: EvaluatedPoint) -> SearchGenerator[bool]:
        """Solve the best design on a finer mesh, once for each doubt. Did that change the problem?

        At a plain optimum the mesh's error hardly matters. It does where a constraint holds the
        design, and where the objective is a small difference of large values.
        """
        coarse, best = self._incumbent, self._incumbent.outcome
        is_held = bool(best.excesses) and abs(best.violation) < _BINDING
        is_cancelled = abs(best.objectives[0]) < _CANCELLED * abs(start.outcome.objectives[0])
        doubts = {"held"} if is_held else {"cancelled"} if is_cancelled else set()
        if not doubts & self._unchecked:
            return False
        self._unchecked -= doubts
        self.refine, kept = 1, (self._best, self._best_rank)
        fine = yield from evaluate_point(coarse.point)
        self.refine, (self._best, self._best_rank) = 0, kept
        if fine.outcome.failed or fine.outcome == best:  # or the device has no mesh
            return False
        note = f"Evaluation {self._evaluations} checked the best design on a finer mesh"
        # The margins cover that difference, and the smaller one from a mesh that is finer still.
        rises = np.subtract(fine.outcome.excesses, best.excesses)
        margins = abs(rises) / 2 + _LEAST_MARGIN * (rises != 0)
        if not math.isclose(best.objectives[0], fine.outcome.objectives[0], rel_tol=_AGREEMENT):
            self.notes.append(f"{note}. The objective differs, so it went on with that mesh.")
            self.refine, leader = 1, fine
            self._unchecked.clear()
        elif is_held:
            self.notes.append(f"{note}. It then kept that mesh's margin from the constraints.")
            margins, leader = margins + np.maximum(rises, 0), coarse
        else:
            self.notes.append(f"{note}, which agrees.")
            return False
        self._margins = margins if self._margins is None else self._margins + margins
        outcome = _with_margins(leader.outcome, margins)
        self._best, self._best_rank = (leader.design, outcome), outcome.rank
        yield from self._descents.polish(self._incumbent)
        return True


def _with_margins(outcome: Outcome, margins: Array) -> Outcome:
    if not outcome.excesses:
        return outcome
    excesses = tuple((outcome.excesses + margins).tolist())
    return replace(outcome, violation=total_violation(excesses), excesses=excesses)
