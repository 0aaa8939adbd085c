"""The vectorized kernels against the weak forms, which scikit-fem assembles."""

import numpy as np
import pytest
import skfem
from scipy.sparse import triu
from skfem.helpers import dot, grad

import emdesign as em
from emdesign.factorization import Cholmod, Qdldl, SuperLU
from emdesign.fem.basis import cell_basis, facet_basis
from emdesign.fem.facets import FacetQuadrature
from emdesign.fem.newton import newton_solve
from emdesign.mesh.element import QUADRATURE_ORDER
from emdesign.mesh.reference import ReferenceMesh
from emdesign.model.resolve import build_layout
from emdesign.physics.conduction import conductance_form
from emdesign.physics.eddy_currents import induction_form
from emdesign.physics.magnetostatics import curl, residual_form, tangent_form
from emdesign.physics.registry import discretize

CURVE = em.material("m400-50a").curve
DEPTH, DENSITY = 0.3, 4e6
KINDS = ["planar", "axisymmetric"]


class Forms:
    """A problem beside the scikit-fem basis of its mesh. Regions count in the order added."""

    def __init__(self, model):
        mesh = ReferenceMesh(build_layout(model)).mesh
        self.problem, self.nodal = discretize(mesh), cell_basis(mesh, order=QUADRATURE_ORDER)
        self.region = np.repeat(mesh.topology.regions[:, None], 3, axis=1)
        self.x = np.asarray(self.nodal.basis.global_coordinates())
        length = 2 * np.pi * self.x[0] if model.axisymmetric else DEPTH
        self.given = {"axisymmetric": int(model.axisymmetric), "length": length}
        self.free = np.flatnonzero(self.problem.operators.dof_map.is_free)

    def matrix(self, form, **coefficients):
        return self.nodal.matrix(form, **self.given, **coefficients)[self.free][:, self.free]

    def assert_tangent_is(self, state, matrix):
        ours = self.problem.tangent(state)[self.free][:, self.free]
        assert abs(ours - triu(matrix)).max() < 1e-11 * matrix.max()


class Saturating(Forms):
    """Curved iron, a magnet and a coil, with the material laws as a textbook writes them."""

    def __init__(self, kind):
        depth = None if kind == "axisymmetric" else DEPTH
        model = em.Model(kind, depth=depth, domain=em.rectangle(0, -0.1, 0.15, 0.1))
        model.add("iron", em.circle((0.04, 0), 0.03), material="m400-50a")
        model.add("magnet", em.rectangle(0.03, 0.04, 0.05, 0.06), "n35", magnetization=60)
        model.add_coil("coil", em.rectangle(0.08, -0.02, 0.11, 0.02), current_density=DENSITY)
        super().__init__(model)

    def material(self, potential):
        A = self.nodal.basis.interpolate(potential[self.nodal.nodes])
        B = curl(A, skfem.assembly.form.form.FormExtraParams(x=self.x, **self.given))
        b = np.sqrt(dot(B, B)) + 1e-30
        linear = 1 / (em.MU0 * np.where(self.region == 2, 1.05, 1))
        nu = np.where(self.region == 1, CURVE.field_strength(b) / b, linear)
        return B, b, nu, np.where(self.region == 1, CURVE.slope(b), linear)

    def residual(self, potential):
        B, _, nu, _ = self.material(potential)
        Br = 1.2 * np.array([0.5, 0.75**0.5])[:, None, None] * (self.region == 2)
        J = DENSITY * (self.region == 3)
        return self.nodal.vector(residual_form, H=nu * (B - Br), J=J, **self.given)[self.free]

    def tangent(self, potential):
        B, b, nu, slope = self.material(potential)
        dH_dB = nu * np.eye(2)[..., None, None] + (slope - nu) * B[:, None] * B / b**2
        return self.matrix(tangent_form, dH_dB=dH_dB)


@pytest.fixture(scope="module", params=KINDS)
def saturating(request):
    return Saturating(request.param)


def test_the_magnetostatic_residual_and_tangent(saturating):
    potential = np.random.default_rng(1).normal(0, 2e-3, saturating.nodal.node_count)
    state = saturating.problem.state(potential)
    in_iron = saturating.region[:, 0] == 1
    assert np.hypot(*state.derivative)[:, in_iron].max() > 2, "the iron must saturate"
    on_boundary = saturating.nodal.nodes[saturating.nodal.basis.get_dofs().all()]
    assert np.array_equal(saturating.problem.operators.dof_map.fixed, np.sort(on_boundary))

    residual = saturating.residual(potential)
    assert abs(state.residual[saturating.free] - residual).max() < 1e-11 * abs(residual).max()
    saturating.assert_tangent_is(state, saturating.tangent(potential))


