"""A setting or a material that a later call overrides brings a warning, unless that is ordinary."""

import math

import pytest
from pytest import approx

import emdesign as em
from emdesign.model.resolve import build_layout

BLOCK = em.rectangle(5, 1, 10, 4)
OVERLAPPING = em.rectangle(0, 0, 8, 10)


def disc():
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 20))
    model.add("disc", em.circle((0, 0), 5), "copper")
    return model


def warnings(model):
    return build_layout(model).notes


def test_a_second_applied_field_replaces_the_first_and_says_so():
    model = disc()
    model.apply_field(0.1, 0)
    model.apply_field(0, 0.2)
    for _ in range(2):  # Solving the same model again gives the same warning.
        field = em.solve(model)
        assert tuple(field.B(0, 0)) == approx((0, 0.2), abs=1e-6)
        (warning,) = field.warnings
        assert "(0.1, 0) T" in warning
        assert "give their sum" in warning
    model.apply_field(0.1, 0.2)
    assert em.solve(model).warnings == []


SETTINGS = {
    "apply_field": lambda model, second: model.apply_field(0, 0.2 if second else 0.1),
    "symmetry": lambda model, second: model.symmetry(y="fixed" if second else "natural"),
    "boundary": lambda model, second: model.boundary("fixed", potential=2 if second else 1),
    "rotor": lambda model, second: model.rotor(7, 20 if second else 10),
}


@pytest.mark.parametrize("method", SETTINGS)
def test_a_setting_warns_only_if_no_solve_has_used_the_value_that_it_replaces(method):
    call = SETTINGS[method]
    replaced, repeated, swept = disc(), disc(), disc()
    for second in (False, True, True):
        call(replaced, second)
        call(repeated, True)
        call(swept, second)
        assert warnings(swept) == ()
    assert warnings(repeated) == ()
    (warning,) = warnings(replaced)
    assert warning.startswith(f"{method} was called again")


def test_replacing_a_default_and_setting_different_things_is_silent():
    turning, mirrored = disc(), disc()
    for value in (0, 0.1):
        turning.apply_field(value, 0)
        turning.rotor(7, value)
    mirrored.symmetry(x="fixed")
    mirrored.symmetry(y="natural")
    mirrored.boundary("natural")
    mirrored.boundary("fixed", [(0, 0), (0, 20)], potential=1)
    assert warnings(turning) == warnings(mirrored) == ()


PARTS = {
    "coil": lambda model: model.add_coil("part", BLOCK, turns=10, current=1),
    "magnet": lambda model: model.add("part", BLOCK, "n42", magnetization=90),
    "iron": lambda model: model.add("part", BLOCK, "m400-50a"),
}


@pytest.mark.parametrize("part", PARTS)
def test_air_with_a_mesh_size_that_covers_material_brings_a_warning(part):
    # The same shapes come first as a hole, whose cached overlay must not serve the patch.
    for mesh_size, count in ((None, 0), (1, 1)):
        model = em.Model("planar", unit="mm")
        PARTS[part](model)
        model.add("bore", OVERLAPPING, "air", mesh_size=mesh_size)
        assert len(found := warnings(model)) == count
    assert "'bore', which has a mesh_size, replaces part of 'part'" in found[0]
    assert "add the air before" in found[0]
    assert ("current" in found[0]) == (part == "coil")


def test_a_patch_that_is_added_first_leaves_the_coil_whole():
    model = em.Model("axisymmetric", unit="mm")
    model.add("bore", em.rectangle(0, -10, 8, 10), "air", mesh_size=1)
    model.add_coil("coil", em.rectangle(5, -4, 10, 4), turns=10, current=1)
    field = em.solve(model)
    # This is the field at the centre of a thick solenoid: μ0 J b ln(...), with half length b.
    shape_factor = math.log((10 + math.hypot(10, 4)) / (5 + math.hypot(5, 4)))
    assert field.B(0, 0).z == approx(em.MU0 * (10 / 40e-6) * 4e-3 * shape_factor, rel=1e-3)
    assert field.warnings == []


def test_a_patch_that_only_touches_material_or_lies_in_a_hole_is_silent():
    model = em.Model("planar", unit="mm")
    model.add("iron", em.rectangle(0, 0, 10, 10), "m400-50a")
    model.add("hole", em.circle((5, 5), 3), "air")
    model.add("in the hole", em.circle((5, 5), 2), "air", mesh_size=1)
    model.add("finer", em.circle((5, 5), 1), "air", mesh_size=0.5)
    model.add("beside", em.rectangle(10, 0, 12, 10), "air", mesh_size=1)
    assert warnings(model) == ()


def test_one_patch_does_not_hide_the_overlap_of_another():
    model = em.Model("planar", unit="mm")
    PARTS["iron"](model)
    model.add("coarse", em.rectangle(-5, 0, 7, 10), "air", mesh_size=2)
    model.add("fine", em.rectangle(4, 0, 7, 5), "air", mesh_size=1)
    (warning,) = warnings(model)
    assert "'fine'" in warning
