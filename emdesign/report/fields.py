"""The field maps of a run's designs, all on the same scales so that they can be compared."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from emdesign.fields.snapshot import Snapshot
from emdesign.geometry.curves import enclosing
from emdesign.plots.view import View, detail_window
from emdesign.report.charts import Chart
from emdesign.report.maps import Frame, Map, field_map
from emdesign.report.profile import profile_chart
from emdesign.runs.results import Run

# These heuristic limits trade detail against the size of the page. At most this many designs get
# field maps, and the maps have the higher resolution only if there are few.
_MAX_MAPPED_DESIGNS = 60
_MAX_SHARP_MAPS = 6  # so many designs get sharper maps
_SHARP_PIXELS, _COARSE_PIXELS = 720, 480

Key = tuple[int, bool]
"""An evaluation's number, and whether the field is that of the design's twin."""


class Fields(NamedTuple):
    """The field maps and profiles of a report.

    Attributes:
        frames: The frame of the whole device, and that of a close-up if there is one.
        maps: A map in each frame for each design.
        profiles: A chart of the field at the sampled points for each design, by evaluation number.
    """

    frames: list[Frame]
    maps: dict[Key, list[Map]]
    profiles: dict[int, Chart]


def fields_of(run: Run, numbers: Sequence[int]) -> Fields:
    """Draw the stored fields of these evaluations. The first must be the starting design."""
    numbers = list(dict.fromkeys(numbers))
    if len(numbers) > _MAX_MAPPED_DESIGNS:
        places = np.linspace(1, len(numbers) - 1, _MAX_MAPPED_DESIGNS - 1).round().astype(int)
        numbers = [numbers[0], *(numbers[place] for place in places)]
    twin_flags = (False, True) if run._definition.twin else (False,)
    keys = [(number, is_twin) for number in numbers for is_twin in twin_flags]
    snapshots = {key: s for key in keys if (s := stored_field(run, *key)) is not None}
    if not snapshots:
        return Fields([], {}, {})
    first, *_ = snapshots.values()
    # A twin with another physics or length unit cannot share the scales, so it is left out.
    snapshots = {key: s for key, s in snapshots.items() if _kind(s) == _kind(first)}
    every = list(snapshots.values())
    frames = [Frame(view, first) for view in views_of(every)]
    pixels = _SHARP_PIXELS if len(every) <= _MAX_SHARP_MAPS else _COARSE_PIXELS
    maps = {key: [field_map(s, frame, pixels) for frame in frames] for key, s in snapshots.items()}
    profiles = {
        number: profile_chart(snapshot, first)
        for (number, twin), snapshot in snapshots.items()
        if not twin and snapshot.probe is not None
    }
    return Fields(frames, maps, profiles)


@lru_cache(maxsize=4)
def stored_field(run: Run, number: int, is_twin: bool) -> Snapshot | None:
    """Return a stored field. The figures and the report share the latest few."""
    return run._snapshot(number, is_twin)


def _kind(snapshot: Snapshot) -> tuple[object, ...]:
    return snapshot.physics.name, snapshot.unit


def views_of(snapshots: Sequence[Snapshot]) -> list[View]:
    """Return a view of the whole device, and a close-up if every design changes only locally."""
    views = [View.of(snapshots)]
    others = snapshots[1:] or snapshots
    windows = list(takewhile(bool, (detail_window(snapshots[0], other) for other in others)))
    if len(windows) == len(others):
        views.append(View.of(snapshots, enclosing([w for w in windows if w]), lines=24))
    return views
