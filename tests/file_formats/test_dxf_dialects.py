"""Splines as CAD programs store them, entities that cannot be read, and the units of drawings."""

import math
from pathlib import Path

import ezdxf
import pytest
from fem_text import in_uniform_field
from locations import INPUTS
from pytest import approx

import emdesign as em
from emdesign.model.resolve import build_layout

CORNERS = [(10, 10), (-10, 10), (-10, -10), (10, -10)]
CUBIC_IN_SQUARE = 400 * 61 / 90  # The area of the uniform periodic cubic on these corners.
CIRCLE = "0 CIRCLE 8 disc 10 50 20 0 40 1"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(*entities, unit=4, **options):
    """Read a drawing whose entities are given as group codes and values, separated by spaces."""
    header = f"0 SECTION 2 HEADER 9 $ACADVER 1 AC1015 9 $INSUNITS 70 {unit} 0 ENDSEC"
    text = " ".join([header, "0 SECTION 2 ENTITIES", *entities, "0 ENDSEC 0 EOF"])
    Path("part.dxf").write_text("\n".join(text.split()))
    return em.read_dxf("part.dxf", **options)


def spline(points, knots, flags=11, degree=3, weights=()):
    tags = [f"0 SPLINE 100 AcDbEntity 8 0 100 AcDbSpline 70 {flags} 71 {degree}"]
    tags += [*(f"40 {knot}" for knot in knots), *(f"41 {weight}" for weight in weights)]
    return " ".join(tags + [f"10 {x} 20 {y} 30 0" for x, y in points])


def areas(section):
    return [region.area for region in section.regions]


@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("closed_fit_spline", 305),
        ("closed_fit_spline_open", 305),
        ("periodic_spline", CUBIC_IN_SQUARE),
        ("bare_spline", 40),
    ],
)
def test_closed_periodic_and_bare_splines(name, area, caplog):
    section = em.read_dxf(INPUTS / f"{name}.dxf")
    assert (areas(section), section.skipped, caplog.text) == (approx([area], rel=1e-5), {}, "")


@pytest.mark.parametrize(
    ("points", "knots"),
    [
        (CORNERS, []),
        (CORNERS, range(11)),
        (CORNERS + CORNERS[:3], range(11)),
        (CORNERS + CORNERS[:3], range(9)),
        (CORNERS, [0, 0, 0, 0, 1, 1, 1, 1]),
    ],
    ids=["no knots", "wrapped knots", "all wrapped", "no outer knots", "old LibreCAD"],
)
def test_each_way_to_store_a_periodic_spline(points, knots):
    assert areas(read(spline(points, knots))) == approx([CUBIC_IN_SQUARE], rel=1e-5)


def test_a_rational_periodic_circle():
    points = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)]
    circle = spline(points, [0, 1, 1, 2, 2, 3, 3, 4, 4], 15, 2, [1, math.sqrt(0.5)] * 4)
    assert areas(read(circle)) == approx([math.pi], rel=1e-5)


def test_a_spline_marked_as_closed_stays_open_where_other_curves_join_it():
    arch = spline([(0, 0), (2, 4), (4, 4), (6, 0)], [0, 0, 0, 0, 1, 1, 1, 1])
    assert areas(read(arch, "0 LINE 8 0 10 0 20 0 11 6 21 0")) == approx([12], rel=1e-5)


@pytest.mark.parametrize(
    ("entity", "area"),
    [
        ("0 LWPOLYLINE 8 0 90 3 70 1 10 0 20 0 10 4 20 0 10 0 20 3", 6),
        ("0 ELLIPSE 8 0 10 0 20 0 30 0 11 4 21 0 31 0 40 0.5 41 0 42 6.283185307", 8 * math.pi),
        ("0 CIRCLE 8 0 10 0,0 20 0,0 40 1,5", 2.25 * math.pi),
    ],
)
def test_entities_with_no_subclass_markers_or_with_decimal_commas(entity, area):
    assert areas(read(entity)) == approx([area], rel=1e-5)


