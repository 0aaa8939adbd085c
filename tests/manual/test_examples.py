"""The scripts in docs/examples give the results that formulas predict."""

import math
from pathlib import Path

import numpy as np
import pytest
from manual_pages import example, execute
from pytest import approx

import emdesign as em

pytestmark = pytest.mark.usefixtures("in_empty_folder")
LIBRARY_EXAMPLES = ["scipy_study.py", "pymoo_study.py", "optuna_study.py"]


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_gapped_core_obeys_its_magnetic_circuit():
    field = execute(example("gapped_core.py"))["field"]
    without_steel_reluctance = em.MU0 * 200 * 5 / 2e-3
    assert 0.9 * without_steel_reluctance < field.B(22.5, 0).y < without_steel_reluctance
    assert field.flux_linkage("go", "back") * 5 / 2 == approx(field.energy(), rel=0.02)
    assert Path("core.png").exists()


@pytest.mark.slow
def test_the_induction_heater_balances_its_power():
    field = execute(example("induction_heater.py"))["field"]
    current = field.current("heater")
    supplied, lost_in_leads = 10 * current.real / 2, 1e-3 * abs(current) ** 2 / 2
    assert field.joule_loss() == approx(supplied - lost_in_leads, rel=1e-3)
    assert 0.5 < field.joule_loss("billet") / field.joule_loss() < 1


@pytest.mark.slow
def test_the_motor_has_the_gap_field_of_its_magnets():
    names = execute(example("motor_pole.py"))
    motor = names["motor"]
    # A radial magnet between ideal iron, which spans 60° of a pole of 90°.
    flat_top = 1.31 * 3 / 20.7 / (math.log(20 / 17) + 1.05 * math.log(21 / 20))
    slotless = 4 / math.pi * math.sin(math.radians(60)) * flat_top
    aligned, turned = motor(0), motor(20)
    assert 0.75 * slotless < aligned["fundamental"] < slotless
    assert motor(200) == approx(turned, rel=1e-4)
    # Two of the sampled positions give a lower bound on the ripple.
    assert names["outputs"]["ripple"] > 0.99 * abs(motor(45)["torque"] - aligned["torque"]) > 0


def test_the_channel_bend_conducts_as_an_annular_sector():
    field = execute(example("channel_bend.py"))["field"]
    conductance = 0.1 * 20e-6 * math.log(1.5) / (math.pi / 2)
    assert field.current("inlet") == approx(10 * conductance, rel=1e-4)
    radii = 200e-6 * 1.5 ** ((np.arange(100) + 0.5) / 100)
    times = (math.pi / 2 * radii) ** 2 / (5e-8 * 10)
    assert field.transit_times(mobility=5e-8).std() == approx(times.std(), rel=0.01)


@pytest.mark.slow
def test_the_coil_pair_finds_helmholtz_spacing():
    best = execute(example("helmholtz_coils.py"))["run"].best
    assert best.parameters["spacing"] == approx(50, rel=0.03)
    assert best.verified["field"] == approx(0.8**1.5 * em.MU0 * 100 / 0.05, rel=0.02)
    assert Path("coils.csv").exists()


def test_minimize_finds_the_four_published_minima_of_himmelblau_s_function():
    found = np.array([x for x, _ in execute(example("himmelblau_minima.py"))["result"].solutions])
    for minimum in [(3, 2), (-2.805, 3.131), (-3.779, -3.283), (3.584, -1.848)]:
        assert np.linalg.norm(found - minimum, axis=1).min() < 0.03


def test_the_ask_and_tell_loop_finds_the_minimum():
    assert execute(example("ask_and_tell.py"))["best"] == approx([1, -2], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("script", LIBRARY_EXAMPLES)
def test_another_library_improves_the_electromagnet_on_morphed_meshes(script):
    names = execute(example(script))
    evaluations = names["study"].evaluations
    verified = em.evaluate("electromagnet", names["best"], refine=1)["field_error"]
    assert verified < em.evaluate("electromagnet")["field_error"]
    assert sum(e.work.new_meshes for e in evaluations) < len(evaluations) / 4


@pytest.mark.parametrize("script", LIBRARY_EXAMPLES[1:])
def test_another_library_finds_a_constrained_minimum(write, script):
    write("line.py", "def line(x=0.9):\n    return {'f': x}\n")
    tables = 'variables.x = [0, 1]\nobjectives.f = "minimize"\nconstraints.f.min = 0.5'
    study = write("line.toml", f'device = "line.py"\n{tables}')
    source = example(script).replace('"electromagnet"', repr(str(study)))
    assert 0.5 <= execute(source)["best"]["x"] < 0.55
