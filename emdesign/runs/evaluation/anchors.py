"""Choosing each design's anchors: the earlier designs that give it a mesh and a warm start.

A new mesh causes a small jump in the objective. A design therefore moves the mesh that served its
neighbours, and a new mesh is made only when such a move fails. The best design gets its own mesh
once it has drifted so far that moves to its neighbours keep failing.

Changing the warm start causes no jump. The warm start moves to the best design once the iterations
saved would outweigh one extra solve.

All choices rest on counted work and never on time, so a replay makes the same choices.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from emdesign.fem.newton import FACTOR_COST
from emdesign.optimizers.space import Array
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
# The number of mesh moves that are remembered, each with its length and whether it succeeded.
_REMEMBERED_MOVES = 64
# A move is not tried if at least this many shorter moves have failed, and they outnumber the longer
# moves that succeeded by this ratio.
_MIN_FAILURES, _SKIP_FAILURE_RATIO = 12, 10
# While failed moves outnumber successful ones by this ratio, a batch tries only this many moves.
_RISKY_FAILURE_RATIO, _MAX_RISKY_MOVES = 3, 3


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
        self._seen = 0
        self._best = 0
        self._fresh_meshes = 1
        """The number of meshes that a design makes without an anchor."""
        self._moves: deque[tuple[float, bool]] = deque(maxlen=_REMEMBERED_MOVES)
        self._risky_moves = 0
        self._mesh_anchors: dict[int, _Anchor] = {}
        self._start_anchors: dict[int, _Anchor] = {}

    def choose(self, position: Array) -> Anchors:
        """Return the anchors for a design at this scaled position, which has shape (n,)."""
        if not self._seen:
            return Anchors()
        offsets = self._positions[: 1 + self._seen] - position
        distances = np.einsum("ij,ij->i", offsets, offsets)
        distances[self._meshes[: 1 + self._seen] != self._meshes[0]] *= _MESH_SWITCH_RATIO**2
        mesh = int(self._meshes[distances.argmin()])
        if self._is_move_unlikely(
            float(np.linalg.norm(position - self._mesh_anchors[mesh].position))
        ):
            return Anchors()
        return Anchors(mesh, self._start_anchors[mesh].number)

    def observe(self, evaluation: Evaluation, position: Array, is_best: bool) -> None:
        """Learn from an evaluation, and move the anchors to the best design if that now pays."""
        work, mesh = evaluation.work, evaluation.anchors.mesh
        self._risky_moves = 0
        if not (evaluation.ok and work.solves):
            return
        if mesh is None:
            self._fresh_meshes = work.new_meshes
        elif mesh in self._mesh_anchors:
            distance = float(np.linalg.norm(position - self._mesh_anchors[mesh].position))
            self._moves.append((distance, work.new_meshes < self._fresh_meshes))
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
        self._positions[rows], self._meshes[rows] = position, mesh
        self._seen += 1
        if self._seen % _HISTORY_LENGTH == 0:
            kept = set(self._meshes.tolist()) - {0}
            self._mesh_anchors = {number: self._mesh_anchors[number] for number in kept}
            self._start_anchors = {number: self._start_anchors[number] for number in kept}
        self._move_anchors_to_best()

    def _is_move_unlikely(self, distance: float) -> bool:
        """Return whether a mesh move over this distance is too likely to fail to be tried."""
        failed = [length for length, worked in self._moves if not worked]
        if len(failed) < _MIN_FAILURES:
            return False
        shorter = sum(length <= distance for length in failed)
        longer = sum(length >= distance for length, worked in self._moves if worked)
        if shorter >= _MIN_FAILURES and shorter > _SKIP_FAILURE_RATIO * longer:
            return True
        self._risky_moves += len(failed) > _RISKY_FAILURE_RATIO * (len(self._moves) - len(failed))
        return self._risky_moves > _MAX_RISKY_MOVES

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
