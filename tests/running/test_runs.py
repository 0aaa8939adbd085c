import math
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.report.convergence import convergence_charts
from emdesign.runs.devices.device import load_device
from emdesign.runs.evaluation.evaluator import Evaluator
from emdesign.runs.search.history import FREE_REJECTIONS, MAX_INITIAL_FAILURES
from emdesign.runs.storage.database import FORMAT_VERSION
from emdesign.runs.workers import process

BOWL = """\
def bowl(x=0.0, y=0.0, lift=0.0):
    return {"f": (x - 1) ** 2 + (y + 2) ** 2 + lift}
"""

STUDY = """\
device = "bowl.py"
objectives.f = "minimize"
optimizer.budget = 20
[variables]
x = [-5, 5]
y = [-5, 5]
"""

# Saturated, and the pole can grow past the coil, so some designs need a new mesh.
MAGNET = """\
import emdesign as em

def magnet(height=4.0, radius=4.0):
    model = em.Model("axisymmetric", unit="mm", domain=em.rectangle(0, 0, 20, 20))
    model.add_coil("coil", em.rectangle(6, 3, 9, 8), current=30000)
    model.add("core", em.rectangle(0, 2, radius, 2 + height), material="low-carbon-steel")
    return {"B": em.solve(model).B(0, 12).z}
"""


