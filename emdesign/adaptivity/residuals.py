"""The residuals of a solution against cubic functions, from which its errors are estimated.

A cubic element has four more shape functions than a quadratic one: a bubble on each facet, and one
in the interior. If the weak form leaves the residual r for a bubble whose stiffness is a, the
bubble would correct the solution by about r / a (Bank and Smith, "A posteriori error estimates
based on hierarchical bases"). That changes a result by r s / a, where s is the same residual of the
result's adjoint solution (Becker and Rannacher, "An optimal control approach to a posteriori error
estimation in finite element methods").

The residuals are integrated with six points. The difference from the solver's three points is the
error of its quadrature, which matters where iron saturates and near an axis.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from skfem.quadrature import get_quadrature

from emdesign._types import Reals
from emdesign.fem.dofs import Factor
from emdesign.fem.vectors import dot, magnitude
from emdesign.mesh.element import ELEMENT, TO_VERTEX_NODES, shape_functions
from emdesign.physics.eddy_currents import EddyCurrents
from emdesign.physics.session import SolvedState

_POINTS, _WEIGHTS = get_quadrature(ELEMENT, 4)
_BARYCENTRIC = np.array([1 - _POINTS.sum(axis=0), *_POINTS])
_SHAPES = shape_functions(_POINTS)
# This matrix extends values linearly from the solver's quadrature points to these.
_FROM_THREE_POINTS = _BARYCENTRIC.T @ TO_VERTEX_NODES
# The materials are linearized by a finite difference of this relative size.
_STEP = 1e-5
# The bubbles miss about a third of the error at a corner, so their sum is multiplied by the first
# factor. Each term is only approximate, so the second factor times the sum of the terms' sizes is
# added, and the estimate is never zero by chance.
_SIGNED_FACTOR, _UNSIGNED_FACTOR = 1.5, 0.15
# In saturating iron, H may depart from a linear function by this fraction of its size (heuristic).
_MAX_OVERSHOOT = 0.3
_TINY = 1e-300


def _bubbles() -> Reals:
    """Return φ, ∂φ/∂ξ and ∂φ/∂η for the facets' bubbles and the interior one, (3, 4, points)."""

    def values(xi: Reals, eta: Reals) -> Reals:
        a = np.array([1 - xi - eta, xi, eta])
        b = np.roll(a, -1, axis=0)
        return np.array([*(a * b * (a - b)), a.prod(axis=0)])

    # A complex step differentiates a polynomial exactly.
    (xi, eta), h = _POINTS, 1e-30
    slopes = values(xi + 1j * h, eta).imag / h, values(xi, eta + 1j * h).imag / h
    return np.array([values(xi, eta), *slopes])


_BUBBLES = _bubbles()


class Linearization(NamedTuple):
    """The change of a result with the potential u and its derivative B.

    The change is ∫ (density δu + vector · δB + local ν |δB|²) dV, for the material coefficient ν.
    Each array holds values at the solver's quadrature points, and is None if it is zero.

    Attributes:
        scale: The size against which the result's error is measured.
        density: The factor of the potential, (points, elements).
        vector: The factor of the derivative, (2, points, elements).
        local: The factor of the error's own energy in each element, (elements,).
        is_compliance: Whether the result is also the response to `density` as a source, as an
            inductance is.
        is_phasor: Whether the result is complex in a time-harmonic model. Otherwise it changes by
            the real part of the integral.
    """

    scale: float
    density: Reals | None = None
    vector: Reals | None = None
    local: Reals | None = None
    is_compliance: bool = False
    is_phasor: bool = False


class _Terms(NamedTuple):
    """The derivative, the response and the source of one potential, at the six points."""

    derivative: Reals
    response: Reals
    source: Reals


