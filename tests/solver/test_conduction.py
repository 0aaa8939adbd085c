import math

import meshio
import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.solve_context.context import open_context

BRINE = em.Material("brine", conductivity=4)


def bar(width=2.0):
    model = em.ConductionModel("planar", unit="mm", depth=5)
    model.add("first", em.rectangle(0, 0, 10, width), BRINE)
    model.add("second", em.rectangle(6, 0, 10, width), em.Material("fresh", conductivity=1))
    model.add_electrode("in", [(0, 0), (0, width)], 3)
    model.add_electrode("out", [(10, 0), (10, width)], 1)
    return model


def test_two_materials_in_series(tmp_path):
    field, J = em.solve(bar()), 2 / (6e-3 / 4 + 4e-3)
    assert (field.current("in"), field.current("out")) == approx((J * 1e-5, -J * 1e-5))
    assert field.joule_loss() == approx(2 * J * 1e-5)
    assert (field.E(3, 1).x, field.J(8, 1).x, field.V(6, 1)) == approx((J / 4, J, 1 + 4e-3 * J))
    assert field.transit_times(7, mobility=2) == approx(np.full(7, (6e-3 * 4 + 4e-3) / (2 * J)))
    field.export(tmp_path / "bar.vtu")
    assert meshio.read(tmp_path / "bar.vtu").point_data["J"][:, 0] == approx(J)
    assert field.plot().axes[-1].get_ylabel() == "|E| (kV/m)"


def test_between_two_spheres():
    model = em.ConductionModel("axisymmetric")
    model.add("shell", em.circle((0, 0), 2) - em.circle((0, 0), 1), BRINE)
    model.add_electrode("inner", em.circle((0, 0), 1), 1)
    model.add_electrode("outer", em.circle((0, 0), 2), 0)
    field = em.solve(model)
    assert field.current("inner") == approx(4 * math.pi * 4 * 2, rel=1e-4)
    assert field.E(0, 1.5) == approx((0, 2 / 1.5**2), abs=1e-3)
    assert field.transit_times(5, mobility=1) == approx(np.full(5, 7 / 6), rel=2e-3)


def test_a_square_corner_counts_as_0_56_squares():
    """1 - (2 / π) ln 2, by conformal mapping."""
    model = em.ConductionModel("planar")
    model.add("track", em.rectangle(0, 0, 4, 1) | em.rectangle(0, 0, 1, 4), BRINE)
    model.add_electrode("a", [(4, 0), (4, 1)], 1)
    model.add_electrode("b", [(0, 4), (1, 4)], 0)
    assert 4 / em.solve(model).current("a") - 6 == approx(1 - 2 / math.pi * math.log(2), rel=2e-3)


def test_the_skew_of_a_turn_against_an_independent_solver():
    model = em.ConductionModel("planar")
    inner, outer = em.arc((0, 2), center=(0, 0)), em.arc((3, 0), center=(0, 0))
    walls = [(2, -3), (2, 0), inner, (-3, 2), (-3, 3), (0, 3), outer, (3, -3)]
    model.add("channel", em.polygon(walls), em.Material("buffer", conductivity=1))
    model.add_electrode("inlet", [(2, -3), (3, -3)], 1)
    model.add_electrode("outlet", [(-3, 2), (-3, 3)], 0)
    field = em.solve(model)
    assert field.transit_times(mobility=1 / field.current("inlet")).var() == approx(
        0.8336, rel=2e-3
    )


def test_it_takes_the_fast_path():
    with open_context() as record:
        currents = [em.solve(bar(width)).current("in") for width in (2, 2.4)]
    assert record.session.new_meshes == 1
    assert currents[1] == approx(1.2 * currents[0], rel=1e-5)


def test_mistakes_are_named():
    stray, island = bar(), bar()
    stray.add_electrode("third", [(0, 5), (1, 5)], 0)
    with pytest.raises(em.InputError, match="electrode 'third'"):
        em.solve(stray)
    island.add("island", em.rectangle(0, 5, 1, 6), BRINE)
    with pytest.raises(em.GeometryError, match=r"'island' .* no electrode"):
        em.solve(island)
    with pytest.raises(em.InputError, match="no conductivity"):
        bar().add("void", em.circle((3, 1), 0.5), "air")
    with pytest.raises(em.InputError, match="differ in conductivity"):
        bar().add("glass", em.circle((3, 1), 0.5), em.Material("glass", conductivity=1e-12))
    touching = bar()
    touching.add_electrode("top", [(0, 2), (3, 2)], 0)
    with pytest.raises(em.GeometryError, match=r"touch at \(0, 2\)"):
        em.solve(touching)


def test_an_electrode_may_cover_part_of_an_edge():
    model = bar()
    model.add_electrode("tap", [(2, 2), (3, 2)], 9)
    field = em.solve(model)
    assert field.V([2, 2.5, 3], 2) == approx([9, 9, 9])
    assert field.V(1, 2) < 8
    assert field.current("tap") == approx(-field.current("in") - field.current("out"))


def test_a_far_stiffer_factor_does_not_feign_convergence():
    def current(conductivity, width):
        model = em.ConductionModel("planar")
        model.add("bar", em.rectangle(0, 0, 1, width), em.Material("m", conductivity=conductivity))
        model.add_electrode("in", [(0, 0), (0, width)], width)
        model.add_electrode("out", [(1, 0), (1, width)], 0)
        return em.solve(model).current("in")

    with open_context():
        current(1e7, 1)
        assert current(1e-6, 1.2) == approx(1e-6 * 1.2**2, rel=1e-5)
