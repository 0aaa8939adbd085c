"""The coupling of coils and conductors to the circuits that join them.

Each coil or conductor is a branch with V = R I + jωψ. Its flux linkage ψ is ∫ φ A dV, where φ is
the current density of one ampere of direct current. The circuit equations are eliminated, which
gives the branch currents as I = I0 + Y jωψ.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emdesign._types import Reals
from emdesign.errors import InputError
from emdesign.fem.operators import Operators
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import Edge, Layout
from emdesign.model.parts import Circuit, Region, Winding

# This stands in place of a region for a connected conductor that is in no circuit.
UNNAMED = -1


class Branch(NamedTuple):
    """A coil or a solid conductor.

    Attributes:
        region: The index of its region, or `UNNAMED`.
        elements: The elements over which `density` is given.
        density: φ at the quadrature points, 1/m².
        resistance: The resistance without eddy currents, Ω.
        is_solid: Whether eddy currents flow in it.
        inductance: The inductance of the field around its strands, which the mesh omits, H.
    """

    region: int
    elements: slice
    density: Reals | float
    resistance: float
    is_solid: bool
    inductance: float = 0.0


class CircuitCoupling:
    """The branches of a layout and the circuits that join them.

    Args:
        operators: The operators of the mesh.
        circuits: Circuits to use in place of the layout's own.

    Attributes:
        omega: The angular frequency, rad/s.
        branches: The coils and conductors.
        groups: Each circuit by name, with the indices of its branches.
        driven: I0, the branch currents if no voltage were induced.
    """

    def __init__(self, operators: Operators, circuits: Iterable[Circuit] | None = None) -> None:
        self._operators = operators
        layout = operators.mesh.layout
        self.omega = math.tau * layout.frequency
        self.branches: list[Branch] = []
        self.groups: dict[str, tuple[Circuit, list[int]]] = {
            circuit.name: (circuit, []) for circuit in circuits or layout.circuits
        }
        for index, elements in operators.mesh.topology.region_elements.items():
            region = layout.regions[index]
            if (winding := region.winding) is not None:
                self.groups[winding.circuit][1].append(len(self.branches))
                self.branches.append(self._branch(index, elements, region, winding))
        for number, conductivities in enumerate(_isolated_bodies(operators.mesh)):
            name = f"\0{number}"  # No user's circuit has such a name.
            self.groups[name] = Circuit(name, current=0), [len(self.branches)]
            self.branches.append(self._solid(UNNAMED, slice(None), conductivities, 1))

        self.driven = np.zeros(len(self.branches), dtype=complex if self.omega else float)
        self._admittance = np.zeros((len(self.branches),) * 2, dtype=self.driven.dtype)
        for circuit, members in self.groups.values():
            self._connect(circuit, members)

    def _branch(self, index: int, elements: slice, region: Region, winding: Winding) -> Branch:
        conductivity = region.material.conductivity * winding.fill
        if winding.solid:
            return self._solid(index, elements, conductivity, winding.turns)
        areas, volumes = self._operators.areas[:, elements], self._operators.volumes[:, elements]
        density = winding.turns / float(areas.sum())
        squared = density**2 * float(volumes.sum())
        resistance = squared * winding.skin / conductivity if conductivity else math.inf
        return Branch(index, elements, density, resistance, False, squared * winding.inductivity)

    def _solid(
        self, index: int, elements: slice, conductivity: Reals | float, sense: float
    ) -> Branch:
        areas, volumes = self._operators.areas[:, elements], self._operators.volumes[:, elements]
        per_volt = conductivity * areas / volumes
        resistance = 1 / float((per_volt * areas).sum())
        return Branch(index, elements, sense * resistance * per_volt, resistance, True)

    def _connect(self, circuit: Circuit, members: list[int]) -> None:
        """Enter one circuit's equations into I0 and Y."""
        if circuit.current_density is not None:
            per_ampere = np.abs(self.branches[members[0]].density)
            self.driven[members] = circuit.current_density / per_ampere
        elif circuit.voltage is None and not circuit.parallel:
            self.driven[members] = circuit.current
        elif not circuit.parallel:
            impedance = self.resistances(members).sum() + circuit.impedance
            self.driven[members] = circuit.voltage / impedance
            self._admittance[np.ix_(members, members)] = -1 / impedance
        else:
            g = 1 / self.resistances(members)
            if circuit.voltage is None:
                voltage, feedback = circuit.current / g.sum(), 1 / g.sum()
            else:
                divider = 1 + circuit.impedance * g.sum()
                voltage, feedback = circuit.voltage / divider, circuit.impedance / divider
            self.driven[members] = g * voltage
            self._admittance[np.ix_(members, members)] = feedback * np.outer(g, g) - np.diag(g)

    def resistances(self, members: list[int]) -> Any:
        """Return the resistances of some branches."""
        if self._operators.mesh.layout.conventions.lossless_without_conductivity:
            return np.nan_to_num([self.branches[m].resistance for m in members], posinf=0)
        for branch in (self.branches[member] for member in members):
            if not 0 < branch.resistance < math.inf:
                name = self._operators.mesh.layout.regions[branch.region].name
                raise InputError(f"the resistance of coil {name!r} needs turns and a conductivity")
        return np.array([self.branches[member].resistance for member in members])

    def unit_currents(self, name: str) -> Reals:
        """Return the direct current in each branch, for one ampere in this circuit."""
        circuit, members = self.groups[name]
        currents = np.zeros(len(self.branches))
        currents[members] = 1 / self.resistances(members) if circuit.parallel else 1
        return currents / currents.sum() if circuit.parallel else currents

    def linkages(self, potential: Reals) -> Reals:
        """Return the flux linkage of each branch."""
        weighted = self._operators.values(potential) * self._operators.volumes
        return np.array([(weighted[:, b.elements] * b.density).sum() for b in self.branches])

    def currents(self, linkages: Reals) -> Reals:
        """Return the current in each branch, for these flux linkages."""
        induced = self._admittance @ linkages * (1j * self.omega) if self.omega else 0
        return np.asarray(self.driven + induced)

    @property
    def feedback(self) -> Any:
        """The matrix Q, with which the strength of each branch's source is I0 + Q ψ.

        The source of a solid branch is its voltage over its resistance, without its eddy currents.
        """
        own = [1 / branch.resistance if branch.is_solid else 0 for branch in self.branches]
        return 1j * self.omega * (self._admittance + np.diag(own))

    def load(self, strengths: Reals) -> Reals:
        """Return ∫ J v dV for sources of these strengths."""
        load = np.zeros(self._operators.dof_map.size, dtype=strengths.dtype)
        for branch, strength in zip(self.branches, strengths.tolist(), strict=True):
            if strength:
                load += self._operators.load(branch.density * strength, branch.elements)
        return load


