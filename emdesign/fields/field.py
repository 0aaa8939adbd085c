"""The solved field of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emdesign.errors import GeometryError, InputError, resolve_name
from emdesign.fem.session import Equilibrium
from emdesign.fields import constitutive
from emdesign.fields.force import virtual_work
from emdesign.fields.recovery import recover
from emdesign.fields.vector import Vector
from emdesign.mesh.element import shape_functions
from emdesign.mesh.locate import locate
from emdesign.model.curves import Indices, Points, Reals
from emdesign.model.model import Region

_CORNER_SHARE = 1e-3  # of a region; at a sharp corner B passes the end of any table


@dataclass(frozen=True)
class Samples:
    """The field at the integration points of some regions, as flat arrays in SI units.

    `position` is in metres, whatever the model's unit, and `volumes` is what each point stands for.
    """

    position: Vector
    B: Vector
    H: Vector
    volumes: Reals

    def integral(self, values: ArrayLike) -> float:
        """∫ values dV, for a value at each point."""
        return float(np.sum(self.volumes * np.asarray(values)))

    def mean(self, values: ArrayLike) -> float:
        """The mean over the volume, for a value at each point."""
        return self.integral(values) / self.integral(1)


class Probe(NamedTuple):
    """Points at which a device asked for the field, and B (2, n) there. Figures show them."""

    points: Points
    B: Reals


class Field:
    """Points are given in the model's unit, as numbers or as arrays that broadcast together.

    Results are in SI units, for the part that is modelled. A method that takes names of regions
    sums over them, or over the whole model if given none.
    """

    def __init__(self, equilibrium: Equilibrium) -> None:
        self._problem = equilibrium.problem
        self._potential = equilibrium.potential
        self._operators = equilibrium.problem.operators
        self._mesh = self._operators.mesh
        self._regions = self._mesh.layout.regions
        self._probe: Probe | None = None

    def B(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Flux density, T. On the surface of iron it is that outside, unless `region` is named."""
        shape, _, B = self._sample(x, y, region)
        return Vector(*B.reshape(2, *shape))

    def H(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Field strength, A/m."""
        shape, elements, B = self._sample(x, y, region)
        return Vector(*self._field_strength(elements, B).reshape(2, *shape))

    def A(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Vector potential, Wb/m: Az in the plane, Aφ round an axis."""
        shape, points = _points(x, y)
        elements, barycentric = locate(self._mesh, points)
        nodal = self._potential[self._mesh.topology.triangles[elements]]
        return (shape_functions(barycentric[1:])[0] * nodal.T).sum(axis=0).reshape(shape)[()]

    def over(self, *regions: str) -> Samples:
        """The field throughout some regions, for integrals and means of your own."""
        spans = self._spans(regions).values()
        elements = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        operators, B = self._operators, self._B[..., elements]
        return Samples(
            Vector(operators.x[:, elements].ravel(), operators.y[:, elements].ravel()),
            Vector(*B.reshape(2, -1)),
            Vector(*self._field_strength(elements, B).reshape(2, -1)),
            operators.volumes[:, elements].ravel(),
        )

    def energy(self, *regions: str) -> float:
        """Stored energy, ∫∫ H·dB dV, J."""
        return self._integral(constitutive.energy_density, regions)

    def coenergy(self, *regions: str) -> float:
        """∫∫ B·dH dV, J."""
        return self._integral(constitutive.coenergy_density, regions)

    def flux_linkage(self, *coils: str) -> float:
        """The flux linked by the turns of coils in series, Wb."""
        linkage = 0.0
        for index, elements in self._spans(coils).items():
            if (coil := self._regions[index].coil) is not None:
                potential = self._operators.values(self._potential)[:, elements]
                flux = (potential * self._operators.volumes[:, elements]).sum()
                linkage += coil.turns * float(flux / self._operators.areas[:, elements].sum())
            elif coils:
                raise InputError(f"region {self._regions[index].name!r} is not a coil")
        return linkage

    def force(self, region: str, *regions: str) -> Vector:
        """The force on a body made of these regions, N. It must not touch other magnetic bodies."""
        return virtual_work(self._problem, self._B, list(self._spans((region, *regions))))

    def area(self, *regions: str) -> float:
        """Cross-section, m². With no names, that of every region added to the model."""
        return sum(
            float(self._operators.areas[:, span].sum()) for span in self._parts(regions).values()
        )

    def volume(self, *regions: str) -> float:
        """Volume, m³. With no names, that of every region added to the model."""
        volumes = self._operators.volumes
        return sum(float(volumes[:, span].sum()) for span in self._parts(regions).values())

    def mass(self, *regions: str) -> float:
        """Mass, kg. A coil counts as solid."""
        mass = 0.0
        for index, elements in self._parts(regions).items():
            region = self._regions[index]
            if region.material.density is None:
                raise InputError(
                    f"region {region.name!r} has no mass, as {region.material.name} has no density"
                )
            mass += region.material.density * float(self._operators.volumes[:, elements].sum())
        return mass

    @property
    def unknowns(self) -> int:
        """The size of the system that was solved."""
        space = self._operators.space
        return space.size - len(space.fixed)

    @property
    def warnings(self) -> list[str]:
        """What to keep in mind: each region in which B went past its material's table."""
        warnings = []
        for index, elements in self._spans(()).items():
            region = self._regions[index]
            if (curve := region.material.curve) is not None:
                volumes = self._operators.volumes[:, elements]
                share = (
                    volumes[np.hypot(*self._B[..., elements]) > curve.B[-1]].sum() / volumes.sum()
                )
                if share > _CORNER_SHARE:
                    warnings.append(
                        f"B passes the end of the table of {region.material.name} "
                        f"({curve.B[-1]:.3g} T) in {100 * share:.2g} % of {region.name!r}"
                    )
        return warnings

    @cached_property
    def _B(self) -> Reals:
        return self._operators.curl(self._potential)

    def _sample(
        self, x: ArrayLike, y: ArrayLike, region: str | None
    ) -> tuple[tuple[int, ...], Indices, Reals]:
        shape, points = _points(x, y)
        regions = None if region is None else list(self._spans((region,)))
        elements, barycentric = locate(self._mesh, points, regions)
        B = recover(self._operators, self._B, points, elements, barycentric)
        if self._probe is None and len(shape) == 1 and len(points) > 2:
            self._probe = Probe(points, B.copy())
        return shape, elements, B

    def _field_strength(self, elements: Indices, B: Reals) -> Reals:
        """H from B (2, ..., n) in n elements."""
        H = np.empty_like(B)
        regions = self._mesh.topology.regions[elements]
        for index in np.unique(regions):
            here = regions == index
            H[..., here] = constitutive.field_strength(self._regions[index], B[..., here])
        return H

    def _integral(self, density: Callable[[Region, Reals], Reals], names: tuple[str, ...]) -> float:
        volumes = self._operators.volumes
        return sum(
            float((density(self._regions[index], self._B[..., span]) * volumes[:, span]).sum())
            for index, span in self._spans(names).items()
        )

    def _parts(self, names: tuple[str, ...]) -> dict[int, slice]:
        """As `_spans`, but no names stand for the device without the air round it."""
        return {index: span for index, span in self._spans(names).items() if names or index}

    def _spans(self, names: tuple[str, ...]) -> dict[int, slice]:
        """The elements of the named regions, or of all, by the region's index."""
        spans = self._mesh.topology.spans
        if not names:
            return spans
        known = [self._regions[index].name for index in spans]
        wanted = {resolve_name(name, known, "region") for name in names}
        return {index: span for index, span in spans.items() if self._regions[index].name in wanted}


def _points(x: ArrayLike, y: ArrayLike) -> tuple[tuple[int, ...], Points]:
    try:
        points = np.asarray(np.asarray(x, dtype=np.float64) + 1j * np.asarray(y, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError("x and y must be numbers, or arrays that broadcast together") from None
    if not np.isfinite(points).all():
        raise GeometryError("a point at which the field is asked for is not finite")
    return points.shape, points.ravel()
