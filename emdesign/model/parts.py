"""What a model is made of, as frozen data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from emdesign.model.curves import Curve
from emdesign.model.materials import Material
from emdesign.model.shapes import Shape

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


class Rotor(NamedTuple):
    radius: float
    angle: float
    """In radians."""
