"""The colours and unit prefixes that all pictures share. This module needs no matplotlib."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emdesign.fields.snapshot import Snapshot

INK = "#1b1b24"
FAINT = "#8a8f99"
ACCENT = "#c2303f"
COPPER = "#b8642a"
GRID = "#e4e6ea"

# White, followed by the lighter four fifths of Cynthia Brewer's scale YlGnBu.
FIELD_COLOURS = (
    "#ffffff", "#f8fcca", "#f0f9b8", "#e3f4b2", "#d1edb3", "#bbe4b5", "#9cd8b8", "#7cccbb",
    "#61c2bf", "#46b8c3", "#34a9c3", "#2498c1", "#1e85ba", "#206eb0", "#2259a6", "#24479d",
)  # fmt: skip
# The middle of the scale viridis, by Smith, van der Walt and Firing.
CURVE_COLOURS = (
    "#482475", "#414487", "#355f8d", "#2a788e", "#21918c", "#22a884", "#44bf70", "#7ad151",
)  # fmt: skip


def blend(colours: Sequence[str], fractions: ArrayLike) -> NDArray[np.uint8]:
    """Return the RGB values (n, 3) at fractions from 0 to 1 along evenly spaced colours."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]).T
    stops, along = np.linspace(0, 1, len(colours)), np.asarray(fractions, dtype=float)
    return np.array([np.interp(along, stops, c) for c in channels]).T.round().astype(np.uint8)


def field_scale(snapshot: Snapshot, peak: float) -> tuple[str, float]:
    """Return an axis label with a unit prefix that suits `peak`, and that unit's size in SI."""
    # The unit is 1000 ** -thousands. Tesla takes no prefix larger than one.
    lowest = 0 if snapshot.physics.derivative_unit == "T" else -2
    thousands = min(3, max(lowest, math.ceil(-math.log10(peak / 0.2) / 3))) if peak > 0 else 0
    unit = ("", "m", "µ", "n", "M", "k")[thousands] + snapshot.physics.derivative_unit
    kind = "peak " if np.iscomplexobj(snapshot.derivative) else ""
    return f"{kind}|{snapshot.physics.symbols[1]}| ({unit})", 1e-3**thousands
