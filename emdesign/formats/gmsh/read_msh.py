"""A gmsh mesh as the outlines of its physical groups. The model is meshed anew within them."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from emdesign import files
from emdesign._types import Points, Reals
from emdesign.errors import InputError, RejectedDesign
from emdesign.formats.fitting import unfacet
from emdesign.formats.gmsh.msh_elements import Elements, parse_msh
from emdesign.formats.lengths import known_unit
from emdesign.geometry.curves import Curve, Line, cross
from emdesign.geometry.loops import chains
from emdesign.geometry.noding import MAX_CURVES, arc_through
from emdesign.geometry.section import Patch, Section
from emdesign.mesh.mesh import facet_keys
from emdesign.model.parts import METRES

MAX_BYTES = 200_000_000

_Group = tuple[int, int]
"""Its dimension and its number."""
_Sides = dict[tuple[complex, complex], complex | None]
"""From the start and end of each side of an element to its middle node, if it has one."""
_WHOLE = (2, -1)


def read_msh(file: files.FileName, unit: str | None = None, *, to: str | None = None) -> Section:
    """The physical surfaces and curves of a plane gmsh mesh, by name or by number.

    Args:
        file: Sought beside the device or study, and then in the working directory.
        unit: That of its coordinates, which the format does not record. It is required.
        to: The unit in which to give the shapes, if another.
    """
    found = files.read(file, MAX_BYTES)
    try:
        if (unit := known_unit(unit)) is None:
            raise InputError('a mesh does not state its unit; give it, as in unit="mm" (--unit mm)')
        return _cached(found, unit, known_unit(to) or unit)
    except (InputError, RejectedDesign) as error:
        raise InputError(f"{found.path.name}: {error}") from None


@lru_cache(maxsize=16)
def _cached(file: files.File, unit: str, to: str) -> Section:
    data = file.data if b"\n" in file.data else file.data.replace(b"\r", b"\n")  # old Mac line ends
    places, blocks, names = parse_msh(data)
    points = _in_plane(places) * (METRES[unit] / METRES[to])
    groups: dict[_Group, list[Elements]] = defaultdict(list)
    for block in blocks:
        if block.dimension and block.group:
            groups[block.dimension, block.group].append(block)
    surfaces = sorted(number for dimension, number in groups if dimension == 2)
    if not surfaces:
        raise InputError("it has no physical surface; give each region one in gmsh, and mesh in 2D")
    groups[_WHOLE] = [block for block in blocks if block.dimension == 2]
    curves = _outlines({group: _sides(parts, points) for group, parts in groups.items()})
    numbered = {number: Patch(curves[2, number]) for number in surfaces}
    named = {names.get((2, number), str(number)): patch for number, patch in numbered.items()}
    lines = {
        key: curves[1, number]
        for dimension, number in groups
        if dimension == 1
        for key in (str(number), names.get((1, number), str(number)))
    }
    return Section(
        to,
        file.path.name,
        numbered,
        named,
        Patch(curves[_WHOLE]),
        lambda number: (names[2, number],) if (2, number) in names else (),
        lines,
    )


def _in_plane(places: Reals) -> Points:
    if not (len(places) and (abs(places) < 1e15).all()):
        raise InputError("it has no nodes, or nodes with no finite place")
    width, height, depth = np.ptp(places, axis=0)
    if depth > 1e-6 * max(width, height):
        raise InputError("it does not lie in the xy plane")
    return np.asarray(places[:, 0] + 1j * places[:, 1])


def _sides(blocks: list[Elements], points: Points) -> _Sides:
    """Those of a physical curve, or those round a surface, with the surface on their left."""
    parts = []
    for dimension, corners, _, nodes in blocks:
        count = 1 if dimension == 1 else corners
        starts, ends = nodes[:, :count], np.roll(nodes[:, :corners], -1, axis=1)[:, :count]
        middles = nodes[:, corners : corners + count] if nodes.shape[1] > corners else starts
        first = points[starts[:, :1]]
        turned = cross(points[starts] - first, points[ends] - first).sum(axis=1, keepdims=True) < 0
        sides = np.where(turned, ends, starts), np.where(turned, starts, ends), middles
        parts.append(np.reshape([*sides, middles != starts], (4, -1)))
    # Format 2 repeats an element for each of its groups.
    start, end, middle, has_middle = np.unique(np.concatenate(parts, axis=1), axis=1)
    _, which, counts = np.unique(facet_keys(start, end), return_inverse=True, return_counts=True)
    if len(kept := np.flatnonzero(counts[which] == 1)) > MAX_CURVES:
        raise InputError(f"a group has more than the limit of {MAX_CURVES:,} sides round it")
    found: _Sides = {}
    for i in kept:
        a, b, c = points[[start[i], end[i], middle[i]]].tolist()
        if (b, a) in found:  # two surfaces that touch, but share no nodes
            del found[b, a]
        elif a != b:
            found[a, b] = c if has_middle[i] else None
    return found


def _outlines(sides: dict[_Group, _Sides]) -> dict[_Group, list[Curve]]:
    """Groups that share a run of sides get the very same curves along it."""
    every: dict[frozenset[complex], Curve] = {}
    stops = set()
    for (dimension, _), of_group in sides.items():
        balance: dict[complex, int] = defaultdict(int)
        for (start, end), middle in of_group.items():
            curve = Line(start, end) if middle is None else arc_through(start, middle, end)
            every.setdefault(frozenset((start, end)), curve)
            balance[start] += 1
            balance[end] += 1 if dimension == 1 else -1
        if dimension == 2 and (any(balance.values()) or not of_group):
            raise InputError("its elements overlap, or have no area")
        stops |= {vertex for vertex, count in balance.items() if count == 1}
    curves: dict[_Group, list[Curve]] = {group: [] for group in sides}
    for chain in chains(every.values(), stops):
        run, ends = unfacet(chain), (chain[0].start, chain[0].end)
        for group, of_group in sides.items():
            if ends in of_group:
                curves[group] += run
            elif ends[::-1] in of_group:
                curves[group] += _reversed(run)
    return curves


def _reversed(curves: Iterable[Curve]) -> list[Curve]:
    return [curve.reverse() for curve in curves]
