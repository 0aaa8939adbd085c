import re
from pathlib import Path

import pytest
from matplotlib.image import imread
from pytest import approx

import emdesign as em
from emdesign.optimizers import METHODS

DEVICES = """\
import emdesign as em

def bowl(x=0.0, turns: int = 1, hollow=False, label="7"):
    print("chatter")
    if x > 1:
        raise em.RejectedDesign("too wide")
    return {"height": (x - 2) ** 2 + turns, "letters": len(label)}

def part(shape, material):
    model = em.Model("planar", unit="mm")
    model.add("core", shape, material)
    return {"height": em.solve(model).energy()}

def unknown_material(x=0.0):
    return part(em.circle((0, 0), 1), "low-carbon-stel")

def no_material(x=0.0):
    return part(em.rectangle(3, 4, 5, 6), None)

def bow_tie(x=0.0):
    return part(em.polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), "copper")

def inside_out(x=0.0):
    return part(em.rectangle(2, 0, 1, 1), "copper")

def no_default(x):
    return {"height": x}

def stalls(x=0.0):
    raise em.ConvergenceError("it stalled")

def interrupted(x=0.0):
    if x:
        raise KeyboardInterrupt
    return {"height": 1}
"""

STUDY = """\
device = "devices.py:bowl"
variables.x = [-5, 5]
objectives.height = "minimize"
optimizer.budget = 30
"""


@pytest.fixture
def study(write):
    write("devices.py", DEVICES)

    def write_study(old="", new=""):
        return write("study.toml", STUDY.replace(old, new))

    write_study()
    return write_study


def assert_one_line(answer, cause, status=2):
    lines = [line for line in answer.err.splitlines() if line != "chatter"]
    assert (answer.status, answer.out, len(lines)) == (status, "", 1), answer.err
    assert re.match(f"error: .*{cause}", lines[0])


def assert_drawn(path):
    """More than axes and text, which are grey."""
    pixels = imread(path)[..., :3]
    assert min(pixels.shape[:2]) > 400
    assert (pixels.max(axis=2) - pixels.min(axis=2) > 0.2).mean() > 0.001


@pytest.mark.parametrize("arguments", [[], ["--help"]])
def test_help_names_every_command(cli, arguments):
    answer = cli(*arguments)
    assert answer.status == 0
    for command in ("run", "compare", "evaluate", "plot", "export", "list", "new"):
        assert re.search(rf"^ +{command} ", answer.out, re.MULTILINE)
        assert f"emdesign {command}" in cli(command, "--help").out


def test_version(cli):
    assert cli("--version") == (0, f"emdesign {em.__version__}\n", "")


def test_list_shows_what_is_built_in(cli):
    listed, text = cli("list", "--json").json, cli("list").out
    assert "electromagnet" in listed["devices"].keys() & listed["studies"].keys()
    assert list(listed["optimizers"]) == list(METHODS)
    assert "low-carbon-steel" in listed["materials"]
    for entries in listed.values():
        assert all(line and name in text for name, line in entries.items())


def test_evaluate_reads_each_kind_of_parameter(cli, study):
    assignments = "X=-1e0", "turns=3.0", "hollow=True", "label=007"
    answer = cli("evaluate", "devices.py:bowl", *assignments, "--json").json
    assert answer["parameters"] == {"x": -1, "turns": 3, "hollow": True, "label": "007"}
    assert type(answer["parameters"]["turns"]) is int
    assert answer["outputs"] == {"height": 12, "letters": 3}


def test_evaluate_prints_defaults_and_outputs(cli, study):
    answer = cli("evaluate", "devices.py:bowl", "x=0.5")
    rows = [line.split() for line in answer.out.splitlines()]
    assert ["turns", "1"] in rows
    assert ["height", "3.25"] in rows
    assert (answer.status, answer.err) == (0, "chatter\n")


@pytest.mark.slow
def test_evaluate_refines_and_plots(cli):
    coarse = cli("evaluate", "electromagnet", "--plot", "field.png", "--mesh", "--json").json
    fine = cli("evaluate", "electromagnet", "--refine", 1, "--json").json
    assert fine["unknowns"] / coarse["unknowns"] == approx(4, rel=0.35)
    assert_drawn("field.png")


