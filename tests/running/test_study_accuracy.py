"""Studies at an accuracy: coarse beginnings, errors, smoothness and repeatability."""

import math

import numpy as np
import pytest

import emdesign as em

DEVICE = """
import emdesign as em


def cable(radius: float = 4.0, tube: float = 15.0):
    model = em.Model("planar", unit="mm", depth=1000, domain=em.circle((0, 0), tube))
    model.add_coil("wire", em.circle((0, 0), radius), turns=1, current=1)
    return {"L": 2e7 * em.solve(model).energy(), "size": tube + 20 / radius}
"""
STUDY = """
device = "cable.py:cable"
[variables]
radius = [2, 6]
tube = [8, 20]
[objectives]
size = "minimize"
[constraints]
L = { min = 3.5 }
[optimizer]
budget = 40
"""
# The inductance of 3.5 fixes tube / radius at e^1.5, and the size is then least at this value.
LEAST_SIZE = 2 * math.sqrt(20 * math.exp(1.5))


def inductance(parameters):
    return 2 * math.log(parameters["tube"] / parameters["radius"]) + 0.5


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cable.py").write_text(DEVICE)
    (tmp_path / "cable.toml").write_text(STUDY)


@pytest.mark.parametrize(("accuracy", "levels"), [(None, [1e-2, 1e-3]), (1e-4, [1e-3, 1e-4])])
def test_auto_begins_coarse_and_ends_at_the_accuracy(accuracy, levels):
    run = em.run("cable.toml", "out", accuracy=accuracy, workers=0, figures=False)
    (best,) = run.solutions
    assert run.evaluations[0].accuracy == levels[0]
    assert run.evaluations[best.number - 1].accuracy == levels[1]
    exact = inductance(best.parameters)
    assert best.outputs["L"] == pytest.approx(exact, rel=levels[1])
    assert abs(best.verified["L"] - exact) < 2 * best.errors["L"] < 2 * levels[1] * exact
    assert best.errors["size"] == 0
    assert best.verified["size"] == pytest.approx(LEAST_SIZE, rel=2e-3)


def test_a_resumed_or_parallel_run_repeats_a_serial_one():
    def stop(counted, *_):
        if counted == 36:
            raise KeyboardInterrupt

    whole = em.run("cable.toml", "whole", workers=0, figures=False)
    with pytest.raises(KeyboardInterrupt):
        em.run("cable.toml", "parts", workers=2, figures=False, progress=stop)
    parts = em.run("cable.toml", "parts", workers=2, figures=False)
    records = [[(e.outputs, e.accuracy) for e in run.evaluations] for run in (whole, parts)]
    assert records[0] == records[1]
    assert not parts.warnings


def test_an_extended_run_repeats_an_uninterrupted_one():
    whole = em.run("cable.toml", "whole", workers=0, figures=False)
    em.run("cable.toml", "parts", budget=21, workers=0, figures=False)
    parts = em.run("cable.toml", "parts", workers=0, figures=False)
    assert [e.outputs for e in parts.evaluations] == [e.outputs for e in whole.evaluations]
    assert parts.best == whole.best


def test_an_optimum_that_the_coarse_mesh_finds_later_is_finished_on_the_finer_one():
    def wells(radius=2.2):
        model = em.Model("planar", unit="mm", depth=1000, domain=em.circle((0, 0), 20))
        model.add_coil("wire", em.circle((0, 0), radius), turns=1, current=1)
        L = 2e7 * em.solve(model).energy()
        return {"cost": 3 + min((L - 5) ** 2, (L - 3.2) ** 2 - 0.2)}

    study = em.Study(wells, variables={"radius": (2, 6)}, objectives={"cost": "minimize"})
    run = em.run(study, "out", budget=120, workers=0, figures=False)
    first_finished = next(e for e in run.evaluations if e.refine)
    assert first_finished.outputs["cost"] == pytest.approx(3, abs=0.01)
    assert run.evaluations[run.best.number - 1].accuracy == 1e-3
    assert inductance({"tube": 20, **run.best.parameters}) == pytest.approx(3.2, rel=1e-3)


def test_a_sweep_on_one_adapted_mesh_is_accurate_and_smooth():
    study = em.Study(
        "cable.py:cable",
        variables={"radius": (4, 4.2)},
        optimizer={"name": "grid", "options": {"points": 9}},
        accuracy=1e-3,
    )
    run = em.run(study, "out", workers=0, figures=False)
    assert {e.accuracy for e in run.evaluations} == {1e-3}
    assert sum(e.work.new_meshes for e in run.evaluations) == 1
    designs = sorted(run.evaluations, key=lambda e: e.parameters["radius"])
    errors = np.array(
        [e.outputs["L"] / inductance({"tube": 15, **e.parameters}) - 1 for e in designs]
    )
    assert abs(errors).max() < 1e-3
    assert abs(np.diff(errors, 2)).max() < 1e-5


