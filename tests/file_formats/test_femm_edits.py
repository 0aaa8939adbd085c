"""Editing and drawing an imported FEMM model, and a study of one."""

import math
import shutil

import pytest
from fem_text import Fem, lifter
from pytest import approx

import emdesign as em


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def drawn_lifter(gap=1, pole=7, current=2, plate=(0, 20)):
    steel = em.Material("steel", permeability=50)
    model = em.Model("axisymmetric", "mm", domain=em.rectangle(0, -60, 60, 60))
    model.add("pot", em.rectangle(0, 0, 20, 15), steel)
    model.add_coil(
        "coil", em.polygon([(pole, 0), (18, 0), (18, 11), (7, 11)]), turns=300, current=current
    )
    model.add("plate", em.rectangle(plate[0], -3 - gap, plate[1], -gap), steel)
    return model


def test_edits_give_the_model_that_would_be_drawn():
    model = lifter().read()
    model.set_material("steel", "soft")
    model.move(2, 0, -0.7)
    model.move_point((7.2, 0.1), 2.5, 0)  # The edge moves past the coil's label.
    model.set_current("COIL", 3)
    field, drawn = em.solve(model), em.solve(drawn_lifter(1.7, 9.5, 3))
    assert field.force("group 2").z == field.force(2).z == approx(drawn.force("plate").z, rel=2e-3)
    assert field.flux_linkage("coil") == approx(drawn.flux_linkage("coil"), rel=1e-3)
    assert field.joule_loss("coil") == approx(drawn.joule_loss())
    model.export("edited.fem")
    assert em.solve(em.read_femm("edited.fem")).energy() == field.energy()
    assert em.solve(em.read_femm("model.fem")).current("coil") == 2


def test_scaling_and_a_built_in_material():
    model = lifter().read()
    model.scale(2, 1.5, about=(0, -1))
    model.set_material(2, "m400-50a")
    field, steel = em.solve(model), em.material("m400-50a")
    assert field.mass(2) == approx(steel.density * math.pi * 0.03**2 * 4.5e-3)
    B, H = abs(field.B(8, -3)), abs(field.H(8, -3))
    assert approx(steel.curve.field_strength(B), rel=5e-3) == H


def test_rotating_a_group_turns_its_magnets():
    fem = Fem()
    fem.box(-5 - 5j, 5 + 5j, [fem.add("Bdry", "field", BdryType=0, A_2=1)] * 4)
    fem.box(1j, 2 + 2j, group=3)
    fem.label(0.2 + 1.2j, fem.add("Block", "magnet", H_c=1e3), direction=20, group=3)
    fem.label(4 + 4j, fem.air)
    model = fem.read()
    model.rotate(3, 110, about=(1, 1.5))
    assert em.solve(model).torque(3) == approx(-2e3 * math.sin(math.radians(130)), rel=2e-3)


def test_regions_can_be_added():
    model, drawn = lifter().read(), drawn_lifter()
    model.set_material("steel", "soft")
    for each in (model, drawn):
        each.add("knob", em.circle((0, 16), 6), "low-carbon-steel")
        each.add_coil("search", em.rectangle(21, 0, 23, 2), turns=10, current=0)
    field, wanted = em.solve(model), em.solve(drawn)
    assert field.volume("knob") == approx(4 / 3 * math.pi * 6e-3**3, rel=1e-4)
    assert field.inductances() == approx(wanted.inductances(), rel=3e-3)
    with pytest.raises(em.InputError, match="'knob' was added to a FEMM model"):
        model.export("more.fem")


@pytest.mark.parametrize(
    ("edit", "error", "cause"),
    [
        (lambda m: m.move(5, 0, 1), em.InputError, "group 5; there are 0, 1, 2"),
        (lambda m: m.set_current("coyl", 1), em.InputError, "did you mean 'coil'"),
        (lambda m: m.set_current("coil", 1j), em.InputError, "needs a frequency"),
        (lambda m: m.set_material(1, "cheese"), em.InputError, "The file has 'Air', 'steel'"),
        (lambda m: m.set_rotor_angle(3), em.InputError, "no air-gap boundary"),
        (lambda m: m.boundary("natural"), em.InputError, "from its file"),
        (lambda m: m.move(2, 0, 2), em.GeometryError, "has no block label"),
        (lambda m: m.move(2, -1, 0), em.GeometryError, "has no block label|past the axis"),
        (lambda m: m.add("x", em.circle((60, 0), 3), "copper"), em.GeometryError, "meshed space"),
    ],
)
def test_a_wrong_edit_stops_a_study_and_a_wrong_shape_does_not(edit, error, cause):
    def solved():
        edit(model := lifter().read())
        return em.solve(model)

    with pytest.raises(error, match=cause):
        solved()


@pytest.mark.slow
def test_a_study_moves_one_mesh_and_exports_without_its_files(cli, tmp_path):
    (folder := tmp_path / "work").mkdir()
    lifter().read(folder / "lifter.fem")
    (folder / "device.py").write_text(
        "import emdesign as em\n"
        "def lifter(wider: float = 0.0):\n"
        "    model = em.read_femm('lifter.fem')\n"
        "    model.move_point((7, 0), wider, 0)\n"
        "    field = em.solve(model)\n"
        "    return {'lift': field.force(2).z, 'energy': field.energy()}\n"
    )
    (folder / "study.toml").write_text(
        'device = "device.py:lifter"\n[variables]\nwider = [-0.5, 0.5]\n'
        '[objectives]\nlift = "maximize"\n[optimizer]\nbudget = 12\n'
    )
    run = em.run(folder / "study.toml", "run", figures=False)
    assert sum(e.work.new_meshes for e in run.evaluations[1:]) == 0
    shutil.rmtree(folder)
    assert cli("export", "run", "best.fem").status == 0
    assert cli("solve", "best.fem", "--json").json["energy"] == approx(
        run.best.verified["energy"], rel=1e-3
    )
    assert em.solve(em.read_femm("best.fem")).force(2).z == approx(
        run.best.verified["lift"], rel=3e-3
    )


def test_a_model_draws_itself_once_it_can():
    assert em.Model("planar")._repr_png_() is None
    assert isinstance(model := lifter().read(), em.Model)
    assert model._repr_png_().startswith(b"\x89PNG")
    names = {text.get_text() for text in drawn_lifter().plot().axes[0].texts}
    assert names == {"pot", "coil", "plate"}