def test_run_answers_in_json(cli, study):
    answer = cli("run", "study.toml", "--out", "here", "--budget", 60, "--seed", 2, "--json").json
    stored = em.Run("here").evaluations
    assert answer["evaluations"] == 60
    assert answer["failed"] == sum(e.parameters["x"] > 1 for e in stored) > 0
    assert answer["seconds"] > 0
    (best,) = answer["solutions"]
    assert best["parameters"] == approx({"x": 1}, abs=0.05)
    assert best["outputs"] == approx(
        {"height": (best["parameters"]["x"] - 2) ** 2 + 1, "letters": 1}
    )
    assert best["verified"] == best["outputs"]


def test_run_answers_in_text(cli, study):
    answer = cli("run", "study.toml")
    assert answer.status == 0
    assert "30 evaluations" in answer.out
    assert "rejected: too wide" in answer.out
    assert re.search(r"^ +height +5 +2\.?\d*$", answer.out, re.MULTILINE)
    assert answer.out.split()[-3:] == [
        str(Path("runs/study/convergence.png")),
        "Report:",
        str(Path("runs/study/report.html")),
    ]
    assert_drawn("runs/study/convergence.png")


def test_run_warns_when_no_design_is_feasible(cli, study):
    answer = cli("run", study("optimizer.budget", "constraints.letters.min"), "--json")
    assert answer.json["solutions"] == []
    assert "warning: no design met the constraints" in answer.err


def test_an_interrupt_gives_130_and_a_run_that_can_be_plotted(cli, study):
    answer = cli("run", study("bowl", "interrupted"))
    assert (answer.status, answer.out) == (130, "")
    assert re.fullmatch("interrupted.*\n", answer.err.lstrip())
    assert cli("plot", "runs/study").out.split() == [str(Path("runs/study/convergence.png"))]


def test_export_names_its_file(cli, study):
    em.run("study.toml", "out", figures=False)
    cli("list")  # drains the device's chatter
    assert cli("export", "out", "a.csv") == (0, "a.csv\n", "")
    assert cli("export", "out", "B.CSV", "--json").json == {"files": ["B.CSV"]}
    assert Path("a.csv").read_bytes() == Path("B.CSV").read_bytes()
    assert_one_line(cli("export", "out", "a.vtu"), "bowl solves no model")
    assert_one_line(cli("export", "out", "a.xlsx"), r"a\.xlsx: use \.csv")
    assert_one_line(cli("export", "out", "nowhere/a.csv"), "cannot write nowhere")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run electromagnt", "unknown study 'electromagnt'; did you mean 'electromagnet'"),
        ("run study", r"unknown study 'study'; did you mean 'study\.toml'"),
        ("run absent.toml", r"cannot read absent\.toml"),
        ("run devices.py", r"devices\.py is a Python file"),
        ("run study.toml --optimizer one-plus", "unknown optimizer 'one-plus'"),
        ("run study.toml --budget 0", "budget"),
        ("run study.toml --budget many", "--budget.*integer"),
        ("run study.toml --seed -1", "seed"),
        ("run study.toml --out devices.py", r"cannot use devices\.py as a run folder"),
        ("run study.toml --bugdet 3", "--bugdet"),
        ("run", "(?i:study)"),
        ("rnu", "rnu"),
        ("evaluate electromagnt", "unknown device 'electromagnt'; did you mean 'electromagnet'"),
        ("evaluate devices", r"unknown device 'devices'; did you mean 'devices\.py'"),
        ("evaluate study.toml", r"study\.toml is a study"),
        ("evaluate absent.py:f", r"cannot read .*absent\.py"),
        ("evaluate devices.py", "name the device's function"),
        ("evaluate devices.py:bowl turn=2", "unknown parameter .*'turn'; did you mean 'turns'"),
        ("evaluate devices.py:bowl x", "NAME=VALUE"),
        ("evaluate devices.py:bowl x=1 X=0", "'x' is given twice"),
        ("evaluate devices.py:bowl x=1,5", "x must be a finite number, not '1,5'"),
        ("evaluate devices.py:bowl x=nan", "x must be a finite number"),
        ("evaluate devices.py:bowl turns=1.5", "turns must be a whole number"),
        ("evaluate devices.py:bowl hollow=2", "hollow must be true or false"),
        ("evaluate devices.py:bowl x=2", r"devices\.py, line 6: too wide"),
        ("evaluate devices.py:bowl --refine -1", "refine"),
        ("evaluate devices.py:bowl --plot a.png", "no field to plot"),
        ("evaluate electromagnet steel=unobtainium", "unknown material 'unobtainium'"),
        ("plot nowhere", "nowhere is not a run folder"),
        ("export nowhere a.csv", "nowhere is not a run folder"),
    ],
)
def test_a_bad_command_gets_one_line(cli, study, command, cause):
    assert_one_line(cli(*command.split()), cause)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("devices.py:bowl", "electromagnt", "unknown device 'electromagnt'"),
        ("variables.x", "variables.z", "unknown parameter of bowl 'z'"),
        ("height", "hieght", "unknown output 'hieght'; did you mean 'height'"),
        ("optimizer.budget", "constraints.mass.max", "unknown output 'mass'"),
        ("budget = 30", 'name = "magic"', "unknown optimizer 'magic'"),
        ("[-5, 5]", "[5, -5]", r"variables\.x: the range 5 to -5 is reversed"),
    ],
)
def test_a_bad_study_gets_one_line(cli, study, old, new, cause):
    assert_one_line(cli("run", study(old, new)), cause)


