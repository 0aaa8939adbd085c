"""Materials: linear, saturating or permanently magnetized."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Reals
from emdesign.checks import real
from emdesign.errors import InputError
from emdesign.materials.bh_curve import MU0, BHCurve

_MAX_POLARISATION = 5.0  # T
_NUMERIC_FIELDS = (
    "permeability",
    "cross_permeability",
    "saturation",
    "remanence",
    "coercivity",
    "conductivity",
    "density",
)


@dataclass(frozen=True, eq=False)
class Material:
    """A material, in SI units. `dataclasses.replace` makes a variant of one.

    Attributes:
        permeability: Relative permeability of a linear material, or the recoil of a magnet.
        cross_permeability: If anisotropic, that across the axis along which `permeability` holds.
        B, H: The table of a saturating material, in T and A/m. With H negative up to zero, it is
            the demagnetisation curve of a magnet.
        saturation: The polarisation in T toward which the table is continued.
        remanence: Br of a magnet, T.
        coercivity: Its intrinsic coercivity HcJ in A/m, if known.
        remanence_drift, coercivity_drift: Their changes per kelvin, as shares of those at 20 °C.
        temperature: At which these figures hold, °C.
        stacking_factor: The share of iron that these figures allow for. See `stacked`.
        conductivity: S/m.
        density: kg/m³, if known.
        loss_coefficients: kh, kc and ke of `iron_loss`, if known.
        source: Where the figures come from.
    """

    name: str
    _: KW_ONLY
    permeability: float = 1.0
    cross_permeability: float | None = None
    B: ArrayLike | None = field(default=None, repr=False)
    H: ArrayLike | None = field(default=None, repr=False)
    saturation: float | None = None
    remanence: float = 0.0
    coercivity: float | None = None
    remanence_drift: float = 0.0
    coercivity_drift: float = 0.0
    temperature: float = 20.0
    stacking_factor: float = 1.0
    conductivity: float = 0.0
    density: float | None = None
    loss_coefficients: tuple[float, float, float] | None = None
    source: str = ""
    curve: BHCurve | None = field(init=False, repr=False, default=None)

    def __post_init__(self) -> None:
        try:
            for name in _NUMERIC_FIELDS:
                if not isinstance(value := getattr(self, name), Real | None):
                    raise InputError(f"{name} must be a number, not {value!r}")
            for name in ("permeability", "cross_permeability", "coercivity"):
                if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                    raise InputError(f"{name} must be above zero, not {value}")
            for name in ("remanence", "conductivity", "density"):
                if not 0 <= (getattr(self, name) or 0) < math.inf:
                    raise InputError(f"{name} must be zero or more, not {getattr(self, name)}")
            if self.loss_coefficients is not None and np.shape(self.loss_coefficients) != (3,):
                raise InputError("loss_coefficients are three numbers: kh, kc and ke")
            if self.remanence > _MAX_POLARISATION or (self.saturation or 0) > _MAX_POLARISATION:
                raise InputError("remanence and saturation are in T, and no material reaches 5 T")
            if self.B is not None or self.H is not None:
                self._read_table()
        except InputError as error:
            raise InputError(f"material {self.name!r}: {error}") from None

    def _read_table(self) -> None:
        if self.B is None or self.H is None or self.permeability != 1 or self.cross_permeability:
            raise InputError("a table needs both B and H, and no permeability")
        curve = BHCurve(self.B, self.H, self.saturation)
        if (polarisation := (curve.B - MU0 * curve.H).max()) > 4 * _MAX_POLARISATION:
            raise InputError(f"its table reaches {polarisation:.3g} T; B is in T and H in A/m")
        if self.remanence and not math.isclose(self.remanence, curve.remanence, rel_tol=0.02):
            raise InputError(f"the table's remanence is {curve.remanence:g} T, not that given")
        object.__setattr__(self, "curve", curve)
        object.__setattr__(self, "remanence", curve.remanence)

    def stacked(self, factor: float) -> Material:
        """Insulated sheets of this material in the model's plane, filling `factor` of the depth."""
        if not 0 < real(factor, "a stacking factor") <= 1 or self.remanence:
            raise InputError("a stacking factor is above 0 and at most 1, and not for a magnet")
        changes: dict[str, Any] = {
            "conductivity": 0.0,
            "stacking_factor": self.stacking_factor * factor,
            "density": self.density and self.density * factor,
            "saturation": self.saturation and self.saturation * factor,
        }
        if self.curve is not None:
            B = factor * self.curve.B + (1 - factor) * MU0 * self.curve.H
            return replace(self, B=B, H=self.curve.H, **changes)
        across = self.cross_permeability and 1 + factor * (self.cross_permeability - 1)
        along = 1 + factor * (self.permeability - 1)
        return replace(self, permeability=along, cross_permeability=across, **changes)

    def at_temperature(self, celsius: float) -> Material:
        """A magnet at another temperature, by its drifts. Nothing else depends on temperature."""
        real(celsius, "a temperature")
        if not (self.remanence_drift or self.coercivity_drift):
            raise InputError(f"material {self.name!r} has no remanence_drift or coercivity_drift")
        B_factor, H_factor = (
            (1 + drift * (celsius - 20)) / (1 + drift * (self.temperature - 20))
            for drift in (self.remanence_drift, self.coercivity_drift)
        )
        if not min(B_factor, H_factor) > 0:
            raise InputError(f"at {celsius} °C, material {self.name!r} is no longer a magnet")
        changes: dict[str, Any] = {"coercivity": self.coercivity and self.coercivity * H_factor}
        if self.B is not None and self.H is not None:
            B, H = np.array([self.B, self.H], dtype=np.float64)
            # The intrinsic curve shrinks along each of its axes.
            changes.update(B=(B - MU0 * H) * B_factor + MU0 * H * H_factor, H=H * H_factor)
        return replace(self, remanence=self.remanence * B_factor, temperature=celsius, **changes)

    @property
    def top_permeability(self) -> float:
        """The greatest relative permeability, in any direction and at any field."""
        if self.curve is not None:
            return float((self.curve.B[1:] / self.curve.H[1:]).max() / MU0)
        return max(self.permeability, self.cross_permeability or 0)

    @property
    def is_magnetic(self) -> bool:
        """Whether the material differs from free space in a static field."""
        linear = (self.permeability, self.cross_permeability or 1, self.remanence)
        return self.curve is not None or linear != (1, 1, 0)

    @property
    def is_permeable(self) -> bool:
        """Whether the material draws flux in, as iron does and air, copper or a magnet does not."""
        if self.curve is not None:
            return not self.remanence
        return self.permeability > 1.5 or (self.cross_permeability or 1) > 1.5

    def iron_loss(self, B: ArrayLike, frequency: float) -> Reals:
        """kh f B² + kc (f B)² + ke (f B)^1.5 in W/kg, for a peak B in T and f in Hz."""
        if self.loss_coefficients is None:
            raise InputError(f"material {self.name!r} has no loss_coefficients")
        kh, kc, ke = self.loss_coefficients
        peak = abs(np.asarray(B, dtype=np.float64)) / self.stacking_factor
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
