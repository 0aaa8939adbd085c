"""B-H tables as people save them. The expected points are those from which each file is written."""

import math
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from locations import PUBLIC_DATA
from pytest import approx

import emdesign as em

PUBLIC = PUBLIC_DATA / "bh"
H = np.array([0, 50, 100.5, 250, 1200, 5000, 24000])
B = np.array([0, 0.4, 0.85, 1.2, 1.5, 1.7, 1.95])
J = B - em.MU0 * H
OE = 1000 / (4 * math.pi)
LOSSES = "\nf = 50 Hz\nB (T),P (W/kg)\n0.5,0.4\n1.0,1.5\n1.5,3.4\n"


def rows(*columns, mark=",", form=".12g"):
    return "".join(mark.join(f"{x:{form}}" for x in row) + "\n" for row in np.transpose(columns))


def german(text):
    return text.translate(str.maketrans(".,", ",."))


PLAIN = "H (A/m),B (T)\n" + rows(H, B)
FORMS = {
    "plain": PLAIN,
    "no heading": rows(H, B),
    "no heading, B first": rows(B, H, mark=" "),
    "no heading, numbered": rows(range(7), H, B),
    "no origin": "H,B\n" + rows(H[1:], B[1:]),
    "B first": "B [T]\tH [A/m]\n" + rows(B, H, mark="\t"),
    "kA/m and mT": "H_kA/m;B_mT\n" + rows(H / 1e3, B * 1e3, mark=";"),
    "Oe and G": "H (Oe)   B (Gauss)\n" + rows(H / OE, B * 1e4, mark="   "),
    "words": "Flux density B in kG Field strength H in A/cm\n".replace("G F", "G, F")
    + rows(B * 10, H / 100, mark=" "),
    "polarisation": "Feldstärke H [A/m];Polarisation J [T]\n" + german(rows(H, J, mark=";")),
    "B beside J": "H(A/m),J(T),B(T),µr\n" + rows(H, J, B, H + 1),
    "units below": "H,J\nkA/m,mT\n" + rows(H / 1e3, J * 1e3),
    "units alone": "mT,Oe\n" + rows(B * 1e3, H / OE),
    "μ0 H": "µ0H (mT),B (T)\n" + rows(H * em.MU0 * 1e3, B),
    "two systems": "H (A/m),B (T),H (Oe),B (G)\n" + rows(H, B, H / OE, B * 1e4),
    "comment": "# M 400 50\n# H(kA/m) B(T)\n" + rows(H / 1e3, B, mark="\t", form=".12E"),
    "count": "my steel\n7\n" + rows(B, H, mark=" "),
    "commas and spaces": german(rows(H, B, mark=" ")),
    "quoted commas": re.sub(r"[\d,]+", r'"\g<0>"', german(rows(H, B, mark=";"))).replace(";", ","),
    "thousands": "H (A/m)\tB (T)\n" + rows(H, B, mark="\t", form=",.12g"),
    "German thousands": "H (A/m);B (T)\n" + german(rows(H, B, mark=";", form=",.12g")),
    "titles": "B-H curve of M400-50A,\nThickness,0.5,mm\n,\n" + PLAIN + "Source: our lab,2020\n",
    "facts": "Mass Density:,7650,kg/m^3\nTemperature:,23,°C\n" + PLAIN,
    "facts over J": "Sample,T,23,G\nH (A/m),J (T)\n" + rows(H, J),
    "title over J": "Grade,B 35,mT\nH (A/m),J (T)\n" + rows(H, J),
    "Chinese": "磁场强度H(kA/m),磁极化强度J(mT)\n" + rows(H / 1e3, J * 1e3),
    "peak and rms": "Jmax (T);Hmax (A/m);Heff (A/m)\n" + rows(J, H, H * 0.6, mark=";"),
    "remarks": PLAIN.replace("1.2\n", "1.2 # the knee, at 250\n"),
    "heading repeated": PLAIN.replace("1200", "\nH (A/m),B (T)\n1200"),
    "larger numbers below": PLAIN + "\nf,P\n50000,2\n60000,3\n",
    "margin": "".join(f",{line},\n" for line in PLAIN.splitlines()),
    "empty rows": PLAIN.replace("\n250", "\n,\n\n250").replace("\n5000", "\n# knee\n5000"),
    "double spaced": PLAIN.replace("\n", "\r\r\n"),
    "rules": PLAIN.replace("\n250", "\n-----,-----\n250") + "-----,-----\n",
    "table below": PLAIN + LOSSES,
    "table above": LOSSES + PLAIN,
    "bare table below": rows(H, B) + "\n" + rows(H, B / 2),
    "second curve below": PLAIN + "At 400 Hz\n" + PLAIN.replace("1.", "0.9"),
    "falling order": "H,B\n" + rows(H[::-1], B[::-1]),
    "repeated row": PLAIN.replace("250,1.2\n", "250,1.2\n" * 2),
    "both signs": rows([*-H[:0:-1], *H], [*-B[:0:-1], *B]),
    "across": "H (A/m)," + rows(*H[:, None]) + "J (T)," + rows(*J[:, None]),
}


