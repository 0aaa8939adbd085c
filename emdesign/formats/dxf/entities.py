"""The curves of a DXF file's entities, read through ezdxf."""

import io
import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from ezdxf.document import Drawing
from ezdxf.lldxf.const import DXFError
from ezdxf.lldxf.encoding import decode_mif_to_unicode
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.math import Matrix44
from ezdxf.tools.codepage import toencoding

from emdesign.errors import InputError, resolve_name
from emdesign.files import File
from emdesign.formats.dxf.repair import SUBCLASSES, repair_lines
from emdesign.formats.dxf.splines import may_be_unwrapped, spline_curves
from emdesign.formats.fitting import follow
from emdesign.geometry.curves import Arc, Curve, Line
from emdesign.geometry.noding import MAX_CURVES, LayeredCurve, diagonal

_MAX_DEPTH = 30  # This heuristic limit on nesting stops a block that contains itself.
# Another curve joins a spline's end if it ends within this fraction of the drawing's diagonal. The
# value equals the widest gap that is closed by default.
_JOIN_TOLERANCE = 1e-4
_CENTRE_LINE = re.compile(r"CENTER|CENTRE|DASHDOT|PHANTOM|MITTE|ISO(04|08|10)W", re.IGNORECASE)
_FRAME_VERTEX = 16  # This DXF flag marks a smoothed polyline's control point, off the curve.
_ESCAPE = re.compile(r"\\U\+([0-9a-fA-F]{4})")
_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
# These kinds are not read, but may be part of an outline, unlike text, dimensions and hatches.
_UNREAD_GEOMETRY = ("REGION", "3DSOLID", "BODY", "MLINE", "HELIX", "ACAD_PROXY_ENTITY")


class Entities(NamedTuple):
    """What was read from a drawing, and what was not.

    Attributes:
        curves: The curves with their layers, in the file's unit.
        skipped: The number of entities that were skipped, by kind or reason.
        lost: The keys of `skipped` that may have been part of an outline.
        unit_code: The value of $INSUNITS, or 0 if the file has none.
    """

    curves: list[LayeredCurve]
    skipped: Counter[str]
    lost: list[str]
    unit_code: int


def read_entities(file: File, layers: tuple[str, ...] | None) -> Entities:
    """Read the entities of the model space, or only those on the given layers."""
    try:
        with _silence_ezdxf():
            document, states_unit, unreadable = _load(file)
            reader = _Reader(document, layers)
            for kind in unreadable.elements():
                reader.skip(f"unreadable {kind}", is_lost=True)
            reader.add(document.modelspace(), "0", Matrix44(), 0)
            reader.close_splines()
    except InputError:
        raise
    except Exception as error:  # A damaged file makes ezdxf raise many types of error.
        cause = str(error) or "it ends too soon"
        raise InputError(f"not a DXF file, or a damaged one: {cause}") from None
    for layer in layers or ():
        resolve_name(layer, reader.seen_layers, "layer")
    # Where the header is missing, ezdxf supplies one that says metres.
    unit_code = document.units if states_unit else 0
    return Entities(reader.curves, reader.skipped, list(reader.lost), unit_code)


@contextmanager
def _silence_ezdxf() -> Iterator[None]:
    """Suppress ezdxf's log messages, which concern parts of a file that we do not read."""
    logger = logging.getLogger("ezdxf")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _load(file: File) -> tuple[Drawing, bool, Counter[str]]:
    """Return the document, whether it states a unit, and counts of its unreadable entities."""
    data = file.data
    if data.startswith(b"AutoCAD Binary DXF"):
        return Drawing.load(binary_tags_loader(data)), b"$INSUNITS" in data, Counter()
    if data.startswith(b"AC10"):
        raise InputError("this is a DWG file; save it as DXF")
    text = file.text(lenient=True)
    page = re.search(rb"\$DWGCODEPAGE\s+3\s+(\w+)", data)
    if page and "\ufffd" in data.decode(errors="replace"):
        text = data.decode(toencoding(page[1].decode()), errors="replace")
    # Some programs pad their lines with spaces.
    lines = [line.rstrip() for line in io.StringIO(text.strip(), newline=None)]
    states_unit = "$INSUNITS" in text
    if all(lines.count(kind) <= lines.count(marker) for kind, marker in SUBCLASSES.items()):
        with suppress(Exception):  # If the repair below fails, it raises the same error.
            return _document(lines), states_unit, Counter()
    if not lines or not lines[0].strip().isdecimal():
        raise InputError("not a DXF file, or a damaged one: line 1 is no group code")
    lines, unreadable = repair_lines(lines)
    return _document(lines), states_unit, unreadable