class Residuals:
    """The error indicators of one solution. Each has a value for every facet of every element.

    Attributes:
        problem: The solved problem.
        potential: Its solution at the nodes.
        derivative: B or E at the solver's quadrature points.
        source: J at those points, which is zero in an equation without a source.
    """

    def __init__(self, solved: SolvedState) -> None:
        self._solved = solved
        self.problem, self.potential = problem, potential = solved.problem, solved.potential
        self._operators = operators = problem.operators
        self._fine = operators.with_rule(_SHAPES, _WEIGHTS)
        self._points = self._fine.points(slice(None))
        self._reaction = problem.reaction
        # The tangent of saturating iron is not symmetric for phasors, so its adjoint problems take
        # the frozen permeabilities instead.
        self._is_frozen = self._reaction is not None and not problem.is_linear
        topology = operators.mesh.topology
        self._facets = topology.triangles[:, 3:].T - topology.vertex_node_count
        # The two elements beside a facet run along it in opposite senses, and its bubble is odd.
        starts = topology.vertex_nodes
        self._signs = np.where(starts < np.roll(starts, -1, axis=0), 1.0, -1.0)
        self.derivative = operators.derivative(potential)
        self.source = self._source(potential, self.derivative)
        response = self._fine_response(derivative := self._fine.derivative(potential))
        response = response if problem.is_linear else self._limited(response)
        self._terms = _Terms(derivative, response, self._fine_source(potential))
        self._residuals = self._tested(self._terms.source, -self._terms.response)

    @cached_property
    def response(self) -> Reals:
        """H or J at the solver's quadrature points."""
        return self.response_to(self.derivative)

    def response_to(self, derivative: Reals) -> Reals:
        """Return the response to another derivative at the solver's quadrature points."""
        operators = self._operators
        regions, points = operators.mesh.topology.regions, operators.points(slice(None))
        return self.problem.response(regions, derivative, points)

    def derivative_errors(self) -> Reals:
        """Return the root mean square error of the derivative that each facet leaves, (3, n)."""
        corrections = abs(self._residuals * self._compliances)
        squares = corrections**2 * self._norms[0] / self._fine.volumes.sum(axis=0)
        return np.sqrt(_to_facets(squares))

    def errors(self, result: Linearization) -> Reals:
        """Return the relative error of a result that each facet leaves, (3, elements)."""
        r, weights = self._residuals, self._compliances * self._shares
        own = 0.0 if result.local is None else _SIGNED_FACTOR * result.local * abs(r**2 * weights)
        if result.density is None and result.vector is None:
            return _to_facets(np.asarray(own)) / (result.scale or _TINY)
        load, adjoint = self._adjoint(result)
        s, adjoint_derivative = self._adjoint_residuals(result, adjoint)
        terms = r * s * weights
        terms[3] += self._quadrature_errors(adjoint, adjoint_derivative)
        terms = terms if result.is_phasor else terms.real
        errors = abs(terms)
        errors *= _SIGNED_FACTOR * abs(terms.sum()) / (errors.sum() or 1) + _UNSIGNED_FACTOR
        errors = (errors + own) / (result.scale or _TINY)
        if result.is_compliance:
            own = _SIGNED_FACTOR * abs(s**2 * weights) / (abs(load @ adjoint) or _TINY)
            errors = own if own.sum() > errors.sum() else errors
        return _to_facets(errors)

    def _adjoint(self, result: Linearization) -> tuple[Reals, Reals]:
        """Return the load and the solution of a result's adjoint problem.

        The tangent stands in for its transpose, from which it differs only with motion.
        """
        operators = self._operators
        load = np.zeros_like(self.problem.load)
        if result.density is not None:
            load += operators.load(result.density, slice(None))
        if result.vector is not None:
            load += operators.derivative_transposed(result.vector * operators.volumes)
        load *= operators.dof_map.is_free
        return load, self.problem.solve(self._factor, load)

    def _adjoint_residuals(self, result: Linearization, adjoint: Reals) -> tuple[Reals, Reals]:
        """Return the adjoint's residuals, and its derivative at the six points."""
        derivative, own = self._fine.derivative(adjoint), self._operators.derivative(adjoint)
        size = (abs(self.derivative).max() or _STEP) / (abs(own).max() or 1)
        step = size if self.problem.is_linear else _STEP * size
        stepped = self.potential + step * adjoint
        source = (self._fine_source(stepped) - self._terms.source) / step
        if self.problem.is_linear:
            changed = self._fine_response(self._terms.derivative + step * derivative)
            vector = (self._terms.response - changed) / step
        elif self._is_frozen:
            vector = -_FROM_THREE_POINTS @ (self._secant * own)
        else:  # The tangent may jump between the points, so only that of the solver is used.
            changed = self.response_to(self.derivative + step * own)
            vector = _FROM_THREE_POINTS @ (self.response - changed) / step
        if result.density is not None:
            source = source + _FROM_THREE_POINTS @ result.density
        if result.vector is not None:
            vector = vector + _FROM_THREE_POINTS @ result.vector
        return self._tested(source, vector), derivative

    def _quadrature_errors(self, adjoint: Reals, adjoint_derivative: Reals) -> Reals:
        """Return the error that the solver's quadrature causes in each element."""
        operators, fine, terms = self._operators, self._fine, self._terms
        exact = terms.source * fine.values(adjoint) - (terms.response * adjoint_derivative).sum(0)
        used = self.source * operators.values(adjoint)
        used = used - (self.response * operators.derivative(adjoint)).sum(axis=0)
        errors = (exact * fine.volumes).sum(axis=0) - (used * operators.volumes).sum(axis=0)
        # Deep in a conductor, the potential is zero at the solver's points and not between them.
        # That changes no result, but would count here.
        return np.asarray(errors if self._reaction is None else errors * (self._reaction == 0))

    @cached_property
    def _factor(self) -> Factor:
        problem = self.problem
        if self._is_frozen and isinstance(problem, EddyCurrents):
            return problem.factor(problem.state(self.potential), frozen=True)
        return self._solved.tangent_factor()

    def _source(self, potential: Reals, derivative: Reals) -> Reals:
        source = self.problem.source(potential, derivative)
        return np.zeros(derivative.shape[1:]) if source is None else source

    def _fine_response(self, derivative: Reals) -> Reals:
        return self.problem.response(
            self._operators.mesh.topology.regions, derivative, self._points
        )

    def _fine_source(self, potential: Reals) -> Reals:
        operators = self._operators
        source = self._source(potential, operators.derivative(potential))
        if self._reaction is None:
            return np.asarray(_FROM_THREE_POINTS @ source)
        # The induced part of the source is quadratic, and the rest is nearly linear.
        rest = _FROM_THREE_POINTS @ (source + self._reaction * operators.values(potential))
        return np.asarray(rest - self._reaction * self._fine.values(potential))

    def _limited(self, response: Reals) -> Reals:
        """Keep a response near the linear one through the solver's points.

        Where B passes a knee between those points, H overshoots by far more than any result errs.
        """
        linear = _FROM_THREE_POINTS @ self.response
        allowed = 0 if self._is_frozen else _MAX_OVERSHOOT * magnitude(self.response).mean(axis=0)
        share = (allowed / magnitude(response - linear)).clip(max=1)
        return np.asarray(linear + (response - linear) * share)

    def _tested(self, density: Reals, vector: Reals) -> Reals:
        """Return ∫ (density φ + vector · derivative of φ) dV over each bubble's support, (4, n)."""
        volumes = self._fine.volumes
        moments = _BUBBLES[0] @ (density * volumes)
        moments = moments + self._fine.derivative_moments(vector * volumes, _BUBBLES)
        moments[:3] = self._summed(moments[:3] * self._signs)
        return np.asarray(moments)

    def _summed(self, values: Reals) -> Reals:
        """Return the sum over the elements on both sides of each facet."""
        if np.iscomplexobj(values):
            return np.asarray(self._summed(values.real) + 1j * self._summed(values.imag))
        return np.asarray(np.bincount(self._facets.ravel(), values.ravel())[self._facets])

    @cached_property
    def _norms(self) -> tuple[Reals, Reals]:
        """∫ |derivative of φ|² dV and ∫ φ² dV for each bubble in each element, (4, elements)."""
        return self._fine.derivative_norms(_BUBBLES), _BUBBLES[0] ** 2 @ self._fine.volumes

    @cached_property
    def _secant(self) -> Reals:
        """The factor that takes the derivative most nearly to the response."""
        products = (self.response * self.derivative.conj()).sum(axis=0)
        return np.asarray(products / magnitude(self.derivative) ** 2)

    @cached_property
    def coefficients(self) -> Reals:
        """The mean slope of the response by the derivative, in each element."""
        if self._is_frozen:
            return np.asarray(abs(self._secant).mean(axis=0))
        step = _STEP * (abs(self.derivative).max() or _STEP)
        slopes = [
            magnitude(self.response_to(self.derivative + step * unit) - self.response) / step
            for unit in np.eye(2)[..., None, None]
        ]
        return np.asarray(np.mean(slopes, axis=(0, 1)))

    @cached_property
    def _stiffnesses(self) -> Reals:
        """The part of each bubble's stiffness that lies in each element, (4, elements)."""
        stiffness = self.coefficients * self._norms[0]
        if self._reaction is not None:
            stiffness = stiffness + self._reaction * self._norms[1]
        return np.asarray(stiffness)

    @cached_property
    def resistive_shares(self) -> Reals:
        """The fraction of the bubbles' stiffness in each element that is due to eddy currents."""
        stiffness = self._stiffnesses[:3].sum(axis=0)
        return np.asarray(stiffness.imag / abs(stiffness))

    @cached_property
    def _compliances(self) -> Reals:
        """The inverse of each bubble's stiffness. It is zero on a facet with a condition."""
        mesh = self._operators.mesh
        stiffness = self._stiffnesses.copy()
        stiffness[:3] = self._summed(stiffness[:3])
        is_free = np.ones(mesh.topology.node_count)
        for edge, nodes in zip(mesh.layout.edges, mesh.topology.edge_nodes, strict=True):
            if edge.condition not in ("", "natural"):
                is_free[nodes[1::2]] = 0
        compliances = 1 / stiffness
        compliances[:3] *= is_free[mesh.topology.triangles[:, 3:].T]
        # The field of a line current or a point electrode has no finite energy to converge to.
        points = [point.vertex for point in mesh.layout.point_conditions if not point.is_gauge]
        compliances[:, np.isin(mesh.topology.vertex_nodes, points).any(axis=0)] = 0
        return compliances

    @cached_property
    def _shares(self) -> Reals:
        """The fraction of each bubble's energy that lies in each element."""
        return np.asarray(self._stiffnesses * self._compliances)

    @cached_property
    def work(self) -> float:
        """The integral of |derivative · response|, which is twice the energy of a linear field."""
        return float((abs(dot(self.derivative, self.response)) * self._operators.volumes).sum())


def _to_facets(errors: Reals) -> Reals:
    """Share the interior's error among the element's facets, in proportion to their own errors."""
    own = errors[:3] + 1e-3 * errors[3] + _TINY
    return np.asarray(errors[:3] + errors[3] * (own / own.sum(axis=0)))
