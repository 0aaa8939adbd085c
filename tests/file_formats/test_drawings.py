"""Reading DXF drawings. Expected areas come from formulas, or from pixel counts for real files."""

import math
import re
from pathlib import Path

import ezdxf
import ezdxf.path
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from locations import PUBLIC_DATA, ROOT
from PIL import Image, ImageDraw
from pytest import approx
from scipy import ndimage

import emdesign as em

PUBLIC = PUBLIC_DATA / "dxf"
SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]


class Sheet:
    """A drawing in mm, whose model space is `space`."""

    def __init__(self, path, version="R2010"):
        self.path, self.document = path, ezdxf.new(version, units=4)
        self.space = self.document.modelspace()

    def outline(self, points, layer="0", close=True):
        self.space.add_lwpolyline(points, "xyb", close=close, dxfattribs={"layer": layer})

    def read(self, *unit, **options):
        self.document.saveas(self.path)
        return em.read_dxf(self.path, *unit, **options)


@pytest.fixture
def sheet(tmp_path):
    return Sheet(tmp_path / "part.dxf")


def areas(section):
    return [region.area for region in section.regions]


def meshed_areas(section, keys=None):
    """Return each region's area as the solver finds it when all are in one model."""
    model = em.Model("planar", section.unit, depth=1)
    keys = keys or [region.number for region in section.regions]
    for key in keys:
        model.add(str(key), section[key], material="copper")
    field = em.solve(model)
    metres = {"mm": 1e-3, "m": 1}[section.unit]
    return [field.volume(str(key)) / metres**3 for key in keys]


def bezier(space):
    """Draw a parabolic segment of base 6 and height 3 as a cubic."""
    space.add_open_spline([(0, 0), (2, 4), (4, 4), (6, 0)])
    space.add_line((0, 0), (6, 0))


def mirrored(space):
    space.add_arc((-5, 0), 2, 0, 90, dxfattribs={"extrusion": (0, 0, -1)})
    space.add_lwpolyline([(3, 0), (5, 0), (5, 2)])


def half_ellipse(space):
    space.add_ellipse((0, 0), (0, 4), 0.5, math.pi, math.tau)
    space.add_line((0, -5), (0, 4))


ROUND = ezdxf.math.rational_bspline_from_arc((1, 1), 2, 0, 360)
ENTITIES = {
    "circle": (lambda s: s.add_circle((3, 4), 2), 4 * math.pi),
    "whole arc": (lambda s: s.add_arc((3, 4), 2, 90, 450), 4 * math.pi),
    "mirrored arc": (mirrored, math.pi),
    "bulges": (
        lambda s: s.add_lwpolyline(
            [(0, 0, -1), (4, 0, 0), (4, 6, 1), (0, 6, 0)], "xyb", close=True
        ),
        24,
    ),
    "old polyline": (
        lambda s: s.add_polyline2d([(0, 0, 1), (4, 0, 0)], "xyb", close=True),
        2 * math.pi,
    ),
    "ellipse": (lambda s: s.add_ellipse((1, 2), (3, 4), 0.3), math.pi * 5 * 1.5),
    "half ellipse": (half_ellipse, 4 * math.pi),
    "spline": (bezier, 12),
    "rational spline": (lambda s: s.add_spline().apply_construction_tool(ROUND), 4 * math.pi),
    "spline with corners": (lambda s: s.add_open_spline([*SQUARE, (0, 0)], degree=1), 100),
    # Each corner of a closed quadratic B-spline's control polygon loses a third of its triangle.
    "closed spline": (
        lambda s: s.add_spline().set_closed([(*p, 0) for p in SQUARE], 2),
        100 - 4 * 12.5 / 3,
    ),
}


@pytest.mark.parametrize("kind", ENTITIES)
def test_every_kind_of_curve_is_read_and_meshed(sheet, kind):
    draw, expected = ENTITIES[kind]
    draw(sheet.space)
    section = sheet.read()
    assert areas(section) == approx([expected], rel=3e-5)
    assert meshed_areas(section) == approx([expected], rel=2e-4)
    assert not section.skipped


