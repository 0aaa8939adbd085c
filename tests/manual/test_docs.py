"""The manual's examples run, and its links lead somewhere."""

import math
import re
import shutil
import tomllib
from pathlib import Path

import pytest
from locations import ROOT
from pytest import approx

import emdesign as em

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def names_of(tmp_path, monkeypatch):
    """Runs a page's examples in order, and gives the names that they define."""

    def execute(page):
        names = {"__name__": "example"}
        for block in blocks(page, "python"):
            exec(block, names)
        return names

    monkeypatch.chdir(tmp_path)
    return execute


def test_the_gapped_core_obeys_its_magnetic_circuit(names_of):
    names = names_of("docs/models.md")
    ideal = em.MU0 * 200 * 5 / 2e-3
    assert 0.9 * ideal < names["field"].B(22.5, 0).y < ideal
    assert Path("core.png").exists()


@pytest.mark.slow
def test_the_coil_pair_finds_helmholtz_spacing(names_of):
    best = names_of("docs/studies.md")["run"].best
    assert best.parameters["spacing"] == approx(50, rel=0.03)
    assert best.verified["field"] == approx(0.8**1.5 * em.MU0 * 100 / 0.05, rel=0.02)


def test_the_materials(names_of):
    assert names_of("docs/materials.md")["steel"].curve.field_strength(1.5) == approx(1500)


def test_the_heater_is_efficient(names_of):
    field = names_of("docs/eddy-currents.md")["field"]
    assert 0.5 < field.joule_loss("billet") / field.joule_loss() < 1


def test_the_motor_repeats_with_its_poles(names_of):
    motor = names_of("docs/machines.md")["motor"]
    assert motor(200) == approx(motor(20), rel=1e-4)


def test_the_channel(names_of):
    current = names_of("docs/conduction.md")["field"].current("inlet")
    assert current == approx(10 * 0.1 * 20e-6 * math.log(1.5) / (math.pi / 2), rel=1e-4)


def test_the_readme(names_of):
    assert names_of("README.md")["run"].solutions


@pytest.mark.slow
def test_the_tutorial_takes_a_femm_model_to_a_better_drawing(names_of):
    shutil.copy(ROOT / "docs/lifter.fem", ".")
    run = names_of("docs/tutorial.md")["run"]
    best, size = run.best.verified, run.best.parameters
    assert best["lift"] > 1.4 * run.start.verified["lift"]
    window = (18 + 2 - size["wall"] - size["pole"]) * (15 - size["top"])
    assert em.read_dxf("best.dxf").area("wire") == approx(window)
    turn = math.pi * (20 - size["wall"] + size["pole"])
    assert best["heat"] == approx((300 * size["current"]) ** 2 * turn / window / 58e3, rel=1e-3)
    assert best["heat"] <= 6
    assert em.solve(em.read_femm("best.fem")).force(2).z == approx(best["lift"], rel=5e-3)


def test_the_gradient_of_the_clutch(names_of):
    wider, narrower = (em.evaluate("clutch", {"gap": 0.8, "span": s}) for s in (36, 34))
    slope = names_of("docs/gradients.md")["slopes"]["torque"]["span"]
    assert slope == approx((wider["torque"] - narrower["torque"]) / 2, rel=0.03)


@pytest.mark.slow
def test_the_study_files_run_on_the_starter(cli, write):
    cli("new")
    study, sweep = blocks("docs/studies.md", "toml")
    assert em.Study(**tomllib.loads(study)).name == "solenoid"
    assert cli("run", write("sweep.toml", sweep), "--json").json["evaluations"] == 45
    robust = 'device = "solenoid.py"\nvariables.radius = [4, 6]\nobjectives.pull = "maximize"\n'
    robust += "".join(blocks("docs/tolerances.md", "toml"))
    (best,) = cli("run", write("robust.toml", robust), "--budget", 2, "--json").json["solutions"]
    assert best["verified"]["lowest pull"] < best["verified"]["pull"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
