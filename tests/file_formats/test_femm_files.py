"""Real FEMM files, edits and studies on one, and files that are written or are wrong."""

import json
import math
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from fem_text import Fem, in_uniform_field, lifter
from locations import PUBLIC_DATA
from pytest import approx

import emdesign as em
from emdesign.runs.devices.device import load_device
from emdesign.runs.evaluation.evaluator import call_device

REAL = PUBLIC_DATA / "femm"
QUICK = """artap_axialflux_antiperiodic artap_axialflux_periodic dhruva_reactor_ac
femm5_axi_kelvin_coil femm5_ecore_kelvin_pointprop femm5_kelvin_planar_nlmagnet femm5_team28_axi_ac
femm5_three_phase_line_ac juprgn_tubular_motor katz_sector_mixedbc openpmd_mirror syre_thor_pmsyr"""
with_real_files = pytest.mark.skipif(
    not REAL.is_dir(), reason=f"other people's files are not in {REAL}"
)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def number(value):
    return complex(*value) if isinstance(value, list) else value


@with_real_files
@pytest.mark.parametrize("name", QUICK.split())
def test_a_real_file_agrees_with_xfemm(cli, name):
    wanted = json.loads((REAL / "reference.json").read_text())[f"{name}.fem"]
    probes = ["--probe={},{}".format(*probe["at"]) for probe in wanted["probes"]]
    found = cli("solve", REAL / f"{name}.fem", *probes, "--json").json
    assert found["energy"] == approx(wanted["energy"], rel=0.015)
    circuits = wanted.get("circuits", {})
    for key in ("current", "voltage", "flux_linkage"):
        values = [number(circuit[key]) for circuit in circuits.values()]
        solved = [number(found["circuits"][circuit][key]) for circuit in circuits]
        # A phase that links no flux holds only the noise of the reference's mesh.
        assert solved == approx(values, rel=0.015, abs=2e-4 * max(map(abs, values), default=0))
    allowed = max(0.03, 0.02 * wanted.get("B_change_on_a_second_mesh_percent", 0))
    for ours, theirs in zip(found["probes"], wanted["probes"], strict=True):
        B, reference = (np.array([number(part) for part in probe["B"]]) for probe in (ours, theirs))
        assert ours["at"] == theirs["at"]
        assert np.linalg.norm(B - reference) <= allowed * np.linalg.norm(reference)


@with_real_files
def test_real_files_with_no_source_and_with_no_label(cli):
    found = cli("solve", REAL / "syre_rawp_synrm.fem", "--json").json
    assert {found["energy"], *(x for c in found["circuits"].values() for x in c.values())} == {0}
    refusal = cli("solve", REAL / "fluid_geometry_only.fem")
    assert refusal.status == 2
    assert re.search(r"line \d+: the region that holds \(.*\) has no block label", refusal.err)


@pytest.mark.slow
def test_solve_prints_plots_and_refuses(cli):
    lifter().read()
    answer = cli("solve", "model.fem", "--probe=3,-0.5", "--plot", "field.png")
    B = em.solve(em.read_femm("model.fem")).B(3, -0.5)
    assert re.search(rf"Bz \(T\)\n +3 +-0.5 +{B.r:.6g} +{B.z:.6g}", answer.out)
    assert Path("field.png").read_bytes().startswith(b"\x89PNG")
    for arguments, cause in [
        (["model.fem", "--probe=3"], "two numbers"),
        (["model.fem", "--probe=300,0"], "outside the domain"),
        (["none.fem"], "there is no file"),
        (["field.png"], "line 1: this is no FEMM model"),
    ]:
        refusal = cli("solve", *arguments)
        assert (refusal.status, cause in refusal.err) == (2, True)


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


def assert_survives(field, regions=()):
    field.export("written.fem")
    again = em.solve(em.read_femm("written.fem"))
    assert again.energy(*(f"group {k + 1}" for k in range(len(regions)))) == approx(
        field.energy(*regions), rel=5e-3
    )
    names = [circuit.name for circuit in field._layout.circuits]
    linkages = [field.flux_linkage(name) for name in names]
    least = 1e-4 * max(map(abs, linkages), default=0)  # By symmetry, a coil may link no flux.
    assert [again.flux_linkage(name) for name in names] == approx(linkages, rel=5e-3, abs=least)
    assert again.joule_loss() == approx(field.joule_loss(), rel=5e-3)
    return again


MAGNETIC = "electromagnet clutch shunt magnetizer hydro-generator team22 team25 team35"


@pytest.mark.parametrize("name", MAGNETIC.split())
def test_a_shipped_device_survives_being_written(name):
    assert_survives(call_device(load_device(name), {}, 0)[1].shown)


