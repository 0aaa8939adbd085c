"""The default optimizer, which picks and combines methods by the kind of problem."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emdesign.optimizers.auto.descents import LocalSearch
from emdesign.optimizers.auto.fronts import FrontSearch
from emdesign.optimizers.auto.generators import (
    EvaluatedPoint,
    GeneratorOptimizer,
    SearchGenerator,
    at_most,
    best_of,
    evaluate_point,
)
from emdesign.optimizers.auto.lq_cma_es import lq_cma_es
from emdesign.optimizers.interface import Outcome, Problem, Solution, total_violation
from emdesign.optimizers.populations import pareto
from emdesign.optimizers.space import Array

# The constants of this module are heuristic choices.

# With more variables than this, fitting the quadratic models takes longer than a field solve.
_MAX_MODEL_DIMENSION = 40
# The initial step sizes of CMA-ES from the best design and from a random mean, in the unit cube.
# A longer step explores more, and converges later.
_FIRST_STEP = 0.1
_RESTART_STEP = 0.2
# A random mean is drawn from this interval, so that few of the first samples leave the cube.
_RESTART_INTERVAL = (0.2, 0.8)
# Restarts double the population up to this multiple of its first size, which bounds a batch.
_MAX_POPULATION_GROWTH = 64
# The search that found the best design gets this many evaluations for each one of the other.
_SUCCESS_BUDGET_RATIO = 2.0
# A constraint within this distance of its limit is active: the mesh error could make it violated.
_ACTIVE_TOLERANCE = 1e-3
# An objective below this fraction of its starting value is taken for a small difference of large
# values, which the mesh error may dominate.
_CANCELLATION_RATIO = 1e-3
# If the objectives on the two meshes differ by more than this fraction, the search moves to the
# finer mesh. A lower fraction gives more accurate optima, and slower evaluations more often.
_MESH_AGREEMENT = 0.01
# The least margin on a constraint that depends on the mesh. It covers the jumps in an output when
# the design is meshed anew, at the cost of a slightly worse optimum.
_MIN_MARGIN = 1e-4
# On the fine mesh, a constraint's safety margin is _REMAINING_ERROR times its change from the
# coarse mesh, plus _TYPICAL_ERROR times the accuracy. It is at most _MAX_MARGIN times the accuracy.
_REMAINING_ERROR, _TYPICAL_ERROR, _MAX_MARGIN = 0.05, 0.5, 3.0
# If the best coarse design fails on the fine mesh, points at these fractions of the way from it to
# the starting design are tried in turn.
_RETREATS = 0.0, 0.02, 0.1, 0.3, 1.0
# The global search uses the coarse mesh only if the optimum's objective agrees on both meshes
# within this fraction.
_COARSE_AGREEMENT = 0.05
# A new best design on the coarse mesh is optimized on the fine mesh if it improves on the previous
# one by _NOTABLE_GAIN, and lies over _NOTABLE_DISTANCE from it in the unit cube.
_NOTABLE_GAIN, _NOTABLE_DISTANCE = 1e-3, 0.02


def coarse_evaluations(dimension: int) -> int:
    """Return the most evaluations that the first descent makes on a coarse mesh.

    They suffice for a full quadratic model and a few steps with it.
    """
    return (dimension + 1) * (dimension + 2) // 2 + dimension + 4


class _Level(NamedTuple):
    """The best design on one mesh, and the margins of the constraints there."""

    best: Solution | None = None
    margins: Array | None = None


class Auto(GeneratorOptimizer):
    """The default: picks methods to suit the problem, with a local search before a global one.

    With one objective, a trust-region search (or SQP, above 40 variables) descends from the start.
    Local searches from new starts then alternate with a surrogate-assisted CMA-ES. With several
    objectives, a surrogate-assisted evolutionary search approximates the Pareto front.

    Args:
        problem: The problem to solve.
        seed: The random seed.
    """

    several_objectives = True

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._uses_models = self._space.dimension <= _MAX_MODEL_DIMENSION
        self._local_search = LocalSearch(problem, self._space, self._random, self._uses_models)
        self._front: pareto.Archive | None = None
        self._margins: Array | None = None
        # A search that starts on a coarse mesh switches between that mesh (`refine` 0) and a fine
        # one (`refine` 1). Each mesh has its own best design and constraint margins: `_best` and
        # `_margins` for the mesh in use, and `_other_level` for the other. `_last_finished` is the
        # best design on the coarse mesh when the last descent on the fine mesh ended. It is None
        # before that descent, and once the coarse mesh is no longer used.
        self._other_level = _Level()
        self._last_finished: EvaluatedPoint | None = None
        self._pending_mesh_checks = (
            {"active constraint", "cancellation"} if problem.refinable else set()
        )

    def tell(self, designs: Array, outcomes: Sequence[Outcome]) -> None:
        """Report the outcomes of a batch, and tighten the constraints by any mesh error margins.

        Args:
            designs: The batch or its first rows, unchanged, of shape (designs, variables).
            outcomes: One outcome for each of those designs, in the same order.

        Raises:
            InputError: The designs are not those that `ask` returned.
        """
        if self._margins is not None:
            outcomes = [_with_margins(outcome, self._margins) for outcome in outcomes]
        super().tell(designs, outcomes)

    def solutions(self) -> list[Solution]:
        """Return the best design, or the Pareto set if there are several objectives.

        Returns:
            Pairs of a design, of shape (variables,), and its outcome, as `Optimizer.solutions`
            describes them.
        """
        if self._other_level.best is not None and not (self.refine and self._best):
            return [self._other_level.best]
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
        """The best point so far."""
        assert self._best is not None
        design, outcome = self._best
        return EvaluatedPoint(self._space.to_unit(design), design, outcome, outcome.rank)

    def _search(self) -> SearchGenerator[None]:
        yield from self._search_from((yield from self._evaluate_starts()))

    def _search_from(self, evaluated: list[EvaluatedPoint]) -> SearchGenerator[None]:
        start = best_of(evaluated)
        if len(start.outcome.objectives) > 1:
            self.notes.append(
                "The optimizer ran an evolutionary search on a surrogate model of the objectives, "
                "and evaluated the designs that were predicted to improve the Pareto front most."
            )
            yield from FrontSearch(self._space, self._random, start).run(evaluated)
            return
        method = (
            "a trust region on quadratic models"
            if self._uses_models
            else "sequential quadratic programming"
        )
        self.notes.append(f"The optimizer descended from the start by {method}.")
        if self.final_accuracy is None:
            yield from self._local_search.descend(start)
        else:
            yield from self._descend_from_coarse_to_fine(start)
        self.notes.append(f"The descent ended after {self._evaluations} evaluations.")
        yield from self._check_on_finer_mesh(start)
        self.notes.append(
            "The optimizer then alternated descents from new starts with CMA-ES, "
            "to look for a better optimum."
        )
        yield from self._global_search(start)

    def _descend_from_coarse_to_fine(self, start: EvaluatedPoint) -> SearchGenerator[None]:
        """Descend roughly on the coarse mesh, and finish the descent on the finer one."""
        self._pending_mesh_checks.clear()
        descent = self._local_search.descend_roughly(start)
        yield from at_most(coarse_evaluations(self._space.dimension) - 1, descent)
        self.notes.append(
            "It began on a coarse mesh, and went on to a finer mesh of the full accuracy "
            f"at evaluation {self._evaluations + 1}."
        )
        yield from self._finish_on_finer_mesh(start)
        if self.refine and _cancels(self._incumbent, start):
            yield from self._polish_on_finest_mesh()

    def _polish_on_finest_mesh(self) -> SearchGenerator[None]:
        """Move on to a third mesh, unless the best design cannot be solved there."""
        saved = self._best, self._best_rank
        self.refine, self._best_rank = 2, Outcome().rank
        finest = yield from evaluate_point(self._incumbent.point)
        if finest.outcome.failed:
            self.refine, (self._best, self._best_rank) = 1, saved
            return
        self.notes.append("The objective is nearly zero, so it went on at ten times the accuracy.")
        yield from self._local_search.polish(finest)

    def _finish_on_finer_mesh(self, start: EvaluatedPoint) -> SearchGenerator[None]:
        """Optimize the best coarse design on the fine mesh, and switch back if the meshes agree."""
        assert self.final_accuracy is not None
        coarse = self._last_finished = self._incumbent
        self._switch_level()
        incumbent = None if self._best is None else self._incumbent
        # A device may reject on the finer mesh a design that it accepts on the coarse one.
        for retreat in _RETREATS:
            fine = yield from evaluate_point(coarse.point + retreat * (start.point - coarse.point))
            if not fine.outcome.failed:
                break
        else:
            self.notes.append("The best design failed on the finer mesh, and so did the start.")
            self._switch_level()
            return
        if incumbent is None:
            changes = abs(np.subtract(fine.outcome.excesses, coarse.outcome.excesses))
            margins = _TYPICAL_ERROR * self.final_accuracy + _REMAINING_ERROR * changes
            self._margins = margins.clip(max=_MAX_MARGIN * self.final_accuracy) * (changes > 1e-12)
            outcome = _with_margins(fine.outcome, self._margins)
            self._best, self._best_rank = (fine.design, outcome), outcome.rank
            fine = self._incumbent
        fine = yield from self._local_search.descend_from_near(fine, incumbent)
        self._switch_level()
        coarse = yield from evaluate_point(fine.point)
        self._last_finished = self._incumbent
        if coarse.outcome.failed or not math.isclose(
            coarse.outcome.objectives[0], fine.outcome.objectives[0], rel_tol=_COARSE_AGREEMENT
        ):
            self.notes.append("The objective differed on the coarse mesh, which it left for good.")
            self._switch_level()
            self._last_finished = None

    def _switch_level(self) -> None:
        """Go from the coarse mesh to the finer one, or back. Each has its own best design."""
        present = _Level(self._best, self._margins)
        (self._best, self._margins), self._other_level = self._other_level, present
        self._best_rank = (self._best[1] if self._best else Outcome()).rank
        self.refine = 1 - self.refine

    def _has_new_optimum(self) -> bool:
        """Return whether the coarse search has found a better design far from the last one."""
        if (last := self._last_finished) is None:
            return False
        (violation, objective), incumbent = last.rank[:2], self._incumbent
        is_better = incumbent.rank[:2] < (violation, objective - _NOTABLE_GAIN * abs(objective))
        return is_better and bool(abs(incumbent.point - last.point).max() > _NOTABLE_DISTANCE)

    def _global_search(self, start: EvaluatedPoint) -> SearchGenerator[None]:
        """Alternate between batches of the multistart search and of CMA-ES.

        Both searches begin anew when a mesh check changes the mesh or the constraint margins,
        because their earlier outcomes are then no longer comparable.
        """
        while True:
            searches = self._multistart(), self._restarted_cma_es()
            batches = [next(search) for search in searches]
            spent, last_improver = [0.0, 0.0], None
            while not (yield from self._check_on_finer_mesh(start)):
                turn, previous_rank = spent.index(min(spent)), self._best_rank
                evaluated = yield batches[turn]
                if self._best_rank < previous_rank:
                    last_improver = turn
                discount = _SUCCESS_BUDGET_RATIO if turn == last_improver else 1
                spent[turn] += len(evaluated) / discount
                batches[turn] = searches[turn].send(evaluated)

    def _multistart(self) -> SearchGenerator[None]:
        while True:
            yield from self._local_search.restart(self._incumbent)

    def _restarted_cma_es(self) -> SearchGenerator[None]:
        """Run CMA-ES repeatedly, and double its population at each restart.

        A larger population averages over more local minima. See Auger and Hansen, "A restart CMA
        evolution strategy with increasing population size".
        """
        dimension = self._space.dimension
        # The default population size is that of Hansen's tutorial.
        children = default_children = 4 + int(3 * math.log(dimension))
        mean, step = self._incumbent.point, _FIRST_STEP
        while True:
            yield from lq_cma_es(self._space, self._random, mean, step, children, self._incumbent)
            children = min(2 * children, _MAX_POPULATION_GROWTH * default_children)
            mean, step = self._random.uniform(*_RESTART_INTERVAL, dimension), _RESTART_STEP

    def _check_on_finer_mesh(self, start: EvaluatedPoint) -> SearchGenerator[bool]:
        """Evaluate the best design on a finer mesh if the mesh error could matter.

        The error hardly moves an unconstrained optimum. It matters if a constraint is active, or
        if the objective is a small difference of large values. Each of these two reasons leads to
        at most one check in a run. A search that began coarse instead takes each new optimum to the
        finer mesh.

        Returns:
            Whether the check changed the problem, by a finer mesh or by constraint margins.
        """
        if self._has_new_optimum():
            yield from self._finish_on_finer_mesh(start)
            return bool(self.refine)
        coarse, best = self._incumbent, self._incumbent.outcome
        objective = best.objectives[0]
        if best.excesses and abs(best.violation) < _ACTIVE_TOLERANCE:
            reason = "active constraint"
        elif _cancels(coarse, start):
            reason = "cancellation"
        else:
            return False
        if reason not in self._pending_mesh_checks:
            return False
        self._pending_mesh_checks.remove(reason)

        # The result on the finer mesh must not compete with those on the default mesh.
        self.refine, saved_best = 1, (self._best, self._best_rank)
        fine = yield from evaluate_point(coarse.point)
        self.refine, (self._best, self._best_rank) = 0, saved_best
        # An identical outcome means that the device has no mesh.
        if fine.outcome.failed or fine.outcome == best:
            return False
        note = f"Evaluation {self._evaluations} checked the best design on a finer mesh"
        # Half of the change between the meshes is allowed for the error of the finer mesh itself.
        changes = np.subtract(fine.outcome.excesses, best.excesses)
        margins = abs(changes) / 2 + _MIN_MARGIN * (changes != 0)
        if not math.isclose(objective, fine.outcome.objectives[0], rel_tol=_MESH_AGREEMENT):
            self.notes.append(f"{note}. The objective differed, so the search moved to that mesh.")
            self.refine, incumbent = 1, fine
            self._pending_mesh_checks.clear()
        elif reason == "active constraint":
            self.notes.append(f"{note}. The constraints were then tightened by the mesh error.")
            margins, incumbent = margins + np.maximum(changes, 0), coarse
        else:
            self.notes.append(f"{note}, which agrees.")
            return False
        self._margins = margins if self._margins is None else self._margins + margins
        outcome = _with_margins(incumbent.outcome, margins)
        self._best, self._best_rank = (incumbent.design, outcome), outcome.rank
        yield from self._local_search.polish(self._incumbent)
        return True


def _cancels(best: EvaluatedPoint, start: EvaluatedPoint) -> bool:
    """Return whether the objective is so far below its start that mesh error may dominate it."""
    return abs(best.outcome.objectives[0]) < _CANCELLATION_RATIO * abs(start.outcome.objectives[0])


def _with_margins(outcome: Outcome, margins: Array) -> Outcome:
    """Return the outcome with a safety margin added to each constraint value."""
    if not outcome.excesses:
        return outcome
    tightened = tuple((outcome.excesses + margins).tolist())
    return replace(outcome, violation=total_violation(tightened), excesses=tightened)
