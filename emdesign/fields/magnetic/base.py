"""The magnetic field at points, along paths and over regions, and the energy that it stores."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Reals
from emdesign.errors import InputError
from emdesign.fem.vectors import dot
from emdesign.fields.field import BEYOND, Field, as_points
from emdesign.fields.magnetic.virtual_work import Forces, body_forces
from emdesign.fields.magnetic.warnings import queries
from emdesign.fields.magnetic.warnings.field import field_warnings
from emdesign.fields.magnetic.warnings.model import model_warnings
from emdesign.fields.samples import Profile, Samples, equal_steps
from emdesign.fields.vector import Vector
from emdesign.geometry.paths import Step
from emdesign.geometry.shapes import Shape
from emdesign.mesh.element import TO_VERTEX_NODES
from emdesign.model.base import path_curves
from emdesign.physics.magnetostatics import Magnetostatics
from emdesign.physics.session import SolvedState

# The demagnetization margin holds for this fraction of a magnet's volume. The rest is left out
# because H is singular at a magnet's corners, so its worst value would depend on the mesh.
_MAGNET_FRACTION = 0.99


class MagneticBase(Field):
    """The part of a magnetic solution on which its forces, losses and circuits build."""

    _problem: Magnetostatics

    def __init__(self, solved: SolvedState) -> None:
        super().__init__(solved)
        self._laws = self._problem.materials.laws
        self._check(model_warnings)
        self._check(field_warnings)

    def B(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Evaluate the magnetic flux density at points.

        Args:
            x: The x or r coordinate in the model's unit, as a number or an array.
            y: The y or z coordinate in the model's unit, as a number or an array.
            region: At a material interface, the side to evaluate. On the surface of iron, the
                default is the side outside the iron.

        Returns:
            B in T. Each component has the broadcast shape of `x` and `y`, and is a complex peak
            phasor in a time-harmonic model.

        Raises:
            GeometryError: A point lies outside the domain, or outside `region`.
            InputError: The coordinates do not broadcast together, or the region is unknown.
        """
        return self._derivative_at(x, y, region)

    def H(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Evaluate the magnetic field strength at points.

        Args:
            x: The x or r coordinate in the model's unit, as a number or an array.
            y: The y or z coordinate in the model's unit, as a number or an array.
            region: At a material interface, the side to evaluate.

        Returns:
            H in A/m. Each component has the broadcast shape of `x` and `y`, and is a complex peak
            phasor in a time-harmonic model.

        Raises:
            GeometryError: A point lies outside the domain, or outside `region`.
            InputError: The coordinates do not broadcast together, or the region is unknown.
        """
        return self._response_at(x, y, region)

    def A(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Evaluate the vector potential at points: Az, or Aφ in an axisymmetric model.

        Args:
            x: The x or r coordinate in the model's unit, as a number or an array.
            y: The y or z coordinate in the model's unit, as a number or an array.

        Returns:
            A in Wb/m, with the broadcast shape of `x` and `y`.

        Raises:
            GeometryError: A point lies outside the domain.
            InputError: The coordinates do not broadcast together.
        """
        self._check(queries.potential)
        return self._potential_at(x, y)

    def J(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Any:
        """Evaluate the out-of-plane current density at points, including eddy currents.

        Args:
            x: The x or r coordinate in the model's unit, as a number or an array.
            y: The y or z coordinate in the model's unit, as a number or an array.
            region: At a material interface, the side to evaluate.

        Returns:
            J in A/m², with the broadcast shape of `x` and `y`.

        Raises:
            GeometryError: A point lies outside the domain, or outside `region`.
            InputError: The coordinates do not broadcast together, or the region is unknown.
        """
        shape, points = as_points(x, y)
        elements, barycentric = self._locate(points, region)
        self._record_points(points, region, of_potential=True)
        # Within an element, the induced part -jωσA is quadratic and the rest is nearly linear.
        rate = 1j * self._problem.coupling.omega or 0
        conductivities = [r.material.conductivity * r.has_eddy_currents for r in self._regions]
        induction = rate * np.array(conductivities)[self._mesh.topology.regions[elements]]
        A = self._operators.values(self._potential)[:, elements]
        linear_part = (TO_VERTEX_NODES @ (self._J[:, elements] + induction * A) * barycentric).sum(
            0
        )
        J = linear_part - induction * self._interpolate(elements, barycentric)
        return np.where(elements == BEYOND, 0, J).reshape(shape)[()]

    def along(self, path: Iterable[Step] | Shape, points: int = 200) -> Profile:
        """Sample the flux density at the midpoints of equal steps along a path.

        Args:
            path: The points and steps of a path in the model's unit, or a shape whose outline is
                followed.
            points: The number of samples.

        Returns:
            The samples, with the normal and tangential components of B.

        Raises:
            GeometryError: The path leaves the domain.
            InputError: The path has no length, or `points` is not a positive integer.
        """
        distance, places, tangents = equal_steps(path_curves(path, "a profile"), points)
        B, metres = self.B(places.real, places.imag), self._layout.metres
        return Profile(
            distance * metres,
            Vector(places.real, places.imag) * metres,
            B,
            normal=B.x * tangents.imag - B.y * tangents.real,
            tangential=B.x * tangents.real + B.y * tangents.imag,
        )

    def over(self, *regions: str) -> Samples:
        """Sample the field at the quadrature points of regions, for your own integrals and means.

        Args:
            *regions: Names of regions, groups or circuits. The default is the whole mesh.

        Returns:
            The samples, with their quadrature weights.

        Raises:
            InputError: A name is unknown.
        """
        self._record("field", self._elements_of(regions))
        spans = self._elements_of(regions).values()
        elements = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        points, B = self._operators.points(elements), self._B[..., elements]
        return Samples(
            Vector(points.real.ravel(), points.imag.ravel()),
            Vector(*B.reshape(2, -1)),
            Vector(*self._response(elements, B, points).reshape(2, -1)),
            self._J[:, elements].ravel(),
            self._operators.volumes[:, elements].ravel(),
        )

    def energy(self, *regions: str) -> float:
        """Return the stored magnetic energy, ∫∫ H·dB dV, counted from H = 0.

        Args:
            *regions: Names of regions, groups or circuits. The default is all of space.

        Returns:
            The energy in J. In a time-harmonic model it is the mean over time.

        Raises:
            InputError: A name is unknown, or none is given and an applied field fills open space.
        """
        energy = self._energy_outside(regions)
        self._record("energy", self._elements_of(regions))
        for index, span in self._storing_regions(regions).items():
            points = self._operators.points(span)
            density = self._laws[index].energy_density(self._B[..., span], points)
            energy += self._mean_integral(density, span) + self._strand_energy(index, span)
        return energy

    def coenergy(self, *regions: str) -> float:
        """Return the magnetic coenergy, ∫∫ B·dH dV, counted from H = 0.

        Args:
            *regions: Names of regions, groups or circuits. The default is all of space.

        Returns:
            The coenergy in J. That of a permanent magnet is negative.

        Raises:
            InputError: A name is unknown, or none is given and an applied field fills open space.
        """
        total = 2 * self._energy_outside(regions)
        self._record("coenergy", self._elements_of(regions))
        for index, span in self._storing_regions(regions).items():
            B = self._B[..., span]
            H = self._laws[index].field_strength(B, self._operators.points(span))
            total += self._mean_integral(dot(H, B), span)
            total += 2 * self._strand_energy(index, span)
        return total - self.energy(*regions)

    def demagnetization_margin(self, magnet: str) -> float:
        """Return 1 - (opposing H) / coercivity, in all but the worst 1 % of a magnet's volume.

        Args:
            magnet: The name of one region whose material has a remanence and a coercivity.

        Returns:
            The dimensionless margin. It is negative if the magnet would be demagnetized.

        Raises:
            InputError: The name is not that of one such magnet, or the model is time-harmonic.
        """
        (index, span), *others = self._elements_of((magnet,)).items()
        if others:
            raise InputError(f"the margin is of one magnet, and {magnet!r} is several regions")
        material = self._regions[index].material
        if not (material.remanence and material.coercivity):
            raise InputError(f"the margin of {magnet!r} needs a magnet that has a coercivity")
        if self._layout.frequency:
            raise InputError("the margin to demagnetization needs a static model")
        self._record("field", (index,))
        opposing = self._opposing_field(index).ravel()
        order = opposing.argsort()
        volumes = np.cumsum(self._operators.volumes[:, span].ravel()[order])
        worst = np.interp(_MAGNET_FRACTION * volumes[-1], volumes, opposing[order])
        return float(1 - worst / material.coercivity)

    @property
    def _B(self) -> Reals:
        return self._derivative

    @cached_property
    def _J(self) -> Reals:
        return self._problem.current_density(self._potential, self._B)

    def _check_vertices(self, vertices: tuple[int, ...]) -> None:
        self._check(queries.singular_points, vertices)

    def _forces(self, body: tuple[int, ...]) -> Forces:
        return body_forces(self._problem, self._potential, self._J, self._B, list(body))

    def _storing_regions(self, names: tuple[str, ...]) -> dict[int, slice]:
        """Return the regions whose energy counts. FEMM leaves its air gap out of the total."""
        spans = self._elements_of(names).items()
        return {i: span for i, span in spans if names or not self._regions[i].is_gap}

    def _strand_energy(self, index: int, span: slice) -> float:
        """Return the energy of the field around a winding's strands, which the mesh omits."""
        if (winding := self._regions[index].winding) is None or not winding.inductivity:
            return 0.0
        return self._mean_integral(winding.inductivity * abs(self._J[:, span]) ** 2 / 2, span)

    def _opposing_field(self, magnet: int) -> Reals:
        """Return the part of H that opposes a magnet's direction, at its quadrature points."""
        span, law = self._mesh.topology.region_elements[magnet], self._laws[magnet]
        points = self._operators.points(span)
        return -dot(law.field_strength(self._B[..., span], points), law.direction(points))

    def _mean_integral(self, density: Reals, span: slice) -> float:
        """Integrate a product of two fields. For phasors, return the mean over time."""
        integral = float((density * self._operators.volumes[:, span]).sum())
        return integral / 2 if self._layout.frequency else integral

    def _energy_outside(self, regions: tuple[str, ...]) -> float:
        """Return the energy beyond an open boundary, which counts only if no region is named."""
        if regions or self._exterior is None:
            return 0.0
        if any(self._layout.applied_field):
            raise InputError("an applied field in open space has endless energy; name some regions")
        return self._exterior.energy(self._potential) / (2 if self._layout.frequency else 1)
