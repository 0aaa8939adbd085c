"""The questions that a steady current in the plane answers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emdesign._types import Indices, Reals
from emdesign.checks import positive
from emdesign.errors import InputError, resolve_name
from emdesign.fem.vectors import dot
from emdesign.fields.field import Field
from emdesign.fields.streams import stream_function, tube_contents
from emdesign.fields.vector import Vector
from emdesign.physics.conduction import Conduction


class ConductionField(Field):
    _problem: Conduction
    _stream: Reals | None = None
    """Kept once transit times are asked for, so that figures show a band."""

    def V(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Potential, V."""
        return self._potential_at(x, y)

    def E(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Electric field, V/m."""
        return self._derivative_at(x, y, region)

    def J(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Current density, A/m²."""
        return self._response_at(x, y, region)

    def current(self, electrode: str) -> float:
        """The current that enters through an electrode, A."""
        weighted = self._problem.weighted_conductivity * self._derivative
        return float(
            self._operators.derivative_transposed(weighted)[self._nodes_of(electrode)].sum()
        )

    def joule_loss(self, *regions: str) -> float:
        """The heat from the current, W."""
        heat = self._problem.weighted_conductivity * dot(self._derivative, self._derivative)
        return sum(float(heat[:, span].sum()) for span in self._spans(regions).values())

    def transit_times(self, tubes: int = 100, *, mobility: float) -> Reals:
        """The time in s from one electrode to the other, averaged over tubes of equal current.

        Particles move at `mobility` times E, in m²/(V·s). The tubes run from the right-hand wall to
        the left, as seen along the current.
        """
        if len(self._layout.boundaries) != 2:
            raise InputError("transit times need exactly two electrodes")
        if not (isinstance(tubes, int | np.integer) and tubes > 0):
            raise InputError(
                f"the number of tubes must be a whole number above zero, not {tubes!r}"
            )
        name, other = self._layout.boundaries[0].name, self._layout.boundaries[1]
        if other.potential == self._layout.boundaries[0].potential:
            raise InputError("transit times need electrodes at different voltages")
        conductivity = self._problem.weighted_conductivity / self._operators.volumes
        self._stream = stream = stream_function(self._operators, self._derivative, conductivity)
        across = stream[self._nodes_of(name)]
        shares = (stream - across.min()) / np.ptp(across)
        contents = tube_contents(self._mesh, shares, conductivity[0], int(tubes))
        return contents / (abs(self.current(name)) / tubes * positive(mobility, "the mobility"))

    def _nodes_of(self, electrode: str) -> Indices:
        names = [boundary.name for boundary in self._layout.boundaries]
        index = names.index(resolve_name(electrode, names, "electrode"))
        edges = (i for i, edge in enumerate(self._layout.edges) if edge.boundary == index)
        return np.unique(self._mesh.topology.along(edges))
