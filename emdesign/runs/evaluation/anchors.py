"""Choosing each design's anchors: the earlier designs that give it a mesh and a warm start.

A new mesh causes a small jump in the objective. A design therefore morphs the mesh that served
its neighbours, and a new mesh is made only when such a morph fails. The best design gets its own
mesh once it has drifted so far that morphs to its neighbours keep failing.

Some variables, such as a current, leave the shape as it is. A design that differs from an earlier
one only in variables that have never broken a mesh takes the mesh of that design.

Changing the warm start causes no jump. The warm start moves to the best design once the iterations
saved would outweigh one extra solve.

All choices rest on counted work and never on time, so a replay makes the same choices.
"""

from dataclasses import dataclass

import numpy as np

from emdesign.fem.newton import FACTOR_COST
from emdesign.optimizers.space import Array
from emdesign.runs.evaluation.morph_history import MorphHistory
from emdesign.runs.records import Anchors, Evaluation

# The constants below are heuristic choices that trade the cost of meshing against the cost of
# solving anchors. This one is the number of recent designs among which a neighbour is sought.
_HISTORY_LENGTH = 256
# A design leaves the best design's mesh only for a neighbour that is this many times nearer.
_MESH_SWITCH_RATIO = 2.0
# A solve takes this many iterations, however near its anchor is.
_MIN_NEWTON_STEPS = 2
# The cost of a new warm start, in iterations: one more call of the device and a factorization.
_ANCHOR_COST = 14
# The regret, in new meshes, at which the best design gets its own mesh.
_MESH_COST = 0.7
# While morphs mostly fail, a batch tries only this many.
_MAX_RISKY_MORPHS = 3
# A design waits for the mesh of a nearer design only if that lies this many places before it in the
# batch, so that as many designs can still be solved at once.
_MIN_LAG = 4


@dataclass
class _Anchor:
    number: int
    position: Array
    regret: float = 0.0
    """The meshes or iterations that the best design would have saved as this anchor so far."""


