"""The methods of a magnetic model that add coils, solid conductors and their circuits."""

from __future__ import annotations

from typing import Any

from emdesign.checks import phasor, real
from emdesign.errors import InputError
from emdesign.geometry.shapes import Shape
from emdesign.materials.material import Material
from emdesign.model.base import BaseModel2D
from emdesign.model.parts import Circuit, Winding


class ModelWithWindings(BaseModel2D):
    """The part of `Model` that describes currents. `Model` sets the attributes."""

    frequency: float
    _circuits: dict[str, Circuit]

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
        """Add the cross-section of a stranded coil, over which the current density is uniform.

        A positive current flows out of the plane in a planar model, and makes Bz positive on the
        axis of an axisymmetric model. Give exactly one of `current`, `current_density`, `voltage`
        and `circuit`.

        Args:
            name: The name by which the solution's methods refer to the region.
            shape: The cross-section, in the model's unit.
            material: A `Material`, the name of a built-in material, or the name of a material file.
            turns: The number of conductors in this cross-section, which is dimensionless. It is
                negative for the return side of a planar coil.
            current: The current in each conductor, in A.
            current_density: The mean current density over the cross-section, in A/m².
            voltage: The voltage across the coil, in V.
            circuit: The name of a circuit from `add_circuit`.
            fill: The fraction of the cross-section that is metal, which sets the resistance and the
                mass.
            mesh_size: An upper bound on the size of the region's elements, in the model's unit.

        Raises:
            InputError: The name is taken, the shape is not a `Shape`, the material is unknown, a
                magnet or anisotropic, there is not exactly one source, the source is complex in a
                model without a frequency, `fill` is out of range, or `turns` is zero and no
                `current` is given.
            GeometryError: The mesh size is not above zero.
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
        """Add a solid conductor, in which the distribution of the current is solved for.

        A positive current has the same direction as in `add_coil`. Give exactly one of `current`,
        `voltage` and `circuit`.

        Args:
            name: The name by which the solution's methods refer to the region.
            shape: The cross-section, in the model's unit.
            material: A `Material`, the name of a built-in material, or the name of a material file.
                It must have a conductivity.
            current: The net current, in A.
            voltage: The voltage along the conductor, in V. Zero short-circuits its ends.
            circuit: The name of a circuit from `add_circuit`.
            reverse: Whether a positive current flows in the opposite direction.
            mesh_size: An upper bound on the size of the region's elements, in the model's unit.

        Raises:
            InputError: The name is taken, the shape is not a `Shape`, the material is unknown,
                insulating, a magnet or anisotropic, there is not exactly one source, or the source
                is complex in a model without a frequency.
            GeometryError: The mesh size is not above zero.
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

        Give exactly one of `current` and `voltage`.

        Args:
            name: The name by which coils, conductors and the solution's methods refer to the
                circuit.
            current: The source current, in A.
            voltage: The source voltage, in V.
            parallel: Whether the coils and conductors are connected in parallel rather than in
                series.
            impedance: An impedance in series with the source, in ohms, such as that of end
                windings, leads or a load.

        Raises:
            InputError: The name is taken, there is not exactly one source, a value is not finite,
                or a value is complex in a model without a frequency.
        """
        series_impedance = phasor(impedance, f"the impedance of circuit {name!r}", self.frequency)
        circuit = self._checked_circuit(name, {"current": current, "voltage": voltage}, "")
        self._circuits[name] = circuit._replace(parallel=bool(parallel), impedance=series_impedance)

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
        """Add a coil or a conductor, with a circuit of its own if it names none."""
        region = self._region(name, shape, material, mesh_size, winding=winding)
        if region.material.remanence or region.material.cross_permeability:
            raise InputError(f"{name!r} carries a current, so cannot be a magnet or anisotropic")
        if winding.solid and not region.material.conductivity:
            raise InputError(f"conductor {name!r} is of {region.material.name}, which insulates")
        if circuit is None:
            self._circuits[name] = self._checked_circuit(name, sources, " or circuit")
        elif given := [key for key, value in sources.items() if value is not None]:
            raise InputError(f"{name!r} is in a circuit, so it takes no {given[0]} of its own")
        self._append(region)

    def _checked_circuit(
        self, name: str, sources: dict[str, complex | None], other_choices: str
    ) -> Circuit:
        """Return a circuit with the one source that is given, without adding it to the model."""
        if name in self._circuits:
            raise InputError(f"there is already a circuit or a coil named {name!r}")
        given = [(key, value) for key, value in sources.items() if value is not None]
        if len(given) != 1:
            raise InputError(f"{name!r} needs exactly one of {' or '.join(sources)}{other_choices}")
        key, value = given[0]
        source = phasor(value, f"the {key} of {name!r}", self.frequency)
        keywords: dict[str, Any] = {key: source}
        return Circuit(name, **keywords)
