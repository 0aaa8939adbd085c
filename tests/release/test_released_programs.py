"""The examples and the study files of the release 32c11de run as they were written."""

import math
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from stored.interface import RELEASED

import emdesign as em

STUDIES = sorted((RELEASED / "studies").glob("*.toml"))


@pytest.fixture
def names_of(tmp_path, monkeypatch):
    """Runs the examples of a page of the released manual, and gives the names that they define."""
    shutil.copytree(RELEASED / "programs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda page: runpy.run_path(str(tmp_path / f"{page}.py"), run_name="__main__")


def test_a_gapped_core(names_of):
    ideal = em.MU0 * 200 * 5 / 2e-3
    assert 0.9 * ideal < names_of("models")["field"].B(22.5, 0).y < ideal


def test_a_channel(names_of):
    current = names_of("conduction")["field"].current("inlet")
    assert current == approx(10 * 0.1 * 20e-6 * math.log(1.5) / (math.pi / 2), rel=1e-4)


def test_materials(names_of):
    assert names_of("materials")["steel"].curve.field_strength(1.5) == approx(1500)


def test_a_relay_from_a_drawing(names_of):
    ideal = (em.MU0 * 400 / 1e-3) ** 2 / em.MU0 * 8e-3 * 20e-3
    assert em.evaluate(names_of("drawings")["relay"])["pull"] == approx(ideal, rel=0.2)


def test_the_four_optima_of_himmelblau(names_of):
    found = np.array([x for x, _ in names_of("optimizers")["result"].solutions])
    for optimum in [(3, 2), (-2.805, 3.131), (-3.779, -3.283), (3.584, -1.848)]:
        assert np.linalg.norm(found - optimum, axis=1).min() < 0.1


@pytest.mark.slow
def test_a_heater(names_of):
    field = names_of("eddy-currents")["field"]
    assert 0.5 < field.joule_loss("billet") / field.joule_loss() < 1


@pytest.mark.slow
def test_a_motor(names_of):
    motor = names_of("machines")["motor"]
    assert motor(200) == approx(motor(20), rel=1e-4)


@pytest.mark.slow
def test_a_gradient(names_of):
    wider, narrower = (em.evaluate("clutch", {"gap": 0.8, "span": s}) for s in (36, 34))
    slope = names_of("gradients")["slopes"]["torque"]["span"]
    assert slope == approx((wider["torque"] - narrower["torque"]) / 2, rel=0.03)


@pytest.mark.slow
def test_the_readme(names_of):
    run = names_of("readme")["run"]
    assert run.best.verified["lift"] > run.start.verified["lift"]


@pytest.mark.slow
def test_a_helmholtz_pair(names_of):
    best = names_of("studies")["run"].best
    assert best.parameters["spacing"] == approx(50, rel=0.03)
    assert best.verified["field"] == approx(0.8**1.5 * em.MU0 * 100 / 0.05, rel=0.02)


@pytest.mark.slow
def test_the_tutorial(names_of):
    run = names_of("tutorial")["run"]
    assert run.best.verified["lift"] > 1.4 * run.start.verified["lift"]
    assert Path("best.dxf").exists()
    lift = em.solve(em.read_femm("best.fem")).force(2).z
    assert lift == approx(run.best.verified["lift"], rel=5e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # those of pymoo and Optuna
def test_the_recipes_for_other_optimizers(names_of):
    best = names_of("recipes")["best"]
    errors = [em.evaluate("electromagnet", design)["field_error"] for design in (best, {})]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.stem)
def test_a_study_file_is_read_and_still_shipped(file):
    released, shipped = em.StudyFunction(file), em.StudyFunction(file.stem)
    assert released.names == shipped.names


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clutch", "electromagnet", "microchannel-pareto", "team22"])
def test_a_study_file_runs(tmp_path, name):
    run = em.run(RELEASED / "studies" / f"{name}.toml", tmp_path / "out", budget=2, figures=False)
    assert run.finished
    assert run.best.verified.keys() == run.best.outputs.keys()
