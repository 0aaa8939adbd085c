"""Materials: linear, saturating or permanently magnetized."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Reals
from emdesign.checks import real
from emdesign.errors import InputError
from emdesign.materials.bh_curve import MU0, BHCurve

# This limit in T is about twice the saturation of cobalt iron, so a larger remanence or saturation
# is in the wrong unit. A table may reach four times the limit.
_MAX_POLARIZATION = 5.0
# A given remanence may differ from that of the table by this fraction. The value is a heuristic
# allowance for rounded data sheets.
_REMANENCE_TOLERANCE = 0.02
# A linear material above this relative permeability is treated like iron. The threshold is a
# heuristic choice that lies above the recoil permeability of rare-earth and ferrite magnets.
_PERMEABLE_ABOVE = 1.5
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
    """The properties of a material, in SI units.

    A material is immutable, and `dataclasses.replace` makes a variant. Each argument is also an
    attribute.

    Args:
        name: The name that messages and figures show.
        permeability: The relative permeability of a linear material, or the relative recoil
            permeability of a magnet.
        cross_permeability: The relative permeability across the axis of an anisotropic material.
            `permeability` then holds along the axis.
        B: The flux densities of a B-H table in T, as an array of shape (rows,). They must rise, and
            the origin may be left out.
        H: The field strengths of the table in A/m, as an array of shape (rows,). Values that rise
            from below zero to zero make the table the demagnetization curve of a magnet.
        saturation: The polarization, in T, toward which the table is extrapolated.
        remanence: The remanence Br of a magnet, in T.
        coercivity: The intrinsic coercivity HcJ of a magnet in A/m, if it is known.
        remanence_drift: The change of the remanence per kelvin, as a fraction of its value at 20
            °C.
        coercivity_drift: The change of the coercivity per kelvin, as a fraction of its value at 20
            °C.
        temperature: The temperature at which these properties hold, in °C.
        stacking_factor: The fraction of iron that these properties already allow for. Use `stacked`
            to make a laminated material.
        conductivity: The electrical conductivity, in S/m.
        density: The density in kg/m³, if it is known.
        loss_coefficients: The coefficients kh, kc and ke of `iron_loss`, if they are known, in
            units that give W/kg from T and Hz.
        source: A note on where the data come from.

    Attributes:
        curve: The interpolated B-H curve, or None if the material is linear.

    Raises:
        InputError: A property is not a number or is out of range, the table is invalid, or both a
            table and a permeability are given.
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
            if self.remanence > _MAX_POLARIZATION or (self.saturation or 0) > _MAX_POLARIZATION:
                raise InputError("remanence and saturation are in T, and no material reaches 5 T")
            if self.B is not None or self.H is not None:
                self._read_table()
        except InputError as error:
            raise InputError(f"material {self.name!r}: {error}") from None

    def _read_table(self) -> None:
        """Check the B-H table, and set `curve` and `remanence` from it."""
        if self.B is None or self.H is None or self.permeability != 1 or self.cross_permeability:
            raise InputError("a table needs both B and H, and no permeability")
        curve = BHCurve(self.B, self.H, self.saturation)
        if (polarization := (curve.B - MU0 * curve.H).max()) > 4 * _MAX_POLARIZATION:
            raise InputError(f"its table reaches {polarization:.3g} T; B is in T and H in A/m")
        agrees = math.isclose(self.remanence, curve.remanence, rel_tol=_REMANENCE_TOLERANCE)
        if self.remanence and not agrees:
            raise InputError(f"the table's remanence is {curve.remanence:g} T, not that given")
        object.__setattr__(self, "curve", curve)
        object.__setattr__(self, "remanence", curve.remanence)

    def stacked(self, factor: float) -> Material:
        """Return a stack of insulated laminations of this material that lie in the model's plane.

        Args:
            factor: The stacking factor, which is the fraction of the depth that the laminations
                fill.

        Returns:
            A material without conductivity, in which B is the mean over the depth. Its mass and its
            iron loss allow for the stacking factor.

        Raises:
            InputError: The factor is not above 0 and at most 1, or the material is a magnet.
        """
        if not 0 < real(factor, "a stacking factor") <= 1 or self.remanence:
            raise InputError("a stacking factor is above 0 and at most 1, and not for a magnet")
        return _stacked(self, factor)

    def at_temperature(self, celsius: float) -> Material:
        """Return this magnet at another temperature.

        Args:
            celsius: The temperature, in °C.

        Returns:
            A material whose remanence, coercivity and demagnetization curve are scaled by
            `remanence_drift` and `coercivity_drift`. No other property depends on temperature.

        Raises:
            InputError: The temperature is not a finite number, the material has neither drift, or
                its remanence or coercivity would fall to zero.
        """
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
            # The intrinsic curve, B - μ0 H against H, is scaled along each of its axes.
            changes.update(B=(B - MU0 * H) * B_factor + MU0 * H * H_factor, H=H * H_factor)
        return replace(self, remanence=self.remanence * B_factor, temperature=celsius, **changes)

    @property
    def top_permeability(self) -> float:
        """The greatest relative permeability, over all directions or all rows of the B-H table."""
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
        """Whether the material attracts flux as iron does, unlike air, copper or most magnets."""
        if self.curve is not None:
            return not self.remanence
        return max(self.permeability, self.cross_permeability or 1) > _PERMEABLE_ABOVE

    def iron_loss(self, B: ArrayLike, frequency: float) -> Reals:
        """Return the specific iron loss in a sinusoidal field.

        The loss is the sum of hysteresis, classical eddy-current and excess losses: kh f B² + kc (f
        B)² + ke (f B)^1.5.

        Args:
            B: The peak flux density in T, as a number or an array. In a stacked material it is the
                mean over the depth.
            frequency: The frequency, in Hz.

        Returns:
            The loss in W/kg, with the shape of `B`.

        Raises:
            InputError: The material has no `loss_coefficients`.
        """
        if self.loss_coefficients is None:
            raise InputError(f"material {self.name!r} has no loss_coefficients")
        kh, kc, ke = self.loss_coefficients
        peak = abs(np.asarray(B, dtype=np.float64)) / self.stacking_factor
        return (
            kh * frequency * peak**2 + kc * (frequency * peak) ** 2 + ke * (frequency * peak) ** 1.5
        )


