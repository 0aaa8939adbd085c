"""The stored operators against the textbook forms, assembled by scikit-fem."""

import numpy as np
import pytest
import skfem
from scipy.sparse import triu
from skfem.helpers import dot

import emdesign as em
from emdesign.factorization import Cholmod, Qdldl, SuperLU
from emdesign.fem.dofs import DofMap
from emdesign.fem.newton import newton_solve
from emdesign.fem.operators import CurlOperators
from emdesign.mesh.generate import generate_mesh
from emdesign.model.resolve import build_layout
from emdesign.physics.magnetostatics import Magnetostatics

CURVE = em.material("m400-50a").curve
DEPTH, DENSITY = 0.3, 4e6


class Textbook:
    """Curved iron, a magnet and a coil. Regions count from 1 in the order added."""

    def __init__(self, kind):
        self.axisymmetric = kind == "axisymmetric"
        depth = None if self.axisymmetric else DEPTH
        model = em.Model(kind, depth=depth, domain=em.rectangle(0, -0.1, 0.15, 0.1))
        model.add("iron", em.circle((0.04, 0), 0.03), material="m400-50a")
        model.add("magnet", em.rectangle(0.03, 0.04, 0.05, 0.06), "n35", magnetization=60)
        model.add_coil("coil", em.rectangle(0.08, -0.02, 0.11, 0.02), current_density=DENSITY)
        mesh = generate_mesh(build_layout(model))[0]
        self.ours = Magnetostatics(CurlOperators(mesh, DofMap(mesh)))
        xy = np.array([mesh.nodes.real, mesh.nodes.imag])
        corners = xy[:, : mesh.topology.vertex_node_count].copy()
        straight = skfem.MeshTri(corners, mesh.topology.vertex_nodes, sort_t=False)
        self.basis = skfem.Basis(skfem.MeshTri2(xy, straight.t), skfem.ElementTriP2(), intorder=2)
        self.region = np.repeat(mesh.topology.regions[:, None], 3, axis=1)
        self.fixed = self.basis.get_dofs().all()
        self.free = self.basis.complement_dofs(self.fixed)

    def curl(self, u, w):
        if self.axisymmetric:
            return np.array([-u.grad[1], u.grad[0] + u / w.x[0]])
        return np.array([u.grad[1], -u.grad[0]])

    def dV(self, w):
        return 2 * np.pi * w.x[0] if self.axisymmetric else DEPTH

    def material(self, w):
        B = self.curl(w.a, w)
        b = np.sqrt(dot(B, B)) + 1e-30
        linear = 1 / (em.MU0 * np.where(self.region == 2, 1.05, 1))
        nu = np.where(self.region == 1, CURVE.field_strength(b) / b, linear)
        return B, b, nu, np.where(self.region == 1, CURVE.slope(b), linear)

    def residual(self, potential):
        Br = 1.2 * np.array([0.5, 0.75**0.5])[:, None, None] * (self.region == 2)

        @skfem.LinearForm
        def form(v, w):
            B, _, nu, _ = self.material(w)
            return (
                dot(nu * (B - Br), self.curl(v, w)) - DENSITY * (self.region == 3) * v
            ) * self.dV(w)

        return form.assemble(self.basis, a=self.basis.interpolate(potential))

    def tangent(self, potential):
        @skfem.BilinearForm
        def form(u, v, w):
            B, b, nu, slope = self.material(w)
            cu, cv = self.curl(u, w), self.curl(v, w)
            return (nu * dot(cu, cv) + (slope - nu) * dot(B, cu) * dot(B, cv) / b**2) * self.dV(w)

        return form.assemble(self.basis, a=self.basis.interpolate(potential))


@pytest.fixture(scope="module", params=["planar", "axisymmetric"])
def textbook(request):
    return Textbook(request.param)


def test_residual_and_tangent(textbook):
    potential = np.random.default_rng(1).normal(0, 2e-3, textbook.basis.N)
    state, free = textbook.ours.state(potential), textbook.free
    assert np.hypot(*state.derivative)[:, textbook.region[:, 0] == 1].max() > 2, (
        "the iron must saturate"
    )
    assert np.array_equal(textbook.ours.operators.dof_map.fixed, np.sort(textbook.fixed))

    residual = textbook.residual(potential)[free]
    assert abs(state.residual[free] - residual).max() < 1e-11 * abs(residual).max()
    tangent = triu(textbook.tangent(potential)[free][:, free])
    assert abs(textbook.ours.tangent(state)[free][:, free] - tangent).max() < 1e-11 * tangent.max()


def test_the_solution_is_a_root_of_the_textbook_residual(textbook):
    potential = newton_solve(textbook.ours).potential
    system = textbook.tangent(potential), -textbook.residual(potential)
    correction = skfem.solve(*skfem.condense(*system, D=textbook.fixed))
    assert abs(correction).max() < 1e-5 * abs(potential).max()


def test_both_sparse_solvers_invert_the_tangent(textbook):
    problem = textbook.ours
    state = problem.state(newton_solve(problem).potential)
    upper = problem.tangent(state)
    wanted = np.random.default_rng(2).normal(size=upper.shape[0])
    load = (upper + triu(upper, 1).T) @ wanted
    for kind in (Qdldl, Cholmod, SuperLU):
        solver = kind(upper * 3)
        solver.update(upper)
        assert abs(solver.solve(load) - wanted).max() < 1e-8
