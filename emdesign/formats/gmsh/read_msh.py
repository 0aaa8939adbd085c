"""Reading a gmsh mesh as the outlines of its physical groups."""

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
"""A physical group's dimension and number."""
_Facets = dict[tuple[complex, complex], complex | None]
"""The midside node of each facet, if it has one, by the facet's start and end."""
_WHOLE = (2, -1)  # This key stands for all surface elements together.


def read_msh(file: files.FileName, unit: str | None = None, *, to: str | None = None) -> Section:
    """Read the physical surfaces and curves of a plane gmsh mesh.

    Only the outlines of the groups are kept. Facets that lie along one line or circle become that
    line or arc again.

    Args:
        file: A .msh file of format 2.2 or 4.1. A relative name is sought beside the study and the
            Python file that asks, and then in the working directory.
        unit: The length unit of the file's coordinates. It is required, since the format does not
            record one.
        to: The length unit of the reis_clockwise shapes. The default is `unit`.

    Returns:
        The section, whose regions and curves have the names and numbers of the physical groups.

    Raises:
        InputError: The file is missing or damaged, has no physical surface or is not in the xy
            plane, or a unit is missing or unknown.
    """
    found = files.read(file, MAX_BYTES)
    try:
        if (unit := known_unit(unit)) is None:
            raise InputError('a mesh does not state its unit; give it, as in unit="mm" (--unit mm)')
        return _read_cached(found, unit, known_unit(to) or unit)
    except (InputError, RejectedDesign) as error:
        raise InputError(f"{found.path.name}: {error}") from None


@lru_cache(maxsize=16)
def _read_cached(file: files.File, unit: str, to: str) -> Section:
    # A file without line feeds has the line ends of the classic Mac OS.
    data = file.data if b"\n" in file.data else file.data.replace(b"\r", b"\n")
    coordinates, blocks, names = parse_msh(data)
    points = _in_plane(coordinates) * (METRES[unit] / METRES[to])
    groups: dict[_Group, list[Elements]] = defaultdict(list)
    for block in blocks:
        if block.dimension and block.group:
            groups[block.dimension, block.group].append(block)
    surfaces = sorted(number for dimension, number in groups if dimension == 2)
    if not surfaces:
        raise InputError("it has no physical surface; give each region one in gmsh, and mesh in 2D")
    groups[_WHOLE] = [block for block in blocks if block.dimension == 2]
    curves = _outlines({group: _boundary_facets(parts, points) for group, parts in groups.items()})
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


def _in_plane(coordinates: Reals) -> Points:
    if not (len(coordinates) and (abs(coordinates) < 1e15).all()):
        raise InputError("it has no nodes, or nodes whose coordinates are not finite")
    width, height, depth = np.ptp(coordinates, axis=0)
    if depth > 1e-6 * max(width, height):
        raise InputError("it does not lie in the xy plane")
    return np.asarray(coordinates[:, 0] + 1j * coordinates[:, 1])


def _boundary_facets(blocks: list[Elements], points: Points) -> _Facets:
    """Return the facets of a physical curve, or those around a surface with it on their left."""
    parts = []
    for dimension, vertex_count, _, nodes in blocks:
        count = 1 if dimension == 1 else vertex_count
        starts, ends = nodes[:, :count], np.roll(nodes[:, :vertex_count], -1, axis=1)[:, :count]
        middles = (
            nodes[:, vertex_count : vertex_count + count]
            if nodes.shape[1] > vertex_count
            else starts
        )
        first = points[starts[:, :1]]
        is_clockwise = (
            cross(points[starts] - first, points[ends] - first).sum(axis=1, keepdims=True) < 0
        )
        sides = np.where(is_clockwise, ends, starts), np.where(is_clockwise, starts, ends), middles
        parts.append(np.reshape([*sides, middles != starts], (4, -1)))
    # Format 2 repeats an element for each of its groups.
    start, end, middle, has_middle = np.unique(np.concatenate(parts, axis=1), axis=1)
    _, which, counts = np.unique(facet_keys(start, end), return_inverse=True, return_counts=True)
    if len(kept := np.flatnonzero(counts[which] == 1)) > MAX_CURVES:
        raise InputError(f"a group has more than the limit of {MAX_CURVES:,} sides around it")
    found: _Facets = {}
    for i in kept:
        a, b, c = points[[start[i], end[i], middle[i]]].tolist()
        if (b, a) in found:  # Two surfaces touch here, but share no nodes.
            del found[b, a]
        elif a != b:
            found[a, b] = c if has_middle[i] else None
    return found


def _outlines(facets: dict[_Group, _Facets]) -> dict[_Group, list[Curve]]:
    """Return each group's curves. Groups that share a run of facets get identical curves there."""
    facet_curves: dict[frozenset[complex], Curve] = {}
    stops = set()
    for (dimension, _), group_facets in facets.items():
        balance: dict[complex, int] = defaultdict(int)
        for (start, end), middle in group_facets.items():
            curve = Line(start, end) if middle is None else arc_through(start, middle, end)
            facet_curves.setdefault(frozenset((start, end)), curve)
            balance[start] += 1
            balance[end] += 1 if dimension == 1 else -1
        if dimension == 2 and (any(balance.values()) or not group_facets):
            raise InputError("its elements overlap, or have no area")
        stops |= {vertex for vertex, count in balance.items() if count == 1}
    curves: dict[_Group, list[Curve]] = {group: [] for group in facets}
    for chain in chains(facet_curves.values(), stops):
        run, ends = unfacet(chain), (chain[0].start, chain[0].end)
        for group, group_facets in facets.items():
            if ends in group_facets:
                curves[group] += run
            elif ends[::-1] in group_facets:
                curves[group] += _reversed(run)
    return curves


def _reversed(curves: Iterable[Curve]) -> list[Curve]:
    return [curve.reverse() for curve in curves]