class AnchorPolicy:
    """Chooses anchors from the evaluations that it has observed at one refinement."""

    def __init__(self, dimension: int) -> None:
        # Row 0 is the best design, and the other rows are a ring buffer of recent designs.
        self._positions = np.full((1 + _HISTORY_LENGTH, dimension), np.inf)
        self._meshes = np.zeros(1 + _HISTORY_LENGTH, dtype=np.int64)
        self._used_meshes = self._meshes.copy()
        """The meshes on which the designs were solved. `_meshes` also follows the best design."""
        self._changes_shape = np.zeros(dimension, dtype=bool)
        """Whether each variable has been a possible cause of a failed morph."""
        self._seen = 0
        self._best = 0
        self._fresh_meshes = 1
        """The number of meshes that a design makes without an anchor."""
        self._morphs = MorphHistory(dimension)
        self._risky_morphs = 0
        self._mesh_anchors: dict[int, _Anchor] = {}
        self._start_anchors: dict[int, _Anchor] = {}

    def choose(self, position: Array) -> Anchors:
        """Return the anchors for a design at this scaled position, which has shape (n,)."""
        if not self._seen:
            return Anchors()
        if not (mesh := self._mesh_of_same_shape(position)):
            mesh = self._mesh_of_neighbour(position)
            if self._is_morph_unlikely(self._morph_length(mesh, position)):
                return Anchors()
        return Anchors(mesh, self._start_anchors[mesh].number)

    def awaited(self, position: Array, pending: Array) -> int:
        """Return how many of the pending designs to observe before choosing a design's anchors.

        Args:
            position: The design's scaled position, with shape (n,).
            pending: The positions of the earlier designs that have not been observed, in order.
        """
        if not (self._seen and len(pending)):
            return 0
        shape, is_equal = self._changes_shape, pending == position
        # A value beyond all earlier ones may show that its variable changes the shape after all, so
        # the first design with that value goes ahead of the others.
        seen = self._positions[1 : 1 + self._seen]
        is_untried = ~shape & ((position < seen.min(axis=0)) | (position > seen.max(axis=0)))
        if is_equal[:, is_untried].any():
            return 1 + int(is_equal[:, is_untried].argmax(axis=0).max())
        if self._mesh_of_same_shape(position):
            return 0
        if shape.any() and (has_same_shape := is_equal[:, shape].all(axis=1)).any():
            return 1 + int(has_same_shape.argmax())
        length = self._morph_length(self._mesh_of_neighbour(position), position)
        if len(pending) < _MIN_LAG or self._morphs.is_safe(length):
            return 0
        distances = self._morphs.lengths(pending[: len(pending) + 1 - _MIN_LAG] - position)
        if distances.min() < self._distances(position).min():
            return 1 + int(distances.argmin())
        return 0

    def observe(self, evaluation: Evaluation, position: Array, is_best: bool) -> None:
        """Learn from an evaluation, and move the anchors to the best design if that now pays."""
        work, mesh = evaluation.work, evaluation.anchors.mesh
        self._risky_morphs = 0
        if not (evaluation.ok and work.solves):
            return
        if mesh is None:
            self._fresh_meshes = work.new_meshes
        elif mesh in self._mesh_anchors:
            succeeded = work.new_meshes < self._fresh_meshes
            self._morphs.add(position - self._mesh_anchors[mesh].position, succeeded)
            if work.new_meshes:
                self._blame_variables(mesh, position)
        if mesh is not None and mesh == self._meshes[0]:
            if work.new_meshes:
                self._add_regret(self._mesh_anchors[mesh], position, 1.0)
            else:
                steps = (work.steps + FACTOR_COST * work.factorisations) / work.solves
                self._add_regret(
                    self._start_anchors[mesh], position, max(0.0, steps - _MIN_NEWTON_STEPS)
                )
        if work.new_meshes or mesh not in self._start_anchors:
            self._add_mesh(mesh := evaluation.number, position)

        rows = [1 + self._seen % _HISTORY_LENGTH]
        if is_best:
            rows.append(0)
            self._best = evaluation.number
        self._positions[rows] = position
        self._meshes[rows] = self._used_meshes[rows] = mesh
        self._seen += 1
        if self._seen % _HISTORY_LENGTH == 0:
            kept = {*self._meshes.tolist(), *self._used_meshes.tolist()} - {0}
            self._mesh_anchors = {number: self._mesh_anchors[number] for number in kept}
            self._start_anchors = {number: self._start_anchors[number] for number in kept}
        self._move_anchors_to_best()

    def _distances(self, position: Array) -> Array:
        """Return the distance to the best design and to each recent one."""
        return self._morphs.lengths(self._positions[: 1 + self._seen] - position)

    def _morph_length(self, mesh: int, position: Array) -> float:
        return float(self._morphs.lengths(position - self._mesh_anchors[mesh].position))

    def _mesh_of_neighbour(self, position: Array) -> int:
        distances = self._distances(position)
        distances[self._meshes[: 1 + self._seen] != self._meshes[0]] *= _MESH_SWITCH_RATIO
        return int(self._meshes[distances.argmin()])

    def _mesh_of_same_shape(self, position: Array) -> int:
        """Return the mesh of the nearest design that seems to have this shape, or 0 if none has."""
        shape = self._changes_shape
        is_same = (self._positions[: 1 + self._seen, shape] == position[shape]).all(axis=1)
        if not (shape.any() and is_same.any()):
            return 0
        return int(self._used_meshes[np.where(is_same, self._distances(position), np.inf).argmin()])

    def _blame_variables(self, mesh: int, position: Array) -> None:
        """Mark the variables that may have broken a mesh, unless a marked one explains it."""
        served = [self._mesh_anchors[mesh].position, *self._positions[self._used_meshes == mesh]]
        differs = np.array(served) != position
        if len(unexplained := differs[~differs[:, self._changes_shape].any(axis=1)]):
            self._changes_shape |= unexplained[unexplained.sum(axis=1).argmin()]

    def _is_morph_unlikely(self, length: float) -> bool:
        """Return whether a mesh morph of this length is too likely to fail to be tried."""
        if self._morphs.is_hopeless(length):
            return True
        self._risky_morphs += self._morphs.mostly_fail
        return self._risky_morphs > _MAX_RISKY_MORPHS

    def _add_mesh(self, number: int, position: Array) -> None:
        self._mesh_anchors[number], self._start_anchors[number] = (
            _Anchor(number, position) for _ in range(2)
        )

    def _add_regret(self, anchor: _Anchor, position: Array, cost: float) -> None:
        """Add the part of a cost that the best design, being nearer, would have saved."""
        to_anchor, to_best = (
            np.linalg.norm(position - p) for p in (anchor.position, self._positions[0])
        )
        if to_best < to_anchor:
            anchor.regret += cost * float(1 - to_best / to_anchor)

    def _move_anchors_to_best(self) -> None:
        if not (mesh := int(self._meshes[0])):
            return
        best, origin = self._positions[0].copy(), self._mesh_anchors[mesh]
        if origin.regret > _MESH_COST and mesh != self._best:
            self._add_mesh(self._best, best)
            rows = np.flatnonzero(self._meshes == mesh)
            to_anchor, to_best = (
                np.linalg.norm(self._positions[rows] - p, axis=1) for p in (origin.position, best)
            )
            self._meshes[rows[to_best <= to_anchor]] = self._best
        elif self._start_anchors[mesh].regret > _ANCHOR_COST:
            self._start_anchors[mesh] = _Anchor(self._best, best)
