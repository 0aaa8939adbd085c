"""A run notices when what it depends on has changed, and goes on only if told that it is mended."""

import shutil
from pathlib import Path

import pytest
from troubles import MAGNET, history, magnet_study, run, sweep

import emdesign as em

STEEL = "H (A/m),B (T)\n200,0.8\n1000,1.4\n10000,1.8\n100000,2.1\n"

DEVICE = """\
from pathlib import Path
from helper import SCALE

HERE = Path(__file__).parent
OFFSET = float((HERE / "offset.txt").read_text())

def device(x: int = 0):
    from parts import late
    return {"f": SCALE * x + OFFSET + late.LIFT + float((HERE / "tilt.txt").read_text())}
"""

FILES = {
    "helper.py": "from deeper import SCALE",
    "deeper.py": "SCALE = 1",
    "parts/late.py": "from .later import LIFT",
    "parts/later.py": "LIFT = 1",
    "offset.txt": "1\n",
    "tilt.txt": "1\n",
}


@pytest.fixture(autouse=True)
def project(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "project/parts").mkdir(parents=True)
    for name, text in {"device.py": DEVICE, **FILES}.items():
        write(f"project/{name}", text)


def study(folder="project"):
    return sweep(f"{folder}/device.py", 3)


@pytest.mark.parametrize("name", ["deeper.py", "parts/later.py", "offset.txt", "tilt.txt"])
def test_a_changed_module_or_data_file_is_named_and_used_once_mended(write, name):
    run(study(), budget=2)
    stored = Path("out/run.sqlite").read_bytes()
    write(f"project/{name}", FILES[name].replace("1", "1.5"))
    with pytest.raises(em.InputError, match=f"{name} has changed.*--mended"):
        run(study())
    assert Path("out/run.sqlite").read_bytes() == stored
    run(study(), budget=3, mended=True)
    values = [e.outputs["f"] for e in run(study(), budget=3).evaluations]
    assert values == [3, 4, 6 if name == "deeper.py" else 5.5]


def test_a_file_that_is_gone_is_named():
    run(study(), budget=2)
    Path("project/tilt.txt").unlink()
    with pytest.raises(em.InputError, match=r"tilt\.txt is gone"):
        run(study())


def test_a_moved_project_with_other_comments_and_line_ends_is_the_same(write):
    run(study(), budget=2)
    shutil.copytree("project", "copy")
    write("project/deeper.py", "SCALE = 5  # the copy must not import this")
    write("copy/deeper.py", "# Scales\nSCALE=1")
    Path("copy/tilt.txt").write_bytes(b"1\r\n")
    write("copy/unused.py", "")
    assert [e.outputs["f"] for e in run(study("copy")).evaluations] == [3, 4, 5, 6]


def test_a_changed_table_that_a_study_names_is_noticed(write):
    write("magnet.py", MAGNET)
    write("steel.csv", STEEL)
    named = magnet_study(budget=1, settings={"steel": "steel.csv"})
    run(named)
    write("steel.csv", STEEL.replace("1.4", "1.5"))
    with pytest.raises(em.InputError, match=r"steel\.csv has changed"):
        run(named)


def test_a_module_that_a_function_names_is_watched(write, monkeypatch):
    write("named_by_function.py", "def lift(): return 1")
    monkeypatch.syspath_prepend(".")
    from named_by_function import lift

    lifted = sweep(lambda x=0: {"f": x + lift()}, 1)
    run(lifted)
    write("named_by_function.py", "def lift(): return 2")
    with pytest.raises(em.InputError, match=r"named_by_function\.py has changed"):
        run(lifted)


def test_files_that_the_device_writes_are_its_own(write):
    def counting(x=0):
        count = int(Path("count").read_text())
        Path("count").write_text(str(count + 1))
        return {"f": x}

    write("count", "0")
    run(sweep(counting, 3), budget=2, workers=1)
    assert run(sweep(counting, 3), workers=1).warnings == []


def test_a_file_that_is_edited_while_the_run_is_going_gets_a_warning(write):
    edit = lambda counted, *_: counted == 2 and write("project/tilt.txt", "2")  # noqa: E731
    (warning,) = run(study(), progress=edit).warnings
    assert warning.startswith("tilt.txt changed while the run was going")