def test_a_spline_runs_through_its_fit_points(sheet):
    through = [(0, 0), (2, 3), (5, 4), (9, 1), (10, 0)]
    sheet.space.add_spline(through)
    sheet.space.add_line((0, 0), (10, 0))
    section = sheet.read()
    for x, y in through[1:-1]:
        assert section.at(x, y - 0.01) is section[1]
        with pytest.raises(em.InputError, match="no closed region"):
            section.at(x, y + 0.01)


def test_blocks_are_nested_scaled_mirrored_and_repeated(sheet):
    sheet.document.blocks.new("hole", base_point=(1, 0)).add_circle((1, 0), 1)
    pair = sheet.document.blocks.new("pair")
    pair.add_blockref("hole", (0, 0))
    pair.add_lwpolyline([(2, 0, 1), (4, 0, 0)], "xyb", close=True, dxfattribs={"layer": "cup"})
    placed = {"layer": "bore", "xscale": -2, "yscale": 3}
    sheet.space.add_blockref("pair", (0, 20), dxfattribs=placed)
    sheet.space.add_blockref("hole", (0, 0), dxfattribs={"layer": "grid"}).grid((2, 3), (4, 4))
    section = sheet.read()
    found = {name: section.area(name) / math.pi for name in section}
    assert found == approx({"bore": 6, "cup": 3, "grid": 6}, rel=3e-5)
    assert section.at(-6, 18) is section[2]
    pair.add_blockref("pair", (1, 1))
    with pytest.raises(em.InputError, match="holds itself"):
        sheet.read()


def fit_spline(space):
    space.add_spline([(0, 0), (10, 1), (12, 10), (1, 14)]).closed = True


def fit_spline_with_tangents(space):
    tangents = {"start_tangent": (0, 1, 0), "end_tangent": (1, -1, 0)}
    space.add_spline([(0, 0), (2, 3), (5, 4), (10, 0)], dxfattribs=tangents)
    space.add_line((0, 0), (10, 0))


@pytest.mark.parametrize("rotation", [0, 45])
@pytest.mark.parametrize("scales", [(5, 1), (-2, 3), (-2, 2)])
@pytest.mark.parametrize(
    "draw", [fit_spline, fit_spline_with_tangents, mirrored, half_ellipse, bezier]
)
def test_a_block_scales_areas_by_the_product_of_its_scales(sheet, draw, scales, rotation):
    draw(sheet.document.blocks.new("inner"))
    sheet.document.blocks.new("outer").add_blockref("inner", (1, 2), {"rotation": rotation})
    insert = sheet.space.add_blockref("outer", (7, 3))
    (unscaled,) = areas(sheet.read())
    insert.dxf.xscale, insert.dxf.yscale = scales
    assert areas(sheet.read()) == approx([abs(math.prod(scales)) * unscaled], rel=1e-4)


@pytest.mark.parametrize("rotation", [0, 30])
def test_a_grid_within_a_scaled_block_is_scaled_with_it(sheet, rotation):
    sheet.document.blocks.new("hole").add_circle((0, 0), 1)
    row = sheet.document.blocks.new("row")
    row.add_blockref("hole", (0, 0), {"rotation": rotation}).grid((1, 2), (4, 4))
    sheet.space.add_blockref("row", (0, 0), {"xscale": 5, "yscale": 2})
    section, angle = sheet.read(), math.radians(rotation)
    assert areas(section) == approx([10 * math.pi] * 2, rel=1e-4)
    assert section.at(20 * math.cos(angle), 8 * math.sin(angle)) is not section.at(0, 0)


