import csv
import math
from pathlib import Path

import ezdxf
import gmsh
import meshio
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

import emdesign as em

CURRENT = 100.0
AREAS = {"wire": math.pi * 2e-3**2, "Träger 1": 3e-3 * 2e-3}
AREAS["air"] = math.pi * 10e-3**2 - sum(AREAS.values())

BLOCK = """\
import emdesign as em

def block(width=2.0):
    model = em.Model("planar", unit="mm", domain=em.rectangle(-9, -9, 9, 9))
    model.add_coil("block", em.rectangle(0, 0, width, 1), current=1)
    return {"energy": em.solve(model).energy()}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def wire():
    """A round wire on the axis of a round domain, beside a block that leaves its field alone."""
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 10))
    model.add_coil("wire", em.circle((0, 0), 2), current=CURRENT)
    model.add("Träger 1", em.rectangle(4, 0, 7, 2), material="copper")
    return em.solve(model, refine=1)


def table(device, variables, **tables):
    study = em.Study(device, variables=variables, objectives={"f": "minimize"}, **tables)
    run = em.run(study, "out", budget=40, figures=False)
    em.export("out", "all.csv")
    with Path("all.csv").open(newline="", encoding="utf-8-sig") as file:
        return run, list(csv.DictReader(file))


def test_csv_has_every_evaluation_in_order_with_all_its_digits():
    def wall(x=2.0, lift=0.0):
        if x < 1:
            raise em.RejectedDesign('too thin, "by far"\nindeed')
        return {"f": lift - 1 / x}

    run, rows = table(wall, {"x": (-5, 5)}, settings={"lift": -3})
    assert list(rows[0]) == ["evaluation", "status", "x", "lift", "f"]
    assert [int(row["evaluation"]) for row in rows] == list(range(1, len(run.evaluations) + 1))
    assert len(rows) > 40
    for row, evaluation in zip(rows, run.evaluations, strict=True):
        x = float(row["x"])
        assert x == evaluation.parameters["x"]
        expected = (
            ("ok", repr(-3 - 1 / x)) if x >= 1 else ('rejected: too thin, "by far" indeed', "")
        )
        assert (row["status"], row["f"], row["lift"]) == (*expected, "-3")


def test_csv_keeps_text_from_becoming_a_formula():
    def labelled(label="=1+1"):
        return {"f": 0, "@total": 1}

    _, rows = table(labelled, {"label": {"choices": ["=1+1", "-A1", "+A1", "µ-metal"]}})
    assert {row["label"] for row in rows} == {"'=1+1", "'-A1", "'+A1", "µ-metal"}
    assert "'@total" in rows[0]


def test_csv_keeps_apart_columns_of_the_same_name():
    def echo(status=1.0):
        return {"f": 0, "status": 2 * status}

    row = table(echo, {"status": (0, 2)})[1][0]
    assert (row["status"], row["status (parameter)"], row["status (output)"]) == (
        "ok",
        "1.0",
        "2.0",
    )


def areas(mesh):
    """Of each quadratic triangle: its corners' triangle, and a parabolic segment on each side."""
    nodes = (mesh.points[:, :2] @ [1, 1j])[mesh.cells_dict["triangle6"]].T

    def triangle(a, b, c):
        return ((b - a).conj() * (c - a)).imag / 2

    sides = (triangle(nodes[i], nodes[3 + i], nodes[(i + 1) % 3]) for i in range(3))
    return triangle(*nodes[:3]) + 4 / 3 * sum(sides)


