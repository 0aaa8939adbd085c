"""The assembly maps, the factorizations and the circuits' unknowns, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

import emdesign as em
from emdesign.factorization import OrderedLU, Pardiso, cholesky, has_pardiso
from emdesign.fem.assembly import Assembly
from emdesign.fem.dofs import SolverPool
from emdesign.fem.harmonic import harmonic_extension
from emdesign.fem.newton import newton_solve
from emdesign.mesh.reference import ReferenceMesh
from emdesign.model.resolve import build_layout
from emdesign.physics.registry import discretize


@pytest.mark.parametrize("upper", [True, False])
def test_an_assembly_gives_the_constrained_matrix(upper):
    random, size = np.random.default_rng(0), 12
    rows, columns = random.integers(size, size=(2, 90))
    entries = random.normal(size=90) + 1j * random.normal(size=90)
    basis = np.diag(1.0 * (np.arange(size) >= 4))  # The first unknown is fixed, and three follow.
    basis[1:4, 4:8] = random.normal(size=(3, 4))
    whole = sparse.coo_array((entries, (rows, columns)), shape=(size, size)).toarray()
    if upper:
        whole = whole + whole.T - np.diag(whole.diagonal())
    expected = basis.T @ whole @ basis + np.diag(np.arange(size) < 4)
    found = Assembly(rows, columns, sparse.csr_array(basis), upper=upper).matrix(entries)
    assert abs(found.toarray() - (np.triu(expected) if upper else expected)).max() < 1e-12


def dominant_matrix(seed, form):
    """A grid's matrix with one dense row and column. The seed changes only the values."""
    line = sparse.diags_array([np.ones(14), np.ones(14)], offsets=[-1, 1])
    pattern = sparse.kronsum(line, line).toarray()
    pattern[7], pattern[:, 7] = 0.01, 0.01
    real, imaginary = np.random.default_rng(seed).uniform(0.1, 0.5, (2, *pattern.shape))
    values = real if form == "real" else real + 1j * imaginary
    values = (values + values.T) / 2 if form == "symmetric" else values
    return sparse.csc_array(pattern * values + 5 * np.eye(len(pattern)))


@pytest.mark.parametrize("form", ["real", "complex", "symmetric"])
@pytest.mark.parametrize("library", ["SuperLU", "PARDISO"])
def test_a_renewed_factor_is_exact_and_equals_a_new_one(library, form):
    if library == "PARDISO" and not has_pardiso():
        pytest.skip("the extra `large` is not installed")
    kind = OrderedLU if library == "SuperLU" else lambda m: Pardiso(m, form == "symmetric")
    matrix, solver = dominant_matrix(1, form), kind(dominant_matrix(0, form))
    solver.update(matrix)
    load = matrix @ np.arange(matrix.shape[0])
    assert abs(solver.solve(load) - np.arange(matrix.shape[0])).max() < 1e-10
    assert np.array_equal(solver.solve(load), kind(matrix).solve(load))


def test_a_pool_reuses_only_discarded_factors_of_the_same_pattern():
    made, pool, load = [], SolverPool(), np.ones(3)

    def kind(matrix):
        made.append(matrix)
        return cholesky(matrix)

    diagonal, full = (sparse.csc_array(m) for m in (np.eye(3), np.triu(np.eye(3) + 1)))
    held = pool.factor(diagonal, kind)
    for scale in (2, 4):
        assert pool.factor(scale * diagonal, kind).solve(load) == pytest.approx(1 / scale)
        assert pool.factor(scale * full, kind).solve(load) == pytest.approx(1 / (4 * scale))
    assert held.solve(load) == pytest.approx(1)
    assert len(made) == 3


def circuits_beside_iron(frequency, iron):
    """Every kind of circuit that responds to the field, and a conductor that is in none."""
    model = em.Model("planar", "mm", frequency=frequency, domain=em.rectangle(-9, -9, 30, 9))
    model.add("iron", em.rectangle(0, -5, 20, -2), iron)
    model.add("shield", em.rectangle(0, 4, 20, 5), "copper")
    model.add_circuit("series", voltage=20, impedance=0.1 - 0.3j)
    model.add_circuit("parallel", current=2000, parallel=True)
    model.add_circuit("fed", voltage=1j, parallel=True, impedance=0.01)
    for index, circuit in enumerate(["series", "parallel", "fed"]):
        x = 7 * index
        model.add_conductor(f"bar {index}", em.rectangle(x, 0, x + 2, 2), circuit=circuit)
        model.add_coil(f"coil {index}", em.rectangle(x + 3, 0, x + 5, 2), turns=3, circuit=circuit)
    return discretize(ReferenceMesh(build_layout(model)).mesh)


@pytest.mark.parametrize("iron", [em.Material("linear", permeability=500), "m400-50a"])
@pytest.mark.parametrize("frequency", [50, 1e5])
def test_the_factor_inverts_the_derivative_of_the_residual_with_circuits(frequency, iron):
    problem = circuits_beside_iron(frequency, iron)
    potential = newton_solve(problem).potential
    step = 1e-6 * potential * np.exp(0.1j * problem.operators.mesh.nodes.real)
    after, before = (problem.state(potential + sign * step).residual for sign in (1, -1))
    found = problem.solve(problem.factor(problem.state(potential)), (after - before) / 2)
    assert abs(found - step).max() < 1e-5 * abs(step).max()


def test_the_harmonic_extension_solves_the_stiffened_laplace_equation():
    mesh = circuits_beside_iron(0.01, "air").operators.mesh
    count, laplacian = mesh.topology.vertex_node_count, mesh.laplacian(stiffening=1)
    random = np.random.default_rng(4)
    for share in (0.1, 0.5):
        is_given, values = random.random(count) < share, random.random(count)
        found = harmonic_extension(mesh, values, is_given)[:count]
        assert np.array_equal(found[is_given], values[is_given])
        assert abs((laplacian @ found) / laplacian.diagonal())[~is_given].max() < 1e-12
