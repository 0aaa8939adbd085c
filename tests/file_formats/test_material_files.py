"""Materials from FEMM's libraries and models, and from tables with errors or several curves."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from fem_text import in_uniform_field, lifter
from locations import INPUTS
from pytest import approx

import emdesign as em
from emdesign.model.resolve import build_layout

LIBRARY = INPUTS / "library.dat"
POINTS = [(100, 0.52), (250, 1.05), (900, 1.45), (5000, 1.68), (25000, 1.95)]
HEADING = ("H (A/m)", "B (T)")
ERRORS = """#DIV/0! #N/A #VALUE! #REF! #NUM! #NAME? #NULL! #SPILL! #CALC! #WERT! #NV #ÜBERLAUF!
#¡VALOR! #¿NOMBRE? #N/D #ДЕЛ/0! #Н/Д #ЗНАЧ! #GETTING_DATA #### ########## Err:502 Fehler:502"""


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(rows, mark=","):
    text = "".join(mark.join(map(str, row)) + "\n" for row in rows)
    Path("steel.csv").write_text(text, "utf-8")
    return "steel.csv"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("steel.xlsx")
    return "steel.xlsx"


def points(material):
    return list(zip(material.curve.H[1:].tolist(), material.curve.B[1:].tolist(), strict=True))


def with_errors(error, row, columns):
    rows = [list(point) for point in POINTS]
    for column in columns:
        rows[row][column] = error
    return rows


@pytest.mark.parametrize("error", ERRORS.split())
def test_a_spreadsheet_error_in_a_text_file_is_refused_with_its_line(error):
    for mark in (",", ";", "\t", " ", ", "):
        for row in (0, 2, 4):
            for columns in ([0], [1], [0, 1]):
                for top in ([HEADING], []):
                    file = table(top + with_errors(error, row, columns), mark)
                    cause = f"line {row + 1 + len(top)}: '{error}' is a spreadsheet's error"
                    with pytest.raises(em.InputError, match=re.escape(cause)):
                        em.material(file)


@pytest.mark.parametrize("columns", [[0], [1], [0, 1]])
def test_a_spreadsheet_error_in_a_workbook_is_refused_with_its_line(columns):
    for row in (0, 2, 4):
        file = workbook(BH=[HEADING, *with_errors("#DIV/0!", row, columns)])
        with pytest.raises(em.InputError, match=f"sheet 'BH', line {row + 2}: '#DIV/0!'"):
            em.material(file)


@pytest.mark.parametrize(
    "row",
    [
        ["#N/A"],
        ["", "#N/A"],
        ["#N/A", 1.5, "knee", "see notes"],
        ["#N/A", "", "knee"],
        ["#div/0!", 1.5],
        ["##", 1.5],
        ["#VALUE!", "n/a"],
        ["#VALUE!", "1.5 # knee"],
    ],
)
def test_an_error_in_an_odd_row_is_refused(row):
    for at in (3, 5):
        with pytest.raises(em.InputError, match=f"line {at + 3}: "):
            em.material(table([HEADING, *POINTS[:2], ["# knee"], *POINTS[2:at], row, *POINTS[at:]]))


@pytest.mark.parametrize("cell", ["NaN", "inf", ""])
def test_a_damaged_first_row_under_no_heading_is_refused(cell):
    with pytest.raises(em.InputError, match="line 1: "):
        em.material(table(with_errors(cell, 0, [0]), "\t"))


def test_an_error_in_a_column_that_is_not_read_loses_no_row():
    rows = [("#DIV/0!" if H < 300 else 900, H, B) for H, B in POINTS]
    assert points(em.material(table([("µr", *HEADING), *rows]))) == POINTS


@pytest.mark.parametrize("mark", [",", " "])
def test_comments_stay_comments(mark):
    comments = ["##########", "# 300 1.1", "#300,1.1", "### 300 1.1", "#TODO!", "#### 50 Hz ####"]
    for comment in [*comments, "#N/A rows were removed", "#NOTE! measured at 20 C"]:
        rows = [[comment], HEADING, *POINTS[:2], [comment], *POINTS[2:], [comment]]
        assert points(em.material(table(rows, mark))) == POINTS


WEAKER = [(H, B / 2) for H, B in POINTS]


