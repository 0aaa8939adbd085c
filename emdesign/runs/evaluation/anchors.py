"""Choosing each design's anchors from the run's own history.

A new mesh is a small step in the objective, so a design takes the mesh that served its neighbours,
and a new one joins the history only when a move failed. The best design gets its own once it has
drifted so far that moves to its neighbours keep failing. The starting field has no such cost, and
follows the best design whenever the solves that it would have shortened have paid for it. Choices
rest on counted work, never on time, so a replay makes the same ones.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from emdesign.fem.newton import FACTOR_COST
from emdesign.optimizers.space import Array
from emdesign.runs.records import Anchors, Evaluation

_MEMORY = 256  # designs, besides the best
_LOYALTY = 2.0  # how much nearer a neighbour must be to draw a design off the best one's mesh
_LEAST_STEPS = 2  # what a solve costs however near its anchor is
_ANCHOR_COST = 14  # in steps: one more call of the device, and a factorisation
_MESH_COST = 0.7  # in new meshes, each weighted by how much nearer the best design was
_MOVES = 64  # that are remembered, each by its length and whether it saved a mesh
_LEAST_FAILURES, _ODDS = 12, 10  # against a move, at which it is not worth deriving its anchor
_POOR_ODDS, _MOST_GAMBLES = 3, 3


@dataclass
class _Anchor:
    number: int
    position: Array
    regret: float = 0.0
    """What the best design in its place would have saved so far: in meshes, or in steps."""


class AnchorPolicy:
    def __init__(self, dimension: int) -> None:
        # Row 0 is the best design, and the others a ring of recent ones.
        self._positions = np.full((1 + _MEMORY, dimension), np.inf)
        self._meshes = np.zeros(1 + _MEMORY, dtype=np.int64)
        self._seen = 0
        self._best = 0
        self._fresh_meshes = 1
        """Those that a design makes without an anchor."""
        self._moves: deque[tuple[float, bool]] = deque(maxlen=_MOVES)
        self._gambles = 0
        self._origins: dict[int, _Anchor] = {}
        self._starts: dict[int, _Anchor] = {}

    def choose(self, position: Array) -> Anchors:
        if not self._seen:
            return Anchors()
        offsets = self._positions[: 1 + self._seen] - position
        distances = np.einsum("ij,ij->i", offsets, offsets)
        distances[self._meshes[: 1 + self._seen] != self._meshes[0]] *= _LOYALTY**2
        mesh = int(self._meshes[distances.argmin()])
        if self._is_out_of_reach(float(np.linalg.norm(position - self._origins[mesh].position))):
            return Anchors()
        return Anchors(mesh, self._starts[mesh].number)

    def observe(self, evaluation: Evaluation, position: Array, is_best: bool) -> None:
        work, mesh = evaluation.work, evaluation.anchors.mesh
        self._gambles = 0
        if not (evaluation.ok and work.solves):
            return
        if mesh is None:
            self._fresh_meshes = work.new_meshes
        elif mesh in self._origins:
            distance = float(np.linalg.norm(position - self._origins[mesh].position))
            self._moves.append((distance, work.new_meshes < self._fresh_meshes))
        if mesh is not None and mesh == self._meshes[0]:
            if work.new_meshes:
                self._regret(self._origins[mesh], position, 1.0)
            else:
                steps = (work.steps + FACTOR_COST * work.factorisations) / work.solves
                self._regret(self._starts[mesh], position, max(0.0, steps - _LEAST_STEPS))
        if work.new_meshes or mesh not in self._starts:
            self._add_mesh(mesh := evaluation.number, position)

        rows = [1 + self._seen % _MEMORY]
        if is_best:
            rows.append(0)
            self._best = evaluation.number
        self._positions[rows], self._meshes[rows] = position, mesh
        self._seen += 1
        if self._seen % _MEMORY == 0:
            kept = set(self._meshes.tolist()) - {0}
            self._origins = {number: self._origins[number] for number in kept}
            self._starts = {number: self._starts[number] for number in kept}
        self._follow_the_best()

    def _is_out_of_reach(self, distance: float) -> bool:
        """Whether shorter moves have failed, and hardly any as long has worked.

        While most moves fail, a batch may try only a few, however short.
        """
        failed = [length for length, worked in self._moves if not worked]
        if len(failed) < _LEAST_FAILURES:
            return False
        shorter = sum(length <= distance for length in failed)
        longer = sum(length >= distance for length, worked in self._moves if worked)
        if shorter >= _LEAST_FAILURES and shorter > _ODDS * longer:
            return True
        self._gambles += len(failed) > _POOR_ODDS * (len(self._moves) - len(failed))
        return self._gambles > _MOST_GAMBLES

    def _add_mesh(self, number: int, position: Array) -> None:
        self._origins[number], self._starts[number] = (_Anchor(number, position) for _ in range(2))

    def _regret(self, anchor: _Anchor, position: Array, cost: float) -> None:
        was, could = (np.linalg.norm(position - p) for p in (anchor.position, self._positions[0]))
        if could < was:
            anchor.regret += cost * float(1 - could / was)

    def _follow_the_best(self) -> None:
        if not (mesh := int(self._meshes[0])):
            return
        best, origin = self._positions[0].copy(), self._origins[mesh]
        if origin.regret > _MESH_COST and mesh != self._best:
            self._add_mesh(self._best, best)
            rows = np.flatnonzero(self._meshes == mesh)
            was, could = (
                np.linalg.norm(self._positions[rows] - p, axis=1) for p in (origin.position, best)
            )
            self._meshes[rows[could <= was]] = self._best
        elif self._starts[mesh].regret > _ANCHOR_COST:
            self._starts[mesh] = _Anchor(self._best, best)
