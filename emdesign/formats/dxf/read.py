"""A DXF drawing as the regions that its curves enclose."""

import cmath
import logging
import math
from collections import defaultdict, deque
from collections.abc import Container, Iterable
from functools import lru_cache
from numbers import Real

from emdesign import files
from emdesign.errors import InputError, RejectedDesign
from emdesign.formats.dxf.entities import read_entities
from emdesign.formats.lengths import DXF_UNIT_CODES, known_unit, scaled
from emdesign.geometry.curves import Curve, format_point
from emdesign.geometry.loops import NO_FACE, find_sides
from emdesign.geometry.noding import LayeredCurve, diagonal, node_curves, prune
from emdesign.geometry.section import Patch, Section
from emdesign.model.parts import METRES

MAX_BYTES = 50_000_000  # This limit is a judgement, and bounds the memory that a file can take.
# The default tolerances, as fractions of the drawing's diagonal. Both are heuristic. The wide one
# could merge the sides of a thin layer, so it is used only if it closes more outlines.
_NARROW_TOLERANCE, _WIDE_TOLERANCE = 1e-5, 1e-4
# A larger drawing gets a warning. The value is a judgement: few machines are so large, and
# millimetres that are stated as metres nearly always give more.
_MAX_PLAUSIBLE_METRES = 20.0
# Faces whose areas have at least this ratio are numbered by position. The value is heuristic, and
# allows for rounding in repeated slots.
_EQUAL_AREA_RATIO = 0.999

_UNIT_NAMES = {code: name for name, code in DXF_UNIT_CODES.items()}
# The lengths in metres of the other $INSUNITS codes that are read.
_OTHER_UNITS = {2: 0.3048, 7: 1e3, 8: 2.54e-8, 10: 0.9144, 12: 1e-9, 14: 0.1}

_log = logging.getLogger("emdesign")


def read_dxf(
    file: files.FileName,
    unit: str | None = None,
    *,
    to: str | None = None,
    layers: Iterable[str] | None = None,
    tolerance: float | None = None,
) -> Section:
    """Read a DXF drawing as the regions that its curves enclose.

    `emdesign drawing FILE` lists and numbers the regions. The result is cached until the file
    changes. Open outlines and unreadable entities are logged as warnings.

    Args:
        file: The path of the drawing. A relative path is sought beside the study, beside the
            calling Python file, and then in the working directory.
        unit: The length unit of the drawing, if the file does not state it or states it wrongly.
        to: The length unit of the returned shapes. The default is the drawing's unit.
        layers: The layers to read. By default everything visible is read, except centre lines.
        tolerance: The widest gap that is closed, in the unit of the returned shapes. By default,
            gaps of up to 1e-4 of the drawing's diagonal are closed.

    Returns:
        The regions, which can be selected by number, by layer or by a point inside.

    Raises:
        InputError: The file is missing, too large or damaged; its unit is neither stated nor
            given; a unit or a layer is unknown; the tolerance is not above zero; or no curves
            enclose a region.
    """
    if not (tolerance is None or (isinstance(tolerance, Real) and 0 < tolerance < 1e15)):
        raise InputError(f"the tolerance must be a length above zero, not {tolerance!r}")
    chosen = (layers,) if isinstance(layers, str) else tuple(map(str, layers or ())) or None
    options = known_unit(unit), known_unit(to), chosen, tolerance
    return _read_section(files.read(file, MAX_BYTES), *options)


@lru_cache(maxsize=16)
def _read_section(
    file: files.File,
    unit: str | None,
    to: str | None,
    layers: tuple[str, ...] | None,
    tolerance: float | None,
) -> Section:
    name = file.path.name
    try:
        curves, skipped, lost, code = read_entities(file, layers)
        is_unit_given = unit is not None
        unit, factor = _scale(name, code, unit, to)
        curves = [
            LayeredCurve(scaled(curve, factor), curve_layers) for curve, curve_layers in curves
        ]
        curves = _close_gaps(curves, tolerance)
        closed, open_ends = prune(curves)
        if not closed:
            left_out = "".join(f"; skipped: {kind} ({n})" for kind, n in skipped.items())
            raise InputError(
                f"no curves enclose a region{_describe_open_ends(open_ends)}{left_out}"
            )
    except (InputError, RejectedDesign) as error:
        raise InputError(f"{name}: {error}") from None
    if open_ends:
        _log.warning("%s: not all outlines are closed%s", name, _describe_open_ends(open_ends))
    if lost:
        _log.warning(
            "%s: regions may be missing or merged, as these were not read: %s; "
            "explode or redraw them as lines, arcs and splines in the xy plane",
            name,
            ", ".join(f"{kind} ({skipped[kind]})" for kind in lost),
        )
    metres = diagonal([item.curve for item in closed]) * METRES[unit]
    if metres > _MAX_PLAUSIBLE_METRES and not is_unit_given:
        _log.warning(
            "%s is %.0f m across in the unit that it states; if that is only the CAD "
            'program\'s default, give the true one, as in unit="mm" (--unit mm)',
            name,
            metres,
        )
    faces = _Faces(closed)
    lines: dict[str, list[Curve]] = defaultdict(list)
    for curve, curve_layers in curves:
        for layer in sorted(curve_layers):
            lines[layer].append(curve)
    enclosed_by = {layer: faces.enclosed_by(layer) for layer in lines}
    return Section(
        unit,
        name,
        {number: faces.patches[face] for number, face in enumerate(faces.order, start=1)},
        {
            key: enclosed if isinstance(enclosed, str) else faces.patch(enclosed)
            for key, enclosed in enclosed_by.items()
        },
        faces.patch(faces.patches),
        lambda number: tuple(
            key
            for key, enclosed in enclosed_by.items()
            if isinstance(enclosed, set) and faces.order[number - 1] in enclosed
        ),
        dict(lines),
        dict(skipped),
        tuple((end.real, end.imag) for end in open_ends),
    )


