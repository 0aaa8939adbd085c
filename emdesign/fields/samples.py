"""A field sampled throughout regions or along a path, and the harmonics of a wave."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Points, Reals
from emdesign.errors import InputError
from emdesign.fields.vector import Vector
from emdesign.geometry.curves import Curve, polyline


@dataclass(frozen=True)
class Samples:
    """The field at the quadrature points of some regions, as flat arrays in SI units.

    Attributes:
        position: The points, in metres whatever the model's unit.
        B: The flux density, T.
        H: The field strength, A/m.
        J: The current density, A/m².
        volumes: The quadrature weights, m³.
    """

    position: Vector
    B: Vector
    H: Vector
    J: Reals
    volumes: Reals

    def integral(self, values: ArrayLike | Vector) -> Any:
        """Integrate values over the volume of the regions.

        Args:
            values: A number, or an array or `Vector` with one value for each sample, in any unit.

        Returns:
            A number or a `Vector`, in the unit of the values times m³.

        Raises:
            ValueError: The number of values is not the number of samples.
        """
        if isinstance(values, Vector):
            return Vector(*map(self.integral, values))
        return np.sum(self.volumes * np.asarray(values)).item()

    def mean(self, values: ArrayLike | Vector) -> Any:
        """Average values over the volume of the regions.

        Args:
            values: A number, or an array or `Vector` with one value for each sample, in any unit.

        Returns:
            A number or a `Vector`, in the unit of the values.

        Raises:
            ValueError: The number of values is not the number of samples.
        """
        return self.integral(values) / self.integral(1)


@dataclass(frozen=True)
class Profile:
    """The field at the midpoints of equal steps along a path, as flat arrays in SI units.

    Attributes:
        distance: The distance along the path, m.
        position: The points, in metres whatever the model's unit.
        B: The flux density, T.
        normal: The component of B towards the right of the path, T. On an anticlockwise arc it
            points outward.
        tangential: The component of B along the path, T.
    """

    distance: Reals
    position: Vector
    B: Vector
    normal: Reals
    tangential: Reals


def equal_steps(curves: tuple[Curve, ...], count: int) -> tuple[Reals, Points, Points]:
    """Return the distances, points and unit tangents at the midpoints of equal steps."""
    if not (isinstance(count, int | np.integer) and count > 0):
        raise InputError(f"the number of points must be a whole number above zero, not {count!r}")
    chords = [abs(np.diff(polyline(curve, 0, 1, density=32))) for curve in curves]
    travelled = np.append(0, np.cumsum(np.concatenate(chords)))
    knots = [i + np.arange(1, len(c) + 1) / len(c) for i, c in enumerate(chords)]
    distance = (np.arange(count) + 0.5) / count * travelled[-1]
    which, t = np.divmod(np.interp(distance, travelled, np.concatenate([[0], *knots])), 1)
    points = np.concatenate([curve.at(t[which == i]) for i, curve in enumerate(curves)])
    tangents = np.concatenate([curve.velocity(t[which == i]) for i, curve in enumerate(curves)])
    return distance, points, tangents / abs(tangents)


def harmonics(values: ArrayLike, *, antiperiodic: bool = False) -> Reals:
    """Return the amplitude of each harmonic order in a wave that is sampled at equal steps.

    Args:
        values: A one-dimensional array of samples in any unit. They span one period, and do not
            repeat the first sample at the end.
        antiperiodic: Whether the samples span half a period, after which the wave changes sign.

    Returns:
        An array of amplitudes in the unit of the values, indexed by order from 0. For phasors, an
        amplitude is the sum of those of the forward and the backward wave.

    Raises:
        InputError: The values are not one row of at least two numbers.
    """
    wave = np.asarray(values)
    if wave.ndim != 1 or len(wave) < 2 or wave.dtype.kind not in "iufc":
        raise InputError("harmonics takes one row of numbers, such as a profile's normal")
    spectrum = abs(np.fft.fft(np.append(wave, -wave) if antiperiodic else wave, norm="forward"))
    orders = np.arange(1, (len(spectrum) + 1) // 2)
    return np.append(spectrum[0], spectrum[orders] + spectrum[-orders])
