"""Meshes that gmsh itself writes, standing in for a geometry."""

import math
from itertools import product

import gmsh
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import emdesign as em

FORMS = list(product((2.2, 4.1), (0, 1), (1, 2)))


@pytest.fixture(scope="module")
def meshes(tmp_path_factory):
    """A quarter of a coaxial line: radii 1 and 4, and a loose block."""
    folder = tmp_path_factory.mktemp("meshes")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        geo, group, option = gmsh.model.geo, gmsh.model.addPhysicalGroup, gmsh.option.setNumber
        option("General.Terminal", 0)
        corners = [(0, 0), (1, 0), (4, 0), (0, 4), (0, 1), (5, 0), (7, 0), (7, 1), (5, 1)]
        o, a, b, c, d, *block = (geo.addPoint(x, y, 0, 0.3) for x, y in corners)
        inner, outer = geo.addCircleArc(a, o, d), geo.addCircleArc(b, o, c)
        low, high = geo.addLine(a, b), geo.addLine(c, d)
        loops = [
            [geo.addLine(o, a), inner, geo.addLine(d, o)],
            [inner, -high, -outer, -low],  # clockwise
            [geo.addLine(block[i - 1], block[i]) for i in range(4)],
        ]
        wire, gap, loose = (geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops)
        geo.mesh.setRecombine(2, loose)
        geo.synchronize()
        group(2, [wire], 1, "wire")
        group(2, [gap], 7)
        group(2, [wire, gap], 8, "whole line")
        group(2, [loose], 20, "Träger")
        group(1, [outer], 1, "shield")
        group(1, [inner], 2, "wire")
        group(1, [low, high], 3)
        gmsh.model.mesh.generate(2)
        for form in FORMS:
            option("Mesh.MshFileVersion", form[0])
            option("Mesh.Binary", form[1])
            gmsh.model.mesh.setOrder(form[2])
            gmsh.write(str(folder / "{}-{}-{}.msh".format(*form)))
        option("Mesh.SaveAll", 1)
        option("Mesh.SaveParametric", 1)
        gmsh.write(str(folder / "all.msh"))
        gmsh.model.removePhysicalGroups()
        gmsh.write(str(folder / "bare.msh"))
    finally:
        gmsh.finalize()
    return folder


@pytest.mark.parametrize("name", ["{}-{}-{}".format(*form) for form in FORMS] + ["all"])
def test_every_format_gives_the_coaxial_line(meshes, name):
    section = em.read_msh(meshes / f"{name}.msh", "mm")
    found = {key: section.area(key) for key in section}
    quarter = math.pi / 4
    assert found == approx(
        {"wire": quarter, "7": 15 * quarter, "whole line": 16 * quarter, "Träger": 2}
    )
    assert section.at(2, 2) is section[7]
    model = em.Model("planar", "mm", domain=section["whole line"])
    model.add_coil("wire", section[1], current=0.25)
    model.boundary("natural")
    (shield,) = section.paths("shield")
    model.boundary("fixed", shield)
    inductance = em.MU0 / (2 * math.pi) * (0.25 + math.log(4))
    assert em.solve(model).energy() == approx(inductance / 8, rel=1e-3)
    assert section.paths(3) == [[(0, 1), (0, 4)], [(1, 0), (4, 0)]]


def test_our_own_mesh_reads_back(tmp_path):
    def solved(domain, core, coil):
        model = em.Model("axisymmetric", "mm", domain=domain)
        model.add("core", core, material="m400-50a")
        model.add_coil("coil", coil, current=900)
        return em.solve(model)

    core = em.polygon([(0, -9), (4, -9), (4, 5), em.spline([(3, 8), (0, 9)])])
    first = solved(em.rectangle(0, -20, 20, 20), core, em.circle((9, 0), 3))
    first.export(tmp_path / "out.msh")
    section = em.read_msh(tmp_path / "out.msh", "m", to="mm")
    assert (section.area("coil"), section.area("air")) == approx(
        (9 * math.pi, 800 - 9 * math.pi - section.area("core"))
    )
    again = solved(section.whole, section["core"], section["coil"])
    assert again.energy() == approx(first.energy(), rel=2e-3)


def test_what_is_missing_is_asked_for(meshes, cli, write):
    assert "--unit" in cli("drawing", meshes / "all.msh").err
    assert "Träger" in cli("drawing", meshes / "all.msh", "--unit", "mm").out
    for file, cause in (
        (meshes / "bare.msh", "no physical surface"),
        (write("script.msh", "Point(1) = {0, 0, 0};"), "not a gmsh mesh"),
        (write("old.msh", "$MeshFormat\n4 0 8\n$EndMeshFormat\n"), "save it as 4.1"),
    ):
        with pytest.raises(em.InputError, match=cause):
            em.read_msh(file, "mm")


@given(st.sampled_from(FORMS), st.floats(0, 1), st.sampled_from([b"9", b" ", b"-", b"\xff", None]))
def test_a_damaged_mesh_gives_regions_or_an_error(meshes, form, where, byte):
    data = (meshes / "{}-{}-{}.msh".format(*form)).read_bytes()
    at = int(where * (len(data) - 20))
    (meshes / "damaged.msh").write_bytes(data[:at] + (byte + data[at + 1 :] if byte else b""))
    try:
        outcome = em.read_msh(meshes / "damaged.msh", "mm").regions and byte
    except em.InputError as error:
        outcome = str(error).startswith("damaged.msh: ")
    assert outcome


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_line_ends(tmp_path, end):
    text = """$MeshFormat|2.2 0 8|$EndMeshFormat|$Nodes|3|1 0 0 0|2 4 0 0|3 0 3 0|$EndNodes|\
$Elements|1|1 2 2 1 1 1 2 3|$EndElements|"""
    (tmp_path / "one.msh").write_bytes(text.replace("|", end).encode())
    assert em.read_msh(tmp_path / "one.msh", "mm").area(1) == approx(6)