@pytest.fixture
def read(tmp_path):
    def material(content, **options):
        path = tmp_path / "steel.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return em.material(path, **options)

    return material


def assert_curve(material):
    assert np.array([material.curve.H, material.curve.B]) == approx(np.array([H, B]))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_curve(read, form):
    assert_curve(read(FORMS[form]))


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("utf-8-sig", "20 °C"),
        ("utf-16", "20 °C"),
        ("cp1252", "20 °C"),
        ("mac-roman", "Stähle für Motoren"),
        ("cp1251", "Сталь"),
        ("shift-jis", "電磁鋼板、磁化曲線"),
        ("gbk", "硅钢片"),
    ],
)
def test_encodings(read, encoding, title):
    assert_curve(read(f"{title}\n{FORMS['kA/m and mT']}".encode(encoding)))


def test_a_title_gives_the_density(read):
    for title in ("Mass density:,7650,kg/m³", "Density (g/cm3): 7.65", '"Dichte 7,65 kg/dm³"'):
        assert read(f"{title}\n{PLAIN}").density == approx(7650)
    assert read(f"Flux density 2.1 T\n{PLAIN}").density is None


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (rows(H / OE, B * 1e4), "H Oe, B G"),
        (rows(H / 1e3, B), "H (kA/m), B (T)"),
        (rows(B * 1e3, H), "B mT, H A/m"),
        ("H,B\n" + rows(H / OE, B * 10), "H Oe, B kG"),
        ("Polarisation curve\n" + rows(H, J), "H A/m, J T"),
        ("H (A/m),B 400 Hz (T),B DC (T)\n" + rows(H, B * 0.9, B), "H A/m, -, B T"),
    ],
)
def test_what_is_ambiguous_is_asked_for(read, text, columns):
    with pytest.raises(em.InputError, match=r"steel.csv, line \d: .*ambiguous.*columns="):
        read(text)
    assert_curve(read(text, columns=columns))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: .*no table"),
        (LOSSES, "line 6: .*no table"),
        ("H,B\n0,0\n100,1", "line 2: .*two points"),
        (PLAIN.replace("1.5\n", "nan\n"), "line 6: 'nan'"),
        (PLAIN.replace("1.5\n", "n/a\n"), "line 6: 'n/a'"),
        (PLAIN.replace("1200", "twelve"), "line 6: 'twelve'"),
        (PLAIN.replace("1.95", "high"), "line 8: 'high'"),
        (PLAIN.replace("0,0\n", "0,zero\n"), "line 2: 'zero'"),
        (PLAIN.replace("1.5\n", "\n"), "line 6: a value is missing"),
        (PLAIN.replace("1.5\n", "1.1\n"), "line 6: .*rise"),
        (rows(H, B).replace("1.5\n", "1.1\n"), "line 5: .*rise"),
        (PLAIN.replace("1200", "1,200"), "line 6: more numbers"),
        ("H (A/m);B (mT)\n100;500\n1,200;1,500", "line 3: 1,200 is ambiguous"),
        ("H (A/m),B (T)\n" + rows(H, B * 1e3), "line 2 on: .*check the units"),
        ("H (kA/m),B (T)\n0,1.2\n400,0.7\n900,0", "line 2: .*negative"),
        ("1,1\n" * 50_001, "limit of 50,000 lines"),
    ],
    ids=range(16),
)
def test_a_bad_table_names_the_line(read, text, message):
    with pytest.raises(em.InputError, match=f"steel.csv, .*{message}"):
        read(text)


