"""Field maps for the page: a small image of the part that was solved, under lines that stay sharp.

The page repeats that part to the whole device. A map takes a tenth of the time and space of a
matplotlib figure, so a front can have one for each design.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from emdesign.fields.snapshot import Snapshot
from emdesign.model.curves import Box, Indices, Points, Reals, box_of, cross
from emdesign.plots.field_map import COLOURS, QUARTERS, outlines
from emdesign.plots.style import field_scale
from emdesign.plots.view import View, flux_function, mirror_images, visible_triangles
from emdesign.report.charts import Scale
from emdesign.report.wording import quantity

SIZE = 3000  # of a map's longer side, in the whole numbers that its paths are written in
_SHADES = 48
_PALETTE = COLOURS(np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
_RIM = [0, 3, 1, 4, 2, 5]


class Frame:
    """What the maps of one view share: their coordinates, a bar for length and a key to colours."""

    def __init__(self, view: View, snapshot: Snapshot) -> None:
        self.view = view
        left, bottom, right, top = view.window
        self._origin, self._scale = complex(left, top), SIZE / max(right - left, top - bottom)
        self.width = max(1, round((right - left) * self._scale))
        self.height = max(1, round((top - bottom) * self._scale))
        length = list(Scale("", 0, (right - left) / 1.5).ticks())[1]
        self.bar, self.bar_share = quantity(length, snapshot.unit), length / (right - left)
        self.label, unit = field_scale(snapshot, view.peak)
        key = Scale("", 0, view.peak / unit)
        self.key = [(key.shares(value)[0], text) for value, text in key.ticks().items()]
        self.colours = [
            f"#{bytes(colour).hex()}" for colour in _PALETTE[[*range(0, _SHADES, 6), -1]]
        ]

    def placed(self, points: Points) -> Points:
        return np.asarray(((points - self._origin) * self._scale).conj())

    def path(self, lines: Iterable[Points]) -> str:
        """As SVG. Steps are shorter to write than places."""
        pieces = []
        for line in lines:
            steps = np.diff(self.placed(line).round(), prepend=0)
            steps = np.append(steps[0], steps[1:][steps[1:] != 0])
            pieces.append("M{} {}l".format(*(xy := steps.view(float).astype(int).tolist())[:2]))
            pieces.append(" ".join(map(str, xy[2:] or [0, 0])).replace(" -", "-"))
        return "".join(pieces)

    def window_path(self, window: Box) -> str:
        x, y = np.array(window)[[[0, 2, 2, 0, 0], [1, 1, 3, 3, 1]]]
        return self.path([x + 1j * y])


class Map(NamedTuple):
    """
    Attributes:
        image: A PNG as a data URL, which fills the `box` (x, y, width, height).
        flux, iron, coils, samples, bands: Paths.
        copies: The SVG transforms that repeat the image, the flux lines and the outlines.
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
    """`pixels` is how many the image would have across the longer side of the frame."""
    window = frame.view.window
    triangles = visible_triangles(snapshot, window)
    copies, box = _copies(snapshot, frame, triangles)
    pixel = max(window[2] - window[0], window[3] - window[1]) / pixels
    low, high = complex(*box[:2]) - (1 + 1j) * pixel, complex(*box[2:]) + (1 + 1j) * pixel
    corner = complex(low.real, high.imag)
    size = round((high - low).real / pixel) + 1, round((high - low).imag / pixel) + 1
    nodes = ((snapshot.nodes - corner) / pixel).conj()
    strength = np.hypot(*abs(snapshot.B)) / frame.view.peak
    image = _image(nodes[triangles], strength[triangles], size)
    placed = complex(frame.placed(np.array(corner)))
    extent = (side * SIZE / pixels for side in size)
    probe, images = snapshot.probe, len(mirror_images(snapshot, snapshot.nodes[:1]))
    return Map(
        frame,
        image,
        [round(value, 1) for value in (placed.real, placed.imag, *extent)],
        frame.path(flux_lines(snapshot, triangles, frame.view.levels)),
        copies,
        frame.path(outlines(snapshot, of_coils=False)[::images]),
        frame.path(outlines(snapshot, of_coils=True)[::images]),
        "" if probe is None else frame.path(probe.points[:: len(probe.points) // 200 + 1, None]),
        "" if snapshot.bands is None else frame.path(snapshot.bands),
    )


def _copies(snapshot: Snapshot, frame: Frame, triangles: Indices) -> tuple[list[str], Box]:
    """The images of the solved part that reach into the frame, and what they show of that part."""
    left, bottom, right, top = frame.view.window
    corners = np.array([left, right]) + 1j * np.array([[bottom], [top]])
    own = box_of(snapshot.nodes[triangles].ravel()) if len(triangles) else frame.view.window
    basis = np.array([0, 1, 1j])
    source = frame.placed(basis)
    copies, seen = [], []
    for zero, one, up in mirror_images(snapshot, basis):
        # Mirrors and turns keep lengths, so projecting on the turned axes undoes them.
        x, y = (((corners - zero) * (axis - zero).conjugate()).real for axis in (one, up))
        low = complex(max(x.min(), own[0]), max(y.min(), own[1]))
        high = complex(min(x.max(), own[2]), min(y.max(), own[3]))
        if low.real < high.real and low.imag < high.imag:
            seen += [low, high]
            a, b = (one - zero).conjugate(), -(up - zero).conjugate()
            shift = frame.placed(np.array(zero)) - a * source[0].real - b * source[0].imag
            parts = (part + 0.0 for z in (a, b, complex(shift)) for part in (z.real, z.imag))
            copies.append(f"matrix({' '.join(f'{round(part, 6):.8g}' for part in parts)})")
    return copies, box_of(seen) if seen else own


def _image(nodes: Points, values: Reals, size: tuple[int, int]) -> str:
    """Of quadratic triangles, with a row of nodes (in pixels) and of values (0 to 1) for each."""
    owners = Image.new("I", size, -1)
    draw = ImageDraw.Draw(owners).polygon
    for index, rim in enumerate(np.ascontiguousarray(nodes[:, _RIM]).view(float).tolist()):
        draw(rim, index)
    owner = np.asarray(owners).ravel()
    inside = np.flatnonzero(owner >= 0)
    element = owner[inside]
    a, b, c = nodes[:, :3].T
    rows, columns = np.divmod(inside, size[0])
    offset = columns + 1j * rows + (0.5 + 0.5j - a)[element]
    area = cross(b - a, c - a)
    xi = (offset * ((c - a).conj() / -area)[element]).imag.clip(0, 1)
    eta = (offset * ((b - a).conj() / area)[element]).imag.clip(0, 1 - xi)
    rest = 1 - xi - eta
    v = values.T.astype(np.float32)[:, element]
    value = rest * (v[0] * (2 * rest - 1) + 4 * xi * v[3])
    value += xi * (v[1] * (2 * xi - 1) + 4 * eta * v[4])
    value += eta * (v[2] * (2 * eta - 1) + 4 * rest * v[5])

    shades = np.full(len(owner), _SHADES, dtype=np.uint8)
    shades[inside] = (value * _SHADES).clip(0, _SHADES - 1)
    picture = Image.frombytes("P", size, shades.tobytes())
    picture.putpalette([*_PALETTE.ravel().tolist(), 255, 255, 255])
    picture.save(buffer := io.BytesIO(), "PNG", transparency=_SHADES)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def flux_lines(snapshot: Snapshot, triangles: Indices, levels: Reals) -> list[Points]:
    """Contours by marching triangles, each joined up across the sides that triangles share."""
    flux, nodes, numbers = flux_function(snapshot), snapshot.nodes, snapshot.mesh_nodes
    starts = triangles[:, QUARTERS].reshape(-1, 3)
    bands = levels.searchsorted(flux)[starts]
    starts = starts[(bands[:, 0] != bands[:, 1]) | (bands[:, 0] != bands[:, 2])]
    a, b, c = nodes[starts].T
    starts = np.where((cross(b - a, c - a) > 0)[:, None], starts, starts[:, ::-1])
    ends = np.roll(starts, -1, axis=1)
    lines = []
    for height in levels:
        before, after = flux[starts] > height, flux[ends] > height
        # A contour enters a triangle through a side that rises, and leaves by one that falls.
        enter, leave = after & ~before, before & ~after
        low = np.concatenate([starts[enter], ends[leave]])
        high = np.concatenate([ends[enter], starts[leave]])
        share = (height - flux[low]) / (flux[high] - flux[low])
        points = nodes[low] + share * (nodes[high] - nodes[low])
        sides = (numbers[low] * len(nodes) + numbers[high]).tolist()
        lines += [points[chain] for chain in _chains(sides)]
    return lines


def _chains(sides: list[int]) -> list[list[int]]:
    """Piece k runs from side k to side k + n. Gives the places in `sides` along each line."""
    count = len(sides) // 2
    waiting, arrivals = dict(zip(sides[:count], range(count), strict=True)), set(sides[count:])
    chains = []
    for side in sorted(waiting, key=arrivals.__contains__):  # open lines first, from their ends
        chain = []
        while side in waiting:
            chain.append(waiting.pop(side))
            side = sides[chain[-1] + count]
        if chain:
            chains.append([*chain, chain[-1] + count])
    return chains
