"""Warnings that follow from a magnetic model alone, whatever field it turns out to have."""

import cmath
import math
from collections.abc import Iterator

from scipy.constants import speed_of_light

from emdesign.fields.field import Field
from emdesign.fields.magnetic.warnings.wording import listed
from emdesign.geometry.curves import format_point
from emdesign.model.layout import OUTSIDE, PERIODIC, Layout
from emdesign.model.parts import Region

# This is the usual limit of the quasi-static approximation, as a fraction of the wavelength.
_LONGEST_DEVICE = 0.1


def model_warnings(field: Field) -> Iterator[str]:
    """Yield a sentence for each way in which the model asks for something that is not solved."""
    layout = field._layout
    drawn = [region for region in layout.regions if not region.is_filler]
    if names := [region.name for region in drawn if region.material.permeability < 0.5]:
        yield (
            f"flux is repelled by {listed(names)}; permeability is relative to μ0, "
            "so give 1 for a material that is not magnetic"
        )
    if layout.frequency:
        yield from _alternating_magnets(layout)
        wavelengths = layout.extent * layout.metres * layout.frequency / speed_of_light
        if wavelengths > _LONGEST_DEVICE:
            yield (
                f"the device is {wavelengths:.2g} wavelengths across, and displacement current is "
                "not modelled; check the model's unit and frequency, or use a full-wave solver"
            )
    if layout.source is None:
        yield from _mirrored_magnets(layout)
        yield from _periodic_sides(layout)


def _alternating_magnets(layout: Layout) -> Iterator[str]:
    of_file = layout.source.magnet_materials if layout.source else ()
    magnets = [r.name for r in layout.regions if r.material.remanence or r.material.name in of_file]
    if not magnets:
        return
    left_out = f"with a frequency, the steady field of {listed(magnets, 'magnet')} is left out"
    if any(r.material.curve and r.material.is_permeable for r in layout.regions):
        yield (
            f"{left_out}, and so is the bias that it gives the iron; for small signals use "
            "inductances() of the static model, or give the iron its incremental permeability"
        )
    else:
        yield (
            f"{left_out}, and so is its force; solve the static model for those, and here give "
            "the region a material without remanence"
        )


def _mirrored_magnets(layout: Layout) -> Iterator[str]:
    if names := [region.name for region in layout.regions if _breaks_symmetry(layout, region)]:
        yield (
            f"a mirror plane cuts {listed(names, 'magnet')}, but mirrors the magnetization into "
            'another direction; a "natural" plane needs a magnetization across it, and a "fixed" '
            "plane one along it"
        )


def _breaks_symmetry(layout: Layout, region: Region) -> bool:
    if not region.material.remanence or isinstance(region.direction, str | None):
        return False
    if callable(region.direction):
        return False
    direction = cmath.rect(1, math.radians(region.direction))
    parts = {"natural": (direction.imag, direction.real), "fixed": (direction.real, direction.imag)}
    return any(
        mirror and start < -1e-3 * layout.extent and abs(parts[mirror][axis]) > 1e-3
        for axis, (mirror, start) in enumerate(
            zip(layout.mirrors, region.shape._box()[:2], strict=True)
        )
    )


def _periodic_sides(layout: Layout) -> Iterator[str]:
    firsts = [i for i, boundary in enumerate(layout.boundaries) if boundary.condition in PERIODIC]
    for index in firsts[::2]:
        first, second = layout.boundaries[index : index + 2]
        where = format_point(first.curves[0].start)
        if _has_domain_on_left(layout, index) == _has_domain_on_left(layout, index + 1):
            yield (
                f"the periodic side from {where} and its partner run in opposite senses, which "
                "ties the inner end of one to the outer end of the other; reverse one of the paths"
            )
            continue
        chords = [side.curves[-1].end - side.curves[0].start for side in (first, second)]
        angle = abs(cmath.phase(chords[1] * chords[0].conjugate()))
        if angle < 1e-3:  # the sides are related by a shift
            continue
        count = math.tau / angle / (2 if first.condition == "antiperiodic" else 1)
        if abs(count - round(count)) > 0.01 * count:
            need = "an even" if first.condition == "antiperiodic" else "a whole"
            yield (
                f"the {first.condition} sides from {where} are {math.degrees(angle):.4g}° apart, "
                f"but a full circle must hold {need} number of sectors; check the sector's angle "
                "and the argument antiperiodic"
            )


def _has_domain_on_left(layout: Layout, boundary: int) -> bool:
    """Return whether the domain lies to the left of a boundary's path, as the user gave it."""
    edge = next(edge for edge in layout.edges if edge.boundary == boundary)
    back = cmath.rect(1, -edge.rotation)
    point, way = complex(edge.at(0.5)) * back, complex(edge.direction(0.5)) * back
    curve = min(
        layout.boundaries[boundary].curves, key=lambda c: abs(c.at(c.nearest(point)) - point)
    )
    is_along = (way / curve.velocity(curve.nearest(point))).real > 0
    return bool(is_along == (edge.left != OUTSIDE))
