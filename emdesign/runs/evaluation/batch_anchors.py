"""Choosing the anchors of a batch's designs, each as early as the results before it allow."""

from collections import defaultdict

from emdesign.optimizers.space import Array
from emdesign.runs.evaluation.anchors import AnchorPolicy
from emdesign.runs.records import Anchors


class BatchAnchors:
    """The anchors that have been chosen so far for the designs of one batch, by their index.

    A design that may need the mesh of an earlier design of the batch gets its anchors when that
    design has been recorded. Designs are recorded in order, so the choices do not depend on the
    order in which workers finish them.

    Args:
        policy: The policy, which must observe each evaluation before `update` is called.
        positions: The scaled positions of the designs, with shape (designs, n).
        common: The anchors of every design, if the designs are finite-difference steps.
    """

    def __init__(self, policy: AnchorPolicy, positions: Array, common: Anchors | None) -> None:
        self._policy, self._positions, self._common = policy, positions, common
        self._chosen: dict[int, Anchors] = {}
        self._waiting: defaultdict[int, list[int]] = defaultdict(list)
        """The designs without anchors, by the number of recorded designs for which they wait."""
        self.update(0, restart=True)

    def __contains__(self, index: int) -> bool:
        return index in self._chosen

    def __getitem__(self, index: int) -> Anchors:
        return self._chosen[index]

    def update(self, recorded: int, restart: bool = False) -> None:
        """Choose the anchors that have waited for the first `recorded` designs.

        With `restart`, the anchors of all later designs are chosen again.
        """
        if restart:
            self._chosen.clear()
            self._waiting.clear()
            self._waiting[recorded] += range(recorded, len(self._positions))
        for index in sorted(self._waiting.pop(recorded, ())):
            position, pending = self._positions[index], self._positions[recorded:index]
            if self._common is not None:
                self._chosen[index] = self._common
            elif awaited := self._policy.awaited(position, pending):
                self._waiting[recorded + awaited].append(index)
            else:
                self._chosen[index] = self._policy.choose(position)
