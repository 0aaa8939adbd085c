"""The results of a conduction solve: potentials, currents, losses and transit times."""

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
    """A solved steady current in the cross-section."""

    _problem: Conduction
    _stream: Reals | None = None
    """The stream function, which is kept once transit times are asked for, for the figures."""

    def V(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Evaluate the electric potential at points.

        Args:
            x: The x or r coordinate in the model's unit, as a number or an array.
            y: The y or z coordinate in the model's unit, as a number or an array.

        Returns:
            The potential in V, with the broadcast shape of `x` and `y`.

        Raises:
            GeometryError: A point lies outside the domain.
            InputError: The coordinates do not broadcast together.
        """
        return self._potential_at(x, y)

    def E(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Evaluate the electric field at points.

        Args:
            x: The x or r coordinate in the model's unit, as a number or an array.
            y: The y or z coordinate in the model's unit, as a number or an array.
            region: At a material interface, the side to evaluate.

        Returns:
            E in V/m. Each component has the broadcast shape of `x` and `y`.

        Raises:
            GeometryError: A point lies outside the domain, or outside `region`.
            InputError: The coordinates do not broadcast together, or the region is unknown.
        """
        return self._derivative_at(x, y, region)

    def J(self, x: ArrayLike, y: ArrayLike, *, region: str | None = None) -> Vector:
        """Evaluate the current density at points.

        Args:
            x: The x or r coordinate in the model's unit, as a number or an array.
            y: The y or z coordinate in the model's unit, as a number or an array.
            region: At a material interface, the side to evaluate.

        Returns:
            J in A/m². Each component has the broadcast shape of `x` and `y`.

        Raises:
            GeometryError: A point lies outside the domain, or outside `region`.
            InputError: The coordinates do not broadcast together, or the region is unknown.
        """
        return self._response_at(x, y, region)

    def current(self, electrode: str) -> float:
        """Return the current that enters through an electrode.

        Args:
            electrode: The name of the electrode.

        Returns:
            The current in A.

        Raises:
            InputError: The name is unknown.
        """
        self._record("loss", self._elements_of(()))
        weighted = self._problem.weighted_conductivity * self._derivative
        return float(
            self._operators.derivative_transposed(weighted)[self._nodes_of(electrode)].sum()
        )

    def joule_loss(self, *regions: str) -> float:
        """Return the resistive loss in regions.

        Args:
            *regions: Names of regions. The default is the whole model.

        Returns:
            The loss in W.

        Raises:
            InputError: A name is unknown.
        """
        self._record("loss", self._elements_of(regions))
        heat = self._problem.weighted_conductivity * dot(self._derivative, self._derivative)
        return sum(float(heat[:, span].sum()) for span in self._elements_of(regions).values())

    def transit_times(self, tubes: int = 100, *, mobility: float) -> Reals:
        """Return the times that particles take to drift from one electrode to the other.

        Args:
            tubes: The number of stream tubes of equal current into which the channel is divided.
            mobility: The ratio of the particles' velocity to E, in m²/(V·s).

        Returns:
            The mean time in s for each tube, as an array of shape (tubes,). The tubes run from the
            right-hand wall to the left-hand wall, as seen along the current.

        Raises:
            InputError: The model is not one unbroken channel between two electrodes at different
                voltages, or `tubes` is not a positive integer.
            GeometryError: The mobility is not positive.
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
        self._queries.is_open = True
        conductivity = self._problem.weighted_conductivity / self._operators.volumes
        self._stream = stream = stream_function(self._operators, self._derivative, conductivity)
        across = stream[self._nodes_of(name)]
        fractions = (stream - across.min()) / np.ptp(across)
        contents = tube_contents(self._mesh, fractions, conductivity[0], int(tubes))
        return contents / (abs(self.current(name)) / tubes * positive(mobility, "the mobility"))

    def _nodes_of(self, electrode: str) -> Indices:
        names = [boundary.name for boundary in self._layout.boundaries]
        index = names.index(resolve_name(electrode, names, "electrode"))
        edges = (i for i, edge in enumerate(self._layout.edges) if edge.boundary == index)
        return np.unique(self._mesh.topology.along(edges))
