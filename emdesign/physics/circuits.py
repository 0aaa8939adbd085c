"""The coupling of coils and conductors to the circuits that join them.

Each coil or conductor is a branch with V = R I + jωψ. Its flux linkage ψ is ∫ φ A dV, where φ is
the current density of one ampere of direct current. The circuit equations are eliminated, which
gives the branch currents as I = I0 + Y jωψ. The matrix Y is a diagonal plus one outer product for
each circuit, and is kept in that form because a model may have thousands of branches.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emdesign._types import Indices, Reals
from emdesign.errors import InputError
from emdesign.fem.operators import Operators
from emdesign.mesh.element import AT_QUADRATURE
from emdesign.mesh.mesh import Mesh
from emdesign.model.layout import Edge, Layout
from emdesign.model.parts import Circuit, Winding

# This stands in place of a region for a connected conductor that is in no circuit.
UNNAMED = -1


class Branch(NamedTuple):
    """A coil or a solid conductor.

    Attributes:
        region: The index of its region, or `UNNAMED`.
        elements: The elements that it fills.
        resistance: The resistance without eddy currents, Ω.
        is_solid: Whether eddy currents flow in it.
        inductance: The inductance of the field around its strands, which the mesh omits, H.
    """

    region: int
    elements: slice | Indices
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
        parts: list[tuple[int, slice | Indices, Winding]] = []
        for index, elements in operators.mesh.topology.region_elements.items():
            if (winding := layout.regions[index].winding) is not None:
                parts.append((index, elements, winding))
        for number, body in enumerate(_isolated_bodies(operators.mesh)):
            name = f"\0{number}"  # No user's circuit has such a name.
            self.groups[name] = Circuit(name, current=0), []
            parts.append((UNNAMED, body, Winding(name, 1, solid=True)))
        for number, (_, _, winding) in enumerate(parts):
            self.groups[winding.circuit][1].append(number)
        self._add_branches(parts)

        # Y is `_diagonal`, plus `_gains[k]` times the outer product of `_shares` in each circuit k.
        self.driven = np.zeros(len(parts), dtype=complex if self.omega else float)
        self._diagonal, self._shares = np.zeros(len(parts)), np.zeros(len(parts))
        self._circuit_of = np.zeros(len(parts), dtype=np.intp)
        self._gains = np.zeros(len(self.groups), dtype=self.driven.dtype)
        for number, (circuit, members) in enumerate(self.groups.values()):
            self._circuit_of[members] = number
            self._gains[number] = self._connect(circuit, members)

    def _add_branches(self, parts: Sequence[tuple[int, slice | Indices, Winding]]) -> None:
        """Find φ and the resistance of every branch, from its region, elements and winding."""
        operators, mesh = self._operators, self._operators.mesh
        owners = np.full(len(mesh.topology.regions), len(parts))
        for number, (_, elements, _) in enumerate(parts):
            owners[elements] = number
        counts = np.bincount(owners, minlength=len(parts) + 1)[:-1]
        self._elements = elements = owners.argsort(kind="stable")[: counts.sum()]
        self._owners = owners = owners[elements]
        self._starts = np.append(0, counts.cumsum())
        areas, volumes = operators.areas[:, elements], operators.volumes[:, elements]
        conductivities = np.array([r.material.conductivity for r in mesh.layout.regions])

        def by_branch(values: Reals) -> list[float]:
            return list(np.bincount(owners, values.sum(axis=0), len(parts)).tolist())

        per_volt = conductivities[mesh.topology.regions[elements]] * areas / volumes
        sums = by_branch(areas), by_branch(volumes), by_branch(per_volt * areas)
        scales = []
        for (index, own, winding), area, volume, conductance in zip(parts, *sums, strict=True):
            if winding.solid:
                scales.append(winding.turns / conductance)
                self.branches.append(Branch(index, own, 1 / (conductance * winding.fill), True))
                continue
            scales.append(winding.turns / area)
            squared, conductivity = scales[-1] ** 2 * volume, conductivities[index] * winding.fill
            resistance = squared * winding.skin / float(conductivity) if conductivity else math.inf
            inductance = squared * winding.inductivity
            self.branches.append(Branch(index, own, resistance, False, inductance))
        is_solid = np.array([branch.is_solid for branch in self.branches], dtype=bool)
        self._scales = np.array(scales)
        self._density = np.where(is_solid[owners], per_volt, 1) * self._scales[owners]
        self._own_conductances = np.array(
            [b.is_solid and 1 / b.resistance for b in self.branches], dtype=float
        )

    def _connect(self, circuit: Circuit, members: list[int]) -> complex:
        """Enter one circuit's equations into I0 and Y, and return the gain of its outer product."""
        if circuit.current_density is not None:  # Only a stranded coil has such a source.
            self.driven[members] = circuit.current_density / abs(self._scales[members[0]])
            return 0
        if circuit.voltage is None and not circuit.parallel:
            self.driven[members] = circuit.current
            return 0
        if not circuit.parallel:
            impedance = self.resistances(members).sum() + circuit.impedance
            self.driven[members], self._shares[members] = circuit.voltage / impedance, 1
            return cast(complex, -1 / impedance)
        g = 1 / self.resistances(members)
        if circuit.voltage is None:
            voltage, gain = circuit.current / g.sum(), 1 / g.sum()
        else:
            divider = 1 + circuit.impedance * g.sum()
            voltage, gain = circuit.voltage / divider, circuit.impedance / divider
        self.driven[members], self._shares[members], self._diagonal[members] = g * voltage, g, -g
        return cast(complex, gain)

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

    @cached_property
    def _linkage_matrix(self) -> sparse.csr_array:
        """The matrix Φᵀ that gives each branch's flux linkage. It has an entry for each element."""
        operators = self._operators
        moments = AT_QUADRATURE[0] @ (operators.volumes[:, self._elements] * self._density)
        nodes = operators.mesh.topology.triangles[self._elements]
        return sparse.csr_array(
            (moments.T.ravel(), nodes.ravel(), 6 * self._starts),
            shape=(len(self.branches), operators.dof_map.size),
        )

    @cached_property
    def _load_matrix(self) -> sparse.csc_array:
        return self._linkage_matrix.T

    def linkages(self, potential: Reals) -> Reals:
        """Return the flux linkage of each branch."""
        return np.asarray(self._linkage_matrix @ potential)

    def moments(self, values: Reals) -> Reals:
        """Return ∫ φ f dV for each branch, from the values of f at the quadrature points."""
        weighted = (values * self._operators.volumes)[:, self._elements] * self._density
        sums = np.zeros(len(self.branches), dtype=weighted.dtype)
        np.add.at(sums, self._owners, weighted.sum(axis=0))
        return sums

    def load(self, strengths: Reals) -> Reals:
        """Return ∫ J v dV for sources of these strengths."""
        return np.asarray(self._load_matrix @ strengths)

    def current_density(self, strengths: Reals) -> Reals:
        """Return J at the quadrature points, for sources of these strengths."""
        density = np.zeros(self._operators.volumes.shape, dtype=strengths.dtype)
        density[:, self._elements] = self._density * strengths[self._owners]
        return density

    def currents(self, linkages: Reals) -> Reals:
        """Return the current in each branch, for these flux linkages."""
        return np.asarray(self.driven + self._induced(linkages, self._diagonal))

    def feedback(self, linkages: Reals) -> Reals:
        """Return Q ψ, with which the strength of each branch's source is I0 + Q ψ.

        The source of a solid branch is its voltage over its resistance, without its eddy currents.
        """
        return self._induced(linkages, self._diagonal + self._own_conductances)

    def feedback_terms(self) -> tuple[sparse.csr_array, Reals]:
        """Return the rows w and the factors γ of the terms γ w wᵀ whose sum is Φ Q Φᵀ."""
        count = len(self.branches)
        factors = 1j * self.omega * np.append(self._diagonal + self._own_conductances, self._gains)
        branches = np.arange(count)
        places = np.append(branches, count + self._circuit_of), np.tile(branches, 2)
        weights = np.append(np.ones(count), self._shares)
        terms = sparse.csr_array((weights, places), shape=(len(factors), count))
        (active,) = factors.nonzero()
        return terms[active] @ self._linkage_matrix, factors[active]

    def _induced(self, linkages: Reals, diagonal: Reals) -> Reals:
        """Return Y jωψ, with this diagonal in Y."""
        if not self.omega:
            return np.zeros_like(self.driven)
        sums = np.zeros_like(self._gains)
        np.add.at(sums, self._circuit_of, self._shares * linkages)
        shared = self._shares * (self._gains * sums)[self._circuit_of]
        return np.asarray(1j * self.omega * (diagonal * linkages + shared))


def _isolated_bodies(mesh: Mesh) -> Iterator[Indices]:
    """Yield the elements of each connected passive conductor whose net current must be zero.

    In an axisymmetric model, such a conductor is a closed ring, so it may carry a net current. In
    the plane it may if the current returns through its mirror image, or if the conventions join its
    ends.
    """
    layout, topology = mesh.layout, mesh.topology
    if layout.axisymmetric or not layout.frequency or layout.conventions.shorted_passive_conductors:
        return
    passive = [0 if r.winding else r.material.conductivity for r in layout.regions]
    if not any(passive):
        return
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
    order = of_elements.argsort(kind="stable")
    present, first = np.unique(of_elements[order], return_index=True)
    for body, elements in zip(present, np.split(order, first[1:]), strict=True):
        if body >= 0 and body not in closed:
            yield elements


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