@pytest.mark.parametrize(
    ("entity", "listed"),
    [
        (spline(CORNERS, [0, 1, 2]), "unreadable SPLINE on layer '0'"),
        (spline(CORNERS, [0] * 8), "unreadable SPLINE on layer '0'"),
        (spline([], []), "unreadable SPLINE on layer '0'"),
        ("0 LINE 8 0 10 nan 20 0 11 1 21 1", "unreadable LINE on layer '0'"),
        ("0 LINE 8 0 10 x 20 0 11 1 21 1", "unreadable LINE"),
        ("0 POLYLINE 70 1 0 VERTEX 10 0 20 0 0 VERTEX 10 x 20 0 0 SEQEND", "unreadable POLYLINE"),
        ("0 INSERT 8 0 2 pole 10 0 20 0", "block 'pole', which is not in the file"),
        ("0 REGION 100 AcDbEntity 8 0 100 AcDbModelerGeometry 70 1", "REGION"),
    ],
)
def test_an_entity_that_cannot_be_read_is_listed_and_the_rest_is_read(entity, listed, caplog):
    section = read(entity, CIRCLE)
    assert (areas(section), section.skipped) == (approx([math.pi]), {listed: 1})
    assert f"these were not read: {listed} (1); explode or redraw" in caplog.text


@pytest.mark.parametrize("version", ["R12", "R2000", "R2018"])
def test_layers_and_blocks_outlive_an_unreadable_entity(version):
    cad = ezdxf.new(version)
    cad.layers.add("frame").off()
    cad.blocks.new("pin").add_circle((0, 0), 1)
    cad.modelspace().add_blockref("pin", (5, 0), {"layer": "pins", "xscale": 2, "yscale": 2})
    cad.modelspace().add_circle((0, 0), 50, {"layer": "frame"})
    cad.modelspace().add_line((0, 0), (123.5, 1))
    cad.saveas(path := Path("part.dxf"))
    path.write_bytes(path.read_bytes().replace(b"123.5", b"1.#IND"))
    section = em.read_dxf(path, "m")
    assert (list(section), areas(section)) == (["pins"], approx([4 * math.pi]))
    assert section.skipped == {"unreadable LINE": 1, "on the hidden layer 'frame'": 1}


def test_text_is_listed_without_a_warning(caplog):
    assert (read("0 TEXT 8 0 10 0 20 0 1 note", CIRCLE).skipped, caplog.text) == ({"TEXT": 1}, "")


@pytest.mark.parametrize(
    ("written", "name"), [(r"\U+03a9", "Ω"), (r"a\U+03A9\U+00e4", "aΩä"), (r"\M+5CFDF", "线")]
)
def test_escapes_in_the_names_of_layers(written, name):
    assert list(read(CIRCLE.replace("disc", written))) == [name]


def test_a_drawing_that_is_huge_in_its_stated_unit_warns(caplog):
    stator = "0 CIRCLE 8 0 10 0 20 0 40 100"
    read(stator, unit=4)
    assert caplog.text == ""
    read(stator, unit=6)
    assert 'give the true one, as in unit="mm"' in caplog.text


def test_shapes_in_another_unit_than_their_model_warn():
    cad = ezdxf.new(units=ezdxf.units.IN)
    cad.modelspace().add_circle((0.5, 0.5), 0.1)
    cad.saveas("part.dxf")
    for to, count in ((None, 1), ("mm", 0)):
        model = em.Model("planar", "mm")
        shape = em.read_dxf("part.dxf", to=to)[1].translate(1, 0) | em.circle((0, 0), 1)
        model.add("pin", shape.rotate(5), "copper")
        assert len(build_layout(model).notes) == count
    model = in_uniform_field(1, 0).read()
    model.add("ring", em.read_dxf("part.dxf")[1], "copper")
    (warning,) = em.solve(model).warnings
    assert "in inch but the model is in m, so they have 39.3701 times their size" in warning
    assert 'read the file with to="m"' in warning