def test_vtu_holds_the_field_of_a_round_wire_in_si_units(wire):
    wire.export("wire.vtu")
    mesh = meshio.read("wire.vtu")
    x, y, _ = mesh.points.T
    r = np.maximum(np.hypot(x, y), 2e-3)
    H = CURRENT / (2 * math.pi * r**2) * np.array([-y, x, 0 * x])
    A = em.MU0 * CURRENT / (2 * math.pi) * (np.log(10e-3 / r) + (1 - (x**2 + y**2) / r**2) / 2)
    assert mesh.point_data["A"] == approx(A, abs=0.002 * A.max())
    assert mesh.point_data["H"] == approx(H.T, abs=0.01 * H.max())
    assert mesh.point_data["B"] == approx(em.MU0 * H.T, abs=0.01 * em.MU0 * H.max())
    by_region = np.bincount(mesh.cell_data["region"][0], areas(mesh))
    assert by_region == approx([AREAS[name] for name in ("air", "wire", "Träger 1")], rel=1e-4)


def test_msh_is_one_connected_mesh_with_named_regions(wire, capsys):
    wire.export("wire.msh")
    assert capsys.readouterr() == ("", "")
    mesh = meshio.read("wire.msh", "gmsh")
    groups = mesh.cell_data["gmsh:physical"][0]
    found = {name: areas(mesh)[groups == tag].sum() for name, (tag, _) in mesh.field_data.items()}
    assert found == approx(AREAS, rel=1e-4)
    triangles = mesh.cells_dict["triangle6"]
    corners, sides = len(np.unique(triangles[:, :3])), len(np.unique(triangles[:, 3:]))
    assert corners - sides + len(triangles) == 1  # Euler's formula for a disc
    assert corners + sides == len(mesh.points)


