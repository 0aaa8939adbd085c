"""A material whose laminations, strands and losses are homogenized for one frequency."""

from dataclasses import dataclass

from emdesign.materials.bh_curve import BHCurve
from emdesign.materials.material import Material


@dataclass(frozen=True, eq=False, kw_only=True)
class Composite(Material):
    """A homogenized material.

    The solver reads the attributes below. The attributes of `Material` guide only the mesh and the
    figures.

    Attributes:
        permeabilities: The relative permeabilities along x and y, which are complex if B lags H.
        law: A curve of H against `|B|` that replaces the permeabilities. It may be complex too.
        coercive: The coercive field of a magnet, in A/m.
        sheets: For saturating laminations that are seen on edge, their fraction of the volume and
            the index of the coordinate along which they lie.
        is_wire: Whether the lag represents eddy currents in strands rather than loss in iron.
    """

    permeabilities: tuple[complex, complex] = (1, 1)
    law: BHCurve | None = None
    coercive: float = 0.0
    sheets: tuple[float, int] | None = None
    is_wire: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "curve", self.law)