BUGGY = """\
def device(x=0):
    return {"f": x + 0 / (x - 2)}
"""


def test_a_bug_is_shown_and_the_mended_device_keeps_the_results(cli, write):
    write("buggy.py", BUGGY)
    keys = 'device = "buggy.py"', "variables.x = [0, 4]", 'optimizer.name = "grid"'
    write("buggy.toml", "\n".join([*keys, 'objectives.f = "minimize"']))
    command = "run", "buggy.toml", "--out", "out", "--budget", 5, "--workers", 2
    answer = cli(*command)
    assert answer.status == 1
    for part in ('buggy.py", line 2', "ZeroDivisionError", "with x=2", "--mended"):
        assert part in answer.err
    before = list(em.Run("out").evaluations)
    write("buggy.py", BUGGY.replace("0 / (x - 2)", "0"))
    refused = cli(*command)
    assert refused.status == 2
    assert "first at `return {'f': x + 0}`" in refused.err
    (warning,) = cli(*command, "--mended", "--json").json["warnings"]
    assert "mended after evaluation 2" in warning
    after = em.Run("out").evaluations
    assert (after[:2], [e.outputs["f"] for e in after]) == (before, [0, 1, 2, 3, 4])


def test_mended_does_not_pass_another_study():
    run(study())
    with pytest.raises(em.InputError, match=r"variables\.x\.max was 3") as caught:
        run(sweep("project/device.py", 4), mended=True)
    assert "--mended" not in str(caught.value)


def test_a_twin_tolerances_and_a_time_limit_can_be_added_to_a_finished_run():
    def line(x=1.0, gain=1.0):
        return {"f": gain * x}

    tables = {"variables": {"x": (1, 2)}, "objectives": {"f": "minimize"}}
    before = run(em.Study(line, **tables), budget=9)
    for gain in (2, 3):
        added = {"twin": {"gain": gain}, "tolerances": {"x": gain / 10}}
        after = run(em.Study(line, **tables, **added), budget=9, time_limit=gain)
        assert after.evaluations == before.evaluations
        assert after.best.twin == {"f": gain}
        assert (after.best.analysis["tolerances"]["outputs"]["f"]["high"] - 1) / (gain / 10) > 0.5


def test_failures_before_the_first_success_are_kept_unless_the_run_gave_up():
    def late(x=0):
        return {"f": x if x > 3 and Path("project").exists() else None}

    def stop(counted, *_):
        if counted == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(sweep(late, 5), progress=stop)
    before = list(em.Run("out").evaluations)
    resumed = run(sweep(late, 5))
    assert resumed.evaluations[:2] == before

    Path("project").rename("away")
    with pytest.raises(em.InputError, match="all 6 designs failed"):
        run(sweep(late, 5), "again")
    Path("away").rename("project")
    assert history(run(sweep(late, 5), "again")) == history(resumed)


def test_a_new_run_does_not_replace_the_users_report_or_figures(write):
    for name in ("report.html", "sweep.png", "comparison.png"):
        write(name, "mine")
    with pytest.raises(em.InputError, match=r"holds no run.*report\.html, sweep\.png;"):
        em.run(study(), ".")
    with pytest.raises(em.InputError, match=r"holds no run.*comparison\.png;"):
        em.compare(study(), ["grid"], ".", seeds=1)
    assert {path.read_text() for path in Path().glob("*.*")} == {"mine"}


def test_an_export_does_not_replace_an_input_of_the_run(write):
    write("magnet.py", MAGNET)
    write("steel.csv", STEEL)
    run(magnet_study(budget=1, settings={"steel": "steel.csv"}))
    shutil.copy("steel.csv", "project")  # As if the project had been moved.
    for file in ("steel.csv", "out/../steel.csv", "project/steel.csv"):
        with pytest.raises(em.InputError, match="it is an input of the run"):
            em.export("out", file)
        assert Path(file).read_text() == STEEL
    for _ in range(2):  # An earlier export may be replaced.
        em.export("out", "results.csv")


def test_the_runs_of_a_comparison_are_public_runs_and_display_in_notebooks():
    (standing,) = em.compare(study(), ["grid"], "out", seeds=1, figures=False).standings
    assert type(standing.runs[0]) is em.Run
    assert "<table" in standing.runs[0]._repr_html_()
