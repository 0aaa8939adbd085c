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
    """The field at the integration points of some regions, as flat arrays in SI units.

    `position` is in metres, whatever the model's unit, and `volumes` is what each point stands for.
    """

    position: Vector
    B: Vector
    H: Vector
    J: Reals
    volumes: Reals

    def integral(self, values: ArrayLike | Vector) -> Any:
        """∫ values dV, for a number or a vector at each point."""
        if isinstance(values, Vector):
            return Vector(*map(self.integral, values))
        return np.sum(self.volumes * np.asarray(values)).item()

    def mean(self, values: ArrayLike | Vector) -> Any:
        """The mean over the volume, for a number or a vector at each point."""
        return self.integral(values) / self.integral(1)


@dataclass(frozen=True)
class Profile:
    """The field at the middles of equal steps along a path, in SI units.

    `normal` is the part of B that crosses to the path's right: outward, round an anticlockwise arc.
    """

    distance: Reals
    position: Vector
    B: Vector
    normal: Reals
    tangential: Reals


def equal_steps(curves: tuple[Curve, ...], count: int) -> tuple[Reals, Points, Points]:
    """The distances, points and directions of the middles of equal steps along curves."""
    if not (isinstance(count, int | np.integer) and count > 0):
        raise InputError(f"the number of points must be a whole number above zero, not {count!r}")
    chords = [abs(np.diff(polyline(curve, 0, 1, density=32))) for curve in curves]
    travelled = np.append(0, np.cumsum(np.concatenate(chords)))
    knots = [i + np.arange(1, len(c) + 1) / len(c) for i, c in enumerate(chords)]
    distance = (np.arange(count) + 0.5) / count * travelled[-1]
    which, t = np.divmod(np.interp(distance, travelled, np.concatenate([[0], *knots])), 1)
    points = np.concatenate([curve.at(t[which == i]) for i, curve in enumerate(curves)])
    ways = np.concatenate([curve.velocity(t[which == i]) for i, curve in enumerate(curves)])
    return distance, points, ways / abs(ways)


def harmonics(values: ArrayLike, *, antiperiodic: bool = False) -> Reals:
    """The amplitude of each order, from 0, in a wave that is sampled at equal steps.

    The samples span one period, or half of one if `antiperiodic`, without repeating the first at
    the end. For phasors, an order's amplitude is the sum of its forward and backward waves'.
    """
    wave = np.asarray(values)
    if wave.ndim != 1 or len(wave) < 2 or wave.dtype.kind not in "iufc":
        raise InputError("harmonics takes one row of numbers, such as a profile's normal")
    spectrum = abs(np.fft.fft(np.append(wave, -wave) if antiperiodic else wave, norm="forward"))
    orders = np.arange(1, (len(spectrum) + 1) // 2)
    return np.append(spectrum[0], spectrum[orders] + spectrum[-orders])