def test_what_is_skipped_is_listed(sheet):
    sheet.outline(SQUARE)
    sheet.document.layers.add("old").off()
    sheet.outline([(0, 0), (10, 10)], "old", close=False)
    sheet.space.add_line((5, -2), (5, 12), {"linetype": "CENTER", "layer": "axes"})
    sheet.space.add_text("rotor")
    sheet.space.add_hatch().paths.add_polyline_path(SQUARE)
    sheet.space.add_circle((5, 5), 1, {"extrusion": (1, 0, 0)})
    sheet.space.add_blockref("absent", (0, 0))
    section = sheet.read()
    assert areas(section) == [100]
    for word in ("TEXT", "HATCH", "'old'", "centre line", "xy plane", "'absent'"):
        assert [count for kind, count in section.skipped.items() if word in kind] == [1]
    assert areas(sheet.read(layers=["0", "OLD"])) == approx([50, 50])
    with pytest.raises(em.InputError, match="did you mean 'old'"):
        sheet.read(layers=["olde"])


@settings(max_examples=15)
@given(st.lists(st.floats(-3e-4, 3e-4), min_size=12, max_size=12))
def test_tiny_gaps_and_overshoots_are_closed(tmp_path_factory, errors):
    sheet, e = Sheet(tmp_path_factory.getbasetemp() / "gaps.dxf"), errors
    sheet.space.add_line((e[0], e[1]), (10 + e[2], 0))
    sheet.space.add_arc((10 + e[3], 3 + e[4]), 3, -90, 90)
    sheet.space.add_line((10 + e[5], 6), (0, 6 + e[6]))
    sheet.space.add_line((e[7], 6), (e[8], e[9]))
    sheet.space.add_line((4, e[10]), (4, 6 + e[11]))
    sheet.space.add_line((2, e[3]), (7, e[5]))  # This line overlaps the first.
    section = sheet.read()
    assert not section.open_ends
    assert areas(section) == approx([36 + 4.5 * math.pi, 24], rel=2e-4)
    assert meshed_areas(section) == approx(areas(section), rel=1e-4)


def test_a_thin_layer_is_no_gap(sheet):
    sheet.space.add_circle((0, 0), 500)
    sheet.space.add_circle((0, 0), 499.95)
    sheet.space.add_line((0, 0), (1, 1))
    assert sheet.read().area(2) == approx(math.pi * 999.95 * 0.05)


def test_what_stays_open_is_reported_by_position(sheet, caplog):
    sheet.outline([*SQUARE, (0, 0.05)], "core", close=False)
    with pytest.raises(em.InputError, match=r"open at \(0, 0\), \(0, 0.05\)"):
        sheet.read()
    assert areas(sheet.read(tolerance=0.1)) == approx([100])
    sheet.space.add_circle((20, 0), 1)
    section = sheet.read()
    assert section.open_ends == ((0, 0), (0, 0.05))
    assert "(0, 0.05)" in caplog.text
    with pytest.raises(em.InputError, match=r"holds the point \(5, 5\).*open end is at \(0, 0.05"):
        section.at(5, 5)
    with pytest.raises(em.InputError, match="'core' are open"):
        section["core"]


def test_a_drawing_with_no_unit_asks_for_one(sheet, cli, write):
    sheet.outline(SQUARE)
    sheet.document.units = 0
    with pytest.raises(em.InputError, match=r'does not state its unit.*unit="mm"'):
        sheet.read()
    assert sheet.read("inch", to="mm").area(1) == approx(254**2)
    bare = write(
        "bare.dxf", "0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n10\n0\n20\n0\n40\n1\n0\nENDSEC\n0\nEOF"
    )
    answer = cli("drawing", bare)
    assert (answer.status, "--unit" in answer.err) == (2, True)
    found = cli("drawing", bare, "--unit", "cm", "--json").json
    assert (found["unit"], found["regions"][0]["area"]) == ("cm", approx(math.pi))
    assert Path("bare-regions.png").exists()
    sheet.document.units = 2
    assert (sheet.read().unit, sheet.read().area(1)) == ("mm", approx(3048**2))


