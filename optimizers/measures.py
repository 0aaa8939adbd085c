"""Quality measures for a set of designs: the peaks that it holds, or its Pareto front.

The peak measures follow Sareni, Krähenbühl and Nicolas, "Genetic algorithms for optimization in
electromagnetics. I. Fundamentals", section IV B. A peak's height is minus the function's value.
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
    """Count the peaks of a test function that a set of designs holds.

    A design holds its nearest peak if it lies within `radius` of that peak and reaches 80 % of
    the peak's height.

    Args:
        function: A test function with one objective, whose optima are the peaks.
        designs: The designs, of shape (designs, variables).
        radius: The niche radius: the largest difference in any variable, as a fraction of that
            variable's range.

    Returns:
        The number of peaks that at least one design holds.

    Raises:
        ValueError: `designs` is not a two-dimensional array of numbers.
        IndexError: `designs` has too few columns.
    """
    return int(_heights_on_peaks(function, designs, radius).any(axis=1).sum())


def peak_ratio(function: KnownFunction, designs: ArrayLike, radius: float) -> float:
    """Return the maximum peak ratio of a set of designs.

    Args:
        function: A test function with one objective, whose optima are the peaks.
        designs: The designs, of shape (designs, variables).
        radius: The niche radius, as a fraction of each variable's range; see `peaks_held`.

    Returns:
        The summed heights of the best design on each held peak, divided by the summed heights
        of all peaks. The ratio is 1 if every peak is located exactly.

    Raises:
        ValueError: `designs` is empty, or is not a two-dimensional array of numbers.
        IndexError: `designs` has too few columns.
    """
    found = _heights_on_peaks(function, designs, radius).max(axis=1)
    return float(found.sum() / -function(function.optima).sum())


def chi_square(function: KnownFunction, designs: ArrayLike, radius: float) -> float:
    """Measure how far the designs are from populating the peaks in proportion to their heights.

    Args:
        function: A test function with one objective, whose optima are the peaks.
        designs: The designs, of shape (designs, variables).
        radius: The niche radius, as a fraction of each variable's range; see `peaks_held`.

    Returns:
        The root of the summed squared deviations from the expected number of designs on each
        peak, and on no peak, each divided by its variance. Zero is ideal.

    Raises:
        ValueError: `designs` is not a two-dimensional array of numbers.
        IndexError: `designs` has too few columns.
    """
    on_peaks, heights = _heights_on_peaks(function, designs, radius) > 0, -function(function.optima)
    size, counts = on_peaks.shape[1], on_peaks.sum(axis=1)
    expected = size * heights / heights.sum()
    variances = expected * (1 - expected / size)
    off_peak_term = (size - counts.sum()) ** 2 / variances.sum()
    return float(np.sqrt(((counts - expected) ** 2 / variances).sum() + off_peak_term))


def hypervolume(values: ArrayLike, reference: ArrayLike) -> float:
    """Return the volume of objective space that a set of points dominates.

    Args:
        values: The objective values to minimize, of shape (points, objectives).
        reference: The upper corner of the volume, of shape (objectives,).

    Returns:
        The volume, in the product of the objectives' units. It is zero if there are no points.

    Raises:
        ValueError: The shapes of the arguments do not match.
    """
    import moocore  # A late import lets a run with one objective start sooner.

    rows = np.asarray(values, dtype=np.float64)
    return float(moocore.hypervolume(rows, ref=reference)) if rows.size else 0.0


def distance_to_front(values: ArrayLike, front: ArrayLike) -> float:
    """Return the mean distance from a set of points to a reference front.

    Args:
        values: The objective values, of shape (points, objectives).
        front: The points of the reference front, of shape (front points, objectives).

    Returns:
        The mean Euclidean distance from each point to the nearest point of `front`, in the
        objectives' units. This is the generational distance.

    Raises:
        ValueError: The shapes of the arguments do not match, or a value is not finite.
    """
    return float(_nearest_distances(values, front).mean())


def widest_gap(values: ArrayLike, front: ArrayLike) -> float:
    """Return the largest distance from a point of a reference front to a set of points.

    Args:
        values: The objective values, of shape (points, objectives).
        front: The points of the reference front, of shape (front points, objectives).

    Returns:
        The largest Euclidean distance from a point of `front` to the nearest of `values`, in
        the objectives' units. It is least if the points cover the front evenly.

    Raises:
        ValueError: The shapes of the arguments do not match, or a value is not finite.
    """
    return float(_nearest_distances(front, values).max())


def _nearest_distances(origins: ArrayLike, targets: ArrayLike) -> Array:
    return np.asarray(scipy.spatial.KDTree(np.asarray(targets)).query(np.asarray(origins))[0])


def _heights_on_peaks(function: KnownFunction, designs: ArrayLike, radius: float) -> Array:
    """Return each design's height where it holds a peak, or zero, with shape (peaks, designs)."""
    space, rows = SearchSpace(function.bounds), np.asarray(designs, dtype=np.float64)
    peak_distances = distances(space.to_unit(function.optima), space.to_unit(rows))
    heights, peaks = -function(rows), -function(function.optima)[:, None]
    is_nearest = np.arange(len(peaks))[:, None] == peak_distances.argmin(axis=0)
    holds = is_nearest & (peak_distances <= radius) & (heights >= _MIN_PEAK_FRACTION * peaks)
    return np.where(holds, heights, 0)
