"""Studies of .geo files, and the manual's examples, against closed forms."""

import math
import runpy
import subprocess
import sys

import pytest
from locations import ROOT
from pytest import approx
from scipy.optimize import minimize

import emdesign as em

EXAMPLES = ROOT / "docs" / "examples"
COPPER = em.material("copper").conductivity

DEVICE = """\
import emdesign as em

def ring(bore=1.0):
    section = em.read_gmsh("ring.geo", "mm", {"bore": bore})
    return {"area": section.area(1)}
"""
RING = """\
SetFactory("OpenCASCADE");
Include "sizes.geo";
Circle(1) = {0, 0, 0, outside}; Circle(2) = {0, 0, 0, bore};
Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {1, 2};
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def coax_resistance(radii):
    """In mΩ/m."""
    a, b = radii
    return 1e9 / (COPPER * math.pi) * (1 / a**2 + 1 / (25 - b**2))


def coax_inductance(radii):
    """In nH/m, from the energy of Ampère's field in the wire, the gap and the shield."""
    (a, b), c = radii, 5
    shield = c**4 * math.log(c / b) / (c**2 - b**2) ** 2 - (3 * c**2 - b**2) / (4 * (c**2 - b**2))
    return 1e9 * em.MU0 / math.tau * (1 / 4 + math.log(b / a) + shield)


@pytest.mark.slow
def test_the_study_of_the_manual_finds_the_exact_optimum_on_the_fast_path(cli):
    subprocess.run([sys.executable, EXAMPLES / "gmsh_study.py"], check=True, capture_output=True)
    run = em.Run("runs/coax")
    limit = {"type": "ineq", "fun": lambda radii: coax_inductance(radii) - 300}
    exact = minimize(coax_resistance, [1, 4], bounds=[(0.8, 2), (3, 4.8)], constraints=limit)
    best = run.best.parameters["wire_radius"], run.best.parameters["bore_radius"]
    assert best == approx(tuple(exact.x), rel=5e-3)
    # The search keeps a margin within the accuracy on the inductance, and is optimal for that.
    inductance = run.best.verified["inductance"]
    assert 300 <= inductance < 300.3
    limit = {"type": "ineq", "fun": lambda radii: coax_inductance(radii) - inductance}
    exact = minimize(coax_resistance, [1, 4], bounds=[(0.8, 2), (3, 4.8)], constraints=limit)
    assert run.best.verified["resistance"] == approx(exact.fun, rel=1e-3)
    assert sum(each.work.new_meshes for each in run.evaluations) <= 0.1 * len(run.evaluations)
    assert cli("export", "runs/coax", "best.step").status == 0
    assert em.read_gmsh("best.step", "mm").area("wire") == approx(math.pi * best[0] ** 2)


def test_the_step_section_of_the_manual_has_the_resistance_of_a_quarter_ring():
    example = runpy.run_path(str(EXAMPLES / "step_section.py"))
    assert example["resistance"] == approx(math.pi / 2 / (COPPER * 2e-3 * math.log(2)), rel=1e-4)
    assert em.read_gmsh("strap-solved.geo", "mm").area("strap") == approx(75 * math.pi)


@pytest.mark.parametrize(
    "drawing",
    [
        "Disk(1) = {0, 0, 0, 3, a};",
        "Rectangle(1) = {-3, -a, 0, 6, 2 * a, 0.5}; Disk(2) = {3, 0, 0, a / 3};"
        "BooleanDifference { Surface{1}; Delete; }{ Surface{2}; Delete; }",
        "Point(1) = {0, 0, 0}; Point(2) = {1, a, 0}; Point(3) = {2, 1.5, 0}; Point(4) = {4, 0, 0};"
        "Spline(1) = {1:4}; Line(2) = {4, 1}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};",
    ],
    ids=["ellipse", "boolean", "spline"],
)
def test_curved_outlines_keep_one_mesh(write, drawing):
    path = write("part.geo", 'SetFactory("OpenCASCADE"); DefineConstant[a = 2];' + drawing)

    def part(a=2.0):
        model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 9))
        model.add_coil("part", em.read_gmsh(path, "mm", {"a": a}).whole, current=1)
        return {"energy": em.solve(model).energy()}

    study = em.Study(part, variables={"a": (1.8, 2.2)}, objectives={"energy": "minimize"})
    run = em.run(study, "out", optimizer="grid", budget=6, workers=0, figures=False)
    assert [each.status for each in run.evaluations] == ["ok"] * len(run.evaluations)
    assert sum(each.work.new_meshes for each in run.evaluations) == 1


@pytest.fixture
def ring_study(write):
    write("ring.py", DEVICE)
    write("ring.geo", RING)
    write("sizes.geo", "DefineConstant[bore = 1, outside = 2];")
    return em.Study("ring.py", variables={"bore": (-1, 3)}, objectives={"area": "maximize"})


def test_a_study_rejects_impossible_designs_and_notices_an_edited_include(ring_study, write):
    run = em.run(ring_study, "out", optimizer="grid", budget=9, workers=0, figures=False)
    assert len(run.evaluations) >= 9
    for each in run.evaluations:
        bore = each.parameters["bore"]
        expected = {"area": approx(math.pi * (4 - bore**2))} if 0 < bore < 2 else {}
        assert (each.outputs, each.status.startswith("rejected")) == (expected, not expected)
    write("sizes.geo", "DefineConstant[bore = 1, outside = 3];")
    with pytest.raises(em.InputError, match=r"sizes\.geo has changed"):
        em.run(ring_study, "out", optimizer="grid", budget=9, workers=0, figures=False)


def test_a_syntax_error_stops_a_study(ring_study, write):
    write("ring.geo", RING + "Physical Surface(1) = ;")
    with pytest.raises(em.InputError, match=r"ring\.geo, line 5: syntax error"):
        em.run(ring_study, "out", budget=5, workers=0, figures=False)
