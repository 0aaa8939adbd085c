"""The immutable records from which a model is made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from emdesign.geometry.curves import Curve
from emdesign.geometry.shapes import Shape
from emdesign.materials.material import Material

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "inch": 0.0254, "mil": 2.54e-5}
"""The length of each unit, in metres."""

Mirror: TypeAlias = Literal["fixed", "natural"]
Formula: TypeAlias = Callable[[Any, Any], Any]
"""A function of arrays x and y in the model's unit."""
Direction: TypeAlias = float | Literal["outward", "inward"] | Formula


class Winding(NamedTuple):
    """The way in which a region carries the current of a circuit.

    Attributes:
        circuit: The name of the circuit.
        turns: The signed number of turns, which is 1 or -1 for a solid conductor.
        solid: Whether the region is a solid conductor rather than a stranded coil.
        fill: The fraction of the cross-section that is metal.
        skin: The factor by which the skin effect within each strand raises the resistance.
        inductivity: The coefficient, in H·m, of the local field around each strand. That field
            stores an energy density of half the coefficient times J².
    """

    circuit: str
    turns: float
    solid: bool = False
    fill: float = 1.0
    skin: float = 1.0
    inductivity: float = 0.0


class Circuit(NamedTuple):
    """A source for coils and conductors. Exactly one of its three source values is set.

    Attributes:
        name: The name by which windings refer to the circuit.
        current: The source current, in A.
        voltage: The source voltage, in V.
        current_density: The mean current density over a coil, in A/m².
        parallel: Whether the windings are connected in parallel rather than in series.
        impedance: The impedance in series with the source, in ohms.
    """

    name: str
    current: complex | None = None
    voltage: complex | None = None
    current_density: complex | None = None
    parallel: bool = False
    impedance: complex = 0


@dataclass(frozen=True, eq=False)
class Region:
    """A named shape with its material and its sources.

    Attributes:
        name: The name by which a solution refers to the region.
        shape: The cross-section, before later regions cover any of it.
        material: The material.
        mesh_size: The upper bound on the element size, in the model's unit.
        direction: The direction of a magnet's magnetization, or of an anisotropic material's axis.
        winding: The connection to a circuit.
        angular_speed: The speed of rotation about the origin, in rad/s.
        is_filler: Whether the region is air that the user did not draw.
        is_gap: Whether the region fills an air-gap boundary, which FEMM leaves out of the energy.
        groups: Further names, which the region may share with others.
        current_density: The density of a source current that belongs to no circuit, in A/m².
        kelvin: If the region represents the space outside a sphere by the Kelvin transformation,
            the centre and the coefficient of the squared distance that scales the reluctivity.
    """

    name: str
    shape: Shape
    material: Material
    mesh_size: float | None = None
    direction: Direction | None = None
    winding: Winding | None = None
    angular_speed: float = 0.0
    is_filler: bool = False
    is_gap: bool = False
    groups: tuple[str, ...] = ()
    current_density: complex = 0
    kelvin: tuple[complex, float] | None = None

    @property
    def is_air(self) -> bool:
        """Whether the region acts on the field as empty space does."""
        is_source = self.winding is not None or bool(self.current_density)
        return not (is_source or self.material.is_magnetic or self.material.conductivity)

    @property
    def is_refinement_patch(self) -> bool:
        """Whether the region is air with a `mesh_size`, as is added to refine the mesh locally."""
        return self.mesh_size is not None and self.is_air and not self.material.density

    @property
    def has_eddy_currents(self) -> bool:
        """Whether a changing field would induce currents in the region."""
        return self.material.conductivity > 0 and (self.winding is None or self.winding.solid)


class Boundary(NamedTuple):
    """A boundary condition, or an electrode.

    The two sides of a periodic pair are consecutive in a model's list of boundaries.

    Attributes:
        condition: "fixed", "natural", "mixed", "open", "periodic" or "antiperiodic".
        curves: The path along which the condition holds. With no curves, the condition is the
            default for the domain's outer edges.
        potential: The prescribed potential of a fixed boundary.
        coefficients: The coefficients c0 and c1 of a mixed boundary.
        name: The name of an electrode.
        is_kelvin_boundary: Whether the boundary is coupled periodically to a disc that represents
            the space outside by the Kelvin transformation.
    """

    condition: str
    curves: tuple[Curve, ...]
    potential: complex | Formula | None = None
    coefficients: tuple[complex, complex] = (0, 0)
    name: str = ""
    is_kelvin_boundary: bool = False


class PointCondition(NamedTuple):
    """A prescribed potential or a line current at a vertex.

    Attributes:
        vertex: The index of the vertex in the layout.
        potential: The prescribed potential, or None if the vertex carries a line current.
        current: The line current, in A.
        is_gauge: Whether the condition exists only to fix the otherwise arbitrary constant in A.
    """

    vertex: int
    potential: complex | None
    current: complex = 0
    is_gauge: bool = False


class GapPart(NamedTuple):
    """A sector of an air gap that repeats around the circle independently of other sectors.

    Attributes:
        boundary: The number of the sector's boundary property in the file that defined it.
        start: The polar angle at which the sector's outer rim begins, in radians.
        sweep: The angle that the sector spans, in radians.
        sign: 1 if the sector is periodic, and -1 if it is antiperiodic.
        slip: The sector's own value of `Rotor.slip`.
    """

    boundary: int
    start: float
    sweep: float
    sign: int
    slip: float


class Rotor(NamedTuple):
    """The part of a planar model that turns about the origin.

    Attributes:
        radius: The radius of the sliding circle, in the model's unit.
        angle: The anticlockwise rotation, in radians.
        slip: A further rotation in radians that is applied only to the coupling with the stator,
            so that the rotor's mesh stays where it is.
        gap_parts: The sectors of an air gap that is divided into several, in anticlockwise order.
    """

    radius: float
    angle: float
    slip: float = 0.0
    gap_parts: tuple[GapPart, ...] = ()