def test_layers_crossings_and_tangents(sheet):
    for centre, radius, layer in ((0, 10, "yoke"), (0, 6, "yoke"), (4, 2, "pin"), (-2, 4, "pin")):
        sheet.space.add_circle((centre, 0), radius, {"layer": layer})
    sheet.outline([(0, 0), (20, 0), (20, 20), (0, 20)], "corner")
    sheet.outline([(20, 5), (25, 5), (25, 9), (20, 9)], "tab", close=False)
    section = sheet.read()
    expected = [64 * math.pi, 20 * math.pi, 400]
    assert [section.area(name) for name in ("Yoke", "pin", "corner")] == approx(expected)
    assert meshed_areas(section, ["yoke", "pin"]) == approx(expected[:2], rel=1e-4)
    assert sum(areas(section)) == approx(420 + 75 * math.pi)
    assert meshed_areas(section) == approx(areas(section), rel=1e-3)
    for region in section.regions:
        assert section.at(*region.point) is section[region.number]
    for ask, cause in (
        (lambda: section["tab"], "not closed by itself"),
        (lambda: section[99], "numbers are 1 to"),
        (lambda: section[1, 2], r"at\(x, y\)"),
        (lambda: section.at(20, 7), "on a line"),
    ):
        with pytest.raises(em.InputError, match=cause):
            ask()


@pytest.mark.parametrize(("version", "form"), [("R12", "asc"), ("R2000", "asc"), ("R2018", "bin")])
def test_versions_and_code_pages(tmp_path, version, form):
    document = ezdxf.new(version)
    document.encoding = "cp1251"
    document.modelspace().add_circle((0, 0), 1, {"layer": "Ярмо Ω"})
    document.saveas(tmp_path / "old.dxf", fmt=form)
    assert em.read_dxf(tmp_path / "old.dxf", "m").area("Ярмо Ω") == approx(math.pi)


def test_lines_may_be_padded(tmp_path):
    document = ezdxf.new()
    document.modelspace().add_circle((0, 0), 1, {"layer": "core"})
    document.saveas(path := tmp_path / "padded.dxf")
    path.write_bytes(path.read_bytes().replace(b"\n", b"  \r\n"))
    assert em.read_dxf(path).area("core") == approx(math.pi)


@given(st.floats(0, 1), st.sampled_from(["", "nan", "1e300", "-1", "0", "x", "1,5", None]))
def test_a_damaged_drawing_gives_regions_or_an_error(tmp_path_factory, where, text):
    sheet = Sheet(tmp_path_factory.getbasetemp() / "damaged.dxf")
    for kind in ("bulges", "half ellipse", "spline", "circle"):
        ENTITIES[kind][0](sheet.space)
    sheet.document.saveas(sheet.path)
    lines = sheet.path.read_text().splitlines()
    first, last = lines.index("ENTITIES"), lines.index("OBJECTS")
    at = first + int(where * (last - first))
    lines[at:] = [] if text is None else [text, *lines[at + 1 :]]
    sheet.path.write_text("\n".join(lines))
    try:
        outcome = min(areas(em.read_dxf(sheet.path))) > 0 and text is not None
    except em.InputError as error:
        outcome = re.match(r"damaged.dxf: \w", str(error))
    assert outcome


def test_our_own_drawing_reads_back(tmp_path):
    model = em.Model("planar", "inch", depth=1)
    wave = em.spline([(3, 7), (6, 5), (10, 6)])
    model.add("Joch ü", em.polygon([(0, 0), (0, 6), wave, (10, 0)]), material="copper")
    model.add("ring", em.circle((5, 1), 3) - em.circle((5, 2), 1), material="copper")
    model.add("cap", em.rectangle(1, 5, 5, 9), material="copper")
    field = em.solve(model, refine=1)
    field.export(tmp_path / "out.dxf")
    section = em.read_dxf(tmp_path / "out.dxf", to="mm")
    expected = [field.volume(name) / 0.0254 * 1e6 for name in section]
    assert (list(section), section.open_ends) == (["Joch ü", "ring", "cap"], ())
    assert [section.area(name) for name in section] == approx(expected, rel=1e-5)
    assert meshed_areas(section, list(section)) == approx(expected, rel=1e-4)


