"""The magnetic model: regions, their circuits, and what holds at the outer edge."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sized
from typing import Any, Literal

from emdesign.checks import formula, phasor, positive, real, shape_of
from emdesign.errors import InputError, resolve_name
from emdesign.geometry.paths import Step
from emdesign.geometry.shapes import Shape
from emdesign.materials.material import Material
from emdesign.model.base import MAX_ELEMENTS, BaseModel2D, Kind, path_curves
from emdesign.model.parts import Boundary, Circuit, Direction, Formula, Mirror, Rotor, Winding
from emdesign.model.replaced_settings import ReplacedSettings


class Model(BaseModel2D):
    """A two-dimensional magnetic problem, built up region by region.

    Args:
        kind: "planar", with coordinates (x, y), or "axisymmetric", with (r, z).
        unit: The unit of every length given to the model or to its solution: "m", "cm", "mm",
            "um", "inch" or "mil". Results are in SI units whatever it is.
        depth: The length of a planar model out of the plane. The default of one metre gives
            results per metre.
        domain: The space in which to solve. What no region covers is air, and flux does not cross
            its edge unless `boundary` or `symmetry` says so. By default it is all of space.
        frequency: In Hz. With one, sources and results are peak phasors of exp(+jωt).
        max_elements: A model that would need more is refused before it is meshed.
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
        self._circuits: dict[str, Circuit] = {}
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
        """Add a region. Where it overlaps earlier ones, it covers them.

        Args:
            name: How the solution's methods will know the region.
            shape: Its cross-section.
            material: The name of a built-in material, or a `Material`. It is required.
            magnetization: A magnet's direction: degrees anticlockwise from +x or +r, "outward",
                "inward", or a function of arrays x and y that gives degrees.
            axis: Likewise, the direction in which an anisotropic material has its `permeability`.
            angular_speed: In rad/s, of a disc or ring that spins anticlockwise about the origin.
            mesh_size: An upper bound on the length of its elements.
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
            raise InputError(f"{label} has a direction, so cannot spin; spin what faces it instead")
        self._regions.append(region)

    def add_coil(
        self,
        name: str,
        shape: Shape,
        *,
        material: str | Material = "copper",
        turns: float = 1,
        current: complex | None = None,
        current_density: complex | None = None,
        voltage: complex | None = None,
        circuit: str | None = None,
        fill: float = 1.0,
        mesh_size: float | None = None,
    ) -> None:
        """Add the cross-section of a stranded coil, over which the current spreads evenly.

        Positive current flows out of the plane in a planar model, and makes Bz positive on the
        axis of an axisymmetric one. The return side of a planar coil has negative `turns`.

        Args:
            name, shape, material, mesh_size: As for `add`.
            turns: The number of conductors in this cross-section.
            current: The current in each, A. Give this or one of the next three.
            current_density: The mean density over the cross-section, A/m².
            voltage: Across the coil, V.
            circuit: The name of a circuit from `add_circuit`.
            fill: The share of the cross-section that is metal, which sets the resistance.
        """
        if not 0 < real(fill, f"the fill of coil {name!r}") <= 1:
            raise InputError(f"the fill of coil {name!r} must be above 0 and at most 1, not {fill}")
        if not real(turns, f"the turns of coil {name!r}") and current is None:
            raise InputError(f"coil {name!r} has no turns")
        sources = {"current": current, "current_density": current_density, "voltage": voltage}
        winding = Winding(circuit or name, float(turns), False, fill)
        self._add_winding(name, shape, material, mesh_size, winding, circuit, sources)

    def add_conductor(
        self,
        name: str,
        shape: Shape,
        *,
        material: str | Material = "copper",
        current: complex | None = None,
        voltage: complex | None = None,
        circuit: str | None = None,
        reverse: bool = False,
        mesh_size: float | None = None,
    ) -> None:
        """Add a solid conductor, in which the current finds its own distribution.

        Args:
            name, shape, material, mesh_size: As for `add`.
            current: The net current, A. Give this or one of the next two.
            voltage: Along its length, V. Zero shorts its ends.
            circuit: The name of a circuit from `add_circuit`.
            reverse: Whether positive current flows against the sense that `add_coil` gives.
        """
        winding = Winding(circuit or name, -1 if reverse else 1, True)
        sources = {"current": current, "voltage": voltage}
        self._add_winding(name, shape, material, mesh_size, winding, circuit, sources)

    def add_circuit(
        self,
        name: str,
        *,
        current: complex | None = None,
        voltage: complex | None = None,
        parallel: bool = False,
        impedance: complex = 0,
    ) -> None:
        """Add a source for the coils and conductors that name it as their `circuit`.

        Args:
            name: How they, and the solution's methods, will know it.
            current, voltage: The source: give one, in A or V.
            parallel: Whether they are joined in parallel, not in series.
            impedance: In series with the source, in ohms: end windings, leads or a load.
        """
        series_impedance = phasor(impedance, f"the impedance of circuit {name!r}", self.frequency)
        circuit = self._checked_circuit(name, {"current": current, "voltage": voltage}, "")
        self._circuits[name] = circuit._replace(parallel=bool(parallel), impedance=series_impedance)

    def apply_field(self, Bx: complex, By: complex) -> None:
        """Put the model in a uniform field, in T. Round an axis it is (0, Bz)."""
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
        """Model only the positive side of the mirror plane x = 0, y = 0 or z = 0.

        "natural" lets flux cross the plane at right angles; "fixed" makes it run along the plane.
        Figures show the whole device, but results are those of the part that is modelled.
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
        """Set the condition on edges of the domain. A later one replaces an earlier.

        Args:
            condition: "fixed" holds A, so that flux runs along the edge. "natural" lets flux cross
                at right angles, as at ideal iron. "mixed" is ν ∂A/∂n + c0 A + c1 = 0. "open" joins
                a circular domain to the empty space outside it.
            path: It holds where the edge runs along this path, or along this shape's outline. By
                default it holds wherever no path, axis or mirror plane says otherwise.
            potential: For "fixed", A in Wb/m or a function of arrays x and y, in place of zero.
            coefficients: For "mixed", c0 and c1 in SI units.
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
        """Make A the same at equal distances along two sides of the domain, or opposite.

        Results are those of the part that is modelled.
        """
        condition = "antiperiodic" if antiperiodic else "periodic"
        sides = [path_curves(path, "a periodic side") for path in (first, second)]
        self._boundaries += [Boundary(condition, curves) for curves in sides]

    def rotor(self, radius: float, angle: float) -> None:
        """Turn all that is drawn within `radius` of the origin by `angle` degrees, anticlockwise.

        The circle must run through undrawn air, such as the middle of a gap. The rotor's mesh
        slides along it, so that no angle needs a new one. A model has one rotor: another call with
        the same radius sets its angle, and one with another radius is refused.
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

    def _add_winding(
        self,
        name: str,
        shape: Shape,
        material: str | Material,
        mesh_size: float | None,
        winding: Winding,
        circuit: str | None,
        sources: dict[str, complex | None],
    ) -> None:
        region = self._region(name, shape, material, mesh_size, winding=winding)
        if region.material.remanence or region.material.cross_permeability:
            raise InputError(f"{name!r} carries a current, so cannot be a magnet or anisotropic")
        if winding.solid and not region.material.conductivity:
            raise InputError(f"conductor {name!r} is of {region.material.name}, which insulates")
        if circuit is None:
            self._circuits[name] = self._checked_circuit(name, sources, " or circuit")
        elif given := [key for key, value in sources.items() if value is not None]:
            raise InputError(f"{name!r} is in a circuit, so it takes no {given[0]} of its own")
        self._regions.append(region)

    def _checked_circuit(
        self, name: str, sources: dict[str, complex | None], other_choices: str
    ) -> Circuit:
        if name in self._circuits:
            raise InputError(f"there is already a circuit or a coil named {name!r}")
        given = [(key, value) for key, value in sources.items() if value is not None]
        if len(given) != 1:
            raise InputError(f"{name!r} needs exactly one of {' or '.join(sources)}{other_choices}")
        key, value = given[0]
        source = phasor(value, f"the {key} of {name!r}", self.frequency)
        keywords: dict[str, Any] = {key: source}
        return Circuit(name, **keywords)
