import pytest
from pytest import approx

import emdesign as em
from emdesign.fem import newton
from emdesign.materials.library import MATERIAL_NAMES
from emdesign.solve_context.context import open_context

SATURATING = [name for name in MATERIAL_NAMES if em.material(name).curve]
KNEE = em.Material("sharp knee", B=[1.5, 1.501, 1.6], H=[15, 200, 70_000])


def gapped_core(material, current):
    model = em.Model("planar", unit="mm", domain=em.rectangle(-60, -60, 60, 60))
    core = em.rectangle(-30, -30, 30, 30) - em.rectangle(-15, -15, 15, 15)
    model.add("core", core - em.rectangle(10, -1, 40, 1), material=material)
    model.add_coil("coil", em.rectangle(-10, -10, 0, 10), current=current)
    return model


@pytest.mark.parametrize("material", [*SATURATING, KNEE], ids=str)
@pytest.mark.parametrize("factor", [1e-3, 1, 3, 30, 1e3])
def test_converges_from_cold(material, factor):
    """At a solution, and nowhere else, ∫ B·H dV equals current times flux linkage."""
    current = 1500 * factor
    field = em.solve(gapped_core(material, current))
    assert field.energy() + field.coenergy() == approx(current * field.flux_linkage(), rel=1e-4)


@pytest.mark.parametrize(("first", "second"), [(1, 1e6), (1e6, 1), (3000, -3000), (0, 3000)])
def test_converges_from_a_very_different_field(first, second):
    with open_context() as record:
        em.solve(gapped_core("m235-35a", first))
        warm = em.solve(gapped_core("m235-35a", second))
    assert record.session.new_meshes == 1
    with open_context():  # This keeps the mesh as it is generated, as above.
        cold = em.solve(gapped_core("m235-35a", second))
    assert warm.flux_linkage() == approx(cold.flux_linkage(), rel=1e-5)


def test_no_source_gives_zeros():
    field = em.solve(gapped_core("low-carbon-steel", 0))
    assert (field.energy(), field.flux_linkage(), *field.B(20, 20), *field.H(20, 20)) == (0,) * 6


def test_no_convergence_gives_its_history_and_no_numbers(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 3)
    with pytest.raises(em.ConvergenceError, match="did not converge") as caught:
        em.solve(gapped_core("low-carbon-steel", 1e4))
    assert len(caught.value.history) == 3


def test_the_result_says_when_the_table_was_left():
    assert em.solve(gapped_core("m800-50a", 100)).warnings == []
    (warning,) = em.solve(gapped_core("m800-50a", 1e5)).warnings
    assert "m800-50a (1.8 T)" in warning
    assert "'core'" in warning
