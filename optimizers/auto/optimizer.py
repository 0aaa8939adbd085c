"""The default optimizer, which picks and combines methods by the kind of problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emdesign.optimizers.auto.descents import Descents
from emdesign.optimizers.auto.fronts import FrontSearch
from emdesign.optimizers.auto.generators import Script, Scripted, Trial, best_of, tried
from emdesign.optimizers.auto.lq_cma_es import evolve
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


class Auto(Scripted):
    """Picks and combines methods by the kind of problem: local models first, then a wide search."""

    several_objectives = True

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._has_models = self._space.dimension <= _MOST_MODELLED
        self._descents = Descents(problem, self._space, self._random, self._has_models)
        self._front: pareto.Archive | None = None
        self._margins: Array | None = None
        self._unchecked = {"held", "cancelled"} if problem.refinable else set()

    def tell(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        if self._margins is not None:
            outcomes = [_tightened(outcome, self._margins) for outcome in outcomes]
        super().tell(designs, outcomes)

    def solutions(self) -> list[Solution]:
        if self._best is None or len(self._best[1].objectives) == 1:
            return super().solutions()
        return (self._front or pareto.Archive()).solutions(self._unlearned)

    def _learn(self, points: Array, outcomes: Sequence[Outcome]) -> None:
        assert self._asked is not None
        if self._best is not None and len(self._best[1].objectives) > 1:
            self._front = self._front or pareto.Archive()
            self._front.add(self._asked, outcomes)
        super()._learn(points, outcomes)

    @property
    def _leader(self) -> Trial:
        assert self._best is not None
        design, outcome = self._best
        return Trial(self._space.to_unit(design), design, outcome, outcome.rank)

    def _script(self) -> Script[None]:
        trials = yield from self._opening()
        start = best_of(trials)
        if len(start.outcome.objectives) > 1:
            self.notes.append(
                "The optimizer bred designs on a surrogate of the objectives, and evaluated "
                "those that promised to add most to the front."
            )
            yield from FrontSearch(self._space, self._random, start).script(trials)
            return
        method = "a trust region on quadratic models" if self._has_models else "SQP on differences"
        self.notes.append(f"The optimizer descended from the start by {method}.")
        yield from self._descents.descend(start)
        self.notes.append(f"That ended after {self._spent} evaluations.")
        yield from self._check_the_mesh(start)
        self.notes.append(
            "It then sought a better optimum, by descents from new starts and by CMA-ES in turn."
        )
        yield from self._explore(start)

    def _explore(self, start: Trial) -> Script[None]:
        """Both searches take turns by batches, and begin anew if the outcomes are measured anew."""
        while True:
            scripts = self._restarts(), self._evolutions()
            batches = [next(script) for script in scripts]
            spent, finder = [0.0, 0.0], None
            while not (yield from self._check_the_mesh(start)):
                turn, rank = spent.index(min(spent)), self._best_rank
                trials = yield batches[turn]
                if self._best_rank < rank:
                    finder = turn
                spent[turn] += len(trials) / (_FAVOUR if turn == finder else 1)
                batches[turn] = scripts[turn].send(trials)

    def _restarts(self) -> Script[None]:
        while True:
            yield from self._descents.restart(self._leader)

    def _evolutions(self) -> Script[None]:
        """With twice the children each time, which smooths out ever more of a rough landscape."""
        dimension = self._space.dimension
        children = fewest = 4 + int(3 * math.log(dimension))
        mean, step = self._leader.point, _FIRST_STEP
        while True:
            yield from evolve(self._space, self._random, mean, step, children, self._leader)
            children = min(2 * children, 64 * fewest)
            mean, step = self._random.uniform(0.2, 0.8, dimension), _LATER_STEP

    def _check_the_mesh(self, start: Trial) -> Script[bool]:
        """Solve the best design on a finer mesh, once for each doubt. Did that change the problem?

        At a plain optimum the mesh's error hardly matters. It does where a constraint holds the
        design, and where the objective is a small difference of large values.
        """
        coarse, best = self._leader, self._leader.outcome
        is_held = bool(best.excesses) and abs(best.violation) < _BINDING
        is_cancelled = abs(best.objectives[0]) < _CANCELLED * abs(start.outcome.objectives[0])
        doubts = {"held"} if is_held else {"cancelled"} if is_cancelled else set()
        if not doubts & self._unchecked:
            return False
        self._unchecked -= doubts
        self.refine, kept = 1, (self._best, self._best_rank)
        fine = yield from tried(coarse.point)
        self.refine, (self._best, self._best_rank) = 0, kept
        if fine.outcome.failed or fine.outcome == best:  # or the device has no mesh
            return False
        note = f"Evaluation {self._spent} checked the best design on a finer mesh"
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
        outcome = _tightened(leader.outcome, margins)
        self._best, self._best_rank = (leader.design, outcome), outcome.rank
        yield from self._descents.polish(self._leader)
        return True


def _tightened(outcome: Outcome, margins: Array) -> Outcome:
    if not outcome.excesses:
        return outcome
    excesses = tuple((outcome.excesses + margins).tolist())
    return replace(outcome, violation=total_violation(excesses), excesses=excesses)
