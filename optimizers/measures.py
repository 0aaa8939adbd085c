"""How good a set of designs is: by the peaks that it holds, or as a Pareto front.

The measures of peaks follow Sareni, Krähenbühl and Nicolas, "Genetic algorithms for optimization
in electromagnetics. I. Fundamentals", section IV B. A peak's height is minus the function's value.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy
from numpy.typing import ArrayLike

from emdesign.optimizers.populations.operators import distances
from emdesign.optimizers.space import Array, SearchSpace

if TYPE_CHECKING:
    from emdesign.optimizers.functions import KnownFunction

# A design holds a peak only if it reaches this fraction of the peak's height (Sareni, IV B).
_MIN_PEAK_FRACTION = 0.8


def peaks_held(function: KnownFunction, designs: ArrayLike, radius: float) -> int:
    """The peaks that have a design of 80 % of their height within `radius`, in scaled distance.

    A design counts for its nearest peak only.
    """
    return int(_heights_on_peaks(function, designs, radius).any(axis=1).sum())


def peak_ratio(function: KnownFunction, designs: ArrayLike, radius: float) -> float:
    """The heights of the best designs on the peaks that are held, over those of all peaks."""
    found = _heights_on_peaks(function, designs, radius).max(axis=1)
    return float(found.sum() / -function(function.optima).sum())


def chi_square(function: KnownFunction, designs: ArrayLike, radius: float) -> float:
    """How far the designs are from populating the peaks in proportion to their heights."""
    on_peaks, heights = _heights_on_peaks(function, designs, radius) > 0, -function(function.optima)
    size, counts = on_peaks.shape[1], on_peaks.sum(axis=1)
    expected = size * heights / heights.sum()
    variances = expected * (1 - expected / size)
    off_peak_term = (size - counts.sum()) ** 2 / variances.sum()
    return float(np.sqrt(((counts - expected) ** 2 / variances).sum() + off_peak_term))


def hypervolume(values: ArrayLike, reference: ArrayLike) -> float:
    """The volume that these objective values dominate, up to the reference point."""
    import moocore  # A late import lets a run with one objective start sooner.

    rows = np.asarray(values, dtype=np.float64)
    return float(moocore.hypervolume(rows, ref=reference)) if rows.size else 0.0


def distance_to_front(values: ArrayLike, front: ArrayLike) -> float:
    """The mean distance from these objective values to the nearest point of `front`."""
    return float(_nearest_distances(values, front).mean())


def widest_gap(values: ArrayLike, front: ArrayLike) -> float:
    """The furthest that a point of `front` is from these values: least if they cover it evenly."""
    return float(_nearest_distances(front, values).max())


def _nearest_distances(origins: ArrayLike, targets: ArrayLike) -> Array:
    return np.asarray(scipy.spatial.KDTree(np.asarray(targets)).query(np.asarray(origins))[0])


def _heights_on_peaks(function: KnownFunction, designs: ArrayLike, radius: float) -> Array:
    """For each peak and design, the design's height if it holds that peak, or else zero."""
    space, rows = SearchSpace(function.bounds), np.asarray(designs, dtype=np.float64)
    peak_distances = distances(space.to_unit(function.optima), space.to_unit(rows))
    heights, peaks = -function(rows), -function(function.optima)[:, None]
    is_nearest = np.arange(len(peaks))[:, None] == peak_distances.argmin(axis=0)
    holds = is_nearest & (peak_distances <= radius) & (heights >= _MIN_PEAK_FRACTION * peaks)
    return np.where(holds, heights, 0)
