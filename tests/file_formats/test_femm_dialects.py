"""FEMM files of old formats, other languages and other physics, and warnings about conventions."""

import cmath
import math
import re
from pathlib import Path

import pytest
from fem_text import Fem, in_uniform_field, lifter
from locations import INPUTS
from pytest import approx

import emdesign as em
from emdesign.model.resolve import build_layout


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edited(name, *changes):
    text = (INPUTS / name).read_text("latin-1")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path(name).write_text(text, "latin-1")
    return em.read_femm(name)


def notes(fem):
    return list(build_layout(fem.read()).notes)


COAX = 2e-7 * (0.25 + math.log(10))  # The inductance of format_3_3.fem, in H/m.


def test_format_3_has_no_turns_on_its_labels():
    field = em.solve(em.read_femm(INPUTS / "format_3_3.fem"))
    assert field.energy() == approx(COAX * 0.02 * 100**2 / 2, rel=1e-3)
    assert field.flux_linkage("wire") == approx(COAX * 0.02 * 100, rel=1e-3)
    assert field.warnings == []


def test_a_file_with_no_depth_gives_results_per_metre():
    model = edited("format_3_3.fem", ("[Depth] = 20\n", ""), ("= 3.3", "= 3.0"))
    field = em.solve(model)
    assert field.flux_linkage("wire") == approx(COAX * 100, rel=1e-3)
    assert ["per metre" in warning for warning in field.warnings] == [True]
    model.depth = 20
    assert em.solve(model).warnings == []


def test_format_3_has_one_lag_for_every_material():
    text = in_uniform_field(1, 0, 50, Mu_x=100, Mu_y=100, Phi_h=20).text()
    Path("old.fem").write_text(text.replace("= 4.0", "= 3.0"))
    H = em.solve(em.read_femm("old.fem")).H(0.5, 0.5).x
    assert math.degrees(cmath.phase(H)) == approx(20)


def test_a_voltage_gradient_of_format_3():
    by_voltage = ("<CircuitType> = 0", "<CircuitType> = 1"), ("Amps_re> = 100", "Amps_re> = 0")
    with pytest.raises(em.InputError, match=r"line 49: circuit 'wire' prescribes a voltage"):
        edited("format_3_3.fem", *by_voltage, ("Gradient_re> = 0", "Gradient_re> = 2"))
    shorted = build_layout(edited("format_3_3.fem", *by_voltage))
    assert [region.winding for region in shorted.regions] == [None, None]
    unused = edited("format_3_3.fem", ("Gradient_re> = 0", "Gradient_re> = 2"))
    assert em.solve(unused).current("wire") == 100


def test_an_air_gap_in_two_halves_agrees_with_xfemm():
    field = em.solve(em.read_femm(INPUTS / "gap_in_two_halves.fem"))
    assert field.energy() == approx(0.1763, rel=0.015)
    assert field.flux_linkage("coil") == approx(1.559e-3, rel=0.005)
    assert field.warnings == []