def test_every_row_of_a_wide_sweep_meets_the_accuracy():
    def strip(neck=1.0, bulge=2.5, length=4.0):
        model = em.ConductionModel("planar", unit="mm", depth=0.1)
        top = em.spline([(length / 2, bulge), (0, neck), (-length / 2, bulge), (-length, 4)])
        outline = em.polygon([(-10, 0), (10, 0), (10, 4), (length, 4), top, (-10, 4)])
        model.add("strip", outline, "copper")
        model.add_electrode("left", [(-10, 0), (-10, 4)], voltage=0)
        model.add_electrode("right", [(10, 0), (10, 4)], voltage=1e-3)
        field = em.solve(model)
        heights, weights = np.polynomial.legendre.leggauss(8)
        across = abs(field.J(0 * heights, neck * (1 + heights) / 2).x) @ weights / 2 * neck * 1e-7
        return {"share": across / abs(field.current("right"))}

    variables = {"neck": (0.3, 2), "bulge": (2, 3.5), "length": (2, 6)}
    optimizer = {"name": "latin-hypercube", "budget": 40}
    study = em.Study(strip, variables=variables, optimizer=optimizer, accuracy=0.01)
    run = em.run(study, "out", workers=0, figures=False)
    # The whole current passes through the neck.
    assert [e.outputs.get("share") for e in run.evaluations] == pytest.approx([1] * 40, rel=0.01)
    assert sum(e.work.new_meshes for e in run.evaluations) < 40


def test_a_design_that_only_the_coarse_mesh_accepts_is_not_reported():
    def limited(radius=5.0):
        model = em.Model("planar", unit="mm", depth=1000, domain=em.circle((0, 0), 20))
        model.add_coil("wire", em.circle((0, 0), radius), turns=1, current=1)
        if (L := 2e7 * (field := em.solve(model)).energy()) > (
            4 if field._accuracy < 0.01 else 4.1
        ):
            raise em.RejectedDesign("the inductance is too high")
        return {"L": L}

    study = em.Study(limited, variables={"radius": (2, 6)}, objectives={"L": "maximize"})
    best = em.run(study, "out", budget=25, workers=0, figures=False).best
    assert inductance({"tube": 20, **best.parameters}) == pytest.approx(4, rel=0.005)


def test_a_table_and_a_chart_tell_coarse_evaluations_from_the_others(tmp_path):
    run = em.run("cable.toml", "out", workers=0)
    em.export("out", "all.csv")
    header, *rows = (line.split(",") for line in (tmp_path / "all.csv").read_text().splitlines())
    assert header[-1] == "accuracy"
    assert [float(row[-1]) for row in rows] == [e.accuracy for e in run.evaluations]
    assert "on a coarse mesh" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_run_is_not_resumed_at_another_accuracy():
    em.run("cable.toml", "out", budget=3, accuracy=0.01, workers=0, figures=False)
    with pytest.raises(em.InputError, match=r"accuracy was 0\.01"):
        em.run("cable.toml", "out", budget=5, accuracy=0.001, workers=0, figures=False)


def test_a_misspelt_absolute_error_is_refused(tmp_path):
    (tmp_path / "cable.toml").write_text(f"{STUDY}[absolute_errors]\nsiez = 0.1\n")
    with pytest.raises(em.InputError, match="siez"):
        em.run("cable.toml", "out", workers=0, figures=False)


def test_the_commands_show_the_errors(cli, tmp_path):
    design = cli("evaluate", "cable.py:cable", "--accuracy", "1e-4", "--json").json
    true_error = abs(design["outputs"]["L"] - inductance(design["parameters"]))
    assert true_error < 2 * design["errors"]["L"] < 2e-4 * design["outputs"]["L"]
    assert "±" in cli("run", "cable.toml", "--accuracy", "0.01", "--budget", "5").out
    report = (tmp_path / "runs/cable/report.html").read_text(encoding="utf-8")
    assert "Estimated error" in report
    assert "accuracy = 0.01" in report
    status, _, message = cli("evaluate", "cable.py:cable", "--accuracy", "2")
    assert status == 2
    assert "between 0 and 1" in message
