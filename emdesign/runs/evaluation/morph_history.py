"""The record of attempts to morph a mesh onto another design, and what it predicts."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from emdesign.optimizers.space import Array

# The constants below are heuristic. This one is the number of morphs that are remembered.
_REMEMBERED_MORPHS = 64
# A morph is not tried if at least this many shorter morphs have failed, and they outnumber the
# longer morphs that succeeded by this ratio.
_MIN_FAILURES, _SKIP_FAILURE_RATIO = 12, 10
# Morphs mostly fail if the failures outnumber the successes by this ratio.
_RISKY_FAILURE_RATIO = 3
# A morph is trusted up to this many times the length of the longest success.
_TRUSTED_EXTRAPOLATION = 2.0
# The prior of the variables' weights counts as this many failures in each variable. Their fit takes
# this many iterations.
_PRIOR_FAILURES, _FIT_ITERATIONS = 0.05, 20


class MorphHistory:
    """The recent morphs, each with its offset in the scaled variables and its success.

    Attributes:
        weights: How strongly each variable distorts a mesh, with a mean of 1. A morph's squared
            length is the weighted sum of its squared offsets.
    """

    def __init__(self, dimension: int) -> None:
        self._morphs: deque[tuple[Array, bool]] = deque(maxlen=_REMEMBERED_MORPHS)
        self._failed: Array = np.empty(0)
        self._succeeded: Array = np.empty(0)
        self.weights: Array = np.ones(dimension)

    def add(self, offset: Array, succeeded: bool) -> None:
        """Record a morph by this offset, which has shape (n,)."""
        self._morphs.append((offset**2, succeeded))
        squares, successes = map(np.array, zip(*self._morphs, strict=True))
        self.weights = _fitted_weights(squares, ~successes)
        lengths = np.sqrt(squares @ self.weights)
        self._failed, self._succeeded = lengths[~successes], lengths[successes]

    def lengths(self, offsets: Array) -> Array:
        """Return the length of the morph by each offset, for offsets of shape (..., n)."""
        return np.asarray(np.sqrt(offsets**2 @ self.weights))

    def is_safe(self, length: float) -> bool:
        """Return whether no shorter morph has failed, and a morph nearly as long has succeeded."""
        is_tried = length <= _TRUSTED_EXTRAPOLATION * self._succeeded.max(initial=0.0)
        return bool(is_tried and length < self._failed.min(initial=np.inf))

    def is_hopeless(self, length: float) -> bool:
        """Return whether a morph of this length is too likely to fail to be tried."""
        shorter, longer = (self._failed <= length).sum(), (self._succeeded >= length).sum()
        return bool(shorter >= _MIN_FAILURES and shorter > _SKIP_FAILURE_RATIO * longer)

    @property
    def mostly_fail(self) -> bool:
        """Whether many morphs have failed, and few have succeeded."""
        failures = len(self._failed)
        return failures >= _MIN_FAILURES and failures > _RISKY_FAILURE_RATIO * len(self._succeeded)


def _fitted_weights(squares: Array, failed: NDArray[np.bool_]) -> Array:
    """Fit a failure probability of 1 − exp(−Σ w d²) to morphs by expectation maximization.

    Args:
        squares: The squared offsets d² of the morphs, with shape (morphs, n).
        failed: Whether each morph failed.
    """
    failures = squares[failed & squares.any(axis=1)]
    if not len(failures):
        return np.ones(squares.shape[1])
    exposure = squares.sum(axis=0)
    common = len(failures) / exposure.sum()
    weights = np.full(len(exposure), common)
    for _ in range(_FIT_ITERATIONS):
        blame = weights * (-1 / np.expm1(-failures @ weights) @ failures)
        weights = (blame + _PRIOR_FAILURES) / (exposure + _PRIOR_FAILURES / common)
    return np.asarray(weights / weights.mean())