@pytest.mark.parametrize(
    "between",
    [[["At 400 Hz"], HEADING], [[], ["At 400 Hz"]], [[]]],
    ids=["headed", "title", "bare"],
)
def test_a_second_curve_warns_and_can_be_picked(between, caplog):
    file = table([HEADING, *POINTS, *between, *WEAKER])
    first = em.material(file)
    assert points(first) == points(em.material(f"{file}:1")) == POINTS
    assert points(em.material(f"{file}:2")) == WEAKER
    (warning,) = first.notes
    assert re.search(r'of 2 curves the first is read.*"steel.csv:1"', warning)
    assert caplog.text.count(warning) == 1
    assert em.material(f"{file}:1").notes == ()
    with pytest.raises(em.InputError, match="no curve '3'"):
        em.material(f"{file}:3")


def test_curves_under_comments_and_above_a_headed_curve_warn():
    (warning,) = em.material(table([["# steel A"], *POINTS, ["# steel B"], *WEAKER])).notes
    assert "line 8: another curve begins" in warning
    (warning,) = em.material(table([*WEAKER, [], HEADING, *POINTS])).notes
    assert "line 1: a curve with no heading is passed over" in warning


def test_a_table_of_losses_is_no_second_curve():
    losses = [[], ("B (T)", "P (W/kg)"), (0.5, 0.4), (1, 1.5), (1.5, 3.4)]
    assert em.material(table([HEADING, *POINTS, *losses])).notes == ()


@pytest.mark.parametrize("top", [[HEADING], []])
@pytest.mark.parametrize(
    "other",
    [
        [(50, 0.5, 0.4), (50, 1, 1.5), (50, 1.5, 3.4), (400, 0.5, 5), (400, 1, 21)],
        [("f", "P"), (50, 1.5), (100, 3.9), (400, 21)],
        [("Thickness", "Density"), (0.5, 7650)],
        [("H (A/m)", "B (T)", "Grade"), (2500, 1.53, 400)],
    ],
)
def test_a_workbook_with_a_curve_on_one_sheet_is_read(top, other):
    assert points(em.material(workbook(Facts=other, Curve=top + POINTS))) == POINTS


def test_a_workbook_with_a_damaged_curve_beside_a_whole_one_asks_which():
    with pytest.raises(em.InputError, match="'a', 'b' each hold a table"):
        em.material(workbook(a=with_errors("#REF!", 2, [0]), b=POINTS))


def test_units_that_are_in_doubt_warn():
    assert em.material(table(POINTS)).notes == ()
    in_oersted = [(10, 1.2), (25, 1.5), (60, 1.65), (120, 1.8), (300, 1.95)]
    (warning,) = em.material(table(in_oersted)).notes
    assert "in Oe or A/cm it would be an ordinary steel" in warning
    (warning,) = em.material(table([HEADING, *POINTS, (1e5, 2.0), (2e5, 2.01)])).notes
    assert "if the column holds the polarization, head it J" in warning


def test_a_library_needs_a_name_and_lists_them(cli):
    with pytest.raises(em.InputError, match=r"library.dat:a steel.*'air', 'a magnet', 'a steel'"):
        em.material(LIBRARY)
    with pytest.raises(em.InputError, match="did you mean 'a steel'"):
        em.material(f"{LIBRARY}:steel")
    found = cli("material", f"{LIBRARY}:A Steel", "--json").json
    assert found["B"] == [0, 0.6, 1.1, 1.4, 1.6, 1.8, 2, 2.1]
    assert found["H"] == [0, 80, 200, 700, 3000, 11000, 50000, 125000]
    magnet = em.material(f"{LIBRARY}:a magnet")
    assert (magnet.remanence, magnet.curve.coercive) == approx((1.25, 50000))
    assert not em.material(f"{LIBRARY}:air").is_magnetic


def block(name, curve=(), **fields):
    lines = [f'<BlockName> = "{name}"', *(f"<{key}> = {value}" for key, value in fields.items())]
    lines += [f"<BHPoints> = {len(curve)}", *(f"\t{B}\t{H}" for H, B in curve)]
    return "\n".join(["<BeginBlock>", *lines, "<EndBlock>\n\n"])


def folder(name, *contents):
    top = f'<BeginFolder>\n<FolderName> = "{name}"\n<FolderURL> = "maker"\n'
    return top + "".join(contents) + "<EndFolder>\n"


