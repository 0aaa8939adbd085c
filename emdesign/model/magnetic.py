"""The magnetic model: its regions, its applied field, its boundaries and its rotor."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sized
from typing import Literal

from emdesign.checks import formula, phasor, positive, real, shape_of
from emdesign.errors import InputError, resolve_name
from emdesign.geometry.paths import Step
from emdesign.geometry.shapes import Shape
from emdesign.materials.material import Material
from emdesign.model.base import MAX_ELEMENTS, Kind, path_curves
from emdesign.model.parts import Boundary, Direction, Formula, Mirror, Rotor
from emdesign.model.replaced_settings import ReplacedSettings
from emdesign.model.windings import ModelWithWindings


class Model(ModelWithWindings):
    """A two-dimensional magnetic problem, which is built up region by region.

    Args:
        kind: "planar" for coordinates (x, y), or "axisymmetric" for coordinates (r, z).
        unit: The unit of every length that is given to the model or to its solution: "m", "cm",
            "mm", "um", "inch" or "mil". Results are always in SI units.
        depth: The length of a planar model out of the plane, in the model's unit. The default is
            one metre, which gives results per metre.
        domain: The shape in which the field is solved. Whatever no region covers is air, and no
            flux crosses the domain's edge unless `boundary` or `symmetry` allows it. By default the
            domain is all of space.
        frequency: The frequency, in Hz. If it is not zero, sources and results are peak phasors
            with the time dependence exp(+jωt).
        max_elements: The largest number of elements. Solving a model that needs more is an error.

    Raises:
        InputError: The kind or the unit is unknown, the domain is not a `Shape`, a number is not
            finite, the frequency is negative, or an axisymmetric model is given a depth.
        GeometryError: The depth or `max_elements` is not above zero.
    """

    def __init__(
        self,
        kind: Kind,
        unit: str = "m",
        *,
        depth: float | None = None,
        domain: Shape | None = None,
        frequency: float = 0.0,
        max_elements: int = MAX_ELEMENTS,
    ) -> None:
        super().__init__(kind, unit, depth, max_elements)
        self.domain = None if domain is None else shape_of(domain, "the domain")
        self.frequency = real(frequency, "the frequency")
        if self.frequency < 0:
            raise InputError(f"the frequency must be zero or more, not {frequency}")
        self._circuits = {}
        self._mirrors: tuple[Mirror | None, Mirror | None] = (None, None)
        self._applied_field: tuple[complex, complex] = (0, 0)
        self._rotor: Rotor | None = None
        self._replaced = ReplacedSettings()

    def add(
        self,
        name: str,
        shape: Shape,
        material: str | Material | None = None,
        *,
        magnetization: Direction | None = None,
        axis: Direction | None = None,
        angular_speed: float = 0.0,
        mesh_size: float | None = None,
    ) -> None:
        """Add a region, which covers earlier regions where it overlaps them.

        To refine the mesh in a patch of air, add the patch with a `mesh_size` before the other
        regions. If such a patch covers a material, the solution carries a warning.

        Args:
            name: The name by which the solution's methods refer to the region.
            shape: The cross-section, in the model's unit.
            material: A `Material`, the name of a built-in material, or the name of a material file.
                It is required.
            magnetization: The direction of a magnet. It is an angle in degrees anticlockwise from
                +x or +r, "outward" or "inward" for a radial direction, or a function of arrays x
                and y that returns degrees.
            axis: The direction along which an anisotropic material has its `permeability`, in
                degrees or in any other form that `magnetization` takes.
            angular_speed: The speed of a disc or a ring that spins anticlockwise about the origin
                of a planar model, in rad/s.
            mesh_size: An upper bound on the size of the region's elements, in the model's unit.

        Raises:
            InputError: The name is taken, the shape is not a `Shape`, the material is missing or
                unknown, a direction is missing or does not suit the material, or the region cannot
                spin.
            GeometryError: The mesh size is not above zero.
        """
        direction = axis if magnetization is None else magnetization
        if isinstance(direction, str):
            outward = resolve_name(direction, ("outward", "inward"), "direction") == "outward"
            direction = "outward" if outward else "inward"
        elif callable(direction):
            formula(direction, f"the direction of region {name!r}")
        elif direction is not None:
            real(direction, f"the direction of region {name!r}")
        if angular_speed and self.axisymmetric:
            raise InputError(f"region {name!r} has an angular_speed, which needs a planar model")
        speed = real(angular_speed, "an angular_speed")
        region = self._region(
            name, shape, material, mesh_size, direction=direction, angular_speed=speed
        )
        label, material = f"region {name!r}", region.material
        if material.remanence and magnetization is None:
            raise InputError(f"{label} is a magnet and needs a magnetization, in degrees")
        if magnetization is not None and not material.remanence:
            raise InputError(f"{label} has a magnetization, but {material.name} is not a magnet")
        if material.cross_permeability and direction is None:
            raise InputError(f"{label} is anisotropic and needs an axis, in degrees")
        if axis is not None and (material.remanence or not material.cross_permeability):
            raise InputError(f"{label} has an axis, but {material.name} is a magnet or isotropic")
        if speed and direction not in (None, "outward", "inward"):
            raise InputError(
                f"{label} has a direction, so cannot spin; give the opposite angular_speed to the "
                "part on the other side of the air gap instead"
            )
        self._append(region)

    def apply_field(self, Bx: complex, By: complex) -> None:
        """Put the model in a uniform external field.

        Another call replaces the field and does not add to it. If it replaces a field that is not
        zero before the model has been solved in that field, the solution carries a warning.

        Args:
            Bx: The flux density along x, in T. It must be zero in an axisymmetric model.
            By: The flux density along y or z, in T.

        Raises:
            InputError: A component is not finite, or is complex in a model without a frequency.
        """
        x, y = (phasor(B, "the applied field", self.frequency) for B in (Bx, By))
        old_x, old_y = self._applied_field
        if (x, y) != (old_x, old_y):
            warning = (
                f"apply_field was called again before a solve, which discarded the field "
                f"({old_x:g}, {old_y:g}) T; to apply both fields, give their sum in one call"
            )
            self._replaced.record("applied field", warning if old_x or old_y else None)
        self._applied_field = x, y

    def symmetry(
        self, *, x: Mirror | None = None, y: Mirror | None = None, z: Mirror | None = None
    ) -> None:
        """Model only the positive side of a mirror plane through the origin.

        Flux crosses a "natural" plane at right angles, and runs along a "fixed" plane. Figures show
        the whole device, but results are those of the part that is modelled. If another call
        changes a plane's condition before a solve, the solution carries a warning.

        Args:
            x: The condition on the plane x = 0 of a planar model.
            y: The condition on the plane y = 0 of a planar model.
            z: The condition on the plane z = 0 of an axisymmetric model.

        Raises:
            InputError: The condition is unknown, or this kind of model has no such plane.
        """
        allowed = ("z",) if self.axisymmetric else ("x", "y")
        mirrors = list(self._mirrors)
        for plane, condition in {"x": x, "y": y, "z": z}.items():
            if condition is not None:
                if plane not in allowed:
                    raise InputError(
                        f"a model that is {self.kind} has symmetry in {' or '.join(allowed)}, "
                        f"not in {plane}"
                    )
                is_fixed = resolve_name(condition, ("fixed", "natural"), "condition") == "fixed"
                mirrors[plane != "x"] = "fixed" if is_fixed else "natural"
        for plane, old, new in zip(("x", allowed[-1]), self._mirrors, mirrors, strict=True):
            if new != old:
                warning = (
                    f"symmetry was called again before a solve, which replaced {plane}={old!r} "
                    f"with {plane}={new!r}; give each plane its condition once"
                )
                self._replaced.record(f"symmetry in {plane}", warning if old else None)
        self._mirrors = mirrors[0], mirrors[1]

    def boundary(
        self,
        condition: Literal["fixed", "natural", "mixed", "open"],
        path: Iterable[Step] | Shape | None = None,
        *,
        potential: complex | Formula | None = None,
        coefficients: tuple[complex, complex] | None = None,
    ) -> None:
        """Set the boundary condition on outer edges of the domain.

        A later condition replaces an earlier one where both apply. If a condition without a path
        replaces another without a path before a solve, the solution carries a warning.

        Args:
            condition: "fixed" prescribes A, and flux runs along the edge if A is constant.
                "natural" lets flux cross at right angles, as it enters ideal iron. "mixed" is
                ν ∂A/∂n + c0 A + c1 = 0. "open" couples a circular domain to the empty space
                outside it.
            path: A path or a shape, in the model's unit. The condition holds on the edges that run
                along the path or along the shape's outline. By default it holds on all edges that
                lie on no other path, axis or mirror plane.
            potential: The value of A on a "fixed" boundary, in Wb/m, as a number or a function of
                arrays x and y. The default is zero.
            coefficients: The pair (c0, c1) of a "mixed" boundary, in SI units. The real part of c0
                must not be negative.

        Raises:
            InputError: The condition is unknown, the potential or the coefficients are invalid or
                do not suit it, or the path is malformed or has fewer than two different points.
            GeometryError: An arc or a spline of the path is impossible.
        """
        kind = resolve_name(condition, ("fixed", "natural", "mixed", "open"), "condition")
        is_pair = isinstance(coefficients, Sized) and len(coefficients) == 2
        if not (is_pair if kind == "mixed" else coefficients is None):
            raise InputError("a mixed boundary, and no other, takes coefficients=(c0, c1)")
        if potential is not None and kind != "fixed":
            raise InputError("only a fixed boundary takes a potential")
        if callable(potential):
            formula(potential, "the potential of a boundary")
        elif potential is not None:
            potential = phasor(potential, "the potential of a boundary", self.frequency)
        c0, c1 = (phasor(c, "a coefficient", self.frequency) for c in coefficients or (0, 0))
        if c0.real < 0:
            raise InputError(f"c0 of a mixed boundary must be zero or more, not {c0}")
        curves = () if path is None else path_curves(path, "a boundary")
        boundary = Boundary(kind, curves, potential, (c0, c1))
        if not curves:
            old = next((each for each in reversed(self._boundaries) if not each.curves), None)
            if boundary != old:
                warning = old and (
                    "boundary was called again without a path before a solve, which discarded the "
                    f"earlier {old.condition} condition; to keep both, give one of them a path"
                )
                self._replaced.record("default boundary", warning)
        self._boundaries.append(boundary)

    def periodic(
        self, first: Iterable[Step], second: Iterable[Step], *, antiperiodic: bool = False
    ) -> None:
        """Couple two sides of the domain, so that A is the same at equal distances along them.

        Results are those of the part that is modelled.

        Args:
            first: The path along one side, in the model's unit.
            second: The path along the other side, in the model's unit. Its start corresponds to the
                start of `first`.
            antiperiodic: Whether A has opposite signs on the two sides.

        Raises:
            InputError: A path is malformed or has fewer than two different points.
            GeometryError: An arc or a spline of a path is impossible.
        """
        condition = "antiperiodic" if antiperiodic else "periodic"
        sides = [path_curves(path, "a periodic side") for path in (first, second)]
        self._boundaries += [Boundary(condition, curves) for curves in sides]

    def rotor(self, radius: float, angle: float) -> None:
        """Rotate everything that is drawn inside a circle about the origin.

        The rotor's mesh slides along the circle, so a new angle needs no new mesh. A model has one
        rotor, and another call with the same radius replaces its angle. If that discards an angle
        that is not zero before a solve, the solution carries a warning.

        Args:
            radius: The radius of the circle, in the model's unit. The circle must run through air
                that is not drawn as a region, such as the middle of the air gap.
            angle: The rotation from the drawn position, in degrees, anticlockwise.

        Raises:
            InputError: The model is axisymmetric, a number is not finite, or the model already has
                a rotor of another radius.
            GeometryError: The radius is not above zero.
        """
        if self.axisymmetric:
            raise InputError("a rotor needs a planar model")
        radians = math.radians(real(angle, "the rotor's angle"))
        rotor = Rotor(positive(radius, "the rotor's radius"), radians)
        if self._rotor is not None and not math.isclose(rotor.radius, self._rotor.radius):
            raise InputError(
                f"the model already has a rotor of radius {self._rotor.radius:g}, and a second "
                "rotor is not supported; draw its regions where they are with shape.rotate"
            )
        old_angle = math.degrees(self._rotor.angle) if self._rotor else 0.0
        if self._rotor is None or rotor.angle != self._rotor.angle:
            warning = (
                f"rotor was called again before a solve, which discarded the angle {old_angle:g}°; "
                "angles do not add up, so give the whole angle in one call"
            )
            self._replaced.record("rotor angle", warning if old_angle else None)
        self._rotor = rotor
