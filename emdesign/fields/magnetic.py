"""The questions that a magnetic field answers."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign.errors import GeometryError, InputError
from emdesign.fem.medium import dot, magnitude
from emdesign.fields.field import BEYOND, Field, as_points
from emdesign.fields.force import force_density, lorentz_density
from emdesign.fields.samples import Profile, Samples, equal_steps
from emdesign.fields.terminals import Terminals
from emdesign.fields.vector import Vector
from emdesign.mesh.element import TO_CORNERS
from emdesign.model.checks import positive
from emdesign.model.composite import Composite
from emdesign.model.curves import Reals, cross
from emdesign.model.drawing import path_curves
from emdesign.model.paths import Point, Step, as_point
from emdesign.model.shapes import Shape

_CORNER_SHARE = 1e-3  # of a region; at a sharp corner B passes the end of any table
_MAGNET_SHARE = 0.99  # of a magnet; at its corners H is singular too


class MagneticField(Field):
    def B(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Flux density, T. On the surface of iron it is that outside, unless `region` is named."""
        return self._B_at(x, y, region)

    def H(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Field strength, A/m."""
        return self._H_at(x, y, region)

    def A(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Vector potential, Wb/m: Az in the plane, Aφ round an axis."""
        return self._potential_at(x, y)

    def J(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Any:
        """Current density, A/m²: that of the sources and the eddy currents together."""
        shape, points = as_points(x, y)
        elements, barycentric = self._locate(points, region)
        # Within an element, the part -jωσA is quadratic and the rest is nearly linear.
        rate = 1j * self._problem.network.omega or 0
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
            Vector(*self._field_strength(elements, B, points).reshape(2, -1)),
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
        """The force on a body made of these regions, N. It must not touch other magnetic bodies."""
        return self._resultant(self._force_density((region, *regions)))

    def torque(self, region: str, *regions: str, about: Point = (0, 0)) -> float:
        """The anticlockwise torque on a body, as for `force`, N·m."""
        if self._layout.axisymmetric:
            raise InputError("an axisymmetric model has no torque")
        arms = self._operators.points(slice(None)) - as_point(about) * self._layout.metres
        x, y = self._force_density((region, *regions))
        return self._average(cross(arms, x + 1j * y), slice(None))

    def lorentz_force(self, region: str, *regions: str) -> Vector:
        """∫ J × B dV, N: the force on the currents alone."""
        chosen = np.isin(self._mesh.topology.regions, list(self._spans((region, *regions))))
        return self._resultant(lorentz_density(self._layout, self._J * chosen, self._B))

    def joule_loss(self, *regions: str) -> float:
        """The heat from currents in coils and conductors, W."""
        loss = 0.0
        for index, span in self._spans(regions).items():
            region = self._regions[index]
            if region.angular_speed and region.material.is_permeable and not self._layout.frequency:
                # In the thin skin of a brake's iron, the work done is far more accurate than J².
                with suppress(GeometryError):  # it touches other iron, and has no torque of its own
                    loss -= region.angular_speed * self.torque(region.name)
                    continue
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
        if self._layout.sketch is not None and self._layout.frequency:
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
        material, law = self._regions[index].material, self._laws[index]
        if not (material.remanence and material.coercivity):
            raise InputError(f"the margin of {magnet!r} needs a magnet that has a coercivity")
        if self._layout.frequency:
            raise InputError("the margin to demagnetisation needs a static model")
        points = self._operators.points(span)
        opposing = -dot(
            law.field_strength(self._B[..., span], points), law.direction(points)
        ).ravel()
        order = opposing.argsort()
        filled = np.cumsum(self._operators.volumes[:, span].ravel()[order])
        worst = np.interp(_MAGNET_SHARE * filled[-1], filled, opposing[order])
        return float(1 - worst / material.coercivity)

    def flux_linkage(self, *names: str) -> Any:
        """The flux linked by circuits, coils or conductors in series, Wb."""
        return self._terminals.flux_linkage(names)

    def current(self, name: str) -> Any:
        """The current in a circuit, or in each turn of a coil or conductor, A."""
        return self._terminals.current(name)

    def voltage(self, name: str) -> Any:
        """The voltage of a circuit's source, or across a coil or conductor, V."""
        return self._terminals.voltage(name)

    def inductances(self, *circuits: str) -> Reals:
        """The matrix of dψ/dI between circuits of a static model, H, at the present saturation."""
        return self._terminals.inductances(circuits)

    def impedances(self, *circuits: str) -> Any:
        """The matrix of V/I between circuits, in ohms, at the present permeabilities."""
        return self._terminals.impedances(circuits)

    @property
    def warnings(self) -> list[str]:
        """What to keep in mind: B past a material's table, or a current with no way back."""
        warnings = list(self._layout.notes)
        for index, span in self._spans(()).items():
            region, volumes = self._regions[index], self._operators.volumes[:, span]
            if region.material.permeability < 0.5 and not region.is_filler:
                warnings.append(f"{region.name!r} repels flux: permeability is relative to μ0")
            if (curve := region.material.curve) is not None and not region.material.remanence:
                share = volumes[magnitude(self._B[..., span]) > curve.B[-1]].sum() / volumes.sum()
                if share > _CORNER_SHARE:
                    warnings.append(
                        f"B passes the end of the table of {region.material.name} "
                        f"({curve.B[-1]:.3g} T) in {100 * share:.2g} % of {region.name!r}"
                    )
        layout, currents = self._layout, self._J * self._operators.areas
        is_unbounded = self._exterior and not layout.axisymmetric and "fixed" not in layout.mirrors
        currents = np.append(currents, [pin.current for pin in layout.pins])
        is_net = abs(currents.sum()) > 1e-3 * abs(currents).sum()
        if is_net and any(pin.is_gauge for pin in layout.pins):
            warnings.append(
                "the currents do not sum to zero, and no boundary lets them return; "
                "the field means little until one prescribes A"
            )
        elif is_net and is_unbounded:
            warnings.append(
                "the currents do not sum to zero, so energy and flux linkage are arbitrary"
            )
        return warnings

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
        return self._problem.network.omega * self._average((H * B.conj()).imag.sum(axis=0), span)

    def _force_density(self, names: tuple[str, ...]) -> Reals:
        return force_density(self._operators, self._J, self._B, list(self._spans(names)))

    def _resultant(self, density: Reals) -> Vector:
        x, y = (self._average(part, slice(None)) for part in density)
        return Vector(0.0 if self._layout.axisymmetric else x, y)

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