@pytest.mark.parametrize(
    ("device", "cause", "status"),
    [
        ("bowel", "unknown function .*'bowel'; did you mean 'bowl'", 2),
        ("unknown_material", "'low-carbon-stel'; did you mean 'low-carbon-steel'", 2),
        ("no_material", r"region 'core' at \(3\.\d+, 4\.\d+\) has no material", 2),
        ("bow_tie", r"'core' crosses .* at \(1, 1\)", 2),
        ("inside_out", r"rectangle from \(2, 0\) to \(1, 1\) is impossible", 2),
        ("no_default", "'x' of no_default needs a default", 2),
        ("stalls", "it stalled", 1),
    ],
)
def test_a_bad_device_gets_one_line(cli, study, device, cause, status):
    assert_one_line(cli("evaluate", f"devices.py:{device}"), cause, status)
    assert_one_line(cli("run", study("bowl", device)), cause, status)


def test_a_syntax_error_gets_its_line(cli, write):
    write("typo.py", "x = 1\ndef typo(:\n")
    assert_one_line(cli("evaluate", "typo.py"), r"typo\.py, line 2")


@pytest.mark.slow
def test_a_new_user_changes_the_starter_and_gets_the_fast_path_and_figures(cli):
    assert "emdesign run solenoid.toml" in cli("new").out
    code = Path("solenoid.py").read_text("utf-8")
    assert len(code.splitlines()) <= 30
    chamfered = code.replace("(radius, 38)", "(radius, 37), (radius - 1, 38)")
    assert chamfered != code
    Path("solenoid.py").write_text(chamfered, "utf-8")

    answer = cli("run", "solenoid.toml", "--budget", 20)
    assert answer.status == 0, answer.err
    counts = re.search(r"(\d+) of 20 designs needed a new mesh; (\d+) morphed", answer.out)
    new, moved = map(int, counts.groups())
    assert new + moved == 20
    assert 1 <= new < moved
    assert "on a finer mesh" in answer.out
    for name in ("field_start", "field_best", "convergence"):
        assert_drawn(f"runs/solenoid/{name}.png")


@pytest.mark.slow
def test_plot_draws_the_figures_again_from_the_store(cli):
    em.run("electromagnet", "out", budget=5, figures=False)
    files = cli("plot", "out", "--json").json["files"]
    names = {"field_start", "field_best", "profile", "convergence"}
    assert {Path(file).stem for file in files} == names
    for file in files:
        assert_drawn(file)


@pytest.mark.parametrize("name", ["my-valve", "2 étages", "class", "deep/er/valve.py", "v1.2"])
def test_the_starter_works_under_any_name(cli, name):
    device, study = cli("new", name, "--json").json["files"]
    assert Path(device) == Path(name.removesuffix(".py") + ".py")
    reference = Path(study).parent / em.Study.load(study).device
    assert_one_line(cli("evaluate", reference, "wall=12"), "rectangle .* is impossible")


@pytest.mark.parametrize("taken", ["solenoid.py", "solenoid.toml"])
def test_new_overwrites_nothing(cli, write, tmp_path, taken):
    write(taken, "mine")
    assert_one_line(cli("new"), f"{taken} already exists")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {taken: "mine"}
