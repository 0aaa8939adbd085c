"""The questions that a magnetic field answers."""

from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Reals
from emdesign.checks import positive
from emdesign.errors import InputError
from emdesign.fem.vectors import dot, magnitude
from emdesign.fields.field import BEYOND, Field, as_points
from emdesign.fields.force import Forces, body_forces, lorentz_density, touching_regions
from emdesign.fields.samples import Profile, Samples, equal_steps
from emdesign.fields.terminals import Terminals
from emdesign.fields.vector import Vector
from emdesign.fields.warnings import queries
from emdesign.fields.warnings.field import field_warnings
from emdesign.fields.warnings.model import model_warnings
from emdesign.fields.warnings.proximity import resistance_warning
from emdesign.geometry.curves import cross
from emdesign.geometry.paths import Point, Step, as_point
from emdesign.geometry.shapes import Shape
from emdesign.materials.composite import Composite
from emdesign.mesh.element import TO_CORNERS
from emdesign.model.base import path_curves
from emdesign.physics.magnetostatics import Magnetostatics
from emdesign.physics.session import SolvedState

_MAGNET_SHARE = 0.99  # of a magnet; at its corners H is singular too


class MagneticField(Field):
    _problem: Magnetostatics

    def __init__(self, solved: SolvedState) -> None:
        super().__init__(solved)
        self._laws = self._problem.materials.laws
        self._check(model_warnings)
        self._check(field_warnings)

    def B(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Flux density, T. On the surface of iron it is that outside, unless `region` is named."""
        return self._derivative_at(x, y, region)

    def H(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Field strength, A/m."""
        return self._response_at(x, y, region)

    def A(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Vector potential, Wb/m: Az in the plane, Aφ round an axis."""
        self._check(queries.potential)
        return self._potential_at(x, y)

    def J(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Any:
        """Current density, A/m²: that of the sources and the eddy currents together."""
        shape, points = as_points(x, y)
        elements, barycentric = self._locate(points, region)
        # Within an element, the part -jωσA is quadratic and the rest is nearly linear.
        rate = 1j * self._problem.coupling.omega or 0
        conductivities = [r.material.conductivity * r.has_eddy_currents for r in self._regions]
        pull = rate * np.array(conductivities)[self._mesh.topology.regions[elements]]
        rest = self._J[:, elements] + pull * self._operators.values(self._potential)[:, elements]
        J = (TO_CORNERS @ rest * barycentric).sum(axis=0) - pull * self._interpolate(
            elements, barycentric
        )
        return np.where(elements == BEYOND, 0, J).reshape(shape)[()]

    def along(self, path: Iterable[Step] | Shape, points: int = 200) -> Profile:
        """B along a path or round a shape's outline, at the middles of equal steps."""
        distance, places, ways = equal_steps(path_curves(path, "a profile"), points)
        B, metres = self.B(places.real, places.imag), self._layout.metres
        return Profile(
            distance * metres,
            Vector(places.real, places.imag) * metres,
            B,
            normal=B.x * ways.imag - B.y * ways.real,
            tangential=B.x * ways.real + B.y * ways.imag,
        )

    def over(self, *regions: str) -> Samples:
        """The field throughout some regions, for integrals and means of your own."""
        spans = self._spans(regions).values()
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
        """Stored energy, ∫∫ H·dB dV from H = 0, J."""
        energy = self._energy_outside(regions)
        for index, span in self._storing(regions).items():
            density = self._laws[index].energy_density(
                self._B[..., span], self._operators.points(span)
            )
            energy += self._average(density, span) + self._strand_energy(index, span)
        return energy

    def coenergy(self, *regions: str) -> float:
        """∫∫ B·dH dV from H = 0, J. In a magnet it is negative."""
        total = 2 * self._energy_outside(regions)
        for index, span in self._storing(regions).items():
            B = self._B[..., span]
            total += self._average(
                dot(self._laws[index].field_strength(B, self._operators.points(span)), B), span
            )
            total += 2 * self._strand_energy(index, span)
        return total - self.energy(*regions)

    def force(self, region: str, *regions: str) -> Vector:
        """The force on a body made of these regions, N.

        Where the body touches other magnetic material, it is the limit of a vanishing air gap.
        """
        body = self._body((region, *regions))
        self._check(queries.distant_force, body)
        total = complex(self._forces(body).forces.sum())
        return Vector(0.0 if self._layout.axisymmetric else total.real, total.imag)

    def torque(self, region: str, *regions: str, about: Point = (0, 0)) -> float:
        """The anticlockwise torque on a body, as for `force`, N·m."""
        if self._layout.axisymmetric:
            raise InputError("an axisymmetric model has no torque")
        return self._torque(self._body((region, *regions)), as_point(about))

    def lorentz_force(self, region: str, *regions: str) -> Vector:
        """∫ J × B dV, N: the force on the currents alone."""
        body = tuple(self._spans((region, *regions)))
        self._check(queries.lorentz_force, body)
        chosen = np.isin(self._mesh.topology.regions, body)
        density = lorentz_density(self._layout, self._J * chosen, self._B)
        x, y = (self._average(part, slice(None)) for part in density)
        return Vector(0.0 if self._layout.axisymmetric else x, y)

    def joule_loss(self, *regions: str) -> float:
        """The heat from currents in coils and conductors, W."""
        loss, spans = 0.0, self._spans(regions)
        self._check(resistance_warning, tuple(spans))
        for index, span in spans.items():
            region = self._regions[index]
            if region.angular_speed and region.material.is_permeable:
                # In the thin skin of a brake's iron, the work done is far more accurate than J².
                if not (self._layout.frequency or touching_regions(self._mesh, [index])):
                    loss -= region.angular_speed * self._torque((index,), 0)
                    continue
                self._check(queries.spinning_skin, (index,))
            if isinstance(region.material, Composite):
                loss += self._lag_loss(index, span) if region.material.is_wire else 0
                if not region.material.conductivity:
                    continue
            if self._J[:, span].any():
                if not (conductivity := region.material.conductivity):
                    raise InputError(f"the loss in {region.name!r} needs a conductivity")
                conductivity *= region.winding.fill / region.winding.skin if region.winding else 1
                loss += self._average(abs(self._J[:, span]) ** 2, span) / conductivity
        return loss

    def iron_loss(self, *regions: str, frequency: float | None = None) -> float:
        """The loss by each material's `loss_coefficients`, W, with |B| as the peak.

        With no names, that of every region that has them. A static model needs a `frequency`.
        In an alternating FEMM model, it is the loss by hysteresis and by eddy currents in sheets.
        """
        if self._layout.conventions.complex_permeability and self._layout.frequency:
            if frequency is not None:
                self._check(queries.ignored_frequency, positive(frequency, "the frequency"))
            return sum(
                self._lag_loss(index, span)
                for index, span in self._spans(regions).items()
                if isinstance(iron := self._regions[index].material, Composite) and not iron.is_wire
            )
        if frequency is None and not self._layout.frequency:
            raise InputError("the iron loss of a static field needs a frequency")
        hertz = positive(frequency or self._layout.frequency, "the frequency")
        spans = self._spans(regions).items()
        lossy = {i: s for i, s in spans if regions or self._regions[i].material.loss_coefficients}
        if not lossy:
            raise InputError("no material in the model has loss_coefficients")
        if frequency is None or not self._layout.frequency:
            self._check(queries.iron_loss, tuple(lossy))
        if not regions:
            self._check(queries.skipped_iron)
        loss = 0.0
        for index, span in lossy.items():
            region, volumes = self._regions[index], self._operators.volumes[:, span]
            per_mass = region.material.iron_loss(magnitude(self._B[..., span]), hertz)
            loss += self.mass(region.name) * float(np.average(per_mass, weights=volumes))
        return loss

    def demagnetization_margin(self, magnet: str) -> float:
        """1 - (opposing H) / coercivity, in all but the worst 1 % of a magnet's volume."""
        (index, span), *others = self._spans((magnet,)).items()
        if others:
            raise InputError(f"the margin is of one magnet, and {magnet!r} is several regions")
        material = self._regions[index].material
        if not (material.remanence and material.coercivity):
            raise InputError(f"the margin of {magnet!r} needs a magnet that has a coercivity")
        if self._layout.frequency:
            raise InputError("the margin to demagnetisation needs a static model")
        opposing = self._opposing_field(index).ravel()
        order = opposing.argsort()
        filled = np.cumsum(self._operators.volumes[:, span].ravel()[order])
        worst = np.interp(_MAGNET_SHARE * filled[-1], filled, opposing[order])
        return float(1 - worst / material.coercivity)

    def flux_linkage(self, *names: str) -> Any:
        """The flux linked by circuits, coils or conductors in series, Wb."""
        return self._terminals.flux_linkage(tuple(c for name in names for c in self._coils(name)))

    def current(self, name: str) -> Any:
        """The current in a circuit, or in each turn of a coil or conductor, A."""
        return self._terminals.current(name)

    def voltage(self, name: str) -> Any:
        """The voltage of a circuit's source, or across a coil or conductor, V."""
        voltage = self._terminals.voltage(name)
        self._check(resistance_warning, self._terminals.regions_of(name))
        return voltage

    def inductances(self, *circuits: str) -> Reals:
        """The matrix of dψ/dI between circuits of a static model, H, at the present saturation."""
        self._check(queries.self_inductance, self._terminals.ports(circuits))
        return self._terminals.inductances(circuits)

    def impedances(self, *circuits: str) -> Any:
        """The matrix of V/I between circuits, in ohms, at the present permeabilities."""
        ports = self._terminals.ports(circuits)
        self._check(queries.self_inductance, ports)
        self._check(resistance_warning, self._terminals.regions_of(*ports))
        return self._terminals.impedances(circuits)

    @property
    def _B(self) -> Reals:
        return self._derivative

    @cached_property
    def _J(self) -> Reals:
        return self._problem.current_density(self._potential, self._B)

    @cached_property
    def _terminals(self) -> Terminals:
        return Terminals(self._problem, self._potential)

    def _storing(self, names: tuple[str, ...]) -> dict[int, slice]:
        spans = self._spans(names).items()
        return {i: span for i, span in spans if names or not self._regions[i].is_gap}

    def _strand_energy(self, index: int, span: slice) -> float:
        if (winding := self._regions[index].winding) is None or not winding.inductivity:
            return 0.0
        return self._average(winding.inductivity * abs(self._J[:, span]) ** 2 / 2, span)

    def _lag_loss(self, index: int, span: slice) -> float:
        B = self._B[..., span]
        H = self._laws[index].field_strength(B, self._operators.points(span))
        return self._problem.coupling.omega * self._average((H * B.conj()).imag.sum(axis=0), span)

    def _check_vertices(self, vertices: tuple[int, ...]) -> None:
        self._check(queries.singular_points, vertices)

    def _coils(self, name: str) -> list[str]:
        """The coils and conductors of a group. Any other name stands for itself."""
        if self._terminals.has(name) or not (name in self._named or isinstance(name, Integral)):
            return [name]
        members = [self._regions[index] for index in self._members(name)]
        return [region.name for region in members if region.winding] or [members[0].name]

    def _body(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """The regions of a body. FEMM's air gap alone stands for the rotor within it."""
        body = tuple(self._spans(names))
        if (rotor := self._layout.rotor) and all(self._regions[index].is_gap for index in body):
            corners = self._mesh.topology.vertex_nodes
            body = tuple(
                index
                for index, span in self._spans(()).items()
                if not self._regions[index].is_air
                and abs(self._mesh.nodes[corners[:, span.start]].mean()) < rotor.radius
            )
        self._check(queries.body, body)
        self._check(queries.narrow_gap, body)
        return body

    def _forces(self, body: tuple[int, ...]) -> Forces:
        return body_forces(self._problem, self._potential, self._J, self._B, list(body))

    def _torque(self, body: tuple[int, ...], about: complex) -> float:
        points, forces = self._forces(body)
        return float(cross(points - about * self._layout.metres, forces).sum())

    def _opposing_field(self, magnet: int) -> Reals:
        """The part of H that opposes a magnet's direction, at its quadrature points."""
        span, law = self._mesh.topology.region_elements[magnet], self._laws[magnet]
        points = self._operators.points(span)
        return -dot(law.field_strength(self._B[..., span], points), law.direction(points))

    def _average(self, density: Reals, span: slice) -> float:
        """The integral of a product of two fields, and if they alternate its mean over time."""
        integral = float((density * self._operators.volumes[:, span]).sum())
        return integral / 2 if self._layout.frequency else integral

    def _energy_outside(self, regions: tuple[str, ...]) -> float:
        if regions or self._exterior is None:
            return 0.0
        if any(self._layout.applied_field):
            raise InputError("an applied field in open space has endless energy; name some regions")
        return self._exterior.energy(self._potential) / (2 if self._layout.frequency else 1)