@pytest.fixture(autouse=True)
def folder(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("bowl.py", BOWL)
    write("bowl.toml", STUDY)
    write("magnet.py", MAGNET)


@pytest.fixture(params=[process.CAN_FORK, pytest.param(False, marks=pytest.mark.slow)])
def either_start(request, monkeypatch):
    monkeypatch.setattr(process, "CAN_FORK", request.param)


def run(study="bowl.toml", out="out", **arguments):
    return em.run(study, out, figures=False, **arguments)


def study_of(device, **tables):
    return em.Study(
        device, **{"variables": {"x": (-5, 5)}, "objectives": {"f": "minimize"}, **tables}
    )


def magnet_study():
    return em.Study(
        "magnet.py",
        variables={"height": (2, 9), "radius": (2, 7)},
        objectives={"B": "maximize"},
        optimizer={"name": "one-plus-one-es", "budget": 24, "options": {"step": 0.15}},
    )


def history(run):
    return [(e.parameters, e.outputs, e.status, e.counted, e.anchors) for e in run.evaluations]


def interrupt(study, out, after):
    def progress(counted, budget, best):
        if counted == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(study, out, progress=progress)


def alter(statement):
    with closing(sqlite3.connect("out/run.sqlite")) as connection, connection:
        connection.execute(statement)


def test_a_run_starts_from_the_defaults_and_finds_the_minimum():
    finished = run(budget=300)
    assert [e.number for e in finished.evaluations] == list(range(1, 301))
    assert (finished.start.parameters, finished.start.outputs) == ({"x": 0, "y": 0}, {"f": 5})
    assert finished.best.parameters == approx({"x": 1, "y": -2}, abs=1e-3)
    assert finished.solutions == [finished.best]


@pytest.mark.parametrize("after", [1, 7, 20])
@pytest.mark.usefixtures("either_start")
def test_an_interrupted_run_resumes_as_if_it_had_not_stopped(after):
    interrupt("bowl.toml", "out", after)
    assert len(em.Run("out").evaluations) == after
    resumed, plain = run(), run(out="plain")
    assert history(resumed) == history(plain)
    assert (resumed.solutions, resumed.warnings) == (plain.solutions, [])


def test_a_killed_run_keeps_every_finished_evaluation():
    die = "lambda counted, *_: counted == 7 and os._exit(9)"
    code = f"import os, emdesign; emdesign.run('bowl.toml', 'out', progress={die})"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    plain = history(run(out="plain"))
    assert history(em.Run("out")) == plain[:7]
    assert history(run()) == plain


def test_an_extended_run_equals_a_longer_one_and_repeats_no_call():
    calls = []

    def counting(x=0.0):
        calls.append(x)
        return {"f": (x - 1) ** 2}

    for budget in (5, 30, 30, 10):
        extended = run(study_of(counting), budget=budget, workers=0)
    assert all(calls.count(e.parameters["x"]) == 1 for e in extended.evaluations)
    assert history(extended) == history(run(study_of(counting), "plain", budget=30))


@pytest.mark.usefixtures("either_start")
def test_a_field_study_resumes_and_extends_bit_for_bit():
    interrupt(magnet_study(), "out", after=5)
    run(magnet_study(), budget=13)
    resumed, plain = run(magnet_study()), run(magnet_study(), "plain")
    assert history(resumed) == history(plain)
    assert resumed.solutions == plain.solutions
    assert 1 < sum(e.work.new_meshes for e in plain.evaluations) < 24


def test_a_value_depends_only_on_the_design_and_its_stored_anchors():
    evaluations = run(magnet_study(), budget=70).evaluations
    assert any(e.anchors.start != e.anchors.mesh for e in evaluations)
    for e in evaluations[::-4]:
        anchors = (n and evaluations[n - 1].parameters for n in e.anchors)
        fresh = Evaluator(load_device("magnet.py"), {})
        assert fresh.evaluate(e.parameters, *anchors).outputs == e.outputs


def test_the_best_design_is_verified_on_a_fresh_finer_mesh():
    best = run(magnet_study(), budget=4).best
    finest = em.evaluate("magnet.py", best.parameters, refine=2)["B"]
    assert abs(best.verified["B"] - finest) < 2 * best.errors["B"] < 0.01 * finest
    assert best.verified != best.outputs


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("bowl.toml", "x = [-5, 5]", "x = [-5, 6]", "variables.x.max was 5.0 and is now 6.0"),
        ("bowl.toml", "y = [-5, 5]", "", "variables.y was removed"),
        ("bowl.toml", "x = [-5, 5]\ny", "y = [-5, 5]\nx", "variables were in the order x, y"),
        ("bowl.toml", "minimize", "maximize", "objectives.f"),
        ("bowl.toml", "optimizer.budget", "optimizer.seed", "optimizer.seed"),
        ("bowl.toml", "optimizer.budget", "settings.lift", "settings.lift was added"),
        ("bowl.py", "lift=0.0", "lift=1.0", "default of lift"),
        ("bowl.py", "x - 1", "x - 3", "code has changed"),
        ("bowl.py", "def bowl", "def dish", "device was bowl"),
    ],
)
def test_a_changed_study_is_refused_and_the_old_run_kept(tmp_path, write, file, old, new, cause):
    before = run()
    write(file, (tmp_path / file).read_text().replace(old, new))
    with pytest.raises(em.InputError, match=f"{cause}.*--out out-2"):
        run(budget=30)
    after = em.Run("out")
    assert (after.evaluations, after.solutions) == (before.evaluations, before.solutions)


def test_comments_and_descriptions_are_no_change(write):
    run()
    write("bowl.py", "# A bowl\n\n" + BOWL.replace(" + ", "+"))
    write("bowl.toml", 'description = "A bowl"\n' + STUDY)
    assert history(run(budget=30)) == history(run(out="plain", budget=30))


@pytest.mark.parametrize("mistake", ['{"g": 1}', '{"f": None}'])
def test_a_folder_in_which_nothing_worked_takes_the_mended_study(write, mistake):
    write("bowl.py", f"def bowl(x=0.0, y=0.0): return {mistake}")
    with pytest.raises(em.InputError):
        run()
    write("bowl.py", BOWL)
    assert history(run()) == history(run(out="plain"))


def test_a_duplicate_counts_but_is_looked_up():
    calls = []

    def steps(x: int = 0):
        calls.append(x)
        return {"f": abs(x - 2)}

    evaluations = run(study_of(steps), budget=60, workers=0).evaluations
    assert len(evaluations) == 60
    assert len(calls) == len(set(calls)) == sum(e.duplicate_of is None for e in evaluations)
    assert all(e.outputs == {"f": abs(e.parameters["x"] - 2)} for e in evaluations)