def _document(lines: list[str]) -> Drawing:
    return Drawing.read(io.StringIO("\n".join(lines) + "\n"))


class _Reader:
    """A collector of the curves of entities, which expands blocks and counts what it skips."""

    def __init__(self, document: Drawing, layers: tuple[str, ...] | None) -> None:
        self.curves: list[LayeredCurve] = []
        self.skipped: Counter[str] = Counter()
        self.lost: dict[str, None] = {}
        self._unwrapped: list[tuple[Any, Matrix44, list[LayeredCurve]]] = []
        self.seen_layers: dict[str, None] = {}
        self._layer_table = {
            _decode_name(layer.dxf.name).casefold(): layer for layer in document.layers
        }
        self._spellings: dict[str, str] = {}
        self._wanted_layers = layers and {layer.strip().casefold() for layer in layers}
        self._count = 0

    def add(self, entities: Iterable[Any], inherited: str, matrix: Matrix44, depth: int) -> None:
        """Add the curves of some entities.

        Args:
            entities: The entities of the model space or of a block.
            inherited: The layer of the enclosing block reference, which replaces layer 0.
            matrix: The transformation from the entities' coordinates to the drawing's.
            depth: The number of enclosing blocks.
        """
        for entity in entities:
            self._count += 1
            if max(self._count / 4, len(self.curves)) > MAX_CURVES:
                raise InputError(f"it holds more than the limit of {MAX_CURVES:,} curves")
            if not entity.dxf.is_supported("layer"):
                self.skip(entity.dxftype())
                continue
            layer = _decode_name(entity.dxf.layer)
            layer = (
                inherited if layer == "0" else self._spellings.setdefault(layer.casefold(), layer)
            )
            self.seen_layers[layer] = None
            count = len(self.curves)
            try:
                if entity.dxftype() == "INSERT":
                    self._insert(entity, layer, matrix, depth)
                elif reason := self._skip_reason(entity, layer):
                    self.skip(reason)
                else:
                    self._draw(entity, layer, matrix)
            except InputError:
                raise
            except (ValueError, ArithmeticError, LookupError, TypeError, DXFError):
                del self.curves[count:]
                self.skip(f"unreadable {entity.dxftype()} on layer {layer!r}", is_lost=True)

    def skip(self, what: str, *, is_lost: bool = False) -> None:
        """Count a skipped entity. `is_lost` says that it may have been part of an outline."""
        self.skipped[what] += 1
        if is_lost or what in _UNREAD_GEOMETRY:
            self.lost[what] = None

    def close_splines(self) -> None:
        """Make periodic each spline that is marked as closed, unless other curves join its ends."""
        if not self._unwrapped:
            return
        ends = np.array([(curve.start, curve.end) for curve, _ in self.curves])
        tolerance = _JOIN_TOLERANCE * diagonal([curve for curve, _ in self.curves])
        replaced: set[int] = set()
        for entity, matrix, own in self._unwrapped:
            endpoints = own[0].curve.start, own[-1].curve.end
            if any((abs(ends - point) < tolerance).sum() < 2 for point in endpoints):
                with suppress(ValueError):  # The spline then stays open, which is reported.
                    curves = spline_curves(entity, matrix, wrap=True)
                    self.curves += [own[0]._replace(curve=curve) for curve in curves]
                    replaced.update(map(id, own))
        self.curves = [item for item in self.curves if id(item) not in replaced]

    def _insert(self, insert: Any, layer: str, matrix: Matrix44, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise InputError(f"block {insert.dxf.name!r} holds itself, or lies too deep in others")
        if (block := insert.block()) is None or block.block.is_xref:
            self.skip(
                f"block {_decode_name(insert.dxf.name)!r}, which is not in the file", is_lost=True
            )
        elif insert.mcount > 4 * MAX_CURVES:
            raise InputError(f"it holds more than the limit of {MAX_CURVES:,} curves")
        elif insert.mcount > 1:
            self.add(insert.multi_insert(), layer, matrix, depth + 1)
        else:
            # Each entity is interpreted in its block's own coordinates, and then transformed.
            parts = (entity for entity in block if entity.dxftype() != "ATTDEF")
            self.add(parts, layer, insert.matrix44() @ matrix, depth + 1)

    def _skip_reason(self, entity: Any, layer: str) -> str:
        """Return why an entity is not read, or an empty text if it is read."""
        if self._wanted_layers:
            return "" if layer.casefold() in self._wanted_layers else f"on layer {layer!r}"
        layer_entry, linetype = self._layer_table.get(layer.casefold()), entity.dxf.linetype
        if layer_entry is not None and (layer_entry.is_off() or layer_entry.is_frozen()):
            return f"on the hidden layer {layer!r}"
        if layer_entry is not None and linetype.upper() == "BYLAYER":
            linetype = layer_entry.dxf.linetype
        if _CENTRE_LINE.search(linetype):
            return f"centre line on layer {layer!r}"
        return "invisible" if entity.dxf.invisible else ""

    def _draw(self, entity: Any, layer: str, matrix: Matrix44) -> None:
        kind = entity.dxftype()
        if kind == "POLYLINE":
            entity.vertices[:] = [v for v in entity.vertices if not v.dxf.flags & _FRAME_VERTEX]
        if kind in ("LWPOLYLINE", "POLYLINE"):
            for part in entity.virtual_entities():
                self._draw(part, layer, matrix)
        elif kind not in _CURVES:
            self.skip(kind)
        elif kind not in ("LINE", "SPLINE") and _is_tilted(entity, matrix):
            self.skip(f"{kind} out of the xy plane", is_lost=True)
        else:
            curves = [curve for curve in _curves(entity, matrix) if curve.start != curve.end]
            if not all(abs(curve.start) + abs(curve.end) < 1e15 for curve in curves):
                raise ValueError("it has no finite place")
            layered = [LayeredCurve(curve, frozenset([layer])) for curve in curves]
            self.curves += layered
            if kind == "SPLINE" and may_be_unwrapped(entity, matrix, curves):
                self._unwrapped.append((entity, matrix, layered))


def _is_tilted(entity: Any, matrix: Matrix44) -> bool:
    """Return whether the plane of an arc or an ellipse is not parallel to the xy plane."""
    frame = entity.ocs()
    normal = matrix.transform_direction(frame.ux).cross(matrix.transform_direction(frame.uy))
    return bool(normal.vec2.magnitude > 1e-6 * normal.magnitude)


def _curves(entity: Any, matrix: Matrix44) -> list[Curve]:
    """Return an entity's curves after a transformation. None turns by more than half a circle."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return [Line(_point(matrix.transform(dxf.start)), _point(matrix.transform(dxf.end)))]
    if kind == "SPLINE":
        return spline_curves(entity, matrix)
    if kind == "ELLIPSE":
        center, axes = dxf.center, (dxf.major_axis, entity.minor_axis)
        first = dxf.start_param
        sweep = _sweep(first, dxf.end_param, math.tau) or math.tau
    else:
        # Arcs have a frame of their own, which is seen from behind if CAD has mirrored them.
        frame, radius = entity.ocs(), abs(dxf.radius)
        center, axes = frame.to_wcs(dxf.center), (frame.ux * radius, frame.uy * radius)
        start, end = (dxf.start_angle, dxf.end_angle) if kind == "ARC" else (0, 360)
        first, sweep = math.radians(start), math.radians(_sweep(start, end, 360))
    center = _point(matrix.transform(center))
    u, v = (_point(matrix.transform_direction(axis)) for axis in axes)
    sense = 1 if (u.conjugate() * v).imag > 0 else -1
    if kind == "ELLIPSE" or abs(v - sense * 1j * u) > 1e-9 * abs(u):
        knots = np.linspace(first, first + sweep, 5).tolist()
        return follow(lambda t: center + u * np.cos(t) + v * np.sin(t), knots)
    count = math.ceil(sweep / math.pi - 1e-9)
    turns = np.exp(1j * np.linspace(0, sweep, count + 1) + 1j * first).round(15)
    ends = (center + (u * turns.real + v * turns.imag)).tolist()
    return [Arc(ends[i], ends[i + 1], center, sense * sweep / count) for i in range(count)]


def _sweep(first: float, last: float, turn: float) -> float:
    """Return the anticlockwise angle from `first` to `last`, where a full turn measures `turn`.

    Ends that are a full turn apart to within rounding give a full turn, not zero.
    """
    return turn if abs(abs(last - first) / turn - 1) < 1e-6 else (last - first) % turn


def _decode_name(text: str) -> str:
    """Decode a name's escapes, including lower-case ones that some versions of ezdxf miss."""
    if "\\" in text:
        text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), decode_mif_to_unicode(text))
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text.strip()


def _point(vector: Any) -> complex:
    return complex(vector.x, vector.y)
