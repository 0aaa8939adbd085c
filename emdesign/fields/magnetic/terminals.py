"""The quantities at the terminals of coils, conductors and circuits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emdesign._types import Reals
from emdesign.errors import InputError, resolve_name
from emdesign.model.parts import Circuit
from emdesign.physics.circuits import UNNAMED, CircuitCoupling
from emdesign.physics.eddy_currents import EddyCurrents
from emdesign.physics.magnetostatics import Magnetostatics


class Terminals:
    """The currents and flux linkages of all branches in one solution, looked up by name."""

    def __init__(self, problem: Magnetostatics, potential: Reals) -> None:
        self._problem, self._potential = problem, potential
        self._layout = problem.operators.mesh.layout
        self._coupling = coupling = problem.coupling
        self._linkages = coupling.linkages(potential)
        self._currents = coupling.currents(self._linkages)
        self._linkages += self._currents * [branch.inductance for branch in coupling.branches]
        self._solved_ports: dict[tuple[str, ...], list[tuple[CircuitCoupling, Reals]]] = {}
        self._circuits = [circuit.name for circuit in self._layout.circuits]
        self._branches = {
            self._layout.regions[branch.region].name: index
            for index, branch in enumerate(coupling.branches)
            if branch.region != UNNAMED
        }

    def flux_linkage(self, names: tuple[str, ...]) -> Any:
        """Return the summed flux linkage of circuits and coils, or of all circuits."""
        linkage = 0.0
        for name in dict.fromkeys(map(self._resolved, names or self._circuits)):
            if name in self._circuits:
                linkage += self._circuit_linkage(name)
            else:
                linkage += self._linkages[self._branches[name]].item()
        return linkage

    def _circuit_linkage(self, name: str) -> Any:
        coupling, operators = self._coupling, self._problem.operators
        is_alternating = coupling.omega and self._layout.conventions.linkage_from_ac_current
        if not (is_alternating and (current := self.current(name))):
            return (coupling.unit_currents(name) @ self._linkages).item()
        # A is weighted by the alternating current density, not by that of a direct current.
        J = self._problem.current_density(self._potential, operators.derivative(self._potential))
        products = operators.values(self._potential) * J.conj() * operators.volumes
        total = 0j
        for member in coupling.groups[name][1]:
            branch = coupling.branches[member]
            total += products[:, branch.elements].sum()
            total += branch.inductance * abs(self._currents[member]) ** 2
        return complex(total / np.conj(current))

    def current(self, name: str) -> Any:
        """Return the current of a circuit, a coil or a conductor."""
        circuit, members = self._group(name)
        if circuit.current is not None and self._layout.conventions.reports_prescribed_current:
            return circuit.current + self._currents.dtype.type().item()
        return self._currents[members if circuit.parallel else members[:1]].sum().item()

    def voltage(self, name: str) -> Any:
        """Return the voltage of a circuit, a coil or a conductor."""
        return _voltage(self._coupling, *self._group(name), self._linkages, self._currents)

    def inductances(self, names: tuple[str, ...]) -> Reals:
        """Return the incremental inductance matrix of the named circuits, or of all."""
        if self._layout.has_eddy_currents:
            raise InputError("with eddy currents, use impedances: the inductance is their Im Z / ω")
        problem, coupling = self._problem, self._coupling
        unit_currents = np.array([coupling.unit_currents(name) for name in self.ports(names)])
        own = unit_currents * [branch.inductance for branch in coupling.branches] @ unit_currents.T
        loads = np.array([coupling.load(currents) for currents in unit_currents])
        loads[:, problem.operators.dof_map.fixed] = 0
        factor = problem.factor(problem.state(self._potential))
        return np.asarray(loads @ np.array([problem.solve(factor, load) for load in loads]).T + own)

    def impedances(self, names: tuple[str, ...]) -> Any:
        """Return the impedance matrix of the named circuits, or of all."""
        if not self._layout.frequency:
            raise InputError("impedances need a model with a frequency; try inductances")
        ports, columns = self.ports(names), []
        for coupling, potential in self._port_solutions(ports):
            linkages = coupling.linkages(potential)
            currents = coupling.currents(linkages)
            linkages += currents * [branch.inductance for branch in coupling.branches]
            columns.append(
                [_voltage(coupling, *coupling.groups[port], linkages, currents) for port in ports]
            )
        return np.transpose(columns)

    def port_fields(self, ports: tuple[str, ...]) -> Iterator[tuple[Reals, Reals]]:
        """Yield B and J at the quadrature points, for one ampere in each port in turn."""
        operators = self._problem.operators
        for coupling, potential in self._port_solutions(ports):
            B = operators.derivative(potential)
            yield B, EddyCurrents(operators, coupling).current_density(potential, B)

    def _port_solutions(self, ports: tuple[str, ...]) -> list[tuple[CircuitCoupling, Reals]]:
        """Solve for one ampere in each port in turn, with frozen permeabilities."""
        if ports in self._solved_ports:
            return self._solved_ports[ports]
        operators = self._problem.operators

        def driving(port: str) -> CircuitCoupling:
            circuits = self._layout.circuits
            return CircuitCoupling(
                operators, [_test_circuit(c, c.name in ports, c.name == port) for c in circuits]
            )

        problem = EddyCurrents(operators, driving(""))
        factor = problem.factor(problem.state(self._potential), frozen=True)
        solutions = self._solved_ports[ports] = [
            (each, problem.solve(factor, each.load(each.driven) * operators.dof_map.is_free))
            for each in map(driving, ports)
        ]
        return solutions

    def has(self, name: str) -> bool:
        """Return whether this is exactly the name of a circuit, a coil or a conductor."""
        return name in self._branches or name in self._circuits

    def regions_of(self, *names: str) -> tuple[int, ...]:
        """Return the indices of the regions of these circuits, coils or conductors."""
        members = (member for name in names for member in self._group(name)[1])
        return tuple(self._coupling.branches[member].region for member in members)

    def ports(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Return the proper names of these circuits, or of all circuits."""
        if not self._circuits:
            raise InputError("the model has no coil or conductor")
        return tuple(resolve_name(n, self._circuits, "circuit") for n in names or self._circuits)

    def _resolved(self, name: str) -> str:
        if not self.has(name) and any(name == region.name for region in self._layout.regions):
            raise InputError(f"region {name!r} is not a coil or a conductor")
        return resolve_name(
            name, dict.fromkeys([*self._circuits, *self._branches]), "coil or circuit"
        )

    def _group(self, name: str) -> tuple[Circuit, list[int]]:
        if (name := self._resolved(name)) in self._circuits:
            return self._coupling.groups[name]
        return Circuit(name), [self._branches[name]]


def _test_circuit(circuit: Circuit, is_port: bool, is_driven: bool) -> Circuit:
    """Return a circuit with its source replaced by one ampere, an open circuit or a short."""
    stays_closed = circuit.voltage is not None and not is_port
    current, voltage = (None, 0) if stays_closed else (int(is_driven), None)
    return circuit._replace(current=current, voltage=voltage, current_density=None)


def _voltage(
    coupling: CircuitCoupling,
    circuit: Circuit,
    members: list[int],
    linkages: Reals,
    currents: Reals,
) -> Any:
    rate = 1j * coupling.omega if coupling.omega else 0
    voltages = coupling.resistances(members) * currents[members] + rate * linkages[members]
    if circuit.parallel:
        return (voltages[0] + circuit.impedance * currents[members].sum()).item()
    return (voltages.sum() + circuit.impedance * currents[members[:1]].sum()).item()
