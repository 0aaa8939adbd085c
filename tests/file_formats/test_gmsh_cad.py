"""Sections from CAD files and from functions, and designs exported as .geo and .step."""

import math
import re
import signal
import subprocess
import sys
from pathlib import Path

import gmsh
import pytest
from pytest import approx

import emdesign as em
from emdesign.cli import main
from emdesign.mesh.process_state import silenced_stdout

RING = math.pi * (20**2 - 10**2)


@pytest.fixture(autouse=True)
def quiet_folder(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    yield
    assert capfd.readouterr().out == ""


def ring_and_block(inner=10):
    occ = gmsh.model.occ
    occ.cut([(2, occ.addDisk(0, 0, 0, 20, 20))], [(2, occ.addDisk(0, 0, 0, inner, inner))])
    occ.addRectangle(30, 0, 0, 4, 5)


def save(name, draw=ring_and_block):
    """Write a CAD file with gmsh's own exporter, in mm."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        draw()
        gmsh.model.occ.synchronize()
        with silenced_stdout():
            gmsh.write(name)
    finally:
        gmsh.finalize()
    return Path(name)


@pytest.mark.parametrize(
    ("name", "unit", "scale"),
    [
        ("a.step", "mm", 1),
        ("Maße.stp", "m", 1e-3),
        ("a.iges", "inch", 1 / 25.4),
        ("a.brep", "m", 1),
    ],
)
def test_cad_files_give_exact_circles_in_the_unit_that_is_asked_for(name, unit, scale):
    section = em.read_gmsh(save(name), unit)
    assert section.unit == unit
    assert list(section) == []
    assert [part.area for part in section.regions] == approx([RING * scale**2, 20 * scale**2], 1e-7)
    ring = section.at(15 * scale, 0)
    assert [len(outline.curves) for outline in ring._outlines()] == [1, 1]


def test_the_unit_that_a_file_states_is_used():
    step, iges = save("a.step"), save("a.iges")
    step.write_text(step.read_text().replace(".MILLI.,.METRE.", ".CENTI.,.METRE."))
    iges.write_text(iges.read_text().replace(",2,2HMM,", ",1,2HIN,"))
    assert em.read_gmsh(step, "mm").area(2) == approx(20 * 10**2)
    assert em.read_gmsh(iges, "mm").area(2) == approx(20 * 25.4**2)


@pytest.mark.slow
def test_an_iges_file_is_read_first_in_a_process():
    code = f"import emdesign; print(emdesign.read_gmsh('{save('a.iges')}', 'cm').area(2))"
    assert float(subprocess.check_output([sys.executable, "-c", code])) == approx(0.2)


def test_faces_keep_their_names_in_a_file_from_windows():
    path = save("a.step")
    text = path.read_text()
    for name in ("rotor''s ring", r"Tr\X2\00E4\X0\ger"):
        text = text.replace("ADVANCED_FACE(''", f"ADVANCED_FACE('{name}'", 1)
    path.write_text(text, encoding="utf-8-sig", newline="\r\n")
    section = em.read_gmsh(path, "cm")
    assert {name: section.area(name) for name in section} == approx(
        {"rotor's ring": RING / 100, "Träger": 0.2}
    )


@pytest.mark.parametrize("command", ['Merge "a.step";', 's() = ShapeFromFile("a.step");'])
def test_a_geo_file_imports_a_step_file(write, command):
    save("a.step")
    text = f'SetFactory("OpenCASCADE");\n{command}\nPhysical Surface("ring") = {{1}};'
    assert em.read_gmsh(write("a.geo", text), "mm").area("ring") == approx(RING)
    in_metres = write("a.geo", 'Geometry.OCCTargetUnit = "M";' + text)
    assert em.read_gmsh(in_metres, "m").area("ring") == approx(1e-6 * RING)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge("a.step")
        assert gmsh.model.occ.getMass(2, 1) == approx(RING)
    finally:
        gmsh.finalize()


def test_the_warning_about_units_names_a_remedy_that_gives_the_true_size(write):
    path = write("disc.geo", 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2};')

    def solved(unit):
        model = em.Model("planar", unit)
        model.add("disc", em.read_gmsh(path, "mm").whole, "copper")
        return em.solve(model)

    (warning,) = solved("m").warnings
    mended = solved(re.search(r'give the model unit="(\w+)"', warning)[1])
    assert not mended.warnings
    assert mended.area("disc") == approx(math.pi * 0.002**2, rel=1e-4)


def test_faults_of_cad_files(write):
    occ = gmsh.model.occ
    whole = save("a.step").read_text()
    faults = {
        "holds a solid": save("box.step", lambda: occ.addBox(0, 0, 0, 1, 1, 1)),
        "xy plane": save("up.step", lambda: occ.addDisk(0, 0, 0, 1, 1, zAxis=[0, 1, 0])),
        "no surfaces": save("wire.step", lambda: occ.addCircle(0, 0, 0, 1)),
        "damaged": write("cut.step", whole[: len(whole) // 2]),
        "text.brep": write("text.brep", "Exit;"),
        "text.iges": write("text.iges", "Exit;"),
    }
    for message, path in faults.items():
        with pytest.raises(em.InputError, match=message):
            em.read_gmsh(path, "mm")
    with pytest.raises(em.InputError, match="has no parameters"):
        em.read_gmsh("a.step", "mm", {"r": 1})


@pytest.mark.parametrize("suffix", [".step", ".iges", ".brep"])
@pytest.mark.parametrize(
    ("method", "sizes"),
    [("addBox", (1, 2, 3)), ("addCylinder", (0, 0, 5, 3)), ("addSphere", (2,))],
)
def test_a_solid_is_refused_with_the_remedy_in_every_format(suffix, method, sizes):
    path = save(f"solid{suffix}", lambda: getattr(gmsh.model.occ, method)(0, 0, 0, *sizes))
    with pytest.raises(em.InputError, match="save one face or a section of the solid"):
        em.read_gmsh(path, "mm")


@pytest.mark.parametrize("suffix", [".step", ".iges", ".brep"])
def test_a_tilted_face_is_not_taken_for_a_solid(suffix):
    path = save(f"up{suffix}", lambda: gmsh.model.occ.addDisk(5, 6, 7, 2, 1, zAxis=[1, 2, 3]))
    with pytest.raises(em.InputError, match="rotate the drawing"):
        em.read_gmsh(path, "mm")


@pytest.mark.slow
def test_the_command_line_shows_a_step_file(capfd):
    assert main(["drawing", str(save("a.step"))]) == 0
    assert "area (mm²)" in capfd.readouterr().out


def test_a_function_gets_its_parameters():
    assert em.read_gmsh(ring_and_block, "mm", {"inner": 5}).area(1) == approx(math.pi * 375)
    with pytest.raises(em.InputError, match="did you mean 'inner'"):
        em.read_gmsh(ring_and_block, "mm", {"iner": 5})
    with pytest.raises(em.InputError, match="missing a required argument: 'size'"):
        em.read_gmsh(lambda size: None, "mm")
    with pytest.raises(em.RejectedDesign, match="radius should be positive"):
        em.read_gmsh(ring_and_block, "mm", {"inner": -5})
    with pytest.raises(ZeroDivisionError):
        em.read_gmsh(lambda: 1 / 0, "mm")
    assert not gmsh.isInitialized()


def test_a_function_may_be_a_whole_script():
    def script(side):
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 1)
        gmsh.model.add("triangle")
        geo = gmsh.model.geo
        a, b, c = geo.addPoint(0, 0, 0), geo.addPoint(side, 0, 0), geo.addPoint(0, side, 0)
        lines = [geo.addLine(a, b), geo.addLine(b, c), geo.addLine(c, a)]
        surface = geo.addPlaneSurface([geo.addCurveLoop(lines)])
        geo.synchronize()
        gmsh.model.addPhysicalGroup(2, [surface], name="core")
        gmsh.model.setPhysicalName(1, gmsh.model.addPhysicalGroup(1, lines[:1]), "base")
        gmsh.model.mesh.generate(2)
        gmsh.fltk.run()
        gmsh.finalize()

    before = signal.getsignal(signal.SIGINT), gmsh.initialize, gmsh.option.set_number
    section = em.read_gmsh(script, "mm", {"side": 4})
    assert (section.area("core"), section.paths("base")) == (8, [[(0, 0), (4, 0)]])
    assert (signal.getsignal(signal.SIGINT), gmsh.initialize, gmsh.option.set_number) == before


YOKE = "Joch 'ü' 磁/1"
SHAPES = {
    YOKE: em.polygon([(0, 0), (0, 3), em.spline([(1, 4), (5, 2), (7, 5), (10, 3)]), (10, 0)])
    - em.circle((2, 1.5), 1)
    - em.rectangle(6, -1, 7, 9),
    "go": em.circle((2, 1.5), 0.5),
    "back": em.circle((-2, 1.5), 0.5) | em.rectangle(-4, 0, -3, 1),
}


def solved(shapes, domain, unit):
    model = em.Model("planar", unit=unit, domain=domain)
    model.add(YOKE, shapes[YOKE], material=em.Material("iron", permeability=100))
    model.add_coil("go", shapes["go"], current=1)
    model.add_coil("back", shapes["back"], current=-1)
    return em.solve(model)


@pytest.mark.parametrize("suffix", [".geo", ".step"])
@pytest.mark.parametrize(("unit", "metres"), [("inch", 0.0254), ("um", 1e-6)])
def test_an_export_reads_back_with_the_same_areas_and_field(suffix, unit, metres):
    original = solved(SHAPES, em.circle((3, 0), 15), unit)
    original.export(f"out{suffix}")
    section = em.read_gmsh(f"out{suffix}", unit)
    assert set(section) == {"air", *SHAPES}
    assert section.area("back") == approx(1 + math.pi / 4, rel=1e-9)
    assert section.area(YOKE) * metres**2 == approx(original.area(YOKE), rel=1e-4, abs=0)
    assert sum(map(section.area, section)) == approx(math.pi * 15**2, rel=1e-9)
    again = solved(section, section.whole, unit)
    assert again.energy() == approx(original.energy(), rel=1e-3)
    assert again.B(4, 1) == approx(original.B(4, 1), rel=1e-2)


@pytest.mark.parametrize("suffix", [".geo", ".step"])
def test_a_conduction_model_is_exported(tmp_path, suffix):
    model = em.ConductionModel("planar", unit="mm")
    model.add("bar", em.rectangle(0, 0, 4, 1), "copper")
    model.add_electrode("left", [(0, 0), (0, 1)], 1)
    model.export(file := tmp_path / f"bar{suffix}")
    assert em.read_gmsh(file, "mm").area("bar") == approx(4)


def test_gmsh_itself_meshes_the_exported_geo_file_as_one_piece():
    solved(SHAPES, em.circle((3, 0), 15), "mm").export("out.geo")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open("out.geo")
        gmsh.model.mesh.generate(2)
        triangles = gmsh.model.mesh.getElementsByType(2)[1].reshape(-1, 3).tolist()
    finally:
        gmsh.finalize()
    nodes = {node for triangle in triangles for node in triangle}
    facets = {frozenset((t[i - 1], t[i])) for t in triangles for i in range(3)}
    assert len(nodes) - len(facets) + len(triangles) == 1  # This is Euler's formula for a disc.


@pytest.mark.parametrize("suffix", [".geo", ".step"])
def test_a_turned_rotor_is_exported_where_it_stands(suffix):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 10))
    model.add('bar "N"', em.rectangle(-3, -1, 3, 1), material="n42", magnetization=0)
    model.rotor(4, angle=90)
    model.export(f"rotor{suffix}")
    section = em.read_gmsh(f"rotor{suffix}", "mm")
    assert section.at(0, 2.5) is section["bar _N_" if suffix == ".geo" else 'bar "N"']
    assert section.area("air") == approx(100 * math.pi - 12)
