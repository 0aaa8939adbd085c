"""Laws that any model obeys, on seeded random ones."""

import cmath
import math
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.solve_context.context import open_context

seeds = pytest.mark.parametrize("seed", range(3))
kinds = pytest.mark.parametrize("kind", ["planar", "axisymmetric"])
METRES = {"mm": 1e-3, "inch": 0.0254, "m": 1}


def random_model(
    seed, kind, currents=(1, 0), *, frequency=0, unit="mm", size=1, turn=0, steel=None
):
    """A wedge of iron, a plate and two coils, one in each cell of a grid."""
    random, scale = np.random.default_rng(seed), size * 1e-3 / METRES[unit]
    model = em.Model(kind, unit, frequency=frequency)
    cells = random.permutation([(5, 0), (17, 0), (5, 12), (17, 12), (29, 0), (29, 12)])

    def shape(cell):
        corners = np.array([(0, 0), (7, 0), (7, 7), (0, 7)]) + random.uniform(0, 3, (4, 2))
        return em.polygon((cells[cell] + corners) * scale).rotate(turn)

    model.add("iron", shape(0), steel or em.Material("iron", permeability=random.uniform(5, 500)))
    model.add("plate", shape(1), "copper")
    for k, current in enumerate(currents):
        model.add_circuit(f"circuit {k}", current=current)
        model.add_coil(f"go {k}", shape(2 + k), turns=10, circuit=f"circuit {k}")
        model.add_conductor(f"back {k}", shape(4 + k), current=-10 * current)
    return model


def solved(*arguments, **options):
    return em.solve(random_model(*arguments, **options))


@seeds
@kinds
@pytest.mark.parametrize("frequency", [0, 400])
def test_reciprocity_and_superposition(seed, kind, frequency):
    with open_context():  # The identities are exact on one mesh.
        first, second, both = (
            solved(seed, kind, each, frequency=frequency) for each in ((1, 0), (0, 1), (2, -3))
        )

    def answer(field, k):
        measure = field.voltage if frequency else field.flux_linkage
        return measure(f"circuit {k}") - 10 * measure(f"back {k}")

    assert answer(first, 1) == approx(answer(second, 0), rel=1e-8)
    assert both.B(16, 11) == approx(2 * first.B(16, 11) - 3 * second.B(16, 11), rel=1e-8)


@seeds
@kinds
def test_the_balance_of_power(seed, kind):
    field = solved(seed, kind, (1, 2j), frequency=3000)
    names = "circuit 0", "circuit 1", "back 0", "back 1"
    power = sum(field.voltage(name) * np.conj(field.current(name)) for name in names) / 2
    assert complex(field.joule_loss(), 2 * math.tau * 3000 * field.energy()) == approx(
        power, rel=1e-7
    )


@seeds
@kinds
def test_scaling(seed, kind):
    """Three times the size, at a ninth of the frequency, has the same field at a third."""
    small, large = solved(seed, kind, frequency=900), solved(seed, kind, frequency=100, size=3)
    assert abs(3 * large.B(48, 33) - small.B(16, 11)) < 5e-3 * abs(small.B(16, 11))
    gain = 3 if kind == "axisymmetric" else 1
    assert large.energy() == approx(gain * small.energy(), rel=1e-3)


@seeds
def test_invariance_under_rotation(seed):
    plain, turned = (solved(seed, "planar", (900, -500), turn=t, steel="m400-50a") for t in (0, 70))
    assert turned.energy() == approx(plain.energy(), rel=1e-3)
    expected = complex(*plain.force("iron")) * cmath.rect(1, math.radians(70))
    assert complex(*turned.force("iron")) == approx(expected, rel=0.01)


@seeds
@kinds
def test_the_unit_changes_no_result(seed, kind):
    def results(unit):
        field = solved(seed, kind, frequency=400, unit=unit)
        B = field.B(*np.array([16e-3, 11e-3]) / METRES[unit])
        return field.energy(), field.joule_loss(), field.mass("plate"), abs(B)

    for unit in ("inch", "m"):
        assert results(unit) == approx(results("mm"), rel=2e-3)


def test_the_inductance_matrix_is_the_slope_of_the_flux_linkage():
    def field(change):
        model = em.Model("axisymmetric", unit="mm")
        model.add("core", em.rectangle(0, -20, 4, 20), "m400-50a")
        model.add_coil("a", em.rectangle(5, -10, 8, 0), turns=100, current=40 + change)
        model.add_coil("b", em.rectangle(5, 2, 8, 10), turns=50, current=0)
        return em.solve(model)

    low, middle, high = map(field, (-0.2, 0, 0.2))
    slopes = [(high.flux_linkage(name) - low.flux_linkage(name)) / 0.4 for name in "ab"]
    assert middle.inductances()[0] == approx(slopes, rel=3e-3)
    assert slopes[0] < 0.6 * middle.flux_linkage("a") / 40, "the core must saturate"


def test_force_in_a_sweep_is_smooth_and_the_slope_of_the_coenergy():
    def actuator(gap):
        model = em.Model("axisymmetric", unit="mm")
        model.add(
            "pot", em.rectangle(0, 0, 20, 15) - em.rectangle(7, 0, 17, 11), "low-carbon-steel"
        )
        model.add("plate", em.rectangle(0, -3 - gap, 20, -gap), "low-carbon-steel")
        model.add_coil("coil", em.rectangle(8, 1, 16, 10), current=1500)
        field = em.solve(model)
        return field.force("plate").z, field.force("pot", "coil").z, field.coenergy()

    with open_context():
        force, reaction, coenergy = np.array([actuator(g) for g in np.linspace(1, 1.4, 9)]).T
    assert reaction == approx(-force, rel=2e-3)
    assert (force[1:] + force[:-1]) / 2 == approx(-np.diff(coenergy) / 5e-5, rel=3e-3)
    assert abs(np.diff(force, 4)).max() < 2e-3 * force.max()


def wire(mesh_size=None, **options):
    model = em.Model("planar", domain=em.rectangle(-1, -1, 1, 1), **options)
    model.add_coil("wire", em.rectangle(-1, -1, 1, 1), current=1, mesh_size=mesh_size)
    return model


def test_too_many_elements_are_refused_before_gmsh_is_called(monkeypatch):
    elements = em.solve(wire(0.05)).unknowns / 2
    assert em.solve(wire(0.05, max_elements=1.2 * elements)).unknowns == 2 * elements
    monkeypatch.setitem(sys.modules, "gmsh", None)
    for model in (wire(0.05, max_elements=0.8 * elements), wire(0.001)):
        with pytest.raises(em.GeometryError, match=r"would have about .* max_elements"):
            em.solve(model)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
@pytest.mark.slow
def test_a_thousand_meshes_leave_memory_and_files_flat():
    from emdesign.mesh.generate import generate_mesh
    from emdesign.model.resolve import build_layout

    model = em.Model("planar", domain=em.rectangle(0, 0, 1, 1))
    model.add("air", model.domain, "air")
    layout = build_layout(model)

    def after(count):
        for _ in range(count):
            generate_mesh(layout)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE"), len(list(Path("/proc/self/fd").iterdir()))

    (memory, files), (later_memory, later_files) = after(50), after(1000)
    assert later_files == files
    assert later_memory - memory < 20e6
