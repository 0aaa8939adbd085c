"""Choosing each design's anchors from the run's own history.

A new mesh is a small step in the objective, so a design takes the mesh that served its neighbours,
and a new one joins the history only when a move failed. The starting field has no such cost, and
follows the best design whenever the solves that it would have shortened have paid for it. Choices
rest on counted work, never on time, so a replay makes the same ones.
"""

from dataclasses import dataclass

import numpy as np

from emdesign.fem.newton import FACTOR_COST
from emdesign.optimizers.space import Array
from emdesign.runs.records import Anchors, Evaluation

_MEMORY = 256  # designs, besides the best
_LOYALTY = 2.0  # how much nearer a neighbour must be to draw a design off the best one's mesh
_LEAST_STEPS = 2  # what a solve costs however near its anchor is
_ANCHOR_COST = 14  # in steps: one more call of the device, and a factorisation


@dataclass
class _Start:
    number: int
    position: Array
    regret: float = 0.0
    """The steps that starting from the best design instead would have saved so far."""


class AnchorPolicy:
    def __init__(self, dimension: int) -> None:
        # Row 0 is the best design, and the others a ring of recent ones.
        self._positions = np.full((1 + _MEMORY, dimension), np.inf)
        self._meshes = np.zeros(1 + _MEMORY, dtype=np.int64)
        self._seen = 0
        self._best = 0
        self._starts: dict[int, _Start] = {}

    def choose(self, position: Array) -> Anchors:
        if not self._seen:
            return Anchors()
        offsets = self._positions[: 1 + self._seen] - position
        distances = np.einsum("ij,ij->i", offsets, offsets)
        distances[self._meshes[: 1 + self._seen] != self._meshes[0]] *= _LOYALTY**2
        mesh = int(self._meshes[distances.argmin()])
        return Anchors(mesh, self._starts[mesh].number)

    def observe(self, evaluation: Evaluation, position: Array, is_best: bool) -> None:
        work, mesh = evaluation.work, evaluation.anchors.mesh
        if not (evaluation.ok and work.solves):
            return
        if work.new_meshes or mesh not in self._starts:
            mesh = evaluation.number
            self._starts[mesh] = _Start(mesh, position)
        elif mesh == self._meshes[0]:
            start = self._starts[mesh]
            was, could = (
                np.linalg.norm(position - p) for p in (start.position, self._positions[0])
            )
            steps = (work.steps + FACTOR_COST * work.factorisations) / work.solves
            if could < was:
                start.regret += max(0.0, steps - _LEAST_STEPS) * float(1 - could / was)

        rows = [1 + self._seen % _MEMORY]
        if is_best:
            rows.append(0)
            self._best = evaluation.number
        self._positions[rows], self._meshes[rows] = position, mesh
        self._seen += 1
        if self._seen % _MEMORY == 0:
            self._starts = {kept: self._starts[kept] for kept in self._meshes.tolist() if kept}
        if mesh == self._meshes[0] and self._starts[mesh].regret > _ANCHOR_COST:
            self._starts[mesh] = _Start(self._best, self._positions[0].copy())
