"""What a model is made of, as frozen data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from emdesign.geometry.curves import Curve
from emdesign.geometry.shapes import Shape
from emdesign.materials.material import Material

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "inch": 0.0254, "mil": 2.54e-5}

Mirror: TypeAlias = Literal["fixed", "natural"]
Formula: TypeAlias = Callable[[Any, Any], Any]
"""A function of arrays x and y in the model's unit."""
Direction: TypeAlias = float | Literal["outward", "inward"] | Formula


class Winding(NamedTuple):
    """How a region carries a circuit's current. A solid conductor has 1 or -1 turns."""

    circuit: str
    turns: float
    solid: bool = False
    fill: float = 1.0
    skin: float = 1.0
    """The factor by which the skin effect within each strand raises the resistance."""
    inductivity: float = 0.0
    """The field that circles each strand holds half of this times J², per volume. In H·m."""


class Circuit(NamedTuple):
    """Exactly one of `current`, `voltage` and `current_density` drives it."""

    name: str
    current: complex | None = None
    voltage: complex | None = None
    current_density: complex | None = None
    parallel: bool = False
    impedance: complex = 0


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    shape: Shape
    material: Material
    mesh_size: float | None = None
    direction: Direction | None = None
    """Of a magnet's magnetization, or of the axis of an anisotropic material."""
    winding: Winding | None = None
    angular_speed: float = 0.0
    is_filler: bool = False
    """Whether it is air that the user did not draw."""
    is_gap: bool = False
    """Whether it fills an air-gap boundary, which FEMM leaves out of a model's energy."""
    groups: tuple[str, ...] = ()
    """Further names, which it may share with other regions."""
    current_density: complex = 0
    """Of a source that is in no circuit, A/m²."""
    kelvin: tuple[complex, float] | None = None
    """If it stands for the space outside a sphere: its centre, and ν's factor per distance²."""

    @property
    def is_air(self) -> bool:
        """Whether it acts on the field as empty space does."""
        is_source = self.winding is not None or bool(self.current_density)
        return not (is_source or self.material.is_magnetic or self.material.conductivity)

    @property
    def is_refinement_patch(self) -> bool:
        """Whether the region is air with a `mesh_size`, as is added to refine the mesh locally."""
        return self.mesh_size is not None and self.is_air and not self.material.density

    @property
    def has_eddy_currents(self) -> bool:
        """Whether a changing field would induce any."""
        return self.material.conductivity > 0 and (self.winding is None or self.winding.solid)


class Boundary(NamedTuple):
    """A condition on the edges of the domain along `curves`, or on all if there are none.

    The two sides of a periodic pair follow each other in a model's boundaries.
    """

    condition: str
    curves: tuple[Curve, ...]
    potential: complex | Formula | None = None
    coefficients: tuple[complex, complex] = (0, 0)
    name: str = ""
    is_kelvin_boundary: bool = False
    """Whether it is periodic to a disc that stands for the space outside, by Kelvin's inversion."""


class PointCondition(NamedTuple):
    """A vertex that is held at `potential`, or with none carries a line `current`."""

    vertex: int
    potential: complex | None
    current: complex = 0
    is_gauge: bool = False
    """Whether it is there only because nothing else settles the level of A."""


class GapPart(NamedTuple):
    """A sector of an air gap that repeats round the circle by itself, whatever lies beside it.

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
