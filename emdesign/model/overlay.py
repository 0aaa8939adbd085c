"""Laying regions over one another, to find the edges that stay visible."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from emdesign.errors import GeometryError
from emdesign.geometry.arrangement import Piece, arrange
from emdesign.geometry.curves import format_point
from emdesign.geometry.shapes import Outline, Shape, shapes_by_outline
from emdesign.model.layout import OUTSIDE
from emdesign.model.parts import Region

SidedPiece = tuple[Piece, int, int]
"""A piece, and the indices of the regions to its left and right."""


class Overlay(NamedTuple):
    """The result of laying regions over one another.

    Attributes:
        pieces: The pieces of the outlines that separate two regions.
        under_patches: The index of a refinement patch and the index of a region that it partly
            covers, for each such pair.
    """

    pieces: list[SidedPiece]
    under_patches: list[tuple[int, int]]


def overlay(regions: tuple[Region, ...], clip: Shape | None, tolerance: float) -> Overlay:
    """Lay each region over the earlier ones, and clip the result to `clip` if that is given.

    If the first region is a filler, it is the domain, and no drawn region may reach outside it.
    """
    outlines: dict[Outline, str] = {}
    for region in sorted(regions, key=lambda region: region.is_filler):
        label = "the domain" if region.is_filler else f"region {region.name!r}"
        outlines.update(dict.fromkeys(region.shape._outlines(), label))
    if clip is not None:
        outlines.update(dict.fromkeys(clip._outlines(), "the domain"))
    finder = _RegionFinder(regions, clip)
    pieces = _visible_pieces(arrange(outlines, tolerance), finder)
    visible = {index for piece in pieces for index in piece[1:]}
    for index, region in enumerate(regions):
        if index not in visible and not region.is_filler:
            raise GeometryError(
                f"region {region.name!r} has no area: it is empty, covered by later regions, "
                "or past the axis or a mirror plane"
            )
    return Overlay(pieces, finder.under_patches())


class _RegionFinder:
    """A lookup of the region at a point, from the set of outlines that enclose the point."""

    def __init__(self, regions: tuple[Region, ...], clip: Shape | None) -> None:
        self._regions, self._clip = regions, clip
        self._known: dict[frozenset[Outline], int] = {}
        self._by_outline = shapes_by_outline(region.shape for region in regions)

    def region_at(self, inside: set[Outline], beside: Piece) -> int:
        """Return the index of the region, or `OUTSIDE`. Errors give the position of `beside`."""
        key = frozenset(inside)
        if key not in self._known:
            self._known[key] = self._find(key, beside)
        return self._known[key]

    def under_patches(self) -> list[tuple[int, int]]:
        """Return each refinement patch with each region that would be visible without patches."""
        pairs = set()
        for inside, owner in self._known.items():
            if owner != OUTSIDE and self._regions[owner].is_refinement_patch:
                for index in self._covering(inside):
                    if not self._regions[index].is_refinement_patch:
                        pairs.add((owner, index))
                        break
        return sorted(pairs)

    def _covering(self, inside: frozenset[Outline]) -> Iterator[int]:
        """Yield the regions whose shapes cover the points inside these outlines, latest first."""
        near = {index for outline in inside for index in self._by_outline.get(outline, ())}
        for index in sorted(near, reverse=True):
            if self._regions[index].shape._covers(inside):
                yield index

    def _find(self, inside: frozenset[Outline], beside: Piece) -> int:
        for index in self._covering(inside):
            region = self._regions[index]
            if self._clip is not None and not self._clip._covers(inside):
                # Clipping a coil would crowd all its turns into the part that is left.
                if region.winding is not None:
                    raise GeometryError(
                        f"coil {region.name!r} reaches past the axis or a mirror plane near "
                        f"{format_point(beside.at(0.5))}; draw only the part that is modelled"
                    )
                return OUTSIDE
            if self._regions[0].is_filler and not self._regions[0].shape._covers(inside):
                if region.is_filler:
                    return OUTSIDE
                raise GeometryError(
                    f"region {region.name!r} reaches outside the domain "
                    f"near {format_point(beside.at(0.5))}"
                )
            return index
        return OUTSIDE


def _visible_pieces(pieces: list[Piece], finder: _RegionFinder) -> list[SidedPiece]:
    """Return the pieces that separate two regions, rejoined where a hidden outline split them."""
    sided = [
        (piece, finder.region_at(piece.left, piece), finder.region_at(piece.right, piece))
        for piece in pieces
    ]
    sided = [(piece, left, right) for piece, left, right in sided if left != right]
    ends = Counter([end for piece, _, _ in sided for end in (piece.start, piece.end)])
    joined = sided[:1]
    for piece, left, right in sided[1:]:
        last = joined[-1][0]
        if piece.curve is last.curve and piece.start == last.end and ends[piece.start] == 2:
            last.t1, last.end = piece.t1, piece.end
        else:
            joined.append((piece, left, right))
    return joined
