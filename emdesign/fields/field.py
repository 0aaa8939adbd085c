"""What the solved fields of every physics share: regions by name, and values at points."""

import logging
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError, InputError, resolve_name
from emdesign.fields.recovery import recover
from emdesign.fields.vector import Vector
from emdesign.geometry.curves import format_point
from emdesign.mesh.element import shape_functions
from emdesign.mesh.locate import locate
from emdesign.physics.session import SolvedState

BEYOND = -1  # in place of an element, for a point past an open boundary

Check = Callable[..., Iterator[str]]
"""Takes a field and what was asked of it, and yields warnings."""


class Probe(NamedTuple):
    """Points at which a device asked for the field, and B (2, n) there. Figures show them."""

    points: Points
    derivative: Reals


class Field:
    """The part of a solution that every physics shares."""

    def __init__(self, solved: SolvedState) -> None:
        self._problem = solved.problem
        self._potential = solved.potential
        self._operators = solved.problem.operators
        self._mesh = self._operators.mesh
        self._layout = self._mesh.layout
        self._regions = self._layout.regions
        self._exterior = self._problem.exterior
        self._probe: Probe | None = None
        self._refine = solved.reference_mesh.refine
        self._mesh_warnings = solved.reference_mesh.warnings
        self._checks: dict[tuple[Check, tuple[Hashable, ...]], list[str] | None] = {}
        self._logs_warnings = False
        if len(self._operators.dof_map.fixed) == 1 and any(
            pin.is_gauge for pin in self._layout.point_conditions
        ):
            self._potential = self._levelled(self._potential)

    def area(self, *regions: str) -> float:
        """Cross-section, m². With no names, that of every region added to the model."""
        areas = self._operators.areas
        return sum(float(areas[:, span].sum()) for span in self._parts(regions).values())

    def volume(self, *regions: str) -> float:
        """Volume, m³. With no names, that of every region added to the model."""
        volumes = self._operators.volumes
        return sum(float(volumes[:, span].sum()) for span in self._parts(regions).values())

    def mass(self, *regions: str) -> float:
        """Mass, kg. Of a coil, that of the metal that fills it."""
        mass = 0.0
        for index, elements in self._parts(regions).items():
            region = self._regions[index]
            if region.material.density is None:
                raise InputError(
                    f"region {region.name!r} has no mass, as {region.material.name} has no density"
                )
            density = region.material.density * (region.winding.fill if region.winding else 1)
            mass += density * float(self._operators.volumes[:, elements].sum())
        return mass

    @property
    def unknowns(self) -> int:
        """The size of the system that was solved."""
        dof_map = self._operators.dof_map
        return dof_map.size - len(dof_map.fixed)

    @property
    def warnings(self) -> list[str]:
        """Sentences on what may be wrong with the results, each with its remedy.

        Some concern a single result, such as the iron loss of a machine, and join the list once
        that result has been asked for.
        """
        found = [*self._layout.notes, *self._mesh_warnings]
        for (check, arguments), warnings in list(self._checks.items()):
            if warnings is None:
                warnings = self._checks[check, arguments] = list(check(self, *arguments))
            found += warnings
        return list(dict.fromkeys(found))

    def _check(self, check: Check, *arguments: Hashable) -> None:
        """Note a check, to be made when the warnings are read. A search never pays for it."""
        if (check, arguments) not in self._checks:
            self._checks[check, arguments] = None
            if self._logs_warnings:
                self._log_warnings()

    def _log_warnings(self) -> None:
        """Log the present warnings and all later ones, for a caller who may not read them."""
        self._logs_warnings = True
        for warning in self.warnings:
            _log_once(warning)

    def _check_vertices(self, vertices: tuple[int, ...]) -> None:
        """Note that the field was asked for at these vertices of the layout."""

    def _levelled(self, potential: Reals) -> Reals:
        """With a mean of zero, which unlike a zero at one point keeps a model's symmetry."""
        if self._layout.axisymmetric:
            return potential
        mean = np.average(self._operators.values(potential), weights=self._operators.areas)
        return np.asarray(potential - mean)

    @cached_property
    def _derivative(self) -> Reals:
        return self._operators.derivative(self._potential)

    def _derivative_at(self, x: ArrayLike, y: ArrayLike, region: str | None) -> Vector:
        shape, points = as_points(x, y)
        return Vector(*self._sample(points, region, len(shape) == 1)[1].reshape(2, *shape))

    def _response_at(self, x: ArrayLike, y: ArrayLike, region: str | None) -> Vector:
        shape, points = as_points(x, y)
        elements, derivative = self._sample(points, region, len(shape) == 1)
        response = self._response(elements, derivative, points * self._layout.metres)
        return Vector(*response.reshape(2, *shape))

    def _potential_at(self, x: ArrayLike, y: ArrayLike) -> Any:
        shape, points = as_points(x, y)
        elements, barycentric = self._locate(points, None)
        values = self._interpolate(elements, barycentric)
        if self._exterior is not None and (beyond := elements == BEYOND).any():
            outside = points[beyond] * self._layout.metres
            values[beyond] = self._exterior.potential(self._potential, outside)
        return values.reshape(shape)[()]

    def _interpolate(self, elements: Indices, barycentric: Reals) -> Reals:
        nodal = self._potential[self._mesh.topology.triangles[elements]]
        return np.asarray((shape_functions(barycentric[1:])[0] * nodal.T).sum(axis=0))

    def _sample(self, points: Points, region: str | None, is_row: bool) -> tuple[Indices, Reals]:
        elements, barycentric = self._locate(points, region)
        if (at_corners := barycentric > 1 - 1e-6).any():
            corners = self._mesh.topology.vertex_nodes[:, elements][at_corners]
            self._check_vertices(tuple(corners[corners < len(self._layout.vertices)].tolist()))
        if self._exterior is None or not (beyond := elements == BEYOND).any():
            derivative = recover(self._operators, self._derivative, points, elements, barycentric)
        else:
            derivative, within = np.empty((2, len(points)), self._derivative.dtype), ~beyond
            derivative[:, within] = recover(
                self._operators,
                self._derivative,
                points[within],
                elements[within],
                barycentric[:, within],
            )
            outside = points[beyond] * self._layout.metres
            derivative[:, beyond] = self._exterior.flux_density(self._potential, outside)
        if self._probe is None and is_row and len(points) > 2:
            self._probe = Probe(points, derivative.copy())
        return elements, derivative

    def _locate(self, points: Points, region: str | None) -> tuple[Indices, Reals]:
        layout, near = self._layout, 1e-7 * self._layout.extent
        halves = layout.axisymmetric or layout.mirrors[0], layout.mirrors[1]
        for is_half, across in zip(halves, (points.real, points.imag), strict=True):
            if is_half and across.min(initial=0) < -near:
                raise GeometryError(
                    f"the point {format_point(points[across.argmin()])} is outside the domain, "
                    "past the axis or a mirror plane; ask for its image"
                )
        if self._exterior is None or region is not None:
            return locate(
                self._mesh, points, None if region is None else list(self._spans((region,)))
            )
        within = abs(points * layout.metres - self._exterior.center) < 0.999 * self._exterior.radius
        elements, barycentric = np.full(len(points), BEYOND), np.zeros((3, len(points)))
        elements[within], barycentric[:, within] = locate(self._mesh, points[within])
        return elements, barycentric

    def _response(self, elements: Indices, derivative: Reals, points: Points) -> Reals:
        """Apply the material laws to the derivative (2, ..., n) at points (..., n) in metres."""
        regions = np.where(elements == BEYOND, 0, self._mesh.topology.regions[elements])
        return self._problem.response(regions, derivative, points)

    def _parts(self, names: tuple[str, ...]) -> dict[int, slice]:
        """As `_spans`, but no names stand for the device without the air round it."""
        spans = self._spans(names).items()
        return {i: span for i, span in spans if names or not self._regions[i].is_filler}

    def _spans(self, names: tuple[str, ...]) -> dict[int, slice]:
        """The elements of the named regions, groups and circuits, or of all, by region index."""
        spans = self._mesh.topology.region_elements
        if not names:
            return spans
        wanted = {index for name in names for index in self._members(name)}
        return {index: span for index, span in spans.items() if index in wanted}

    def _members(self, name: str | int) -> list[int]:
        spelt = f"group {name}" if isinstance(name, int | np.integer) else name
        return self._named[resolve_name(spelt, self._named, "region")]

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        """The regions that each name stands for. A region's name hides that of a circuit."""
        named: dict[str, list[int]] = {}
        circuits: dict[str, list[int]] = {}
        for index in self._mesh.topology.region_elements:
            region = self._regions[index]
            for name in dict.fromkeys((region.name, *region.groups)):
                named.setdefault(name, []).append(index)
            if region.winding is not None:
                circuits.setdefault(region.winding.circuit, []).append(index)
        return circuits | named


@lru_cache(maxsize=256)
def _log_once(warning: str) -> None:
    logging.getLogger("emdesign").warning("%s", warning)


def as_points(x: ArrayLike, y: ArrayLike) -> tuple[tuple[int, ...], Points]:
    try:
        points = np.asarray(np.asarray(x, dtype=np.float64) + 1j * np.asarray(y, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError("x and y must be numbers, or arrays that broadcast together") from None
    if not np.isfinite(points).all():
        raise GeometryError("a point at which the field is asked for is not finite")
    return points.shape, points.ravel()