def _isolated_bodies(mesh: Mesh) -> Iterator[Reals]:
    """Yield σ by element for each connected passive conductor whose net current must be zero.

    In an axisymmetric model, such a conductor is a closed ring, so it may carry a net current. In
    the plane it may if the current returns through its mirror image, or if the conventions join its
    ends.
    """
    layout, topology = mesh.layout, mesh.topology
    if layout.axisymmetric or not layout.frequency or layout.conventions.shorted_passive_conductors:
        return
    passive = [0 if r.winding else r.material.conductivity for r in layout.regions]
    conductivities = np.array(passive, dtype=np.float64)[topology.regions]
    midside_nodes = topology.triangles[conductivities > 0, 3:]
    links = (
        np.ones(midside_nodes[:, 1:].size),
        (midside_nodes[:, :2].ravel(), midside_nodes[:, 1:].ravel()),
    )
    graph = sparse.coo_array(links, shape=(topology.node_count,) * 2)
    bodies = connected_components(graph, directed=False)[1]
    of_elements = np.where(conductivities > 0, bodies[topology.triangles[:, 3]], -1)
    edges = zip(layout.edges, topology.edge_nodes, strict=True)
    closed = {body for edge, chain in edges if has_image(layout, edge) for body in bodies[chain]}
    for body in sorted(set(of_elements) - closed - {-1}):
        yield conductivities * (of_elements == body)


def has_image(layout: Layout, edge: Edge) -> bool:
    """Return whether the image beyond an edge carries the opposite current.

    With an applied field, a fixed edge that is not a mirror plane only stands for a distant
    boundary.
    """
    if edge.condition != "fixed" or not any(layout.applied_field):
        return edge.condition in ("fixed", "antiperiodic")
    middle = edge.at(0.5)
    planes = zip(layout.mirrors, (middle.real, middle.imag), strict=True)
    return any(mirror and abs(offset) < 1e-6 * layout.extent for mirror, offset in planes)