@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("index", [0, 3, 6])
@pytest.mark.parametrize(
    "row", ["NA,NA", "nan,NaN", "n/a,", ",NULL", "-,-", "?,?", ",1.95", "NA,1.95", "300,"]
)
def test_a_row_that_lacks_values_is_refused_wherever_it_stands(read, row, index, spacing):
    lines = PLAIN.splitlines()
    lines[index + 1] = row
    with pytest.raises(em.InputError, match=f"line {1 + spacing * (index + 1)}: "):
        read(("\n" * spacing).join(lines))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (PLAIN.replace("250,1.2", "probe,overload"), 5),
        (PLAIN.replace("250,1.2", "250 A/m,1.2 T"), 5),
        (PLAIN.replace("24000,1.95", "24000 A/m,1.95 T"), 8),
        (PLAIN.replace("24000,", "# extrapolated\n,"), 9),
        ("NA,NA\n" + rows(H[1:], B[1:]), 1),
    ],
    ids=range(5),
)
def test_no_point_is_dropped_in_silence(read, text, line):
    with pytest.raises(em.InputError, match=f"line {line}: "):
        read(text)


def test_a_curve_that_ends_before_the_column_beside_it_warns(read, caplog):
    assert_curve(read("H (A/m),B (T),P (W/kg)\n" + rows(H, B, B) + ",2.0,9\n"))
    assert "line 9: a row with only one of H and B is left out" in caplog.text


def test_a_sparse_datasheet_is_read_with_a_warning(read, caplog):
    sheet = "H (A/m),B (T),P (W/kg)\n" + rows(H, B, B).replace("\n250,", "\n,1.15,2\n250,")
    assert_curve(read(sheet))
    assert "line 5: a row with only one of H and B is left out" in caplog.text


@pytest.mark.parametrize("index", [0, 3, 6])
@pytest.mark.parametrize("cells", [("=1+1", "=2+2"), ("=1+1", 1.2), (None, "=2+2")])
def test_a_formula_with_no_saved_value_is_refused(tmp_path, cells, index):
    book, points = openpyxl.Workbook(), list(zip(H, B, strict=True))
    points[index] = cells
    for row in [("H (A/m)", "B (T)"), *points]:
        book.active.append(row)
    book.save(tmp_path / "steel.xlsx")
    with pytest.raises(em.InputError, match=f"line {index + 2}: a (formula has no|value is)"):
        em.material(tmp_path / "steel.xlsx")


def test_formulas_with_saved_values_or_in_other_columns_are_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(("H (A/m)", "B (T)", "µr"))
    for h, b in zip(H, B, strict=True):
        book.active.append(("=2*125" if h == 250 else h, b, "=B2/A2"))
    book.active.append(("=T(0)", "=T(0)"))
    book.save(tmp_path / "raw.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "raw.xlsx") as raw,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved,
    ):
        for name in raw.namelist():
            part = re.sub(rb"(2\*125</f>)<v ?(/>|></v>)", rb"\1<v>250</v>", raw.read(name))
            saved.writestr(name, part.replace(b"><f>T(0)", b' t="str"><f>T(0)'))
    assert_curve(em.material(tmp_path / "saved.xlsx"))


@pytest.mark.parametrize("top", ["H (kA/m),B (T)", "H (kA/m),J (T)", "-H (kA/m),B (T)", ""])
def test_a_demagnetization_curve_gives_a_magnet(read, top):
    field = np.linspace(0, -1e6, 6)
    flux = 1.2 + 1.05 * em.MU0 * field
    scale = {"H": 1e-3, "-": -1e-3, "": 1}[top[:1]]
    magnet = read(f"{top}\n" + rows(field * scale, flux - ("J" in top) * em.MU0 * field))
    assert (magnet.remanence, magnet.curve.coercive) == approx((1.2, 1.2 / 1.05 / em.MU0))