@pytest.mark.parametrize(
    "mirrors", [{}, {"x": "natural"}, {"y": "fixed"}, {"x": "fixed", "y": "natural"}]
)
def test_open_space_is_written_as_a_kelvin_boundary(mirrors):
    model = em.Model("planar", "inch", depth=2)
    model.symmetry(**mirrors)
    model.add_coil("coil", em.rectangle(1, 1, 2, 3), turns=20, current=3)
    grained = em.Material("grained", permeability=90, cross_permeability=4)
    model.add("plate", em.rectangle(2.5, 0.5, 3, 2), grained, axis=90)
    assert_survives(em.solve(model))


@pytest.mark.parametrize(
    "direction",
    [33, "inward", lambda x, y: 3 * np.degrees(np.arctan2(y, x)) + 5, lambda x, y: 40 * x - y],
)
def test_magnets_in_an_applied_field_are_written(direction):
    model = em.Model("planar", "cm")
    model.add(
        "magnet", em.circle((0, 0), 2) - em.circle((0.2, 0), 1), "n42", magnetization=direction
    )
    model.apply_field(0.1, -0.3)
    field = em.solve(model)
    assert tuple(assert_survives(field, ["magnet"]).B(0.3, 0.2)) == approx(
        field.B(0.3, 0.2), abs=2e-3
    )


@pytest.mark.parametrize("angle", [0, 25, 130, -20])
def test_a_turned_sector_is_written(angle):
    pole = em.circle((0, 0), 30) & em.rectangle(0, 0, 50, 50)
    model = em.Model("planar", "mm", domain=pole)
    model.periodic([(0, 0), (30, 0)], [(0, 0), (0, 30)], antiperiodic=True)
    model.add_coil("slot", em.rectangle(22, -3, 27, 3).rotate(30), turns=7, current=300)
    model.add("magnet", em.rectangle(4, 5, 12, 10), "ferrite", magnetization=60)
    model.rotor(19, angle)
    field = em.solve(model)
    assert assert_survives(field).torque(2) == approx(field.torque("magnet"), rel=5e-3)


def test_circuits_that_femm_lacks_are_written_with_their_currents():
    model = em.Model("planar", "mm", frequency=500, domain=em.circle((0, 0), 40))
    model.boundary("mixed", coefficients=(2e7, 0))
    model.add_circuit("pair", voltage=0.1, parallel=True)
    model.add_coil("a", em.circle((-9, 0), 3), turns=2, circuit="pair", fill=0.5)
    model.add_coil("b", em.circle((9, 0), 2) | em.circle((9, 9), 3), turns=-2.5, circuit="pair")
    model.add_conductor("bars", em.circle((0, 9), 2) | em.circle((0, -9), 3), current=20j)
    model.add("plates", em.rectangle(-9, 14, 9, 16) | em.rectangle(-9, -16, 9, -14), "copper")
    model.export("written.fem")
    field, again = em.solve(model), em.solve(em.read_femm("written.fem"))
    assert (again.energy(), again.joule_loss()) == approx(
        (field.energy(), field.joule_loss()), rel=5e-3
    )


def test_what_femm_cannot_hold_is_refused_by_name():
    spinning, waved = em.Model("planar"), em.Model("planar")
    spinning.add("disc", em.circle((0, 0), 1), "copper", angular_speed=1)
    waved.add("bar", em.circle((0, 0), 1), "n42", magnetization=lambda x, y: 50 * x * y)
    for model, cause in ((spinning, "'disc' spins"), (waved, "direction of region 'bar'")):
        with pytest.raises(em.InputError, match=cause):
            model.export("written.fem")
    assert not Path("written.fem").exists()


def test_a_model_draws_itself_once_it_can():
    assert em.Model("planar")._repr_png_() is None
    assert isinstance(model := lifter().read(), em.Model)
    assert model._repr_png_().startswith(b"\x89PNG")
    names = {text.get_text() for text in drawn_lifter().plot().axes[0].texts}
    assert names == {"pot", "coil", "plate"}


def read_text(text, encoding="utf-8"):
    Path("given.fem").write_bytes(text.encode(encoding))
    return em.read_femm("given.fem")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp1251"])