# A device often stacks the same steel for every solve, and would interpolate its curve each time.
@lru_cache(maxsize=16, typed=True)
def _stacked(material: Material, factor: float) -> Material:
    changes: dict[str, Any] = {
        "conductivity": 0.0,
        "stacking_factor": material.stacking_factor * factor,
        "density": material.density and material.density * factor,
        "saturation": material.saturation and material.saturation * factor,
    }
    if material.curve is not None:
        B = factor * material.curve.B + (1 - factor) * MU0 * material.curve.H
        return replace(material, B=B, H=material.curve.H, **changes)
    across = material.cross_permeability and 1 + factor * (material.cross_permeability - 1)
    along = 1 + factor * (material.permeability - 1)
    return replace(material, permeability=along, cross_permeability=across, **changes)


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnetorheologicalFluid(Material):
    """A suspension of iron particles in hydrocarbon oil, described by Carlson's empirical laws.

    The B-H curve follows from the fraction of iron. The other arguments are those of `Material`,
    and most of them do not apply to a fluid.

    Args:
        name: The name that messages and figures show.
        iron_fraction: The volume fraction of iron, between 0 and 1.
        viscosity: The viscosity without a field, in Pa·s.
        density: The density in kg/m³, if it is known.
        conductivity: The electrical conductivity, in S/m.
        saturation: The polarization, in T, toward which the curve is extrapolated.
        temperature: The temperature at which these properties hold, in °C.
        loss_coefficients: The coefficients of `iron_loss`, in units that give W/kg from T and Hz.
        source: A note on where the data come from.
        B: This array in T is replaced by the values of the law.
        H: This array in A/m is replaced by the values of the law.
        permeability: This relative permeability must be left at 1.
        cross_permeability: This relative permeability must be left out.
        remanence: This value in T must be left at zero.
        coercivity: This value in A/m applies only to magnets.
        remanence_drift: This change per kelvin applies only to magnets.
        coercivity_drift: This change per kelvin applies only to magnets.
        stacking_factor: This fraction applies only to laminations.

    Raises:
        InputError: The fraction of iron is not between 0 and 1, or another property is invalid.
    """

    iron_fraction: float
    viscosity: float

    def __post_init__(self) -> None:
        if not 0 < self.iron_fraction < 1:
            raise InputError(f"material {self.name!r}: iron_fraction must lie between 0 and 1")
        # Carlson's empirical law for B(H) is tabulated from the linear range into saturation.
        H = np.geomspace(100, 1.5e6, 120)
        B = 1.91 * self.iron_fraction**1.133 * -np.expm1(-10.97 * MU0 * H) + MU0 * H
        object.__setattr__(self, "B", B)
        object.__setattr__(self, "H", H)
        super().__post_init__()

    def yield_stress(self, H: ArrayLike) -> Reals:  # raises nothing
        """Return the shear stress at which the fluid starts to flow, by Carlson's empirical law.

        Args:
            H: The field strength in A/m, as a number or an array.

        Returns:
            The yield stress in Pa, with the shape of `H`.
        """
        return np.asarray(271700 * self.iron_fraction**1.5239 * np.tanh(6.33e-6 * np.abs(H)))