@pytest.fixture
def matlib():
    magnets = folder(
        "Magnets",
        folder("Old", block("N42", Mu_x=1.05, Mu_y=1.05, H_c=9e5, H_cAngle=0, Sigma=0.667)),
        folder("New", block("N42", Mu_x=1.05, Mu_y=1.05, H_c=1e6)),
        block("short", [(0, 0), (2e4, 0.6), (4e4, 0.8)], H_c=5e4),
    )
    others = [
        block("Сталь 1/2: 0.5mm", POINTS, Sigma=2, d_lam=0.5, LamFill=0.9, Phi_h=20),
        block("solid", Mu_x=500, Mu_y=500, Sigma=5.8),
        block("edge", Mu_x=101, Mu_y=101, LamType=1, LamFill=0.5),
        block("1mm", Sigma=58, LamType=3, WireD=1, NStrands=1),
        block("broken", Sigma="x"),
    ]
    Path("matlib.dat").write_bytes((magnets + "".join(others)).encode("cp1251"))
    return lambda name: em.material(f"matlib.dat:{name}")


def test_folders_distinguish_materials_of_one_name(matlib):
    with pytest.raises(em.InputError, match=r"2 materials named 'N42'.*'Old/N42', 'New/N42'"):
        matlib("N42")
    old = matlib("Old/N42")
    assert (old.curve, old.permeability, old.conductivity) == (None, 1.05, approx(667e3))
    assert old.remanence == approx(1.05 * em.MU0 * 9e5)
    assert matlib("Magnets/New/N42").remanence == approx(1.05 * em.MU0 * 1e6)
    assert matlib("Magnets/short").remanence == approx(0.9)


def test_conductivity_and_fill_carry_over(matlib):
    sheets, (H, B) = matlib("Сталь 1/2: 0.5mm"), np.transpose(POINTS)
    assert sheets.curve.B[1:] == approx(0.9 * B + 0.1 * em.MU0 * H)
    assert (sheets.stacking_factor, sheets.conductivity) == (0.9, 0)  # FEMM insulates sheets.
    assert (matlib("solid").permeability, matlib("solid").conductivity) == (500, 5.8e6)
    assert (matlib("edge").permeability, matlib("edge").cross_permeability) == (51, 101 / 51)
    assert (matlib("1mm").is_magnetic, matlib("1mm").conductivity) == (False, 58e6)
    with pytest.raises(em.InputError, match=r"matlib.dat, line \d+: 'x' is not a finite number"):
        matlib("broken")
    model = em.Model("planar")
    model.add("core", em.circle((0, 0), 1), sheets)
    assert build_layout(model).notes == ()
    model.frequency = 50
    assert "hysteresis" in build_layout(model).notes[0]


def test_a_femm_model_takes_a_library_s_material_whole(matlib):
    own = {"curve": [p[::-1] for p in POINTS], "Sigma": 2, "d_lam": 0.5, "LamFill": 0.9}
    expected = in_uniform_field(1, 0, 50, **own, Phi_h=20).solve().iron_loss()
    model = in_uniform_field(1, 0, 50).read()
    model.set_material("sample", "matlib.dat:Сталь 1/2: 0.5mm")
    assert 0 < em.solve(model).iron_loss() == approx(expected)


def test_a_model_file_is_a_library_too():
    lifter().read()
    with pytest.raises(em.InputError, match="'Air', 'steel', 'wire', 'soft'"):
        em.material("model.fem")
    assert em.material("model.fem:soft").permeability == 50
    assert points(em.material("model.fem:steel"))[0] == (300, 0.8)


RING = """
import emdesign as em

def ring(steel="air"):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 20))
    model.add_coil("wire", em.circle((0, 0), 2), current=700 * 2 * 3.14159 * 0.01)
    model.add("ring", em.circle((0, 0), 11) - em.circle((0, 0), 9), material=steel)
    return {"B": em.solve(model).B(10, 0).y}
"""


def test_a_library_serves_devices_and_studies(cli, write):
    write("ring.py", RING)
    write("library.dat", LIBRARY.read_text())
    outputs = cli("evaluate", "ring.py", "steel=library.dat:a steel", "--json").json["outputs"]
    assert outputs["B"] == approx(1.4, rel=0.005)
    study = """
        device = "ring.py"
        variables = { steel = { choices = ["library.dat:air", "library.dat:a steel"] } }
        objectives = { B = "maximize" }
    """
    run = cli("run", write("ring.toml", study), "--budget", 4, "--workers", 1, "--json").json
    assert run["solutions"][0]["parameters"]["steel"] == "library.dat:a steel"