def test_a_file_as_windows_saves_it(encoding):
    text = lifter().text().replace("[NumPoints] =", "\n [numpoints]=").replace("\n", " \r\n")
    text = text.replace('"soft"', '"5° "soft" iron"') + "[Solution]\n12\n"
    text = text.replace("[Depth]", '[Comment] = "two\nlines"\n[dT] = 0.0e+000\n[Depth]')
    model = read_text(text, encoding)
    model.set_material(2, '5° "soft" iron')
    assert em.solve(model).volume('5° "soft" iron') == approx(math.pi * 0.02**2 * 3e-3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[Depth]", "[PrevType] = 2\n[Depth]", "line 4: .*frozen permeability"),
        ("[Depth]", "[Relax] = 0.5\n[Depth]", r"line 4: \[Relax\] is not supported"),
        ("millimeters", "furlongs", "line 2: .*furlongs"),
        ("<BdryType> = 0", "<BdryType> = 3", "line 7: .*strategic dual image"),
        ("<BdryType> = 0", "<BdryType> = 4", r"line \d+: .*more than two edges"),
        ("<BdryType> = 0", "<BdryType> = 6", "line 7: .*planar model"),
        ("<Sigma> = 58", "<Sigma> = 5,8", "line 28: <Sigma> must be a number"),
        ("<Sigma> = 58", "<LamType> = 12", "line 26: material 'wire': LamType 12"),
        ("1.3\t900", "0.7\t900", r"line 16: material 'steel': .*unlike \(0.7 T"),
        ("[NumPoints] = 16", "[NumPoints] = 999999999", "the limit is 50,000"),
        ("<BHPoints> = 6", "<BHPoints> = 1e9", "the limit is 1,000"),
        ("-1\t1\t0\t1\t300", "-1\t4\t0\t1\t300", "there is no circuit 4"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, cause):
    with pytest.raises(em.InputError, match=f"given.fem, .*{cause}"):
        read_text(lifter().text().replace(old, new, 1))


@pytest.mark.parametrize(
    "formula",
    [
        "os.remove('model.fem')",
        "x.real",
        "x if y else 0",
        "[x]",
        "2**x",
        "x--y",
        "f(x)",
        "(" * 250 + "x",
        "x" * 400,
    ],
)
def test_a_formula_is_only_ever_arithmetic(formula):
    fem = in_uniform_field(0, 0, H_c=1)
    fem.labels[0].append(f'"{formula}"')
    with pytest.raises(em.InputError, match=r"line \d+: .*direction"):
        fem.read()


def test_a_file_past_the_size_limit_is_not_read():
    with Path("huge.fem").open("wb") as file:
        file.truncate(20_000_001)
    with pytest.raises(em.InputError, match="limit of 20,000,000 bytes"):
        em.read_femm("huge.fem")


def with_everything():
    fem = Fem(Frequency=50)
    gap, pair = fem.add("Bdry", "band", BdryType=7, innerangle=5), fem.add("Bdry", "p", BdryType=5)
    for radius, boundary in ((1, gap), (1.2, gap), (3, fem.add("Bdry", "m", BdryType=2, c0=9))):
        fem.arc(radius, 0, 90, boundary, chord=10)
    for way in (1, 1j):
        fem.line(0j, way, pair)
        fem.line(1.2 * way, 3 * way)
    fem.circle(0.3, center=1.5 + 1.5j, chord=2)
    fem.node(0.5 + 2j, fem.add("Point", "wire", I_re=1))
    iron = fem.add(
        "Block", "iron", [(0, 0), (1, 99), (2, 9999)], Sigma=2, d_lam=0.5, LamFill=0.9, Phi_h=9
    )
    litz = fem.add("Block", "litz", Sigma=58, LamType=5, NStrands=9, WireD=0.1)
    fem.label(0.3 + 0.3j, iron, formula="theta")
    fem.label(1.5 + 1.5j, litz, fem.add("Circuit", "c", TotalAmps_re=1, CircuitType=1), 5)
    fem.label(2 + 0.5j, fem.air)
    return fem


def mutated(text, chance):
    lines = text.splitlines()
    row, odd = chance.randrange(len(lines)), '0 -1 1 2 3 7 0.5 360 1e-30 1e14 1e300 nan x " [ <'
    words = re.split(r"(\s+)", lines[row])
    match chance.randrange(8):
        case 0:
            return text[: chance.randrange(len(text))]
        case 1:
            del lines[row]
        case 2:
            lines[row] = chance.choice(lines)
        case _:
            words[chance.choice([-1, chance.randrange(len(words))])] = chance.choice(odd.split())
            lines[row] = "".join(words)
    return "\n".join(lines)


@pytest.mark.parametrize("source", [lifter, with_everything])
def test_a_damaged_file_gives_a_model_or_a_line_number(source):
    text, chance, models, refusals = source().text(), random.Random(1), 0, []
    for _ in range(400):
        try:
            models += isinstance(read_text(mutated(text, chance)), em.Model)
        except em.InputError as error:
            refusals.append(str(error))
    assert [cause for cause in refusals if not re.search(r"given.fem, line \d+: ", cause)] == []
    assert min(models, len(refusals)) > 20