def test_workbooks(tmp_path):
    path, book = tmp_path / "steels.xlsx", openpyxl.Workbook()
    book.active.append(["Measured in", 2024])
    for name, share in (("soft", 1), ("softer", 0.5)):
        sheet = book.create_sheet(name)
        for row in [["A title"], [], [None, "B\n(mT)", "H\n(A/m)"]]:
            sheet.append(row)
        for h, b in zip(H * share, B * 1e3, strict=True):
            sheet.append([None, b, german(str(h)) if h == 100.5 else h])
        book.save(path)
        if name == "soft":
            assert_curve(em.material(path))
    with pytest.raises(em.InputError, match=r"'soft', 'softer'.*xlsx:soft"):
        em.material(path)
    assert_curve(em.material(f"{path}:SOFT"))
    assert em.material(f"{path}:softer").curve.H[-1] == H[-1] / 2
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(em.InputError, match="damaged"):
        em.material(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("large", bytes(50_000_001))
    with pytest.raises(em.InputError, match="unpacks to more"):
        em.material(path)


edits = st.tuples(
    st.floats(0, 1), st.integers(0, 6), st.text('0159.,;-+eE \t\n"#HBJT(/\0µ', max_size=4)
)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.sampled_from(list(FORMS.values())), st.lists(edits, max_size=4), st.floats(0, 2))
def test_a_damaged_table_gives_a_material_or_a_line(tmp_path_factory, text, changes, kept):
    for where, length, insert in changes:
        at = int(where * len(text))
        text = text[:at] + insert + text[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_bytes(text[: int(kept * len(text))].encode())
    try:
        outcome = em.material(path).curve
    except em.InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert re.match(r"damaged.txt, line \d", outcome)
    else:
        assert (outcome.slope(np.linspace(0, 3, 50)) > 0).all()


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="EMDESIGN_PUBLIC_DATA is not set")
@pytest.mark.parametrize(
    ("name", "skipped", "count", "density"),
    [
        ("30DH_20C_smooth.tab", 1, None, None),
        ("Arnon5.BH", 0, 144, None),
        ("BH_Arnold_Magnetics_N30UH_80C.tab", 1, None, None),
        ("TKS-M400-65A.txt", 5, 16, 7650),
        ("TKS_M270-50_A.txt", 6, 25, 7600),
    ],
)
def test_real_tables(cli, name, skipped, count, density):
    lines = (PUBLIC / name).read_text("latin-1").replace(",", ".").splitlines()[skipped:]
    expected = np.loadtxt(lines[:count], usecols=(0, 1)).T
    found = cli("material", PUBLIC / name, "--json").json
    assert (found["H"], found["B"], found["density"]) == (*expected.tolist(), density)


def test_the_command(cli, write):
    write("steel.txt", rows(H / OE, B * 1e4))
    assert cli("material", "steel.txt").status == 2
    answer = cli("material", "steel.txt", "--columns", "H Oe, B G", "--plot", "steel.png")
    assert "lines 1 to 7: H in Oe and B in G" in answer.out
    assert Path("steel.png").exists()
    assert cli("material", "low-carbon-steel", "--json").json["B"][-1] == 2.3
    magnet = cli("material", "N35", "--json", "--plot", "n35.png").json
    assert (*magnet["H"], *magnet["B"]) == approx((-1.2 / 1.05 / em.MU0, 0, 0, 1.2))


RING = """
import emdesign as em

def ring(steel="steel.csv"):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 20))
    model.add_coil("wire", em.circle((0, 0), 2), current=1200 * 2 * 3.14159 * 0.01)
    model.add("ring", em.circle((0, 0), 11) - em.circle((0, 0), 9), material=steel)
    return {"B": em.solve(model).B(10, 0).y}
"""


def test_a_device_finds_its_table_from_anywhere(cli, write, tmp_path):
    (tmp_path / "work").mkdir()
    write("work/ring.py", RING)
    write("work/steel.csv", PLAIN)
    write("weak.csv", rows(H, B / 2))
    for setting, expected in (([], 1.5), (["steel=weak.csv"], 0.75)):
        outputs = cli("evaluate", "work/ring.py", *setting, "--json").json["outputs"]
        assert outputs["B"] == approx(expected, rel=0.005)
    assert em.material("weak.csv") is em.material("weak.csv")
