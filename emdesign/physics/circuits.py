"""Coils and conductors, and the circuits that join them.

Each is a branch with V = R I + jωψ. Its flux linkage ψ is ∫ φ A dV, where φ is the density that a
steady current of one ampere would have. The circuits then give the currents as I0 + Y jωψ.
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

UNNAMED = -1  # in place of a region, for a body of metal that is in no circuit


class Branch(NamedTuple):
    region: int
    elements: slice
    density: Reals | float
    """φ at the quadrature points, 1/m²."""
    resistance: float
    is_solid: bool
    inductance: float = 0.0
    """That of the field round each strand, which the mesh does not see."""


class CircuitCoupling:
    """`groups` holds each circuit by name, with the indices of its branches."""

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
            name = f"\0{number}"  # which no user's circuit has
            self.groups[name] = Circuit(name, current=0), [len(self.branches)]
            self.branches.append(self._solid(UNNAMED, slice(None), conductivities, 1))

        self.driven = np.zeros(len(self.branches), dtype=complex if self.omega else float)
        """I0: the currents if nothing were induced."""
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
        if self._operators.mesh.layout.conventions.lossless_without_conductivity:
            return np.nan_to_num([self.branches[m].resistance for m in members], posinf=0)
        for branch in (self.branches[member] for member in members):
            if not 0 < branch.resistance < math.inf:
                name = self._operators.mesh.layout.regions[branch.region].name
                raise InputError(f"the resistance of coil {name!r} needs turns and a conductivity")
        return np.array([self.branches[member].resistance for member in members])

    def shares(self, name: str) -> Reals:
        """The steady current in each branch, for one ampere in this circuit."""
        circuit, members = self.groups[name]
        shares = np.zeros(len(self.branches))
        shares[members] = 1 / self.resistances(members) if circuit.parallel else 1
        return shares / shares.sum() if circuit.parallel else shares

    def linkages(self, potential: Reals) -> Reals:
        weighted = self._operators.values(potential) * self._operators.volumes
        return np.array([(weighted[:, b.elements] * b.density).sum() for b in self.branches])

    def currents(self, linkages: Reals) -> Reals:
        induced = self._admittance @ linkages * (1j * self.omega) if self.omega else 0
        return np.asarray(self.driven + induced)

    @property
    def feedback(self) -> Any:
        """Q, by which the strength of each branch's source is I0 + Q ψ.

        A solid branch's source is its voltage over its resistance; its eddy currents are apart.
        """
        own = [1 / branch.resistance if branch.is_solid else 0 for branch in self.branches]
        return 1j * self.omega * (self._admittance + np.diag(own))

    def load(self, strengths: Reals) -> Reals:
        """∫ J N dV for sources of these strengths."""
        load = np.zeros(self._operators.dof_map.size, dtype=strengths.dtype)
        for branch, strength in zip(self.branches, strengths.tolist(), strict=True):
            if strength:
                load += self._operators.load(branch.density * strength, branch.elements)
        return load


def _isolated_bodies(mesh: Mesh) -> Iterator[Reals]:
    """Each element's σ, for each connected body in no circuit whose current has no way back.

    Round an axis such a body is a closed ring. In the plane, its image may be the way back, and
    FEMM takes every such body as joined at its ends.
    """
    layout, topology = mesh.layout, mesh.topology
    if layout.axisymmetric or not layout.frequency or layout.conventions.shorted_passive_conductors:
        return
    passive = [0 if r.winding else r.material.conductivity for r in layout.regions]
    conductivities = np.array(passive, dtype=np.float64)[topology.regions]
    middles = topology.triangles[conductivities > 0, 3:]
    links = np.ones(middles[:, 1:].size), (middles[:, :2].ravel(), middles[:, 1:].ravel())
    bodies = connected_components(sparse.coo_array(links, shape=(topology.node_count,) * 2), False)[
        1
    ]
    of_elements = np.where(conductivities > 0, bodies[topology.triangles[:, 3]], -1)
    edges = zip(layout.edges, topology.edge_nodes, strict=True)
    closed = {body for edge, chain in edges if has_image(layout, edge) for body in bodies[chain]}
    for body in sorted(set(of_elements) - closed - {-1}):
        yield conductivities * (of_elements == body)


def has_image(layout: Layout, edge: Edge) -> bool:
    """Whether opposite currents stand beyond an edge. An applied field's edge is only far away."""
    if edge.condition != "fixed" or not any(layout.applied_field):
        return edge.condition in ("fixed", "antiperiodic")
    middle = edge.at(0.5)
    planes = zip(layout.mirrors, (middle.real, middle.imag), strict=True)
    return any(mirror and abs(offset) < 1e-6 * layout.extent for mirror, offset in planes)
