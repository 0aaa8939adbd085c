"""Reading .geo files: geometry, parameters, errors, and files as people save them."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import gmsh
import numpy as np
import psutil
import pytest
from pytest import approx

import emdesign as em
from emdesign import files
from emdesign.geometry.curves import Arc, Line, Spline

OCC = 'SetFactory("OpenCASCADE");\n'
PLATE = """\
DefineConstant[ width = {4, Name "Sizes/Width", Min 1, Max 9}, radius = 0.5 ];
height = DefineNumber[ 3, Name "Sizes/Height" ];
Point(1) = {0, 0, 0}; Point(2) = {width, 0, 0};
Point(3) = {width, height, 0}; Point(4) = {0, height, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Point(5) = {1.5, 1.5, 0};
For i In {0:2}
  Point(6 + i) = {1.5 + radius * Cos(2 * Pi * i / 3), 1.5 + radius * Sin(2 * Pi * i / 3), 0};
EndFor
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 8}; Circle(7) = {8, 5, 6};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:7};
Plane Surface(1) = {1, 2}; Plane Surface(2) = {2};
Physical Surface("plate", 7) = {1}; Physical Surface("pin") = {2};
Physical Curve("top") = {3};
"""
PLATE_AREA = 12 - math.pi / 4


@pytest.fixture
def read(tmp_path, monkeypatch, capfd):
    """Reads a .geo text, and checks at the end that gmsh printed nothing."""
    monkeypatch.chdir(tmp_path)

    def read_text(text, **parameters):
        (tmp_path / "part.geo").write_bytes(text if isinstance(text, bytes) else text.encode())
        return em.read_gmsh("part.geo", "mm", parameters)

    yield read_text
    assert capfd.readouterr() == ("", "")


def kinds(shape):
    return [[type(curve) for curve in outline.curves] for outline in shape._outlines()]


@pytest.mark.parametrize("kernel", ["", OCC], ids=["built-in", "OpenCASCADE"])
def test_physical_names_parameters_and_exact_curves(read, kernel):
    section = read(kernel + PLATE, width=np.float32(5), height=4, radius=1.25)
    assert list(section) == ["plate", "pin"]
    assert section.area("pin") == approx(math.pi * 1.25**2, rel=1e-13)
    assert section.area("plate") == section.area(7) == approx(20 - math.pi * 1.25**2, rel=1e-13)
    assert kinds(section["plate"]) == [[Line] * 4, [Arc]]
    assert kinds(section.whole) == [[Line] * 4]
    assert section.paths("top") == [[(0, 4), (5, 4)]]
    assert read(kernel + PLATE).area("plate") == approx(PLATE_AREA)


def test_without_physical_groups_the_surfaces_have_their_tags(read):
    section = read(PLATE[: PLATE.index("Physical")])
    assert [(part.number, part.area) for part in section.regions] == [
        (1, approx(PLATE_AREA)),
        (2, approx(math.pi / 4)),
    ]
    assert section.at(1.5, 1.5) is section[2]


def test_a_surface_in_no_physical_group_is_left_out_as_in_gmsh(read):
    section = read(PLATE.replace('Physical Surface("pin") = {2};', ""))
    assert kinds(section.whole) == [[Line] * 4, [Arc]]
    assert section.skipped == {"surface in no physical group": 1}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Loop(1) = {1:4}", "Loop(1) = {-4, -3, -2, -1}"),
        ("Surface(1) = {1, 2}", "Surface(1) = {2, 1}"),
    ],
)
def test_loops_in_any_direction_and_order(read, old, new):
    assert old in PLATE
    assert read(PLATE.replace(old, new), width=4).area("plate") == approx(PLATE_AREA)


def test_overlapping_surfaces_of_one_group_are_united(read):
    section = read(
        OCC + "Rectangle(1) = {0, 0, 0, 2, 2}; Disk(2) = {2, 2, 0, 1};"
        'Rectangle(3) = {-1, 0.5, 0, 1, 1}; Physical Surface("all") = {1:3};'
    )
    assert section.area("all") == approx(5 + 0.75 * math.pi)
    model = em.Model("planar", unit="mm")
    model.add_coil("all", section["all"], current=0)
    assert em.solve(model).area("all") == approx(1e-6 * (5 + 0.75 * math.pi), rel=1e-4)


@pytest.mark.parametrize("kernel", ["", OCC], ids=["built-in", "OpenCASCADE"])
def test_mirrored_copies_join_their_originals(read, kernel):
    copy = "c() = Symmetry {1, 0, 0, 0} { Duplicata { Surface{1}; } };\nPhysical Surface(7) += c();"
    section = read(kernel + PLATE + copy)
    assert section.area("plate") == approx(2 * PLATE_AREA)
    assert sorted(map(len, kinds(section["plate"]))) == [1, 1, 4]


def test_a_revolved_line_gives_a_ring_without_its_seam(read):
    line = "Point(1) = {1, 0, 0}; Point(2) = {2, 0, 0}; Line(1) = {1, 2};"
    section = read(OCC + line + "Extrude {{0, 0, 1}, {0, 0, 0}, 2 * Pi} { Curve{1}; }")
    assert section.area(1) == approx(3 * math.pi)


@pytest.mark.parametrize("minor", [0.2, 1, 2.9])
def test_an_ellipse_is_always_two_splines(read, minor):
    section = read(OCC + "DefineConstant[b = 1]; Disk(1) = {0, 0, 0, 3, b};", b=minor)
    assert section.area(1) == approx(math.pi * 3 * minor, rel=1e-4)
    assert kinds(section[1]) == [[Spline, Spline]]


@pytest.mark.parametrize("kernel", ["", OCC], ids=["built-in", "OpenCASCADE"])
def test_a_parabola_has_the_area_that_archimedes_found(read, kernel):
    section = read(
        kernel + "Point(1) = {0, 0, 0}; Point(2) = {1, 6, 0}; Point(3) = {4, 0, 0};"
        "Bezier(1) = {1:3}; Line(2) = {3, 1}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};"
    )
    assert section.area(1) == approx(2 / 3 * 12, rel=2e-5)


def test_a_line_through_several_points_keeps_its_corners(read):
    section = read(
        "Point(1) = {0, 0, 0}; Point(2) = {4, 0, 0}; Point(3) = {4, 3, 0}; Point(4) = {1, 3, 0};"
        "Line(1) = {1:4}; Line(2) = {4, 1}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};"
    )
    assert kinds(section[1]) == [[Line] * 4]
    assert section.area(1) == approx(10.5, rel=1e-8)


@pytest.mark.parametrize(
    ("declaration", "side"),
    [
        ("DefineConstant[ a = 1 ]; a = a * 2;", 6),
        ("DefineConstant[ a = 1, b = 2 * a ]; a += b;", 9),
        ('a = 2 * DefineNumber[ 1, Name "a" ];', 6),
        ('DefineConstant[\n b = {1, Name "b"}\n a = {1, Choices{1, 3}}\n c = 1 ];', 3),
        ("If(!Exists(a))\n a = 1;\nEndIf", 3),
        ("DefineConstant[ a = 1 ]; If(a > 2) a = 2; EndIf", 2),
        ("If(0) a = 1; Else DefineConstant[ a = 1 ]; EndIf", 3),
        ('Delete All; DefineConstant[ s = "a = 1;", a ]; // a = 1;', 3),
    ],
)
def test_ways_to_declare_a_parameter(read, declaration, side):
    section = read(declaration + "\n" + OCC + "Rectangle(1) = {0, 0, 0, a, 1};", a=3)
    assert section.area(1) == approx(side)


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        (PLATE.replace("Line(2) = {", "Line(2) = {{"), {"width": 5}, "line 5: syntax error"),
        ("/* one\ntwo */ a = 1;\nb = a +;\nExit;", {}, "line 3: syntax error"),
        ("\nlänge = 1;", {}, r"line 2: syntax error \(länge\)"),
        (PLATE + "a = heigth;", {"width": 5}, "line 15: Unknown variable 'heigth'"),
        (PLATE, {"widht": 5}, "unknown parameter 'widht'; did you mean 'width'"),
        (PLATE, {"Width": 5}, "unknown parameter 'Width'; did you mean 'width'"),
        ("\ngap = 1;\n" + PLATE, {"gap": 2}, "line 2: gap is assigned with a plain ="),
        ("width = 4;\n" + PLATE, {"width": 5}, "line 1: width is assigned with a plain ="),
        (PLATE.replace("Point(1)", "width = 4; Point(1)"), {"width": 5}, "line 3: width is assi"),
        (PLATE, {"width": "5"}, "parameter 'width' must be a number, not '5'"),
        (PLATE, {"width": None}, "must be a number"),
        (OCC + "Box(1) = {0, 0, 0, 1, 1, 1};", {}, "holds a solid"),
        (PLATE + "Rotate {{1, 0, 0}, {0, 0, 0}, 1} { Surface{:}; }", {"width": 5}, "xy plane"),
        (PLATE[: PLATE.index("Plane")], {"width": 5}, "has no surfaces"),
        ("", {}, "has no surfaces"),
        ('\nInclude "sizes.geo";', {"a": 1}, "line 2: there is no file .*sizes.geo"),
        ('Include "part.geo";', {}, "includes itself"),
        (OCC + "Disk(1) = {0, 0, 0, -1};", {}, "line 2: Disk radius should be positive"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_of_the_input_stops_a_study(read, text, parameters, message):
    with pytest.raises(em.InputError, match=message) as caught:
        read(text, **parameters)
    assert str(caught.value).startswith("part.geo")
    assert "\n" not in str(caught.value)
    assert read(PLATE, width=4.0).area("plate") == approx(PLATE_AREA)


def test_a_file_of_another_kind_or_none(read, write):
    for name, message in (("a.msh", "em.read_msh"), ("a.DXF", "em.read_dxf"), ("a.txt", ".step")):
        with pytest.raises(em.InputError, match=message):
            em.read_gmsh(write(name, "Exit;"), "mm")
    with pytest.raises(em.InputError, match=r"there is no file .*missing\.geo"):
        em.read_gmsh("missing.geo", "mm")
    with pytest.raises(em.InputError, match="unknown unit"):
        em.read_gmsh(write("a.geo", PLATE), "furlong")


CUT = (
    OCC + "DefineConstant[r = 1]; Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, r};"
    'Disk(3) = {9, 0, 0, 1}; Physical Surface("other") = {3};'
    "ring() = BooleanDifference { Surface{1}; Delete; }{ Surface{2}; Delete; };"
)


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        (PLATE, {"radius": 1.6}, "a hole in surface 1"),
        (PLATE, {"width": 0.5}, "a hole in surface 1"),
        (PLATE, {"radius": 9}, "larger than the surface"),
        (PLATE, {"width": 0}, "surface 1"),
        (PLATE, {"width": math.nan}, "must be finite"),
        (PLATE.replace("{width, 0, 0}", "{Sqrt(width), 0, 0}"), {"width": -1}, "not finite"),
        (CUT, {"r": -1}, "radius should be positive"),
        (CUT + 'Physical Surface("ring") = ring();', {"r": 3}, "'ring' is empty"),
        (CUT + 'Physical Surface("ring") = {1};', {"r": 3}, "unknown surface 1"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_impossible_parameters_reject_the_design(read, text, parameters, message):
    with pytest.raises(em.RejectedDesign, match=message):
        read(text, **parameters)["ring"]


@pytest.mark.parametrize(
    "ending",
    [
        'Mesh 2;\nRefineMesh;\nSave "kept.msh";\nExit;\nDelete Model;\n',
        "If(1) Exit 1; EndIf\nDelete Model;",
        'Printf("%g", width) > "kept.msh";\nGeneral.Terminal = 1; Printf("done"); Mesh 2',
        "Mesh.Algorithm = 5; Geometry.Color.Points = Red; Color Red { Surface{1}; } Exit;",
    ],
)
def test_commands_that_mesh_save_or_exit_are_skipped(read, write, tmp_path, ending):
    kept = write("kept.msh", "precious")
    assert read(PLATE + ending.replace("kept.msh", kept.as_posix())).area(7) == approx(PLATE_AREA)
    assert kept.read_text() == "precious"
    assert sorted(os.listdir(tmp_path)) == ["kept.msh", "part.geo"]  # noqa: PTH208


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_encoding_and_line_end(read, encoding, line_end):
    text = ("// Maße\n" + PLATE.replace("plate", "Träger")).replace("\n", line_end)
    assert read(text.encode(encoding), width=4).area("Träger") == approx(PLATE_AREA)


@pytest.mark.parametrize(
    "command",
    [
        'Include "Maße/sizes.geo";',
        'Merge "Maße\\sizes.geo";',
        'Include StrCat(CurrentDirectory, "Maße/", "sizes.geo");',
        'If(FileExists("no.geo")) Include "no.geo"; ElseIf(FileExists("Maße/more.pro"))\n'
        'Include "Maße/sizes.geo"; EndIf',
    ],
)
def test_included_files_are_found_watched_and_read_again(read, write, tmp_path, command):
    (tmp_path / "Maße").mkdir()
    write("Maße/sizes.geo", 'DefineConstant[a = 1];\nInclude "more.pro";')
    text = OCC + command + "\nRectangle(1) = {0, 0, 0, a, b};"
    for b in (2, 5):
        write("Maße/more.pro", f"b = {b};")
        with files.watching() as watched:
            assert read(text, a=3).area(1) == approx(3 * b)
        assert {file.path.name for file in watched.values()} == {
            "part.geo",
            "sizes.geo",
            "more.pro",
        }
    write("Maße/more.pro", "\n\nb = ;")
    with pytest.raises(em.InputError, match=r"more\.pro, line 3: syntax error"):
        read(text, a=3)


MACRO = OCC + 'Macro Pin\n Disk(1) = {0, 0, 0, r};\nReturn\nInclude "r.geo";\nCall Pin;\n'
RADIUS = 'DefineConstant[r = {1, Name "r"}];'


def test_nothing_leaks_from_one_read_to_the_next(read, write):
    write("r.geo", RADIUS)
    read(MACRO)
    open_files = len(psutil.Process().open_files())
    for r in (2, 3):
        assert read(MACRO, r=r).area(1) == approx(math.pi * r**2)
    assert len(psutil.Process().open_files()) == open_files
    write("r.geo", RADIUS.replace("1", "4"))
    assert read(MACRO).area(1) == approx(math.pi * 16)
    with pytest.raises(em.InputError, match="Unknown variable 'r'"):
        read("a = r;")


def test_a_large_drawing_does_not_widen_the_tolerance_of_the_next(read):
    read(PLATE + "Point(99) = {1e9, 0, 0};")
    assert read(PLATE + "Coherence;").area("plate") == approx(PLATE_AREA)


def test_threads_read_at_the_same_time(read, tmp_path):
    read(PLATE)

    def area(width):
        return em.read_gmsh(tmp_path / "part.geo", "mm", {"width": width}).area("plate")

    widths = np.linspace(4, 8, 24)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(area, widths)) == approx(3 * widths - math.pi / 4)


def test_a_users_own_session_is_left_as_it_was(read, write):
    def state():
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)
        options = [gmsh.option.getNumber(n) for n in ("Mesh.MeshSizeMax", "Geometry.OCCScaling")]
        variables = {name: list(gmsh.parser.getNumber(name)) for name in gmsh.parser.getNames()}
        values = {name: list(gmsh.onelab.getNumber(name)) for name in gmsh.onelab.getNames()}
        models = gmsh.model.list(), gmsh.model.getCurrent(), gmsh.model.getEntities()
        return options, variables, values, models, len(gmsh.model.mesh.getNodes()[0])

    def script():
        gmsh.initialize()
        gmsh.clear()
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
        gmsh.model.occ.addDisk(0, 0, 0, 100, 100)
        gmsh.finalize()

    write("r.geo", RADIUS.replace("1", "7"))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Geometry.OCCScaling", 3)
        gmsh.open(str(write("mine.geo", MACRO)))
        before = state()
        write("r.geo", RADIUS.replace("1", "200"))
        section = read("Delete All; Mesh.MeshSizeMax = 0.1; extra = 1;" + MACRO)
        assert section.area(1) == approx(math.pi * 200**2)
        assert state() == before
        assert em.read_gmsh(script, "mm").area(1) == approx(math.pi * 100**2)
        assert state() == before
    finally:
        gmsh.finalize()


def test_the_command_line_shows_a_geo_file(cli, write):
    write("plate.geo", PLATE)
    assert "--unit mm" in cli("drawing", "plate.geo").err
    regions = cli("drawing", "plate.geo", "--unit", "mm", "--json").json["regions"]
    assert [(r["names"], r["area"]) for r in regions] == [
        (["plate"], approx(PLATE_AREA)),
        (["pin"], approx(math.pi / 4)),
    ]
