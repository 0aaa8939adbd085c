"""What can be measured at the ends of coils, conductors and circuits."""

from typing import Any

import numpy as np

from emdesign._types import Reals
from emdesign.errors import InputError, resolve_name
from emdesign.model.parts import Circuit
from emdesign.physics.circuits import UNNAMED, CircuitCoupling
from emdesign.physics.eddy_currents import EddyCurrents
from emdesign.physics.magnetostatics import Magnetostatics


class Terminals:
    def __init__(self, problem: Magnetostatics, potential: Reals) -> None:
        self._problem, self._potential = problem, potential
        self._layout = problem.operators.mesh.layout
        self._coupling = coupling = problem.coupling
        self._linkages = coupling.linkages(potential)
        self._currents = coupling.currents(self._linkages)
        self._linkages += self._currents * [branch.inductance for branch in coupling.branches]
        self._circuits = [circuit.name for circuit in self._layout.circuits]
        self._branches = {
            self._layout.regions[branch.region].name: index
            for index, branch in enumerate(coupling.branches)
            if branch.region != UNNAMED
        }

    def flux_linkage(self, names: tuple[str, ...]) -> Any:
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
            return (coupling.shares(name) @ self._linkages).item()
        # FEMM weights A by the current as it alternates, not as it would flow if steady.
        J = self._problem.current_density(self._potential, operators.derivative(self._potential))
        products = operators.values(self._potential) * J.conj() * operators.volumes
        total = 0j
        for member in coupling.groups[name][1]:
            branch = coupling.branches[member]
            total += products[:, branch.elements].sum()
            total += branch.inductance * abs(self._currents[member]) ** 2
        return complex(total / np.conj(current))

    def current(self, name: str) -> Any:
        circuit, members = self._group(name)
        if circuit.current is not None and self._layout.conventions.reports_prescribed_current:
            return circuit.current + self._currents.dtype.type().item()
        return self._currents[members if circuit.parallel else members[:1]].sum().item()

    def voltage(self, name: str) -> Any:
        return _voltage(self._coupling, *self._group(name), self._linkages, self._currents)

    def inductances(self, names: tuple[str, ...]) -> Reals:
        if self._layout.has_eddy_currents:
            raise InputError("with eddy currents, use impedances: the inductance is their Im Z / ω")
        problem, coupling = self._problem, self._coupling
        shares = np.array([coupling.shares(name) for name in self.ports(names)])
        own = shares * [branch.inductance for branch in coupling.branches] @ shares.T
        loads = np.array([coupling.load(share) for share in shares])
        loads[:, problem.operators.dof_map.fixed] = 0
        factor = problem.factor(problem.state(self._potential))
        return np.asarray(loads @ np.array([problem.solve(factor, load) for load in loads]).T + own)

    def impedances(self, names: tuple[str, ...]) -> Any:
        """Other circuits stay as they are joined: open if driven by a current, and else closed."""
        if not self._layout.frequency:
            raise InputError("impedances need a model with a frequency; try inductances")
        ports, operators = self.ports(names), self._problem.operators

        def driving(port: str) -> CircuitCoupling:
            return CircuitCoupling(
                operators,
                [_idle(c, c.name in ports, c.name == port) for c in self._layout.circuits],
            )

        problem = EddyCurrents(operators, driving(""))
        factor = problem.factor(problem.state(self._potential), frozen=True)
        columns = []
        for coupling in map(driving, ports):
            load = coupling.load(coupling.driven) * operators.dof_map.is_free
            linkages = coupling.linkages(problem.solve(factor, load))
            currents = coupling.currents(linkages)
            linkages += currents * [branch.inductance for branch in coupling.branches]
            columns.append(
                [_voltage(coupling, *coupling.groups[p], linkages, currents) for p in ports]
            )
        return np.transpose(columns)

    def has(self, name: str) -> bool:
        """Whether this is exactly the name of a circuit, a coil or a conductor."""
        return name in self._branches or name in self._circuits

    def regions_of(self, *names: str) -> tuple[int, ...]:
        """The indices of the regions of these circuits, coils or conductors."""
        members = (member for name in names for member in self._group(name)[1])
        return tuple(self._coupling.branches[member].region for member in members)

    def ports(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """The circuits of these names, or all circuits."""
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


def _idle(circuit: Circuit, is_port: bool, is_driven: bool) -> Circuit:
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
