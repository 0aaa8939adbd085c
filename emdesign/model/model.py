"""The model: named regions of material, coils, and what holds at the outer edge."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from emdesign.errors import GeometryError, InputError, resolve_name
from emdesign.model import library
from emdesign.model.curves import Curve, describe
from emdesign.model.materials import Material
from emdesign.model.paths import Step, trace
from emdesign.model.shapes import Shape

Condition = Literal["fixed", "natural"]

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "inch": 0.0254, "mil": 2.54e-5}


class Coil(NamedTuple):
    turns: float
    current: float
    current_density: float | None


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    shape: Shape
    material: Material
    mesh_size: float | None = None
    magnetization: float | None = None
    coil: Coil | None = None


class Boundary(NamedTuple):
    condition: Condition
    curves: tuple[Curve, ...]


class Model:
    """A two-dimensional magnetic problem, built up region by region.

    Args:
        kind: "planar", with coordinates (x, y), or "axisymmetric", with (r, z).
        unit: The unit of every length given to the model or to its solution: "m", "cm", "mm",
            "um", "inch" or "mil". Results are in SI units whatever it is.
        depth: The length of a planar model out of the plane. The default of one metre gives
            results per metre.
        domain: The space in which to solve. What no region covers is air, and flux does not cross
            its edge unless `boundary` or `symmetry` says so. By default it reaches far enough to
            stand in for open space.
    """

    def __init__(
        self,
        kind: Literal["planar", "axisymmetric"],
        *,
        unit: str = "m",
        depth: float | None = None,
        domain: Shape | None = None,
    ) -> None:
        self.kind = resolve_name(kind, ("planar", "axisymmetric"), "kind of model")
        self.unit = resolve_name(unit, METRES, "unit")
        if depth is not None and self.axisymmetric:
            raise InputError("an axisymmetric model has no depth")
        self.depth = 1 / METRES[self.unit] if depth is None else _positive(depth, "the depth")
        self.domain = None if domain is None else _shape(domain, "the domain")
        self.regions: tuple[Region, ...] = ()
        self.boundaries: tuple[Boundary, ...] = ()
        self.mirrors: tuple[Condition | None, Condition | None] = (None, None)

    @property
    def axisymmetric(self) -> bool:
        return self.kind == "axisymmetric"

    def add(
        self,
        name: str,
        shape: Shape,
        material: str | Material | None = None,
        *,
        magnetization: float | None = None,
        mesh_size: float | None = None,
    ) -> None:
        """Add a region. Where it overlaps earlier ones, it covers them.

        Args:
            name: How the solution's methods will know the region.
            shape: Its cross-section.
            material: The name of a built-in material, or a `Material`. It is required.
            magnetization: For a magnet, its direction in degrees anticlockwise from +x or +r.
            mesh_size: An upper bound on the length of its elements.
        """
        self._append(name, shape, material, mesh_size, magnetization, None)

    def add_coil(
        self,
        name: str,
        shape: Shape,
        material: str | Material = "copper",
        *,
        turns: float = 1,
        current: float | None = None,
        current_density: float | None = None,
        mesh_size: float | None = None,
    ) -> None:
        """Add the cross-section of a stranded coil, over which the current spreads evenly.

        Positive current flows out of the plane in a planar model, and makes Bz positive on the
        axis of an axisymmetric one. The return side of a planar coil has negative `turns`.

        Args:
            name, shape, material, mesh_size: As for `add`.
            turns: The number of conductors in this cross-section.
            current: The current in each, A.
            current_density: Instead of `current`, the mean density over the cross-section, A/m².
        """
        if (current is None) == (current_density is None):
            raise InputError(f"coil {name!r} needs either a current or a current_density")
        coil = Coil(turns, current or 0.0, current_density)
        if not all(math.isfinite(value or 0) for value in coil):
            raise InputError(f"the turns and current of coil {name!r} must be finite")
        self._append(name, shape, material, mesh_size, None, coil)

    def symmetry(
        self, *, x: Condition | None = None, y: Condition | None = None, z: Condition | None = None
    ) -> None:
        """Model only the positive side of the mirror plane x = 0, y = 0 or z = 0.

        "natural" lets flux cross the plane at right angles; "fixed" makes it run along the plane.
        Figures show the whole device, but results are those of the part that is modelled.
        """
        planes = {"x": x, "y": y, "z": z}
        allowed = ("z",) if self.axisymmetric else ("x", "y")
        mirrors = list(self.mirrors)
        for plane, condition in planes.items():
            if condition is not None:
                if plane not in allowed:
                    raise InputError(
                        f"a model that is {self.kind} has symmetry in {' or '.join(allowed)}, "
                        f"not in {plane}"
                    )
                mirrors[plane != "x"] = _condition(condition)
        self.mirrors = mirrors[0], mirrors[1]

    def boundary(self, condition: Condition, path: Iterable[Step]) -> None:
        """Set the condition on those edges of the domain that lie wholly along `path`.

        "fixed" holds A at zero, so that flux runs along the edge. "natural" lets flux cross at
        right angles, as it does at the surface of ideal iron.
        """
        self.boundaries += (Boundary(_condition(condition), tuple(trace(path))),)

    def _append(
        self,
        name: str,
        shape: Shape,
        material: str | Material | None,
        mesh_size: float | None,
        magnetization: float | None,
        coil: Coil | None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError("a region's first argument is its name, a string")
        label = f"region {name!r}"
        _shape(shape, label)
        if any(region.name == name for region in self.regions):
            raise InputError(f"there is already a {label}; unite shapes with | to share a name")
        if material is None:
            start = next(shape._outlines()).curves[0].start
            raise InputError(f"{label} at {describe(start)} has no material; give material=...")
        if not isinstance(material, Material):
            material = library.material(material)
        if material.remanence and (magnetization is None or not math.isfinite(magnetization)):
            raise InputError(f"{label} is a magnet and needs a magnetization, in degrees")
        if magnetization is not None and not material.remanence:
            raise InputError(f"{label} has a magnetization, but {material.name} is not a magnet")
        if mesh_size is not None:
            _positive(mesh_size, f"the mesh_size of {label}")
        self.regions += (Region(name, shape, material, mesh_size, magnetization, coil),)


def _condition(name: str) -> Condition:
    return (
        "fixed" if resolve_name(name, ("fixed", "natural"), "condition") == "fixed" else "natural"
    )


def _positive(value: float, label: str) -> float:
    if not 0 < value < math.inf:
        raise GeometryError(f"{label} must be above zero, not {value}")
    return value


def _shape(shape: object, label: str) -> Shape:
    if not isinstance(shape, Shape):
        raise InputError(
            f"{label} needs a shape from rectangle, circle or polygon, not a {type(shape).__name__}"
        )
    return shape
