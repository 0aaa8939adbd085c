"""Netgen's plane geometry, drawn in mm and meshed in metres."""

from itertools import pairwise
from typing import Any, NamedTuple

import ngsolve as ng
from netgen.geom2d import SplineGeometry

from .problem import MM


class Corner(NamedTuple):
    x: float
    y: float
    size: float = 1e3
    """The element size at this corner, in mm."""


class Drawing:
    """A Netgen geometry of lines between named regions. The region None is the outside.

    Args:
        sizes: The largest element size in each region, in mm.
        scale: A factor on every element size.
    """

    def __init__(self, sizes: dict[str, float], scale: float) -> None:
        self._geometry, self._scale = SplineGeometry(), scale
        self._domains = {name: number for number, name in enumerate([None, *sizes])}
        self._points: dict[tuple[float, float], int] = {}
        for name, size in sizes.items():
            self._geometry.SetMaterial(self._domains[name], name)
            self._geometry.SetDomainMaxH(self._domains[name], scale * size * MM)

    def lines(self, left: str, right: str | None, *corners: Corner, fixed: bool = False) -> None:
        for ends in pairwise(corners):
            self._append("line", ends, left, right, bc="fixed" if fixed else "free")

    def arc(self, left: str, right: str, *corners: Corner, size: float) -> None:
        """Add a conic, given by its start, the intersection of its end tangents, and its end."""
        self._append("spline3", corners, left, right, bc="free", maxh=self._scale * size * MM)

    def mesh(self, grading: float) -> Any:
        # More passes of the optimiser cost more time than the unknowns that they save.
        return ng.Mesh(self._geometry.GenerateMesh(grading=grading, optsteps2d=1))

    def _append(
        self, kind: str, corners: tuple[Corner, ...], left: str, right: str | None, **options: Any
    ) -> None:
        self._geometry.Append(
            [kind, *map(self._point, corners)],
            leftdomain=self._domains[left],
            rightdomain=self._domains[right],
            **options,
        )

    def _point(self, corner: Corner) -> int:
        x, y, size = corner
        if (x, y) not in self._points:
            largest = self._scale * size * MM
            self._points[x, y] = self._geometry.AppendPoint(x * MM, y * MM, maxh=largest)
        return self._points[x, y]