def test_integers_and_choices_arrive_as_they_were_written():
    kinds = set()

    def stack(disks=2, steel="soft", cooled=False):
        kinds.add((type(disks), type(steel), type(cooled)))
        return {"f": abs(disks - 5) + (steel != "hard") + (not cooled)}

    variables = {
        "disks": {"min": 2, "max": 8, "integer": True},
        "steel": {"choices": ["soft", "hard", "other"]},
        "cooled": {"choices": [False, True]},
    }
    best = run(study_of(stack, variables=variables), workers=0).best
    assert kinds == {(int, str, bool)}
    assert best.parameters == {"disks": 5, "steel": "hard", "cooled": True}


def test_rejections_are_stored_but_free():
    def wall(x=3.0):
        if x < 1:
            raise em.RejectedDesign("too thin")
        return {"f": x}

    evaluations = run(study_of(wall), budget=40).evaluations
    assert sum(e.ok for e in evaluations) == 40
    assert {(e.status, e.counted) for e in evaluations if not e.ok} == {
        ("rejected: too thin", False)
    }


def test_rejections_use_up_budget_after_the_limit():
    def needle(x=0.0):
        if x:
            raise em.RejectedDesign("off the point")
        return {"f": 0}

    evaluations = run(study_of(needle), budget=2).evaluations
    assert [e.counted for e in evaluations] == [True, *[False] * FREE_REJECTIONS, True]


def diverge():
    raise em.ConvergenceError("it stalled")


@pytest.mark.parametrize(
    ("failure", "status"),
    [
        (lambda: {"f": math.nan}, "bad output: output 'f' is nan"),
        (lambda: {"f": -np.inf}, "bad output: output 'f' is -inf"),
        (lambda: {"f": "small"}, "bad output: output 'f' is a str"),
        (lambda: {"f": np.zeros(2)}, "bad output: output 'f' is a ndarray"),
        (lambda: {"g": 0}, "bad output: unknown output 'f'"),
        (lambda: None, "bad output: edge must return a dict"),
        (diverge, "no convergence: it stalled"),
    ],
)
def test_a_failed_design_is_stored_with_its_reason_and_never_wins(failure, status):
    def edge(x=3.0):
        return failure() if x < 1 else {"f": x}

    finished = run(study_of(edge), budget=100)
    failed = [e for e in finished.evaluations if e.parameters["x"] < 1]
    assert {(e.status[: len(status)], e.counted, e.ok) for e in failed} == {(status, True, False)}
    assert 1 <= finished.best.outputs["f"] < 1.05


def test_a_hopeless_run_stops_early_with_the_commonest_reason():
    def hopeless(x=0.0):
        return {"f": math.nan if x else "text"}

    with pytest.raises(em.InputError, match=r"most often as .*'f' is nan"):
        run(study_of(hopeless), budget=10_000)
    assert len(em.Run("out").evaluations) == MAX_INITIAL_FAILURES


def test_a_bug_in_the_device_stops_the_run_resumably_with_its_traceback(cli, write, tmp_path):
    write("bowl.py", "from pathlib import Path\n" + BOWL.replace("lift}", "(x and data())}"))
    with (tmp_path / "bowl.py").open("a") as file:
        file.write("def data(): return float(Path('lift.txt').read_text())\n")
    answer = cli("run", "bowl.toml", "--out", "out")
    assert (answer.status, answer.out) == (1, "")
    for part in ("Traceback", 'bowl.py", line 4', "FileNotFoundError", "evaluation 2 of bowl"):
        assert part in answer.err
    assert len(em.Run("out").evaluations) == 1
    assert "runs/workers" not in answer.err
    write("lift.txt", "0")
    assert history(run()) == history(run(out="plain"))


def slope(x=0.0):
    return {"f": x, "size": x + 10}


@pytest.mark.parametrize(("direction", "edge"), [("minimize", 2), ("maximize", 3)])
def test_the_best_design_meets_the_constraints(direction, edge):
    limits = {"size": {"min": 12, "max": 13}}
    best = run(study_of(slope, objectives={"f": direction}, constraints=limits)).best
    assert 12 <= best.outputs["size"] <= 13
    assert best.parameters["x"] == approx(edge, abs=0.02)