def _scale(name: str, code: int, unit: str | None, to: str | None) -> tuple[str, float]:
    """Return the unit of the shapes, and the factor that converts the file's lengths to it."""
    stated = _UNIT_NAMES.get(code)
    if unit and stated and unit != stated:
        _log.warning("%s says that it is in %s, and is read as %s", name, stated, unit)
    if own := unit or stated:
        return to or own, METRES[own] / METRES[to or own]
    if code in _OTHER_UNITS:
        return to or "mm", _OTHER_UNITS[code] / METRES[to or "mm"]
    raise InputError('the drawing does not state its unit; give it, as in unit="mm" (--unit mm)')


def _close_gaps(curves: list[LayeredCurve], tolerance: float | None) -> list[LayeredCurve]:
    """Cut the curves where they meet, and close the gaps within the given or default tolerance."""
    if not curves:
        return []
    size = diagonal([item.curve for item in curves])
    narrow = node_curves(curves, tolerance or _NARROW_TOLERANCE * size)
    if tolerance or not (open_ends := prune(narrow)[1]):
        return narrow
    wide = node_curves(curves, _WIDE_TOLERANCE * size)
    return wide if len(prune(wide)[1]) < len(open_ends) else narrow


def _describe_open_ends(ends: list[complex]) -> str:
    if not ends:
        return ""
    more = f" and {len(ends) - 6} more" if len(ends) > 6 else ""
    places = ", ".join(map(format_point, ends[:6]))
    return f"; curves end open at {places}{more}; a larger tolerance closes wider gaps"


class _Faces:
    """The faces that a set of curves encloses, given that the curves meet only at their ends.

    Attributes:
        patches: The shape of each bounded face.
        order: The faces in the order in which they are numbered for the user.
    """

    def __init__(self, curves: list[LayeredCurve]) -> None:
        self._curves = curves
        self._sides = find_sides([item.curve for item in curves])
        self._neighbours: dict[int, list[tuple[int, frozenset[str]]]] = defaultdict(list)
        borders: dict[int, list[Curve]] = defaultdict(list)
        for (curve, layers), (left, right) in zip(curves, self._sides, strict=True):
            if left != right:
                for face, other, oriented in ((left, right, curve), (right, left, curve.reverse())):
                    borders[face].append(oriented)
                    self._neighbours[face].append((other, layers))
        self.patches = {
            face: Patch(oriented) for face, oriented in borders.items() if face != NO_FACE
        }
        self.order = self._in_order()

    def patch(self, faces: Container[int]) -> Patch:
        """Return the union of these faces."""
        return Patch(
            [
                item.curve if left in faces else item.curve.reverse()
                for item, (left, right) in zip(self._curves, self._sides, strict=True)
                if (left in faces) != (right in faces)
            ]
        )

    def enclosed_by(self, layer: str) -> set[int] | str:
        """Return the faces that a layer encloses, or a message that says why it encloses none.

        A face is enclosed if an odd number of the layer's curves separates it from the outside.
        """
        depths: dict[int, int] = {}
        queue = deque([(NO_FACE, 0)])
        while queue:
            face, depth = queue.popleft()
            if face not in depths:
                depths[face] = depth
                for other, layers in self._neighbours[face]:
                    if layer in layers:
                        queue.append((other, depth + 1))
                    else:
                        queue.appendleft((other, depth))
        remedy = "pick its regions by a point inside or by number"
        for (curve, layers), (left, right) in zip(self._curves, self._sides, strict=True):
            if layer in layers and left != right and depths[left] == depths[right] == 0:
                where = format_point(curve.start)
                return f"layer {layer!r} is not closed by itself at {where}; {remedy}"
        odd = {face for face, depth in depths.items() if depth % 2}
        return odd or f"the curves of layer {layer!r} are open, and enclose nothing"

    def _in_order(self) -> list[int]:
        """Return the faces from the largest down, with equal ones anticlockwise from the x axis."""
        sizes: list[list[int]] = []
        for face in sorted(self.patches, key=lambda face: -self.patches[face].area):
            if (
                not sizes
                or self.patches[face].area < _EQUAL_AREA_RATIO * self.patches[sizes[-1][0]].area
            ):
                sizes.append([])
            sizes[-1].append(face)
        return [face for group in sizes for face in sorted(group, key=self._polar_position)]

    def _polar_position(self, face: int) -> tuple[float, float]:
        border = self.patches[face].border
        middle = sum(curve.start for curve in border) / len(border)
        return round((cmath.phase(middle) + 1e-3) % math.tau, 4), abs(middle)
