"""The currents, voltages, flux linkages, inductances and impedances of a magnetic solution."""

from functools import cached_property
from numbers import Integral
from typing import Any

from emdesign._types import Reals
from emdesign.fields.magnetic.base import MagneticBase
from emdesign.fields.magnetic.terminals import Terminals
from emdesign.fields.magnetic.warnings import queries
from emdesign.fields.magnetic.warnings.proximity import port_warning, resistance_warning
from emdesign.fields.queries import IntegralKind


class CircuitResults(MagneticBase):
    """The methods of a magnetic solution that give quantities at the terminals."""

    def flux_linkage(self, *names: str) -> Any:
        """Return the sum of the flux linkages of circuits, coils or conductors.

        Args:
            *names: Their names, or the names of groups that hold them. The default is all circuits.

        Returns:
            The flux linkage in Wb. It is a complex peak phasor in a time-harmonic model.

        Raises:
            InputError: A name is unknown, or is that of a region that carries no current.
        """
        coils = tuple(coil for name in names for coil in self._coils(name))
        linkage = self._terminals.flux_linkage(coils)
        self._record("linkage", self._terminals.regions_of(*(coils or self._circuit_names)))
        return linkage

    def current(self, name: str) -> Any:
        """Return the current in a circuit, or in each turn of a coil or conductor.

        Args:
            name: The name of the circuit, coil or conductor.

        Returns:
            The current in A. It is a complex peak phasor in a time-harmonic model.

        Raises:
            InputError: The name is unknown, or is that of a region that carries no current.
        """
        current = self._terminals.current(name)
        self._record_impedance("linkage", (name,))
        return current

    def voltage(self, name: str) -> Any:
        """Return the voltage of a circuit's source, or the voltage across a coil or conductor.

        Args:
            name: The name of the circuit, coil or conductor.

        Returns:
            The voltage in V. It is a complex peak phasor in a time-harmonic model.

        Raises:
            InputError: The name is unknown, or a coil has no conductivity.
        """
        voltage = self._terminals.voltage(name)
        self._check(resistance_warning, self._terminals.regions_of(name))
        self._record_impedance("linkage", (name,))
        return voltage

    def inductances(self, *circuits: str) -> Reals:
        """Return the incremental inductances dψ/dI of a static model, at its present saturation.

        Args:
            *circuits: The names of n circuits. The default is all of them, in the order added.

        Returns:
            The (n, n) matrix of self and mutual inductances, in H.

        Raises:
            InputError: A name is unknown, or the model has eddy currents.
        """
        self._check(queries.self_inductance, self._terminals.ports(circuits))
        for port in self._terminals.ports(circuits):
            self._record("inductance", self._terminals.regions_of(port))
        return self._terminals.inductances(circuits)

    def impedances(self, *circuits: str) -> Any:
        """Return the impedances V/I of a time-harmonic model, with frozen permeabilities.

        A circuit that is not named stays open if a current drives it, and closed if a voltage does.

        Args:
            *circuits: The names of n circuits. The default is all of them, in the order added.

        Returns:
            The complex (n, n) matrix of self and mutual impedances, in ohms.

        Raises:
            InputError: A name is unknown, a coil has no conductivity, or the model is static.
        """
        ports = self._terminals.ports(circuits)
        impedances = self._terminals.impedances(circuits)
        self._check(queries.self_inductance, ports)
        self._check(port_warning, self._terminals, ports)
        self._record_impedance("inductance", ports)
        return impedances

    @cached_property
    def _terminals(self) -> Terminals:
        return Terminals(self._problem, self._potential)

    @property
    def _circuit_names(self) -> tuple[str, ...]:
        return tuple(circuit.name for circuit in self._layout.circuits)

    def _record_impedance(self, kind: IntegralKind, names: tuple[str, ...]) -> None:
        """Record the flux linkages and the loss from which alternating terminal values follow."""
        if self._layout.frequency:
            for name in names:
                self._record(kind, self._terminals.regions_of(name))
            self._record("loss", self._elements_of(()))

    def _coils(self, name: str) -> list[str]:
        """Return the coils and conductors of a group. Any other name stands for itself."""
        if self._terminals.has(name) or not (name in self._named or isinstance(name, Integral)):
            return [name]
        members = [self._regions[index] for index in self._members(name)]
        return [region.name for region in members if region.winding] or [members[0].name]