def machine(kinds, pairs, sweep=360, offset=0):
    """Return a rotor of `pairs` pole pairs among wires, with gap parts of these boundary types."""
    fem, step, pitch = Fem(), sweep // len(kinds), 180 // pairs
    for index, kind in enumerate(kinds):
        gap = fem.add("Bdry", f"part {index}", BdryType=kind)
        for first in (index * step, index * step + step / 2):
            fem.arc(1.2, first + offset, first + offset + step / 2, gap)
            fem.arc(1.3, first, first + step / 2, gap)
    for first in range(0, sweep, 90):
        fem.arc(2, first, first + 90, fem.zero)
    for low, high in ((0, 1.2), (1.3, 2)) if sweep < 360 else ():
        side = fem.add("Bdry", f"side {low}", BdryType=5 if sweep // pitch % 2 else 4)
        for way in (1, cmath.rect(1, math.radians(sweep))):
            fem.line(low * way, high * way, side)
    magnet = fem.add("Block", "magnet", H_c=1e5)
    circuit = fem.add("Circuit", "coil", TotalAmps_re=1000, CircuitType=1)
    for pole in range(sweep // pitch):
        angle = (pole + 0.5) * pitch
        center = cmath.rect(0.8, math.radians(angle + offset))
        fem.circle(0.25, center=center)
        fem.label(center, magnet, direction=angle + offset + 180 * pole, group=1)
        center = cmath.rect(1.6, math.radians(angle + 10))
        fem.circle(0.15, center=center)
        fem.label(center, fem.air, circuit, 10 * (-1) ** pole)
    fem.label(0.1 + 0.2j, fem.air, flags=2)
    return fem


@pytest.mark.parametrize(
    ("kinds", "pairs", "sweep", "offset"),
    [
        ([7, 7], 1, 360, 0),
        ([6, 6], 2, 360, 25),
        pytest.param([6, 6, 6], 3, 360, 0, marks=pytest.mark.slow),
        ([7, 7, 7, 7], 2, 360, 0),
        ([7, 7, 7], 2, 270, 0),
    ],
)
def test_a_gap_in_parts_that_suit_the_field_equals_one_gap(kinds, pairs, sweep, offset):
    """The reference is one pole with a gap in one part, times the number of poles."""
    split = machine(kinds, pairs, sweep, offset).read("split.fem")
    pole = machine([7], pairs, 180 // pairs) if pairs < 3 else machine([6], pairs)
    pole, count = pole.read("pole.fem"), sweep * pairs // 180 if pairs < 3 else 1
    for angle in (0, 205):
        split.set_rotor_angle(angle)
        pole.set_rotor_angle(angle + offset)
        field, reference = em.solve(split), em.solve(pole)
        torque = count * reference.torque(1)  # The peak is about 200 N·m.
        assert field.torque("part 1") == approx(torque, rel=2e-3, abs=0.2)
        assert field.flux_linkage() == approx(count * reference.flux_linkage(), rel=5e-3)
        assert field.warnings == []


def test_each_part_of_a_gap_is_periodic_and_warns_if_the_model_is_not():
    field = em.solve(machine([6, 6], 1).read())
    assert field.A(1.28, 0) == approx(field.A(-1.28, 0), abs=1e-3 * abs(field.A(0.3, 0.8)))
    (warning,) = field.warnings
    assert re.search(r"\('part 0', 'part 1'\) is periodic by itself.*one boundary prop", warning)


def test_gaps_that_are_not_parts_of_one_ring_are_refused():
    fem = Fem()
    for name, radius in (("inner", 1), ("outer", 2)):
        gap = fem.add("Bdry", name, BdryType=6)
        fem.circle(radius, gap)
        fem.circle(radius + 0.1, gap)
    fem.label(0j, fem.air, flags=2)
    with pytest.raises(em.InputError, match="'inner' and 'outer' are not neighbouring parts"):
        fem.read()
    with pytest.raises(em.InputError, match="cannot be antiperiodic"):
        machine([7, 7, 7], 1).read()


def test_an_overfilled_coil_in_an_alternating_field_agrees_with_xfemm_and_warns_once():
    field = em.solve(em.read_femm(INPUTS / "overfilled_ac.fem"))
    assert field.voltage("coil") == approx(0.0527 + 0.0163j, rel=0.005)
    assert field.flux_linkage("coil").real == approx(5.187e-5, rel=0.01)
    (warning,) = field.warnings
    assert re.search(r"would fill 295 % of it \(one of 2 such cases\); check the turns", warning)


@pytest.mark.parametrize("build", [3, 6, 7])
def test_a_coil_that_is_overfilled_many_times_keeps_its_resistance(build):
    changes = ("<WireD> = 1", "<WireD> = 2"), ("<LamType> = 3", f"<LamType> = {build}")
    field = em.solve(edited("overfilled_ac.fem", *changes))
    section = 4e-6 if build == 6 else math.pi * 1e-6
    assert field.voltage("coil").real == approx(120 * 0.02 / (58e6 * section), rel=0.05)


NAMES = {
    "cp1251": ["Обмотка", "Фаза А", "СТАЛЬ 3", "медь", "Воздух", "Котушка збудження", "Ток1"],
    "gbk": ["线圈", "A相绕组", "硅钢片", "空气", "励磁", "永磁体", "电枢", "铜线"],
    "cp932": ["コイル", "巻線", "電磁鋼板", "U相", "ｺｲﾙ", "磁石", "一次側"],
    "cp950": ["線圈", "繞組", "矽鋼片"],
    "cp949": ["코일", "권선", "고정자 철심"],
    "cp1250": ["Uzwojenie główne", "Cewka żelazna"],
    "cp1253": ["Πηνίο", "Τύλιγμα στάτη από χαλκό"],
    "cp1252": [
        *("Spule außen", "Wärme", "Öl", "Größe", "Rückschluß", "Bobine d'entrée", "Excitação"),
        *("Área", "Imán", "Núcleo", "Ø 5", "Ø5mm", "20°C", "5 µm", "µr", "1 mm²", "Kärna", "à"),
        *("Jernkjerne på", "Süd", "été", "ÉTÉ", "Nº 1", "N°1", "Hiperco® 50", "A – B", "Käämi"),
        *("±5", "Ü1", "Fase Ñ", "mm³", "1ª fase", "Cœur", "Ä", "Weiß", "¼ inch", "TRÄGER"),
    ],
}


@pytest.mark.parametrize("encoding", NAMES)
def test_the_code_page_of_a_single_name_is_detected(encoding):
    text, found = lifter().text(), []
    for name in NAMES[encoding]:
        Path("named.fem").write_bytes(text.replace('"coil"', f'"{name}"').encode(encoding))
        found += [circuit.name for circuit in build_layout(em.read_femm("named.fem")).circuits]
    assert found == NAMES[encoding]


def test_cyrillic_names_stated_encodings_and_export(cli):
    file = INPUTS / "names_cp1251.fem"
    assert list(cli("solve", file, "--json").json["circuits"]) == ["Обмотка"]
    assert list(cli("solve", file, "--encoding", "cp1252", "--json").json["circuits"]) == [
        "Îáìîòêà"
    ]
    for encoding, cause in (("utf-8", "line 36: this is not text in utf-8"), ("x", "unknown enc")):
        with pytest.raises(em.InputError, match=cause):
            em.read_femm(file, encoding=encoding)
    model = em.read_femm(file)
    model.set_current("Îáìîòêà", 3)  # This is the name decoded as Windows-1252.
    field = em.solve(model)
    assert field.flux_linkage("Îáìîòêà") == field.flux_linkage("Обмотка")
    assert field.current("Îáìîòêà") == 3
    model.export("copy.fem")
    assert "Обмотка".encode("cp1251") in Path("copy.fem").read_bytes()
    assert em.solve(em.read_femm("copy.fem")).current("Обмотка") == 3


def test_czech_names_which_are_also_western_letters_need_their_encoding():
    Path("czech.fem").write_bytes(lifter().text().replace("coil", "Měď").encode("cp1250"))
    assert build_layout(em.read_femm("czech.fem", encoding="cp1250")).circuits[0].name == "Měď"


def test_names_in_utf_8_beside_names_in_a_code_page():
    data = lifter().text().replace("coil", "Spüle").encode().replace(b"soft", b"Tr\xe4ger")
    Path("mixed.fem").write_bytes(data)
    model = em.read_femm("mixed.fem")
    model.set_material(2, "Träger")
    assert {"Spüle", "Träger"} <= {name for r in build_layout(model).regions for name in r.groups}


@pytest.mark.parametrize(
    ("physics", "suffix", "header", "key"),
    [
        ("electrostatics", ".fee", "", "ex"),
        ("heat-flow", ".feh", '[PrevSoln] = ""\n[dT] = 0\n', "Kx"),
        ("current-flow", ".fec", "[Frequency] = 50\n", "ox"),
    ],
)
def test_a_file_of_other_physics_is_named_as_such(cli, physics, suffix, header, key):
    empty = (INPUTS / "electrostatic.fee").read_text().replace("[Depth]", header + "[Depth]")
    block = f'[BlockProps] = 1\n<BeginBlock>\n<BlockName> = "a"\n<{key}> = 1\n<EndBlock>'
    for text in (empty, empty.replace("[BlockProps] = 0", block)):
        for name in (f"model{suffix}", "model.fem"):
            Path(name).write_text(text)
            for command in ("solve", "material"):
                answer = cli(command, name)
                assert (answer.status, f"is a FEMM {physics} file" in answer.err) == (2, True)
    assert "is a FEMM material library" in cli("solve", INPUTS / "library.dat").err


def test_like_warnings_are_given_once_with_their_count():
    fem = in_uniform_field(1, 0)
    assert notes(fem) == []
    for index in range(12):
        fem.label(100 + index * 1j, fem.air)
    (warning,) = notes(fem)
    assert re.search(r"\(100, 0\) lies in no closed region \(one of 12 such cases\)", warning)


@pytest.mark.parametrize(
    ("frequency", "block", "warning"),
    [
        (0, {"curve": [(0, 0), (1.5, 500), (1.6, 5e3), (2, 3e5)]}, "smoothing gives.*add points"),
        (50, {"Mu_x": 99, "Mu_y": 99, "LamFill": 0.9}, "fill factor.*thickness of its sheets"),
    ],
)
def test_a_material_that_femm_does_not_solve_as_given_warns(frequency, block, warning):
    (found,) = notes(in_uniform_field(1, 0, frequency, **block))
    assert re.search(warning, found)


def test_a_patch_of_air_that_replaces_material_warns():
    def notes_with(mesh_size):
        model = in_uniform_field(1, 0, Mu_x=99, Mu_y=99).read()
        model.add("patch", em.circle((0.5, 0.5), 0.1), "air", mesh_size=mesh_size)
        return build_layout(model).notes

    (warning,) = notes_with(0.05)
    assert "replaces part of 'sample'" in warning
    assert notes_with(None) == ()


def test_a_magnet_in_an_alternating_model_warns_once():
    (found,) = em.solve(in_uniform_field(1, 0, 50, H_c=1e5).read()).warnings
    assert re.search("steady field of .*'sample' is left out", found)


def test_the_command_line_marks_a_warning_from_a_reader_once(cli):
    model = em.Model("planar", unit="mm")
    model.add("bar", em.rectangle(0, 0, 10, 5), "n42", magnetization=0)
    model.export("bar.dxf")
    (line,) = cli("drawing", "bar.dxf", "--unit", "cm").err.splitlines()
    assert line == "warning: bar.dxf says that it is in mm, and is read as cm"


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("<CircuitType> = 1", "<CircuitType> = 0", "300 turns.*do not multiply.*series circuit"),
        ("<Sigma> = 58", "<J_re> = 2", "current density of 'wire' does nothing"),
        ("<TotalAmps_re>", "<TotalAmps_im>", "imaginary current of 'coil' is left out"),
    ],
)
def test_a_source_that_femm_ignores_warns(old, new, warning):
    Path("given.fem").write_text(lifter().text().replace(old, new))
    (found,) = set(build_layout(em.read_femm("given.fem")).notes) - set(notes(lifter()))
    assert re.search(warning, found)


def test_a_circle_of_few_chords_warns():
    fem = Fem()
    fem.circle(1, fem.zero, chord=45)
    fem.label(0j, fem.air)
    (found,) = notes(fem)
    assert "straight chords of 45°" in found


def test_scaled_turns_warn_when_written_and_when_read(caplog):
    model = em.Model("axisymmetric", "mm")
    model.add_coil("coil", em.rectangle(5, 0, 10, 5), turns=2.5, current=4)
    model.export("scaled.fem")
    assert "circuit 'coil' has 2 times the turns" in caplog.text
    field = em.solve(em.read_femm("scaled.fem"))
    assert field.current("coil") == 2
    assert ["2 times the turns" in warning for warning in field.warnings] == [True]
