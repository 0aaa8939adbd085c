"""The adaptive loop: estimate the errors, refine the mesh, and solve again."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emdesign.adaptivity.goals import linearizations, mixed, standard_queries
from emdesign.adaptivity.marking import Indicators, halvings_for
from emdesign.adaptivity.point_values import POINT_FACTOR, errors_at_points, errors_everywhere
from emdesign.adaptivity.residuals import Linearization, Residuals
from emdesign.errors import GeometryError
from emdesign.fields.queries import Queries
from emdesign.mesh.reference import ReferenceMesh, Resolution
from emdesign.mesh.subdivision import Halvings
from emdesign.model.layout import Layout
from emdesign.physics.session import Session, SolvedState, WarmStart, refined_starts

DEFAULT_ACCURACY = 1e-3
# A level of `refine` divides the target by this, which is between the gains at a corner and in a
# smooth field.
LEVEL_GAIN = 4.0
# Each step aims at the target, so this many are needed only if the error does not converge.
MAX_STEPS = 10
# The limits in this paragraph are heuristic. By default a mesh grows by at most this factor, or to
# this many elements. It then warns only if it misses its target by the last factor.
_DEFAULT_GROWTH, _DEFAULT_SIZE, _DEFAULT_WARNING = 3, 8000, 30.0
# A target is given up, once the default is met, if it would need this many times the elements that
# are allowed. It is also given up when the mesh has this fraction of them.
_HOPELESS, _NEARLY_FULL = 2.0, 0.6
# A step that is too large is tried again, this far towards the present error on a logarithmic
# scale.
_RELAXATION, _MAX_ATTEMPTS = 0.3, 6
# Whatever a device asks for, the energy of the whole field may have at most this many times the
# error. Otherwise the adjoint solutions could be too poor to steer by. The factor is heuristic.
_ENERGY_ALLOWANCE = 10.0
# Facets shorter than this fraction of the layout's extent are not halved, since the coupling of
# periodic sides and the location of points would suffer from rounding.
_SHORTEST_FACET = 1e-6


class _Misses(NamedTuple):
    """How far the local errors of a lone solve may stay above their target.

    Attributes:
        area: The fraction of the parts' area in which they may.
        elements: The fraction of the elements in which they may.
        peak: The largest error, as a multiple of the target.
    """

    area: float
    elements: float
    peak: float


# The last elements to meet the target lie mostly at the edge of a saturated zone, which moves with
# each refinement. A few may stay above the target if it is _LOOSE_ACCURACY or more, or if the mesh
# is large and the user gave no accuracy. _DEFAULT_MISSES decides whether a graded mesh is refined
# at all. All these limits are heuristic.
_LOOSE_ACCURACY = 0.005
_NO_MISSES, _FEW_MISSES, _DEFAULT_MISSES = (
    _Misses(0, 0, 1),
    _Misses(0.02, 0.02, 3),
    _Misses(0.05, 1, 10),
)


def estimate(
    solved: SolvedState, queries: Queries, point_factor: float = POINT_FACTOR
) -> Indicators:
    """Return the error indicators of a solution, for the results that were asked of it.

    The errors at the points that were asked for are divided by `point_factor`.
    """
    residuals = Residuals(solved)
    elements = len(solved.mesh.topology.regions)
    asked = list(queries.integrals)
    results = [Linearization(_ENERGY_ALLOWANCE * residuals.work / 2, local=np.full(elements, 0.5))]
    local = np.zeros((3, elements))
    if queries.is_open:
        asked += standard_queries(residuals)
        local = errors_everywhere(residuals)
    if queries.points:
        near_points, means = errors_at_points(residuals, queries.points, point_factor)
        local = np.maximum(local, near_points)
        results += mixed(means)
    results += linearizations(residuals, dict.fromkeys(asked))
    return Indicators(np.array([residuals.errors(result) for result in results]), local)


def size_limit(reference: ReferenceMesh, is_requested: bool) -> int:
    """Return the number of elements up to which a mesh is adapted."""
    limit = reference.mesh.layout.max_elements
    by_default = max(_DEFAULT_GROWTH * reference.first_size, _DEFAULT_SIZE)
    return limit if is_requested else min(limit, by_default)


def useful_halvings(
    reference: ReferenceMesh, indicators: Indicators, target: float, limit: float
) -> Halvings:
    """Return the halvings for a target, or for a looser one that takes about `limit` elements."""
    mesh = reference.mesh
    ends = mesh.nodes[mesh.topology.triangles[:, :3]]
    lengths = abs(ends - np.roll(ends, -1, axis=1)) / (_SHORTEST_FACET * mesh.layout.extent)
    room = np.log2(lengths).clip(min=0).astype(np.intp)
    for _ in range(_MAX_ATTEMPTS):
        whole, at_corner, corners = halvings_for(
            indicators, target, mesh.topology, reference.corners
        )
        halvings = Halvings(np.minimum(whole, room), np.minimum(at_corner, room), corners)
        if (4.0 ** halvings.whole.max(axis=1)).sum() < limit:
            return halvings
        target *= (indicators.error / target) ** _RELAXATION
    return Halvings.uniform(mesh.topology, 0)


def refine_towards(
    solves: Sequence[SolvedState], indicators: Indicators, target: float, is_requested: bool
) -> list[WarmStart] | None:
    """Return starts on a mesh that is one step nearer to a relative error.

    The result is None if the mesh cannot be refined further, or if the target is out of reach.
    """
    reference, error = solves[0].reference_mesh, indicators.error
    elements, limit = len(reference.mesh.topology.regions), size_limit(reference, is_requested)
    # The error falls with the square of the number of elements.
    needed = elements * math.sqrt(indicators.of_integrals / target)
    is_hopeless = error < DEFAULT_ACCURACY and needed > _HOPELESS * limit
    if error <= target or is_hopeless or elements > _NEARLY_FULL * limit:
        return None
    halvings = useful_halvings(reference, indicators, target, limit)
    if halvings.whole.any() or halvings.at_corner.any():
        with suppress(GeometryError):  # The mesh has more elements than the layout allows.
            return refined_starts(solves, halvings)
    return None


def refine_uniformly(solves: Sequence[WarmStart], levels: int) -> list[WarmStart]:
    """Return starts on a mesh whose elements are halved this many times."""
    return refined_starts(solves, Halvings.uniform(solves[0].mesh.topology, levels), levels)


def solve_adaptively(
    session: Session, layout: Layout, resolution: Resolution, accuracy: float | None
) -> SolvedState:
    """Solve a layout as the next solve of a session.

    With an `accuracy`, the mesh is refined until it serves any result. Without one, the caller
    adapts the mesh once it is known what is asked of the solution, and a new coarse mesh is only
    refined until the field is roughly right.
    """
    if (solved := session.solve_near(layout, resolution)) is None:
        # A graded mesh is generated at its level, and a coarse one is halved after it is adapted.
        levels = resolution.refine if resolution.accuracy else 0
        first = resolution._replace(refine=resolution.refine - levels)
        solved = session.solve_afresh(layout, first)
        if accuracy or resolution.accuracy:
            solved = _adapted(session, layout, solved, accuracy)
        if levels:
            solved = session.solve_again(layout, refine_uniformly([solved], levels)[0])
    elif accuracy and not session.is_from_anchor(solved):
        solved = _adapted(session, layout, solved, accuracy)
    session.solved.append(solved)
    return solved


def _adapted(
    session: Session, layout: Layout, solved: SolvedState, accuracy: float | None
) -> SolvedState:
    if not solved.problem.has_sources:
        return solved
    refine, coarse_accuracy = solved.reference_mesh.resolution
    target = (accuracy or coarse_accuracy or 0) / LEVEL_GAIN**refine
    queries, is_requested = Queries(is_open=bool(accuracy)), bool(accuracy and coarse_accuracy)
    is_large = not is_requested and solved.reference_mesh.first_size > _DEFAULT_SIZE
    allowed = _FEW_MISSES if target >= _LOOSE_ACCURACY or is_large else _NO_MISSES
    for step in range(MAX_STEPS + 1):
        indicators = estimate(solved, queries)
        if _meets(solved, indicators, target, allowed if step or is_requested else _DEFAULT_MISSES):
            return solved
        if step == MAX_STEPS:
            break
        if not (starts := refine_towards([solved], indicators, target, is_requested)):
            break
        solved = session.solve_again(layout, starts[0])
    if is_requested:
        warning: str | None = _shortfall(solved, indicators.error, target)
    else:
        warning = default_shortfall(indicators.of_integrals) if accuracy else None
    if warning is None:
        return solved
    return replace(solved, reference_mesh=solved.reference_mesh.with_warning(warning))


def _meets(solved: SolvedState, indicators: Indicators, target: float, allowed: _Misses) -> bool:
    """Return whether the integrals meet a target, and the field does nearly everywhere."""
    mesh, local = solved.mesh, indicators.local.max(axis=0)
    is_drawn = ~np.array([region.is_filler for region in mesh.layout.regions])
    areas = solved.problem.operators.areas.sum(axis=0) * is_drawn[mesh.topology.regions]
    misses = local > target
    return bool(
        indicators.of_integrals <= target
        and areas[misses].sum() <= allowed.area * areas.sum()
        and misses.mean() <= allowed.elements
        and local.max() <= allowed.peak * target
    )


def default_shortfall(error: float) -> str | None:
    """Return a warning if integrals with this estimated error are far from the default aim."""
    if error <= _DEFAULT_WARNING * DEFAULT_ACCURACY:
        return None
    return (
        f"the mesh may leave errors of up to {100 * error:.2g} %, as the field is hard to resolve; "
        "ask for an accuracy, or compare with a higher refine"
    )


def _shortfall(solved: SolvedState, error: float, target: float) -> str:
    """Return the warning that a solution has missed its accuracy."""
    elements, limit = len(solved.mesh.topology.regions), solved.mesh.layout.max_elements
    reached = f"the estimated error is {100 * error:.2g} % and not {100 * target:.2g} %"
    if elements * max(4, (error / target) ** 0.5) > limit:
        return (
            f"{reached}, as a finer mesh would have over {limit:,} elements; "
            "raise the model's max_elements, or ask for less accuracy"
        )
    return (
        f"{reached}, as the field converges too slowly at a corner or a point of contact; "
        "give it a radius or a gap, or ask for less accuracy"
    )
