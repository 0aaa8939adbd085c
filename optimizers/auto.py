"""The default optimizer, which picks and combines methods by the kind of problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emdesign.optimizers import pareto
from emdesign.optimizers.descents import Descents
from emdesign.optimizers.evolution import evolve
from emdesign.optimizers.fronts import FrontSearch
from emdesign.optimizers.interface import Outcome, Problem, Solution, total_violation
from emdesign.optimizers.scripts import Script, Scripted, Trial, best_of, tried
from emdesign.optimizers.space import Array

_MOST_MODELLED = 40  # variables: with more, fitting quadratics takes longer than a solve
_FIRST_STEP, _LATER_STEP = 0.1, 0.2  # of CMA-ES from the best design, and from a random one
_FAVOUR = 2.0  # the share of the search that found the best design, over that of the other
_BINDING = -1e-3  # the excess from which a mesh's error may break a constraint
_CANCELLED = 1e-3  # of the start's objective: so small a value is a difference of large ones
_AGREEMENT = 0.01


class Auto(Scripted):
    """Picks and combines methods by the kind of problem: local models first, then a wide search."""

    several_objectives = True

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._problem = problem
        self._has_models = self._space.dimension <= _MOST_MODELLED
        self._descents = Descents(problem, self._space, self._random, self._has_models)
        self._front: pareto.Archive | None = None
        self._margins: Array | None = None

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
                "With several objectives, it bred designs on a surrogate of them, and evaluated "
                "those that promised to add most to the front."
            )
            yield from FrontSearch(self._space, self._random, start).script(trials)
            return
        method = "a trust region on quadratic models" if self._has_models else "SQP on differences"
        self.notes.append(f"It descended from the start by {method}.")
        yield from self._descents.descend(start)
        self.notes.append(
            f"That ended after {self._spent} evaluations. It then looked for a better optimum, "
            "by descents from new starts and by CMA-ES in turn."
        )
        if self._problem.refinable:
            doubt = yield from self._explore(start)
            yield from self._finish_on_a_finer_mesh(doubt)
        yield from self._explore()

    def _explore(self, start: Trial | None = None) -> Script[str]:
        """Both searches take turns by batches.

        Given the start, it ends if the best design is in doubt when the plan has just enough left
        to mend it, and returns why.
        """
        planned = self._problem.planned
        due = planned - min(planned // 5, 8 * (self._space.dimension + 1))
        scripts = self._restarts(), self._evolutions()
        batches = [next(script) for script in scripts]
        spent, finder = [0.0, 0.0], None
        while True:
            if start and due <= self._spent < planned and (doubt := self._doubt(start)):
                return doubt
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

    def _doubt(self, start: Trial) -> str | None:
        """Why the mesh's error could spoil the best design. At a plain optimum it hardly does."""
        best = self._leader.outcome
        if best.excesses and _BINDING < best.violation < -_BINDING:
            return "a constraint holds the best design"
        if abs(best.objectives[0]) < _CANCELLED * abs(start.outcome.objectives[0]):
            return "the best objective is near zero"
        return None

    def _finish_on_a_finer_mesh(self, doubt: str) -> Script[None]:
        coarse = self._leader
        self.refine = 1
        fine = yield from tried(coarse.point)
        if fine.outcome.failed:
            self.refine = 0
            return
        note = f"From evaluation {self._spent} on it used a finer mesh, as {doubt}"
        # The next finer mesh, which verifies the result, will differ by less than this one did.
        errors = abs(np.subtract(fine.outcome.excesses, coarse.outcome.excesses))
        self._margins = errors / 2 + 1e-4 * (errors > 0)
        outcome = _tightened(fine.outcome, self._margins)
        self._best, self._best_rank = (fine.design, outcome), outcome.rank
        before, after = coarse.outcome.objectives[0], outcome.objectives[0]
        if outcome.feasible and math.isclose(before, after, rel_tol=_AGREEMENT):
            self.notes.append(f"{note}. The meshes agree.")
        else:
            self.notes.append(f"{note}. The meshes differ, so it descended again.")
            yield from self._descents.polish(self._leader)


def _tightened(outcome: Outcome, margins: Array) -> Outcome:
    if not outcome.excesses:
        return outcome
    excesses = tuple((outcome.excesses + margins).tolist())
    return replace(outcome, violation=total_violation(excesses), excesses=excesses)
