"""The adaptive loop: estimate the errors, refine the mesh, and solve again."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from emdesign.adaptivity.goals import linearizations, mixed, standard_queries
from emdesign.adaptivity.marking import Indicators, halvings_for
from emdesign.adaptivity.point_values import errors_at_points, errors_everywhere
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
# A target is given up, once the default is met, if it would need this many times the elements that
# the layout allows. A step that is too large is tried this often with less. Both are heuristic.
_HOPELESS, _MAX_ATTEMPTS = 2.0, 4
# Whatever a device asks for, the energy of the whole field may have at most this many times the
# error. Otherwise the adjoint solutions could be too poor to steer by. The factor is heuristic.
_ENERGY_ALLOWANCE = 10.0
# Facets shorter than this fraction of the layout's extent are not halved, since the coupling of
# periodic sides and the location of points would suffer from rounding.
_SHORTEST_FACET = 1e-6


def estimate(solved: SolvedState, queries: Queries) -> Indicators:
    """Return the error indicators of a solution, for the results that were asked of it."""
    residuals = Residuals(solved)
    elements = len(solved.mesh.topology.regions)
    asked = list(queries.integrals)
    results = [Linearization(_ENERGY_ALLOWANCE * residuals.work / 2, local=np.full(elements, 0.5))]
    local = np.zeros((3, elements))
    if queries.is_open:
        asked += standard_queries(residuals)
        local = errors_everywhere(residuals)
    if queries.points:
        round_points, means = errors_at_points(residuals, queries.points)
        local = np.maximum(local, round_points)
        results += mixed(means)
    results += linearizations(residuals, dict.fromkeys(asked))
    return Indicators(np.array([residuals.errors(result) for result in results]), local)


def joint_estimate(solves: Sequence[SolvedState], queries: Sequence[Queries]) -> Indicators:
    """Return the error indicators of solves that share a reference mesh."""
    return reduce(Indicators.joined, map(estimate, solves, queries))


def useful_halvings(reference: ReferenceMesh, indicators: Indicators, target: float) -> Halvings:
    """Return the halvings that a target calls for, as far as the facets are long enough."""
    mesh = reference.mesh
    whole, at_corner, corners = halvings_for(indicators, target, mesh.topology, reference.corners)
    ends = mesh.nodes[mesh.topology.triangles[:, :3]]
    lengths = abs(ends - np.roll(ends, -1, axis=1)) / (_SHORTEST_FACET * mesh.layout.extent)
    room = np.log2(lengths).clip(min=0).astype(np.intp)
    return Halvings(np.minimum(whole, room), np.minimum(at_corner, room), corners)


def refine_towards(
    solves: Sequence[SolvedState], indicators: Indicators, target: float
) -> list[WarmStart] | None:
    """Return starts on a mesh that is one step nearer to a relative error.

    The result is None if the mesh cannot be refined further.
    """
    reference, error = solves[0].reference_mesh, indicators.error
    elements, limit = len(reference.mesh.topology.regions), reference.mesh.layout.max_elements
    # The error falls with the square of the number of elements.
    if error < DEFAULT_ACCURACY and elements * math.sqrt(error / target) > _HOPELESS * limit:
        return None
    for _ in range(_MAX_ATTEMPTS):
        halvings = useful_halvings(reference, indicators, target)
        if not (halvings.whole.any() or halvings.at_corner.any()):
            return None
        if (4.0**halvings.whole).mean(axis=1).sum() < limit:
            with suppress(GeometryError):  # The mesh has more elements than the layout allows.
                return refined_starts(solves, halvings)
        target = math.sqrt(target * error)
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
        solved = session.solve_afresh(
            layout, resolution._replace(refine=resolution.refine - levels)
        )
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
    resolution = solved.reference_mesh.resolution
    target = (accuracy or resolution.accuracy or 0) / LEVEL_GAIN**resolution.refine
    queries = Queries(is_open=bool(accuracy))
    for step in range(MAX_STEPS + 1):
        indicators = estimate(solved, queries)
        if indicators.error <= target:
            return solved
        if step == MAX_STEPS or not (starts := refine_towards([solved], indicators, target)):
            break
        solved = session.solve_again(layout, starts[0])
    if accuracy and not resolution.refine:
        warning = _shortfall(solved, indicators.error, target)
        return replace(solved, reference_mesh=solved.reference_mesh.with_warning(warning))
    return solved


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
