"""The outlines of a snapshot's parts."""

from emdesign._types import Points
from emdesign.fields.snapshot import Snapshot
from emdesign.geometry.curves import polyline
from emdesign.plots.view import device_borders, is_mirrored


def outlines(snapshot: Snapshot, of_coils: bool) -> list[Points]:
    """Return the outlines of the coils, or of all other parts, without their mirror images.

    Borders that lie on a mirror plane are left out, since the whole device has no edge there.
    """
    lines, (in_x, in_y) = [], is_mirrored(snapshot)
    for border in device_borders(snapshot):
        if any(i >= 0 and snapshot.labels[i].role == "coil" for i in border[3:]) == of_coils:
            line = polyline(*border[:3], density=2)
            near = 1e-9 * abs(line).max()
            if not (in_x and abs(line.real).max() <= near) and not (
                in_y and abs(line.imag).max() <= near
            ):
                lines.append(line)
    return lines


def outline_width(snapshot: Snapshot, is_detail: bool) -> float:
    """Return the width of outlines in points. It is small for the fine parts of a whole machine."""
    return 1.3 if snapshot.sectors < 5 or is_detail else 0.4
