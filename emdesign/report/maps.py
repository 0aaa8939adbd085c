"""Field maps for the report: a small image of the modelled part, under vector lines.

The page mirrors and rotates that part to show the whole device. This keeps a map small and quick
enough for each design of a Pareto front to have one.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emdesign._types import Points, Reals
from emdesign.fields.snapshot import Snapshot
from emdesign.geometry.curves import Box, box_of
from emdesign.plots.flux_lines import flux_lines
from emdesign.plots.outlines import outlines
from emdesign.plots.palette import FIELD_COLOURS, blend, field_scale
from emdesign.plots.view import View, mirror_images, subtriangles, visible_triangles
from emdesign.report.charts import Scale
from emdesign.report.raster import linear_triangles, rasterized, shaded
from emdesign.report.wording import quantity

# The longer side of a map in SVG units. Paths are rounded to integers, which is finer than a pixel.
SIZE = 3000
# The number of colours in a map. This heuristic trades visible banding against the size of the PNG.
_SHADES = 48
_PALETTE = blend(FIELD_COLOURS, np.linspace(0, 1, _SHADES))


class Frame:
    """The SVG coordinates, scale bar and colour bar that all maps of one view share."""

    def __init__(self, view: View, snapshot: Snapshot) -> None:
        self.view = view
        left, bottom, right, top = view.window
        self._origin, self._scale = complex(left, top), SIZE / max(right - left, top - bottom)
        self.width = max(1, round((right - left) * self._scale))
        self.height = max(1, round((top - bottom) * self._scale))
        length = list(Scale("", 0, (right - left) / 1.5).ticks())[1]
        self.bar, self.bar_fraction = quantity(length, snapshot.unit), length / (right - left)
        self.label, unit = field_scale(snapshot, view.peak)
        key = Scale("", 0, view.peak / unit)
        self.colour_ticks = [(key.fractions(value)[0], text) for value, text in key.ticks().items()]
        self.colours = [
            f"#{bytes(colour).hex()}" for colour in _PALETTE[[*range(0, _SHADES, 6), -1]]
        ]

    def to_svg(self, points: Points) -> Points:
        """Convert points from model coordinates to SVG coordinates, in which y points down."""
        return np.asarray(((points - self._origin) * self._scale).conj())

    def path(self, lines: Iterable[Points]) -> str:
        """Return polylines as SVG path data, in relative moves because those are shorter."""
        pieces = []
        for line in lines:
            steps = np.diff(self.to_svg(line).round(), prepend=0)
            steps = np.append(steps[0], steps[1:][steps[1:] != 0])
            x, y, *moves = steps.view(float).astype(int).tolist()
            pieces.append(f"M{x} {y}l")
            pieces.append(" ".join(map(str, moves or [0, 0])).replace(" -", "-"))
        return "".join(pieces)

    def window_path(self, window: Box) -> str:
        """Return the outline of a rectangle as SVG path data."""
        x, y = np.array(window)[[[0, 2, 2, 0, 0], [1, 1, 3, 3, 1]]]
        return self.path([x + 1j * y])


class Map(NamedTuple):
    """The SVG parts of one field map.

    Attributes:
        frame: The coordinates and scales of the map.
        image: The field's magnitude, as a PNG in a data URL.
        box: The x, y, width and height of the image.
        flux: The path data of the flux lines.
        copies: The transforms that repeat the image, flux lines and outlines over the whole device.
        iron: The path data of all outlines except those of coils.
        coils: The path data of the coils' outlines.
        samples: The path data of the sampled points.
        bands: The path data of the particle bands in a conduction model.
    """

    frame: Frame
    image: str
    box: Sequence[float]
    flux: str
    copies: list[str]
    iron: str
    coils: str
    samples: str
    bands: str


def field_map(snapshot: Snapshot, frame: Frame, pixels: int) -> Map:
    """Draw a snapshot's map, at a resolution of `pixels` across the frame's longer side."""
    window = frame.view.window
    elements = visible_triangles(snapshot, window)
    copies, box = _copies(snapshot, frame)
    pixel = max(window[2] - window[0], window[3] - window[1]) / pixels
    low, high = complex(*box[:2]) - (1 + 1j) * pixel, complex(*box[2:]) + (1 + 1j) * pixel
    corner = complex(low.real, high.imag)
    size = round((high - low).real / pixel) + 1, round((high - low).imag / pixel) + 1
    nodes = ((snapshot.nodes - corner) / pixel).conj()
    strength = np.hypot(*abs(snapshot.derivative)) / frame.view.peak
    image = _data_url(rasterized(nodes, strength, linear_triangles(nodes, elements, 1), size))
    placed = complex(frame.to_svg(np.array(corner)))
    extent = (side * SIZE / pixels for side in size)
    probe = snapshot.probe
    return Map(
        frame,
        image,
        [round(value, 1) for value in (placed.real, placed.imag, *extent)],
        frame.path(flux_lines(snapshot, subtriangles(elements), frame.view.levels)),
        copies,
        frame.path(outlines(snapshot, of_coils=False)),
        frame.path(outlines(snapshot, of_coils=True)),
        "" if probe is None else frame.path(probe.points[:: len(probe.points) // 200 + 1, None]),
        "" if snapshot.bands is None else frame.path(snapshot.bands),
    )


def _copies(snapshot: Snapshot, frame: Frame) -> tuple[list[str], Box]:
    """Find the mirrored and rotated copies of the modelled part that overlap the frame.

    Returns:
        The SVG transform of each copy, and the bounding box of what the copies show of the part.
    """
    left, bottom, right, top = frame.view.window
    corners = np.array([left, right]) + 1j * np.array([[bottom], [top]])
    own = box_of(snapshot.nodes)
    basis = np.array([0, 1, 1j])
    source = frame.to_svg(basis)
    copies, seen = [], []
    for zero, one, up in mirror_images(snapshot, basis):
        # Reflections and rotations are orthogonal, so projecting on the copy's axes inverts them.
        x, y = (((corners - zero) * (axis - zero).conjugate()).real for axis in (one, up))
        low = complex(max(x.min(), own[0]), max(y.min(), own[1]))
        high = complex(min(x.max(), own[2]), min(y.max(), own[3]))
        if low.real < high.real and low.imag < high.imag:
            seen += [low, high]
            a, b = (one - zero).conjugate(), -(up - zero).conjugate()
            shift = frame.to_svg(np.array(zero)) - a * source[0].real - b * source[0].imag
            parts = (part + 0.0 for z in (a, b, complex(shift)) for part in (z.real, z.imag))
            copies.append(f"matrix({' '.join(f'{round(part, 6):.8g}' for part in parts)})")
    return copies, box_of(seen) if seen else frame.view.window


def _data_url(strength: Reals) -> str:
    """Encode values from 0 to 1 as a PNG in a data URL, transparent where they are NaN."""
    shaded(strength, _PALETTE).save(buffer := io.BytesIO(), "PNG", transparency=_SHADES)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
