"""The base of every solution: regions by name, values at points, and warnings."""

import logging
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from emdesign._types import Indices, Points, Reals
from emdesign.errors import GeometryError, InputError, resolve_name
from emdesign.fem.basis import NodalBasis, named_basis
from emdesign.fields.queries import IntegralKind, IntegralQuery, PointQuery, Queries
from emdesign.fields.recovery import recover
from emdesign.fields.vector import Vector
from emdesign.geometry.curves import format_point
from emdesign.mesh.element import shape_functions
from emdesign.mesh.locate import locate
from emdesign.physics.session import SolvedState

# This stands in place of an element for a point beyond an open boundary.
BEYOND = -1

Check = Callable[..., Iterator[str]]
"""A function that takes a field and the arguments of a query, and yields warnings."""


class Probe(NamedTuple):
    """The points at which a device sampled the field, and the derivative (2, n) there."""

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
        self._refine, self._accuracy = solved.reference_mesh.resolution
        self._mesh_warnings = solved.reference_mesh.warnings
        self._checks: dict[tuple[Check, tuple[Hashable, ...]], list[str] | None] = {}
        self._queries = Queries()
        self._logs_warnings = False
        if len(self._operators.dof_map.fixed) == 1 and any(
            point.is_gauge for point in self._layout.point_conditions
        ):
            self._potential = self._with_zero_mean(self._potential)

    def area(self, *regions: str) -> float:
        """Return the area of regions in the cross-section.

        Args:
            *regions: Names of regions, groups or circuits. The default is every region that was
                added to the model.

        Returns:
            The area in m².

        Raises:
            InputError: A name is unknown.
        """
        areas = self._operators.areas
        return sum(
            float(areas[:, span].sum()) for span in self._drawn_elements_of(regions).values()
        )

    def volume(self, *regions: str) -> float:
        """Return the volume of regions.

        Args:
            *regions: Names of regions, groups or circuits. The default is every region that was
                added to the model.

        Returns:
            The volume in m³.

        Raises:
            InputError: A name is unknown.
        """
        volumes = self._operators.volumes
        return sum(
            float(volumes[:, span].sum()) for span in self._drawn_elements_of(regions).values()
        )

    def mass(self, *regions: str) -> float:
        """Return the mass of regions. For a coil, only the metal that fills it counts.

        Args:
            *regions: Names of regions, groups or circuits. The default is every region that was
                added to the model.

        Returns:
            The mass in kg.

        Raises:
            InputError: A name is unknown, or a material has no density.
        """
        mass = 0.0
        for index, elements in self._drawn_elements_of(regions).items():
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
        """The number of free degrees of freedom in the system that was solved."""
        dof_map = self._operators.dof_map
        return dof_map.size - len(dof_map.fixed)

    @property
    def basis(self) -> CellBasis:
        """The scikit-fem basis of quadratic triangles on which the field was solved.

        Its coordinates are in metres. Each region, group and circuit is a subdomain, as in
        `basis.with_elements("core")`, and each electrode is a named boundary. A form integrates
        over the cross-section, so multiply it by the depth in metres, or by 2πr in an axisymmetric
        model. The basis does not cover the space beyond an open boundary.
        """
        return self._nodal_basis.basis

    @property
    def dofs(self) -> Reals:
        """The potential's degrees of freedom on `basis`, of shape (basis.N,).

        The potential is A in Wb/m (Aφ in an axisymmetric model), or V in volts in a conduction
        model. Its values are complex peak phasors in a time-harmonic model.
        """
        self._queries.is_open = True
        return self._potential[self._nodal_basis.nodes]

    @cached_property
    def _nodal_basis(self) -> NodalBasis:
        layout, regions = self._layout, self._mesh.topology.regions
        subdomains = {
            name: np.flatnonzero(np.isin(regions, members)) for name, members in self._named.items()
        }
        boundaries: dict[str, list[int]] = {}
        for index, edge in enumerate(layout.edges):
            if edge.boundary >= 0 and (name := layout.boundaries[edge.boundary].name):
                boundaries.setdefault(name, []).append(index)
        return named_basis(self._mesh, subdomains, boundaries)

    @property
    def warnings(self) -> list[str]:
        """Sentences that say what may be wrong with the results, each with its remedy.

        Some concern a single result, such as the iron loss of a machine, and join the list once
        that result has been asked for.
        """
        found = list(self._layout.notes)
        for (check, arguments), warnings in list(self._checks.items()):
            if warnings is None:
                warnings = self._checks[check, arguments] = list(check(self, *arguments))
            found += warnings
        # Warnings about the model precede those about the mesh, because a modelling error can cause
        # a large discretization error.
        return list(dict.fromkeys([*found, *self._mesh_warnings]))

    def _check(self, check: Check, *arguments: Hashable) -> None:
        """Register a check, which runs only when the warnings are read, so not in a search."""
        if (check, arguments) not in self._checks:
            self._checks[check, arguments] = None
            if self._logs_warnings:
                self._log_warnings()

    def _record(self, kind: IntegralKind, regions: Iterable[int], about: complex = 0) -> None:
        """Record that an integral over these regions was asked for."""
        self._queries.integrals[IntegralQuery(kind, tuple(regions), about)] = None

    def _record_points(self, points: Points, region: str | None, of_potential: bool) -> None:
        """Record that values at these points were asked for."""
        regions = None if region is None else list(self._elements_of((region,)))
        self._queries.add_points(PointQuery(points, regions, of_potential))

    def _log_warnings(self) -> None:
        """Log the present warnings and all later ones, for a caller who may not read them."""
        self._logs_warnings = True
        for warning in self.warnings:
            _log_once(warning)

    def _check_vertices(self, vertices: tuple[int, ...]) -> None:
        """Register any checks for a field that was evaluated at these vertices of the layout."""

    def _with_zero_mean(self, potential: Reals) -> Reals:
        """Shift a potential to a mean of zero, which keeps the symmetry of the model."""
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
        self._record_points(points, None, of_potential=True)
        values = self._interpolate(elements, barycentric)
        if self._exterior is not None and (beyond := elements == BEYOND).any():
            outside = points[beyond] * self._layout.metres
            values[beyond] = self._exterior.potential(self._potential, outside)
        return values.reshape(shape)[()]

    def _interpolate(self, elements: Indices, barycentric: Reals) -> Reals:
        nodal = self._potential[self._mesh.topology.triangles[elements]]
        return np.asarray((shape_functions(barycentric[1:])[0] * nodal.T).sum(axis=0))

    def _sample(self, points: Points, region: str | None, is_row: bool) -> tuple[Indices, Reals]:
        """Return the element at each point and the recovered derivative, (2, n).

        The first row of points that a device asks for is kept for the figures.
        """
        elements, barycentric = self._locate(points, region)
        self._record_points(points, region, of_potential=False)
        if (at_vertices := barycentric > 1 - 1e-6).any():
            vertices = self._mesh.topology.vertex_nodes[:, elements][at_vertices]
            self._check_vertices(tuple(vertices[vertices < len(self._layout.vertices)].tolist()))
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
        """Return the element that holds each point, and the barycentric coordinates in it."""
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
                self._mesh, points, None if region is None else list(self._elements_of((region,)))
            )
        within = abs(points * layout.metres - self._exterior.center) < 0.999 * self._exterior.radius
        elements, barycentric = np.full(len(points), BEYOND), np.zeros((3, len(points)))
        elements[within], barycentric[:, within] = locate(self._mesh, points[within])
        return elements, barycentric

    def _response(self, elements: Indices, derivative: Reals, points: Points) -> Reals:
        """Apply the material laws to the derivative (2, ..., n) at points (..., n) in metres."""
        regions = np.where(elements == BEYOND, 0, self._mesh.topology.regions[elements])
        return self._problem.response(regions, derivative, points)

    def _drawn_elements_of(self, names: tuple[str, ...]) -> dict[int, slice]:
        """Return the elements of the named regions, or of all but the surrounding air."""
        spans = self._elements_of(names).items()
        return {i: span for i, span in spans if names or not self._regions[i].is_filler}

    def _elements_of(self, names: tuple[str, ...]) -> dict[int, slice]:
        """Return the elements of the named regions, groups and circuits, or of all, by region."""
        spans = self._mesh.topology.region_elements
        if not names:
            return spans
        wanted = {index for name in names for index in self._members(name)}
        return {index: span for index, span in spans.items() if index in wanted}

    def _members(self, name: str | int) -> list[int]:
        """Return the regions that a name, or the number of a FEMM group, stands for."""
        label = f"group {name}" if isinstance(name, int | np.integer) else name
        known = resolve_name(label, self._named, "region")
        if known in self._ambiguous_names:
            self._check(_ambiguous_name, known)
        return self._named[known]

    @cached_property
    def _ambiguous_names(self) -> set[str]:
        """The names of circuits that also name other regions than the circuit's own."""
        windings = ((i, self._regions[i].winding) for i in self._mesh.topology.region_elements)
        return {w.circuit for i, w in windings if w and i not in self._named[w.circuit]}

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


def _ambiguous_name(field: Field, name: str) -> Iterator[str]:
    yield (
        f"{name!r} names both a region and a circuit with other regions, and a sum over regions "
        "takes only the region; give the circuit another name"
    )


@lru_cache(maxsize=256)
def _log_once(warning: str) -> None:
    logging.getLogger("emdesign").warning("%s", warning)


def as_points(x: ArrayLike, y: ArrayLike) -> tuple[tuple[int, ...], Points]:
    """Return the broadcast shape of two coordinates, and the points as a flat complex array."""
    try:
        points = np.asarray(np.asarray(x, dtype=np.float64) + 1j * np.asarray(y, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError("x and y must be numbers, or arrays that broadcast together") from None
    if not np.isfinite(points).all():
        raise GeometryError("a point at which the field is asked for is not finite")
    return points.shape, points.ravel()
