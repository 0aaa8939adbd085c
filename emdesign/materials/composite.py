"""A material whose sheets, strands and losses have been averaged into one law for one frequency."""

from dataclasses import dataclass

from emdesign.materials.bh_curve import BHCurve
from emdesign.materials.material import Material


@dataclass(frozen=True, eq=False, kw_only=True)
class Composite(Material):
    """The solver reads the fields below. Those of `Material` only guide the mesh and figures.

    Attributes:
        permeabilities: Relative, along x and y. They are complex where B lags H.
        law: In their place, H against |B|, which may be complex too.
        coercive: The field that magnetizes it, A/m.
        sheets: For saturating sheets seen on edge: their share of the volume, and the index of the
            coordinate along which they lie.
        is_wire: Whether a lag stands for eddy currents in strands, rather than for loss in iron.
    """

    permeabilities: tuple[complex, complex] = (1, 1)
    law: BHCurve | None = None
    coercive: float = 0.0
    sheets: tuple[float, int] | None = None
    is_wire: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "curve", self.law)
