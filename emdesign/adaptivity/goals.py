"""The linearization of each integral that can be asked of a solution.

These only steer the mesh and estimate errors, so they leave out small terms. For phasors, a real
result changes by the real part of its linearization.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from emdesign._types import Mask, Points, Reals
from emdesign.adaptivity.residuals import Linearization, Residuals
from emdesign.fem.vectors import dot
from emdesign.fields.magnetic.virtual_work import lorentz_density, virtual_displacement
from emdesign.fields.queries import IntegralQuery
from emdesign.materials.bh_curve import MU0
from emdesign.physics.circuits import UNNAMED
from emdesign.physics.magnetostatics import Magnetostatics

# No mesh gives zero to a relative accuracy, so a result whose terms cancel is measured against a
# floor. What the cancellation costs is judged in a device's outputs. The fractions are heuristic.
# For a flux linkage, the floor is this fraction of the linkage at the coils' typical potential.
_LINKAGE_FLOOR = 0.3
# For a force or a torque, it is the largest of these fractions of the sum of its terms' sizes, of
# the whole pull on the body, and of the other component.
_FORCE_FLOOR, _PULL_FLOOR, _COMPONENT_FLOOR = 0.5, 0.05, 0.1
# Where more than this many results of one kind are asked for, they are mixed into this many.
_MAX_ADJOINTS = 3
# Queries of one kind, other than forces, are merged into at most this many to bound the memory.
_MAX_QUERIES = 12
# A region's loss is measured against at least this fraction of the mean loss of the regions asked.
_LOSS_FLOOR = 0.1
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def standard_queries(residuals: Residuals) -> list[IntegralQuery]:
    """Return what a solution without a device is accurate for: energy, linkages and losses."""
    problem = residuals.problem
    layout = problem.operators.mesh.layout
    regions = tuple(problem.operators.mesh.topology.region_elements)
    queries = [IntegralQuery("energy", regions)]
    if isinstance(problem, Magnetostatics):
        for _, members in problem.coupling.groups.values():
            coils = tuple(problem.coupling.branches[member].region for member in members)
            if UNNAMED not in coils:
                queries.append(
                    IntegralQuery("inductance" if problem.is_linear else "linkage", coils)
                )
        for index in (index for index in regions if layout.skin_depths[index]):
            # The loss of a brake's iron is computed from its torque.
            is_brake = layout.regions[index].material.is_permeable and not layout.frequency
            queries.append(IntegralQuery("torque" if is_brake else "loss", (index,)))
    return queries


def linearizations(
    residuals: Residuals, queries: Iterable[IntegralQuery]
) -> Iterator[Linearization]:
    """Yield the linearizations that stand for these queries."""
    by_kind: dict[str, list[IntegralQuery]] = {}
    for query in queries:
        by_kind.setdefault(query.kind, []).append(query)
    for kind, alike in by_kind.items():
        linearize = _LINEARIZE[kind]
        chosen = alike if linearize is _force else _merged(alike)
        results = [result for query in chosen for result in linearize(residuals, query)]
        if kind == "loss" and results:
            floor = _LOSS_FLOOR * float(np.mean([result.scale for result in results]))
            results = [result._replace(scale=max(result.scale, floor)) for result in results]
        yield from mixed([result for result in results if result.scale])


def _merged(queries: list[IntegralQuery]) -> list[IntegralQuery]:
    """Merge the queries into at most `_MAX_QUERIES`, each over the union of their regions."""
    if len(queries) <= _MAX_QUERIES:
        return queries
    groups = (queries[first::_MAX_QUERIES] for first in range(_MAX_QUERIES))
    return [
        group[0]._replace(regions=tuple({index for query in group for index in query.regions}))
        for group in groups
    ]


def mixed(results: list[Linearization]) -> list[Linearization]:
    """Return a few mixtures of many results, whose errors are those of a typical one."""
    if len(results) <= _MAX_ADJOINTS:
        return results
    mixtures = []
    for first in range(_MAX_ADJOINTS):
        members = results[first::_MAX_ADJOINTS]
        # Uneven weights keep the members from cancelling, as three phases would.
        weights = np.cos(_GOLDEN_ANGLE * np.arange(len(members)) + 1)
        weights /= np.sqrt(weights @ weights * len(members) ** 0.5)
        weights /= [member.scale for member in members]
        mixture = members[0]._replace(
            scale=1.0,
            density=_weighted_sum(weights, [member.density for member in members]),
            vector=_weighted_sum(weights, [member.vector for member in members]),
            local=_weighted_sum(abs(weights), [member.local for member in members]),
        )
        mixtures.append(mixture)
    return mixtures


def _weighted_sum(weights: Reals, parts: list[Reals | None]) -> Reals | None:
    terms = [w * part for w, part in zip(weights, parts, strict=True) if part is not None]
    return np.asarray(sum(terms)) if terms else None


def _within(residuals: Residuals, regions: tuple[int, ...]) -> Mask:
    topology = residuals.problem.operators.mesh.topology
    is_within = np.zeros(len(topology.regions), dtype=bool)
    for index in regions:
        is_within[topology.region_elements.get(index, slice(0))] = True
    return is_within


def _integral(residuals: Residuals, density: Reals) -> float:
    return float((density * residuals.problem.operators.volumes).sum())


def _energy(residuals: Residuals, query: IntegralQuery) -> list[Linearization]:
    """The energy changes by ∫ H·δB, and the coenergy by ∫ B·δH."""
    within, B, H = _within(residuals, query.regions), residuals.derivative, residuals.response
    scale = _integral(residuals, abs(dot(B, H)) * within) / 2
    if query.kind == "coenergy":
        H = (residuals.response_to(B * 1.001) - H) / 0.001
    elif within.all() and residuals.problem.is_linear and residuals.problem.is_symmetric:
        return [Linearization(scale, local=within / 2)]  # The solution is its own adjoint.
    return [Linearization(scale, vector=H.conj() * within, local=within / 2)]


def _field(residuals: Residuals, query: IntegralQuery) -> list[Linearization]:
    """The integral of |B|² stands for any other integral of the field."""
    within, B = _within(residuals, query.regions), residuals.derivative
    scale = _integral(residuals, dot(B, B) * within)
    local = within / residuals.coefficients
    return [Linearization(scale, vector=2 * B.conj() * within, local=local)]


def _loss(residuals: Residuals, query: IntegralQuery) -> list[Linearization]:
    """Eddy loss is ∫ |J|² / σ, where J changes by -σ (jωA + u·∇A)."""
    problem = residuals.problem
    if not isinstance(problem, Magnetostatics):
        return _energy(residuals, query)
    operators = problem.operators
    layout, regions = operators.mesh.layout, operators.mesh.topology.regions
    induced = tuple(index for index in query.regions if layout.skin_depths[index])
    if not induced:
        return []
    within = _within(residuals, induced)
    conductivities = np.array([region.material.conductivity or 1 for region in layout.regions])
    J = residuals.source * within
    scale = _integral(residuals, abs(J) ** 2 / conductivities[regions])
    speeds = np.array([region.angular_speed for region in layout.regions])[regions]
    vector = -2 * speeds * J.conj() * np.array([operators.x, operators.y]) if speeds.any() else None
    density = _through_currents(residuals, 2 * J.conj() / conductivities[regions])
    local = (problem.coupling.omega * residuals.resistive_shares + abs(speeds)) * within
    return [Linearization(scale, density, vector, local)]


def _through_currents(residuals: Residuals, factor: Reals) -> Reals | None:
    """Return the factor of δA in ∫ factor δJ dV, where the circuits respond to δA as well."""
    problem = residuals.problem
    assert isinstance(problem, Magnetostatics)
    if problem.reaction is None:
        return None
    coupling = problem.coupling
    # The circuits' feedback is symmetric, so it is its own transpose.
    strengths = coupling.feedback(coupling.moments(factor))
    return np.asarray(coupling.current_density(strengths) - problem.reaction * factor)


def _linkage(residuals: Residuals, query: IntegralQuery) -> list[Linearization]:
    """A flux linkage is ∫ φ A, where φ is the current density of one ampere."""
    problem = residuals.problem
    assert isinstance(problem, Magnetostatics)
    if not query.regions:  # A circuit may have no coil in the model.
        return []
    regions, asked = [branch.region for branch in problem.coupling.branches], query.regions
    density = problem.coupling.current_density(np.isin(regions, asked).astype(np.float64))
    A, volumes = problem.operators.values(residuals.potential), problem.operators.volumes
    in_coils = _within(residuals, tuple(regions))
    typical = np.sqrt(np.average(abs(A) ** 2, weights=volumes * in_coils))
    floor = _LINKAGE_FLOOR * typical * _integral(residuals, abs(density))
    scale = max(abs((density * A * volumes).sum()), floor)
    is_compliance = query.kind == "inductance" or not scale
    return [
        Linearization(float(scale) or 1.0, density, is_compliance=is_compliance, is_phasor=True)
    ]


def _force(residuals: Residuals, query: IntegralQuery) -> list[Linearization]:
    """A force or a torque is the work of the stress, or of J × B, in a virtual displacement."""
    problem = residuals.problem
    assert isinstance(problem, Magnetostatics)
    operators = problem.operators
    layout = operators.mesh.layout
    B, J = residuals.derivative, residuals.source
    within = _within(residuals, query.regions)
    is_magnetic = any(layout.regions[index].material.is_magnetic for index in query.regions)
    if is_magnetic and query.kind != "lorentz":
        g, gradient, _ = virtual_displacement(problem, J, list(query.regions))
    else:
        g, gradient = np.zeros(J.shape), np.zeros(B.shape)
    motions: list[Points | complex] = [1j] if layout.axisymmetric else [1, 1j]
    if query.kind == "torque":
        motions = [1j * (operators.points(slice(None)) - query.about * layout.metres)]
    results, lorentz = [], lorentz_density(layout, J, B) * (within - g)
    sense = -1 if layout.axisymmetric else 1
    for motion in motions:
        v = np.array([np.real(motion), np.imag(motion)]).reshape(2, *(np.shape(motion) or (1, 1)))
        along, across, spread = (
            (a * b).sum(axis=0) for a, b in ((B, v), (B, gradient), (v, gradient))
        )
        by_stress = (B * spread - v * across - gradient * along) / MU0
        by_current = np.array([v[1], -v[0]]) * (sense * J * (within - g))
        terms = (dot(by_stress, B) / 2 + (lorentz * v).sum(axis=0)) * operators.volumes
        density = _through_currents(
            residuals, (sense * (within - g) * (B[0] * v[1] - B[1] * v[0])).conj()
        )
        stretch = np.hypot(*gradient) * np.hypot(*v)
        pull = _integral(residuals, stretch * dot(B, B) / (2 * MU0))
        scale = max(abs(terms.sum()), _FORCE_FLOOR * abs(terms).sum(), _PULL_FLOOR * pull)
        local = stretch.mean(axis=0) / 2
        results.append(Linearization(scale, density, (by_stress + by_current).conj(), local))
    if len(results) == 2:  # The smaller component is measured against the whole force too.
        floor = _COMPONENT_FLOOR * max(result.scale for result in results)
        results = [result._replace(scale=max(result.scale, floor)) for result in results]
    return results


_LINEARIZE = {
    "energy": _energy,
    "coenergy": _energy,
    "field": _field,
    "loss": _loss,
    "linkage": _linkage,
    "inductance": _linkage,
    "force": _force,
    "lorentz": _force,
    "torque": _force,
}
