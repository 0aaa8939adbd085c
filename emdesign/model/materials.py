"""Materials: linear, saturating or permanently magnetized."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from emdesign.errors import InputError
from emdesign.model.bh_curve import MU0, BHCurve
from emdesign.model.curves import Reals


@dataclass(frozen=True, eq=False)
class Material:
    """A material, in SI units. `dataclasses.replace` makes a variant of one.

    Attributes:
        permeability: Relative permeability of a linear material, or the recoil of a magnet.
        B, H: The table of a saturating material, in T and A/m.
        saturation: The polarisation in T toward which the table is continued.
        remanence: Br of a magnet at 20 °C, T.
        remanence_drift: Relative change of Br per kelvin.
        conductivity: S/m.
        density: kg/m³, if known.
        loss_coefficients: kh, kc and ke of `iron_loss`, if known.
        source: Where the figures come from.
    """

    name: str
    _: KW_ONLY
    permeability: float = 1.0
    B: ArrayLike | None = field(default=None, repr=False)
    H: ArrayLike | None = field(default=None, repr=False)
    saturation: float | None = None
    remanence: float = 0.0
    remanence_drift: float = 0.0
    conductivity: float = 0.0
    density: float | None = None
    loss_coefficients: tuple[float, float, float] | None = None
    source: str = ""
    curve: BHCurve | None = field(init=False, repr=False, default=None)

    def __post_init__(self) -> None:
        try:
            if not 0 < self.permeability < math.inf:
                raise InputError(f"permeability must be above zero, not {self.permeability}")
            for name in ("remanence", "conductivity", "density"):
                if not 0 <= (getattr(self, name) or 0) < math.inf:
                    raise InputError(f"{name} must be zero or more, not {getattr(self, name)}")
            if self.B is not None or self.H is not None:
                if self.B is None or self.H is None or self.permeability != 1 or self.remanence:
                    raise InputError("a table needs both B and H, and no permeability or remanence")
                object.__setattr__(self, "curve", BHCurve(self.B, self.H, self.saturation))
        except InputError as error:
            raise InputError(f"material {self.name!r}: {error}") from None

    @property
    def is_magnetic(self) -> bool:
        """Whether the material differs from free space in a static field."""
        return self.curve is not None or self.permeability != 1 or self.remanence > 0

    @property
    def is_permeable(self) -> bool:
        """Whether the material draws flux in, as iron does and air, copper or a magnet does not."""
        return self.curve is not None or self.permeability > 1.5

    def iron_loss(self, B: ArrayLike, frequency: float) -> Reals:
        """kh f B² + kc (f B)² + ke (f B)^1.5 in W/kg, for a peak B in T and f in Hz."""
        if self.loss_coefficients is None:
            raise InputError(f"material {self.name!r} has no loss_coefficients")
        kh, kc, ke = self.loss_coefficients
        peak = abs(np.asarray(B, dtype=np.float64))
        return (
            kh * frequency * peak**2 + kc * (frequency * peak) ** 2 + ke * (frequency * peak) ** 1.5
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnetorheologicalFluid(Material):
    """Iron particles in hydrocarbon oil, by Carlson's empirical laws. `viscosity` is in Pa·s."""

    iron_fraction: float
    viscosity: float

    def __post_init__(self) -> None:
        if not 0 < self.iron_fraction < 1:
            raise InputError(f"material {self.name!r}: iron_fraction must lie between 0 and 1")
        H = np.geomspace(100, 1.5e6, 120)
        B = 1.91 * self.iron_fraction**1.133 * -np.expm1(-10.97 * MU0 * H) + MU0 * H
        object.__setattr__(self, "B", B)
        object.__setattr__(self, "H", H)
        super().__post_init__()

    def yield_stress(self, H: ArrayLike) -> Reals:
        """The shear stress in Pa at which the fluid starts to flow, in a field of H A/m."""
        return np.asarray(271700 * self.iron_fraction**1.5239 * np.tanh(6.33e-6 * np.abs(H)))
