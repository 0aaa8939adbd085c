"""Probes, boundaries, units and the manners of the mesher."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.solve_context.context import open_context

STEEL = "low-carbon-steel"


def core_and_coil(unit="mm", per_mm=1.0, angle=0, lift=0.0, mesh_size=None):
    def block(*corners):
        return em.rectangle(*(per_mm * c for c in corners)).rotate(angle)

    model = em.Model("planar", unit=unit, depth=50 * per_mm)
    model.add("core", block(-20, -20, 20, 0) - block(-10, -10, 10, 3), STEEL, mesh_size=mesh_size)
    model.add("keeper", block(-20, 1 + lift, 20, 9 + lift), STEEL)
    model.add_coil("go", block(-8, -9, 8, -2), turns=100, current=15)
    model.add_coil("back", block(-8, -28, 8, -21), turns=-100, current=15)
    return model


@pytest.fixture(scope="module")
def field():
    return em.solve(core_and_coil())


@pytest.mark.parametrize(
    ("unit", "per_mm", "angle"),
    [("m", 1e-3, 0), ("inch", 1 / 25.4, 0), ("um", 1e3, 0), ("mm", 1, 90)],
)
def test_results_are_the_same_in_any_unit_and_direction(field, unit, per_mm, angle):
    other = em.solve(core_and_coil(unit, per_mm, angle))
    turn = 1j ** (angle / 90)
    probe = (15 + 0.5j) * per_mm * turn
    assert other.mass() == approx(field.mass())
    assert other.flux_linkage() == approx(field.flux_linkage(), rel=1e-3)
    assert complex(*other.force("keeper")) == approx(
        complex(*field.force("keeper")) * turn, rel=1e-3
    )
    assert complex(*other.B(probe.real, probe.imag)) == approx(
        complex(*field.B(15, 0.5)) * turn, rel=1e-3
    )


def test_force_is_the_slope_of_the_coenergy():
    with open_context():
        middle, low, high = (em.solve(core_and_coil(lift=lift)) for lift in (0, -0.01, 0.01))
    slope = (high.coenergy() - low.coenergy()) / 2e-5
    assert middle.force("keeper").y == approx(slope, rel=1e-3)


def test_probes_broadcast(field):
    x, y = np.linspace(-30, 30, 400)[:, None], np.linspace(-30, 30, 250)
    B = field.B(x, y)
    assert B.x.shape == (400, 250)
    assert (B.x[123, 45], B.y[123, 45]) == approx(field.B(x[123, 0], y[45]))
    assert isinstance(field.B(0, 0).x, float)
    assert field.B([], []).x.shape == (0,)


def test_every_node_is_inside_and_a_point_outside_is_named():
    model = em.Model("planar", domain=em.circle((0, 0), 3))
    model.add_coil("wire", em.circle((1, 0), 1), current=1e4)
    field = em.solve(model)
    nodes = field._mesh.nodes
    assert field.A(nodes.real, nodes.imag) == approx(field._potential, abs=1e-10)
    with pytest.raises(em.GeometryError, match=r"point \(1e\+06, 2\) is outside the domain"):
        field.B([0, 1e6], 2)


def test_on_a_surface_the_air_side_counts_unless_a_region_is_named(field):
    outside, inside = field.B(0, -20), field.B(0, -20, region="core")
    assert abs(inside.x) > 20 * abs(outside.x)
    assert outside == field.B(0, -20, region="air")
    with pytest.raises(em.GeometryError, match="outside 'keeper'"):
        field.B(0, -20, region="keeper")


def test_B_is_continuous_within_a_region(field):
    B = field.B(np.linspace(-40, 40, 20_001), 15).x
    assert abs(np.diff(B)).max() < 2e-3 * abs(B).max()


def test_names_are_checked(field):
    with pytest.raises(em.InputError, match="unknown region 'kepper'; did you mean 'keeper'"):
        field.mass("kepper")
    with pytest.raises(em.InputError, match="'core' is not a coil"):
        field.flux_linkage("core")


def test_mesh_size_bounds_the_elements():
    mesh = em.solve(core_and_coil(mesh_size=0.8))._mesh
    a, b, c = mesh.nodes[mesh.topology.vertex_nodes[:, mesh.topology.region_elements[1]]]
    assert abs(np.array([a - b, b - c, c - a])).max() < 1.5 * 0.8


def slot():
    """A slot 10 wide and 20 deep, in ideal iron once its walls and bottom are natural."""
    model = em.Model("planar", unit="mm", domain=em.rectangle(0, 0, 10, 30))
    model.add_coil("bar", em.rectangle(0, 0, 10, 20), current=500)
    return model


def test_natural_boundaries_give_the_field_of_a_slot():
    model = slot()
    model.boundary("natural", [(0, 30), (0, 0), (10, 0), (10, 30)])
    field = em.solve(model)
    assert field.H(4, [5, 25]).x == approx([-12_500, -50_000])
    assert field.flux_linkage() == approx(500 * em.MU0 * (20 / 30 + 10 / 10))


def test_boundaries_are_checked():
    model = slot()
    model.boundary("natural", [(0, 5), (10, 5)])
    with pytest.raises(em.InputError, match=r"no edge of the domain .* from \(0, 5\)"):
        em.solve(model)
    model = slot()
    model.boundary("natural", [(0, 30), (0, 0), (10, 0), (10, 30), (0, 30)])
    with pytest.raises(em.InputError, match="at least one must be fixed"):
        em.solve(model)


@pytest.mark.parametrize(("x", "y"), [("fixed", "natural"), ("natural", "fixed")])
def test_a_quarter_with_symmetry_is_the_whole(x, y):
    whole, quarter = em.Model("planar", unit="mm"), em.Model("planar", unit="mm")
    quarter.symmetry(x=x, y=y)
    wire = em.circle((12, 9), 2)
    for model in (whole, quarter):
        model.add("rod", em.circle((0, 0), 6), STEEL)
        model.add_coil("wire", wire, current=900)
    sx, sy = (1 if condition == "natural" else -1 for condition in (x, y))
    whole.add_coil("left", wire.mirror(x=0), turns=sx, current=900)
    whole.add_coil("below", wire.mirror(y=0), turns=sy, current=900)
    whole.add_coil("opposite", wire.rotate(180), turns=sx * sy, current=900)
    full, part = em.solve(whole), em.solve(quarter)
    assert 4 * part.energy() == approx(full.energy(), rel=1e-3)
    points = [0, 9, 3], [9, 0, 2]
    assert np.array(part.B(*points)) == approx(np.array(full.B(*points)), abs=2e-4)


def test_meshing_works_in_threads_and_leaves_signals_alone(field):
    handler = signal.getsignal(signal.SIGINT)
    with ThreadPoolExecutor(3) as pool:
        energies = list(pool.map(lambda _: em.solve(core_and_coil()).energy(), range(3)))
    assert energies == [field.energy()] * 3
    assert em.solve(slot()).energy() > 0
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_users_own_gmsh_session_survives(field):
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        assert em.solve(core_and_coil()).energy() == field.energy()
        assert gmsh.model.getCurrent() == "mine"
        assert gmsh.option.getNumber("Mesh.ElementOrder") == 2
    finally:
        gmsh.finalize()
