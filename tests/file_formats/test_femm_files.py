"""Reading FEMM files: real ones, files as Windows saves them, and faulty ones."""

import json
import math
import random
import re
from pathlib import Path

import numpy as np
import pytest
from fem_text import Fem, in_uniform_field, lifter
from locations import PUBLIC_DATA
from pytest import approx

import emdesign as em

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