def test_a_run_with_no_feasible_design_says_so():
    finished = run(study_of(slope, constraints={"size": {"min": 20}}))
    assert finished.solutions == []
    assert finished.warnings == ["no design met the constraints; the nearest breaks size"]
    assert finished.best.parameters["x"] == approx(5, abs=0.05)


def test_a_fuzzy_goal_is_reached():
    goal = {"size": {"target": 13, "within": 0.01}}
    assert run(study_of(slope, objectives=goal)).best.outputs["size"] == approx(13, abs=0.01)


def test_a_replay_that_differs_keeps_everything_and_says_so():
    run()
    alter("""UPDATE evaluations SET parameters = '{"x": 0.5, "y": 0.5}' WHERE number = 5""")
    before = em.Run("out")
    after = run(budget=40)
    assert after.evaluations[:20] == before.evaluations
    assert len(after.evaluations) == 40
    assert after.evaluations[20].parameters == before.best.parameters
    assert len(after.warnings) == 1
    assert "could not be replayed" in after.warnings[0]
    assert run(budget=50).warnings == after.warnings


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(b"not a database, " * 100), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda _: alter("UPDATE evaluations SET outputs = '{' WHERE number = 3"), "damaged"),
        (lambda _: alter("DELETE FROM evaluations WHERE number = 3"), "damaged"),
        (lambda _: alter("DELETE FROM study WHERE key = 'device'"), "damaged"),
        (lambda _: alter(f"PRAGMA user_version = {FORMAT_VERSION + 1}"), "newer emdesign"),
        (lambda _: alter("PRAGMA application_id = 0"), "not an emdesign run"),
    ],
    ids=["garbage", "truncated", "bad-row", "lost-row", "lost-device", "newer", "foreign"],
)
def test_an_unusable_store_is_named_and_left_alone(tmp_path, damage, cause):
    run()
    damage(store := tmp_path / "out" / "run.sqlite")
    data = store.read_bytes()
    for use in (lambda: em.Run("out"), run):
        with pytest.raises(em.InputError, match=rf"run\.sqlite .*{cause}"):
            use()
    assert store.read_bytes()[100:] == data[100:]  # SQLite's header counts each opening


def test_the_convergence_figure_shows_the_verified_value_after_a_duplicate():
    variables = {"height": {"choices": [4]}}
    finished = run(em.Study("magnet.py", variables=variables, objectives={"B": "maximize"}))
    assert finished.evaluations[-1].duplicate_of
    marker = convergence_charts(finished)[0].drawn()[-1]
    assert marker.label.startswith("on a finer mesh")
    assert marker.y == [finished.best.verified["B"]]


def test_a_damaged_field_is_named():
    run(magnet_study(), budget=1)
    alter("UPDATE verifications SET field = substr(field, 1, 1000)")
    with pytest.raises(em.InputError, match=r"run\.sqlite is damaged"):
        em.export("out", "best.vtu")


def test_a_moved_run_opens_and_exports_without_its_device(tmp_path):
    before = run(magnet_study(), budget=4)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["run.sqlite"]
    (tmp_path / "out").rename("elsewhere")
    (tmp_path / "magnet.py").unlink()
    assert em.Run("elsewhere").solutions == before.solutions
    for name in ("all.csv", "best.vtu", "best.msh", "best.dxf"):
        em.export("elsewhere", name)
        assert (tmp_path / name).stat().st_size > 100


@pytest.mark.usefixtures("either_start")
def test_a_run_resumes_after_its_whole_project_has_moved(tmp_path):
    run()
    (tmp_path / "new").mkdir()
    for name in ("bowl.py", "bowl.toml", "out"):
        (tmp_path / name).rename(tmp_path / "new" / name)
    moved = run("new/bowl.toml", "new/out", budget=30)
    assert history(moved) == history(run("new/bowl.toml", "plain", budget=30))