def test_gmsh_reads_the_msh(wire):
    wire.export("wire.msh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.open("wire.msh")
        model, found = gmsh.model, {}
        for group in model.getPhysicalGroups():
            (surface,) = model.getEntitiesForPhysicalGroup(*group)
            elements, _ = model.mesh.getElementsByType(9, surface)
            found[model.getPhysicalName(*group)] = sum(
                model.mesh.getElementQualities(elements, "volume")
            )
    finally:
        gmsh.finalize()
    assert found == approx(AREAS, rel=1e-4)


def drawing(shapes, unit="mm"):
    model = em.Model("planar", unit=unit, domain=em.rectangle(-20, -20, 20, 20))
    for name, shape in shapes.items():
        model.add(name, shape, material="copper")
    em.solve(model).export("shape.dxf")
    document = ezdxf.readfile("shape.dxf")
    assert not document.audit().has_errors
    return document


def points(entity):
    return np.array([complex(p.x, p.y) for p in entity.flattening(1e-4)])


def ends(line):
    return frozenset((round(p.x, 9), round(p.y, 9)) for p in (line.dxf.start, line.dxf.end))


@pytest.mark.parametrize(
    ("unit", "code"), [("inch", 1), ("mm", 4), ("cm", 5), ("m", 6), ("mil", 9), ("um", 13)]
)
def test_dxf_has_lines_in_the_unit_of_the_model(unit, code):
    document = drawing({"wedge": em.polygon([(0, 0), (4, 0), (0, 3)])}, unit)
    assert document.units == code
    sides = [{(0, 0), (4, 0)}, {(4, 0), (0, 3)}, {(0, 3), (0, 0)}]
    assert len(document.modelspace()) == 3
    assert set(map(ends, document.modelspace())) == set(map(frozenset, sides))


def test_dxf_has_whole_circles():
    space = drawing({"ring": em.circle((1, 2), 5) - em.circle((2, 2), 3)}).modelspace()
    assert [entity.dxftype() for entity in space] == ["CIRCLE"] * 2
    circles = sorted((circle.dxf.radius, *circle.dxf.center.vec2) for circle in space)
    assert np.array(circles) == approx(np.array([(3, 2, 2), (5, 1, 2)]))


@pytest.mark.parametrize(("angle", "apex"), [(180, 5j + 3j), (-180, 5j - 3j)])
def test_dxf_arcs_bulge_the_right_way(angle, apex):
    shape = em.polygon([(-3, 0), (3, 0), (3, 5), em.arc((-3, 5), angle=angle)])
    shape |= em.rectangle(-4, -1, 4, 1)
    (arc,) = drawing({"part": shape}).modelspace().query("ARC")
    first, middle, last = (complex(p.x, p.y) for p in arc.vertices(arc.angles(3)))
    assert middle == approx(apex)
    assert sorted([first, last], key=np.real) == approx([-3 + 5j, 3 + 5j])


def test_dxf_keeps_only_what_is_left_of_a_cut_circle():
    space = drawing({"part": em.circle((0, 0), 5) - em.rectangle(-9, 0, 0, 9)}).modelspace()
    arcs = [points(arc) for arc in space.query("ARC")]
    assert sum(abs(np.diff(arc)).sum() for arc in arcs) == approx(1.5 * math.pi * 5, rel=1e-4)
    on_arcs = np.concatenate(arcs)
    assert abs(on_arcs) == approx(5)
    assert not ((on_arcs.real < -1e-9) & (on_arcs.imag > 1e-9)).any()


@pytest.mark.parametrize("right", [10, 6], ids=["whole", "cut"])
def test_dxf_splines_lie_on_the_true_curve(right):
    through = np.array([3j, 1 + 4j, 5 + 2j, 7 + 5j, 10 + 3j])
    chords = np.append(0, abs(np.diff(through)).cumsum())
    true = CubicSpline(chords, through, bc_type="natural")(np.linspace(0, chords[-1], 20_001))
    shape = em.polygon(
        [(0, 0), (0, 3), em.spline([(p.real, p.imag) for p in through[1:]]), (10, 0)]
    )
    if right < 10:
        shape -= em.rectangle(right, -1, 12, 9)
    (spline,) = drawing({"part": shape}).modelspace().query("SPLINE")
    drawn = points(spline)
    assert drawn.imag == approx(np.interp(drawn.real, true.real, true.imag), abs=1e-6)
    assert (drawn.real.min(), drawn.real.max()) == approx((0, right), abs=1e-9)


def test_dxf_gives_each_region_a_closed_outline_on_its_own_layer():
    names = ["a/b", "a:b", "Joch ü", "JOCH Ü"]  # alike once CAD's rules for names are applied
    space = drawing({n: em.rectangle(i, 0, i + 1, 1) for i, n in enumerate(names)}).modelspace()
    layers = space.groupby(key=lambda line: line.dxf.layer.casefold())
    assert [len(lines) for lines in layers.values()] == [4, 4, 4, 4]
    assert "joch ü" in layers


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".dxf", ".geo", ".step"])
def test_a_file_that_cannot_be_written_is_named(wire, suffix):
    with pytest.raises(em.InputError, match="cannot write nowhere"):
        wire.export(f"nowhere/wire{suffix}")


@pytest.fixture
def blocks(write):
    write("block.py", BLOCK)
    study = em.Study("block.py", variables={"width": (1, 8)}, objectives={"energy": "minimize"})
    return em.run(study, "out", budget=8, figures=False)


def test_export_gives_the_chosen_design(blocks):
    other = next(e for e in blocks.evaluations[1:] if e.number != blocks.best.number)
    for choice, design in (("best", blocks.best), ("start", blocks.start), (other.number, other)):
        em.export("out", "block.DXF", design=choice)
        width = max(x for line in ezdxf.readfile("block.DXF").modelspace() for x, _ in ends(line))
        assert width == approx(design.parameters["width"])


def test_export_refuses_a_design_that_it_cannot_give(blocks, write):
    other = next(e for e in blocks.evaluations[1:] if e.number != blocks.best.number)
    write("block.py", BLOCK.replace("width, 1", "width, 2"))
    for design, cause in ((other.number, "has changed"), (9, "the run has 8"), ("bets", "'best'")):
        with pytest.raises(em.InputError, match=cause):
            em.export("out", "block.vtu", design=design)