def test_the_solution_is_a_root_of_the_weak_form(saturating):
    potential = newton_solve(saturating.problem).potential
    correction = skfem.solve(saturating.tangent(potential), -saturating.residual(potential))
    assert abs(correction).max() < 1e-5 * abs(potential).max()


@pytest.mark.parametrize(
    ("kind", "library"), [(Qdldl, "qdldl"), (Cholmod, "cvxopt"), (SuperLU, "scipy")]
)
def test_each_sparse_solver_inverts_the_tangent(saturating, kind, library):
    pytest.importorskip(library)
    problem = saturating.problem
    upper = problem.tangent(problem.state(newton_solve(problem).potential))
    wanted = np.random.default_rng(2).normal(size=upper.shape[0])
    load = (upper + triu(upper, 1).T) @ wanted
    solver = kind(upper * 3)
    solver.update(upper)
    assert abs(solver.solve(load) - wanted).max() < 1e-8


@pytest.mark.parametrize(("kind", "speed"), [("planar", 300.0), ("axisymmetric", 0.0)])
def test_the_eddy_current_residual_and_factor(kind, speed):
    # The ring lies on the wall, so no circuit constrains its net current.
    depth = DEPTH if kind == "planar" else None
    model = em.Model(kind, depth=depth, frequency=50, domain=em.circle((0, 0), 0.1))
    ring = em.circle((0, 0), 0.1) - em.circle((0, 0), 0.08)
    model.add("ring", ring, "copper", angular_speed=speed)
    forms = Forms(model)
    velocity = speed * np.array([-forms.x[1], forms.x[0]])
    dH_dB = np.eye(2)[..., None, None] / em.MU0 * np.ones(forms.region.shape)
    matrix = forms.matrix(tangent_form, dH_dB=dH_dB) + forms.matrix(
        induction_form,
        conductivity=58e6 * (forms.region == 1),
        omega=100 * np.pi,
        velocity=velocity,
    )
    potential = np.zeros(forms.nodal.node_count, dtype=complex)
    potential[forms.free] = [1, 1j] @ np.random.default_rng(3).normal(size=(2, len(forms.free)))
    state, residual = forms.problem.state(potential), matrix @ potential[forms.free]
    assert abs(state.residual[forms.free] - residual).max() < 1e-11 * abs(residual).max()
    solved = forms.problem.solve(forms.problem.factor(state), state.residual)
    assert abs(solved - potential).max() < 1e-7


def channel(kind):
    model = em.ConductionModel(kind, depth=DEPTH if kind == "planar" else None)
    model.add("bar", em.rectangle(0.1, 0, 0.2, 0.3), em.Material("poor", conductivity=2))
    model.add("disc", em.circle((0.15, 0.1), 0.03), em.Material("good", conductivity=50))
    model.add_electrode("bottom", [(0.1, 0), (0.2, 0)], 0)
    model.add_electrode("top", [(0.1, 0.3), (0.2, 0.3)], 1)
    return Forms(model)


@pytest.mark.parametrize("kind", KINDS)
def test_the_conductance_matrix(kind):
    forms = channel(kind)
    matrix = forms.matrix(conductance_form, conductivity=np.where(forms.region == 1, 50.0, 2.0))
    forms.assert_tangent_is(forms.problem.state(forms.problem.load), matrix)


@pytest.mark.parametrize("kind", KINDS)
def test_integrals_on_facets(kind):
    mesh = channel(kind).problem.operators.mesh
    edges = range(len(mesh.layout.edges))
    facets, nodal = FacetQuadrature(mesh, edges), facet_basis(mesh, edges)
    ours = np.bincount(
        facets.nodes.ravel(), facets.moments(facets.points.imag).ravel(), nodal.node_count
    )
    form = skfem.LinearForm(lambda v, w: w.x[1] * v * mesh.layout.out_of_plane_length(w.x[0]))
    assert abs(ours - nodal.vector(form)).max() < 1e-11 * ours.max()


def test_the_laplacian_that_morphs_meshes_and_weights_forces():
    mesh = channel("planar").problem.operators.mesh
    vertices = mesh.nodes[: mesh.topology.vertex_node_count]
    linear = skfem.MeshTri(np.array([vertices.real, vertices.imag]), mesh.topology.vertex_nodes)
    form = skfem.BilinearForm(lambda u, v, w: 2 * dot(grad(u), grad(v)))
    matrix = form.assemble(skfem.Basis(linear, skfem.ElementTriP1()))
    assert abs(mesh.laplacian() - matrix).max() < 1e-11 * matrix.max()