GAPPED = """
import emdesign as em

def gapped(gap=1.0, steel="m400-50a"):
    parts = em.read_dxf("part.dxf")
    model = em.Model("planar", parts.unit, depth=10)
    model.add("core", parts["core"], material=steel)
    model.add("keeper", parts.at(5, 11).translate(0, gap), material=steel)
    model.add_coil("coil", em.rectangle(3, 3, 7, 9), current=100)
    return {"pull": -em.solve(model).force("keeper").y}
"""


def test_a_study_moves_one_mesh_and_finds_its_files_from_anywhere(tmp_path, cli, write):
    for folder in ("device", "study"):
        (tmp_path / folder).mkdir()
    sheet = Sheet(tmp_path / "device/part.dxf")
    legs = [(0, 0), (10, 0), (10, 10), (8, 10), (8, 2), (2, 2), (2, 10), (0, 10)]
    sheet.outline(legs, "core")
    sheet.outline([(0, 10), (10, 10), (10, 12, 0.3), (0, 12)], "keeper")
    sheet.read()
    write("device/gapped.py", GAPPED)
    for name, H in (("soft", 100), ("hard", 9000)):
        write(f"study/{name}.csv", f"H (A/m),B (T)\n{H},1\n{20 * H},1.6\n")
    study = """
        device = "../device/gapped.py"
        variables = { gap = [0.9, 1.1], steel = { choices = ["hard.csv", "soft.csv"] } }
        objectives = { pull = "maximize" }
    """
    run = cli("run", write("study/pull.toml", study), "--budget", 24, "--workers", 1, "--json").json
    assert (run["failed"], run["solutions"][0]["parameters"]["steel"]) == (0, "soft.csv")
    assert run["new_meshes"] <= 2


def pixel_areas(file, pixels=3000):
    """Return the enclosed areas of a raster image, sharing each line among its neighbours."""
    entities = ezdxf.readfile(file).modelspace()
    size = ezdxf.path.bbox(map(ezdxf.path.make_path, entities)).size
    pixel = math.sqrt(size.x * size.y) / pixels
    lines = [np.array([*ezdxf.path.make_path(e).flattening(pixel / 20)])[:, :2] for e in entities]
    corner = np.concatenate(lines).min(axis=0) - 3 * pixel
    picture = Image.new("1", (int(size.x / pixel) + 7, int(size.y / pixel) + 7), 1)
    for line in lines:
        ImageDraw.Draw(picture).line(((line - corner) / pixel).round().ravel().tolist(), 0)
    labels, _ = ndimage.label(np.array(picture))
    counts = np.bincount(labels.ravel()).astype(float)
    rows, columns = np.nonzero(labels == 0)
    around = np.array(
        [labels[rows + i, columns + j] for i, j in ((0, 1), (0, -1), (1, 0), (-1, 0))]
    )
    shares = np.broadcast_to(1 / np.maximum((around > 0).sum(axis=0), 1), around.shape)
    counts += np.bincount(around.ravel(), shares.ravel())
    return sorted(counts[2:][counts[2:] > 50] * pixel**2, reverse=True)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="EMDESIGN_PUBLIC_DATA is not set")
@pytest.mark.parametrize(
    ("name", "unit"),
    [("IPM-130-4", None), ("OZO-500-273", None), ("ipm4", "mm"), ("prius_test", "m")],
)
def test_real_drawings(name, unit):
    section = em.read_dxf(PUBLIC / f"{name}.dxf", unit)
    assert (section.skipped, section.open_ends) == ({}, ())
    assert areas(section) == approx(pixel_areas(PUBLIC / f"{name}.dxf"), rel=0.03)
    assert meshed_areas(section) == approx(areas(section), rel=1e-3)


def test_the_manual_s_relay_pulls_as_its_magnetic_circuit_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/how-to/drawings.md").read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    B = em.MU0 * 400 / (2 * 0.5e-3)
    assert names["relay"]()["pull"] == approx(B**2 / em.MU0 * 8e-3 * 20e-3, rel=0.1)
