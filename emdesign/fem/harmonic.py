"""The harmonic extension of values at some vertex nodes, which weights the stress in a force."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from emdesign._types import Mask, Reals
from emdesign.factorization import cholesky
from emdesign.fem.assembly import Assembly
from emdesign.fem.dofs import SolverPool
from emdesign.geometry.curves import cross
from emdesign.mesh.mesh import Mesh, Topology

# A topology keeps the patterns for this many sets of given nodes, one for each body whose force a
# device asks for. The number is a heuristic choice.
_KEPT_PATTERNS = 4


class _Pattern:
    """The Laplace problem on the elements that have a free node, apart from their shapes."""

    def __init__(self, topology: Topology, is_given: Mask) -> None:
        self.free = free = np.flatnonzero(~is_given)
        self.nodes = topology.vertex_nodes[:, ~is_given[topology.vertex_nodes].all(axis=0)]
        # The free nodes are numbered from zero, and all the others share the next number.
        numbers = np.full(len(is_given), len(free))
        numbers[free] = np.arange(len(free))
        self.numbers = own = numbers[self.nodes]
        starts = np.arange(len(free) + 2).clip(max=len(free))
        basis = sparse.csr_array(
            (np.ones(len(free)), np.arange(len(free)), starts), shape=(len(free) + 1,) * 2
        )
        self.assembly = Assembly(
            np.append(own, own[[1, 2, 0]]), np.append(own, own[[2, 0, 1]]), basis, upper=True
        )
        self.solvers = SolverPool()


_PATTERNS: WeakKeyDictionary[Topology, dict[bytes, _Pattern]] = WeakKeyDictionary()


def harmonic_extension(mesh: Mesh, values: Reals, is_given: Mask) -> Reals:
    """Return a function at all nodes, extended from the vertex nodes at which it is given.

    The extension is linear in each element. An element's stiffness is inversely proportional to its
    area, so small elements move as one piece, and the large error in their energy does not change.
    """
    values = values * is_given
    if not is_given.all():
        pattern = _pattern(mesh.topology, is_given)
        a, b, c = mesh.nodes[pattern.nodes] / mesh.layout.extent
        opposite = np.array([c - b, a - c, b - a]) / cross(b - a, c - a)
        diagonal = (opposite * opposite.conj()).real
        across = (opposite[[1, 2, 0]] * opposite[[2, 0, 1]].conj()).real
        gradient = (opposite * values[pattern.nodes]).sum(axis=0)
        load = -(opposite * gradient.conj()).real
        total = np.bincount(pattern.numbers.ravel(), load.ravel(), len(pattern.free) + 1)
        upper = pattern.assembly.matrix(diagonal.ravel(), across.ravel())
        factor = pattern.solvers.factor(upper, cholesky)
        values[pattern.free] = factor.solve(np.asarray(total, dtype=np.float64))[:-1]
    first, second = values[mesh.topology.facets]
    return np.concatenate([values, (first + second) / 2])


def _pattern(topology: Topology, is_given: Mask) -> _Pattern:
    known, key = _PATTERNS.get(topology, {}), is_given.tobytes()
    if (pattern := known.get(key)) is None:
        pattern = _Pattern(topology, is_given)
        _PATTERNS[topology] = dict([*known.items(), (key, pattern)][-_KEPT_PATTERNS:])
    return pattern
