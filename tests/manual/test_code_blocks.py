"""The Python, TOML and commands that are printed in the manual give the stated results.

The Python blocks of the guide to drawings are tested with the DXF reader.
"""

import math
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from manual_pages import DOCS, EXAMPLES, blocks, example, execute
from pytest import approx

import emdesign as em


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def commands(page):
    """Return the arguments of each emdesign command in a page's shell blocks."""
    lines = re.findall(r"^(?:exec )?emdesign (.*)", "".join(blocks(page, "sh")), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.slow
def test_the_lifter_of_the_readme():
    run = execute(*blocks("../README.md", "python"))["run"]
    pole, rim = run.best.parameters["pole"], 20 - run.best.parameters["wall"]
    coil = math.pi * (rim**2 - pole**2) * 12e-9
    mass = 8890 * coil + 7850 * (math.pi * 20**2 * 15e-9 - coil)
    assert run.best.verified["mass"] == approx(mass, rel=1e-6)

    def coenergy(rise):
        window = em.rectangle(pole, 0, rim, 12)
        model = em.Model("axisymmetric", unit="mm")
        model.add("pot", em.rectangle(0, 0, 20, 15) - window, "low-carbon-steel")
        model.add("plate", em.rectangle(0, rise - 4, 20, rise - 1), "low-carbon-steel")
        model.add_coil("coil", window, current_density=5e6)
        return em.solve(model).coenergy()

    lift = (coenergy(0.05) - coenergy(-0.05)) / 0.1e-3
    assert run.best.verified["lift"] == approx(lift, rel=0.01)
    assert run.best.verified["lift"] > run.start.verified["lift"]


@pytest.mark.slow
def test_the_first_result_is_the_one_that_is_printed(cli):
    run, *_ = commands("start/first-result.md")
    (table,) = blocks("start/first-result.md", "text")
    printed = cli(*run).out
    assert table.splitlines()[0].split() in [line.split() for line in printed.splitlines()]
    stored = em.Run("runs/electromagnet")
    assert stored.start.verified["field_error"] == approx(0.016, abs=0.0005)
    # The path of the search, and so its last digits, may differ on another processor.
    assert stored.best.verified["field_error"] < 0.006
    assert stored.best.verified["mean_field"] == approx(0.02, rel=0.005)


@pytest.mark.slow
def test_the_starter_device_is_optimized_within_its_constraint(cli):
    _, new, evaluate, run = commands("start/first-result.md")
    assert [cli(*new).status, cli(*evaluate).status] == [0, 0]
    result = cli(*run, "--budget", 30, "--json").json
    best = result["solutions"][0]["verified"]
    assert best["pull"] > result["start"]["verified"]["pull"]
    assert best["loss"] <= 13 * 1.001
    assert Path("solenoid.png").exists()


def test_the_tutorial_s_model_solves_without_warnings(cli):
    shutil.copy(EXAMPLES / "lifter.fem", ".")
    (solve,) = commands("start/tutorial.md")
    result = cli(*solve, "--json").json
    assert result["warnings"] == []
    assert result["joule_loss"] == approx(600**2 * math.pi * 25 / 121 / 58e3, rel=1e-3)
    # The pole's gap and the rim's gap are in series. Fringing and the steel change B a little.
    in_gap = em.MU0 * 600 / 0.5e-3 / (1 + 7**2 / (20**2 - 18**2))
    assert result["probes"][0]["B"][1] == approx(in_gap, rel=0.1)


@pytest.mark.slow
def test_the_tutorial_takes_a_femm_model_to_a_better_drawing():
    shutil.copy(EXAMPLES / "lifter.fem", ".")
    run = execute(*blocks("start/tutorial.md", "python"))["run"]
    best, size = run.best.verified, run.best.parameters
    text = (DOCS / "start/tutorial.md").read_text("utf-8")
    stated = map(float, re.search(r"from (\d+) N to (\d+) N", text).groups())
    assert [run.start.verified["lift"], best["lift"]] == approx(list(stated), rel=0.01)
    window = (20 - size["wall"] - size["pole"]) * (15 - size["top"])
    assert em.read_dxf("best.dxf").area("wire") == approx(window)
    turn = math.pi * (20 - size["wall"] + size["pole"])
    assert best["heat"] == approx((300 * size["current"]) ** 2 * turn / window / 58e3, rel=1e-3)
    assert 5.95 < best["heat"] <= 6
    assert not run.best.warnings
    assert em.solve(em.read_femm("best.fem")).force(2).z == approx(best["lift"], rel=5e-3)


@pytest.mark.slow
def test_the_commands_of_the_gallery(cli):
    evaluate, run = commands("start/gallery.md")
    flat = cli(*evaluate, "--json").json["outputs"]
    assert flat["mean_field"] == approx(0.02, rel=0.02)
    (best,) = cli(*run, "--budget", 40, "--json").json["solutions"]
    assert best["verified"]["field_error"] < flat["field_error"]


def test_the_stator_and_the_mass_of_the_core():
    names = execute(example("gapped_core.py"), *blocks("how-to/models.md", "python"))
    assert names["field"].mass("core") == approx(7650 * (60**2 - 30**2 - 15 * 2) * 20e-9)
    assert names["iron"].integral(1.0) == approx(names["field"].volume("core"))
    # A tooth reaches from its face, which is nearly a parabola, to the ring's inner radius.
    under_ring = 10 * math.sqrt(28**2 - 10**2) + 28**2 * math.asin(10 / 28)
    under_face = 20 * (11 - 16 / 42) + 2000 / 3 / 42
    area = math.pi * (36**2 - 28**2) + 3 * (under_ring - under_face)
    model = em.Model("planar", unit="mm")
    model.add("stator", names["stator"], "copper")
    model.apply_field(1, 0)
    assert em.solve(model).area("stator") == approx(area * 1e-6, rel=3e-3)


@pytest.mark.slow
def test_the_guide_to_accuracy(cli, capsys):
    names = execute(*blocks("how-to/accuracy.md", "python"))
    quick, careful, outputs = names["quick"], names["careful"], names["outputs"]
    assert quick.unknowns < careful.unknowns
    assert quick.energy() == approx(careful.energy(), rel=0.01)
    assert 0 < outputs.errors["mean_field"] < 0.01 * outputs["mean_field"]
    assert "±" in capsys.readouterr().out
    (command,) = commands("how-to/accuracy.md")
    assert cli(*command, "--json").json["errors"] == outputs.errors


def test_the_materials():
    names = execute(*blocks("how-to/materials.md", "python"))
    assert names["steel"].curve.field_strength(1.5) == approx(1500)
    assert names["hot_magnet"].remanence == approx(1.31 * (1 - 0.0012 * 60))
    assert names["alnico"].remanence == approx(1.1)
    assert names["from_maker"].density == 7650
    assert names["from_maker"].curve.field_strength(1.45 + em.MU0 * 1000) == approx(1000)
    assert names["from_book"].curve.field_strength(1.45) == approx(10 * 1000 / (4 * math.pi))


@pytest.mark.slow
def test_the_gradient_of_the_clutch_matches_central_differences(cli):
    def by_span(**design):
        wider, narrower = (em.evaluate("clutch", design | {"span": s}) for s in (36, 34))
        return approx((wider["torque"] - narrower["torque"]) / 2, rel=0.03)

    (evaluate,) = commands("how-to/gradients.md")
    assert cli(*evaluate, "--json").json["gradient"]["torque"]["span"] == by_span()
    slopes = execute(*blocks("how-to/gradients.md", "python"))["slopes"]
    assert slopes["torque"]["span"] == by_span(gap=0.8)


@pytest.mark.slow
def test_the_study_file_begins_with_its_starting_designs(cli, write):
    cli("new")
    study = write("study.toml", "".join(blocks("reference/study-files.md", "toml")))
    first, second = em.run(study, "run", budget=2, figures=False).evaluations
    assert (first.parameters["radius"], first.parameters["ampere_turns"]) == (4, 900)
    assert second.parameters["radius"] == 6
    assert first.status == second.status == "ok"


@pytest.mark.slow
def test_the_sweep_gives_a_pull_that_falls_with_the_gap(cli, write):
    cli("new")
    sweep = write("sweep.toml", *blocks("how-to/studies.md", "toml"))
    pulls = [e.outputs["pull"] for e in em.run(sweep, "run", figures=False).evaluations]
    assert len(pulls) == 15 * 3
    for curve in (pulls[0::3], pulls[1::3], pulls[2::3]):
        assert curve == sorted(curve, reverse=True)


def test_the_tolerances_give_the_worst_corner():
    def product(gap=1.0, ampere_turns=1000.0, radius=5.0):
        return {"pull": ampere_turns * radius / gap}

    tables = tomllib.loads("".join(blocks("how-to/tolerances.md", "toml")))
    study = em.Study(
        product, variables={"radius": (4, 6)}, objectives={"pull": "maximize"}, **tables
    )
    best = em.run(study, "run", budget=20, workers=0, figures=False).best
    assert best.verified["lowest pull"] == approx(980 * 5.98 / 1.05)


def test_the_series_of_weights_traces_a_known_front():
    def trade(x=0.5, waste=0.5):
        return {"loss": 0.3 + x + waste, "volume": 0.001 + 0.003 * (1 - x)}

    tables = tomllib.loads(
        "".join(blocks("how-to/optimizers.md", "toml") + blocks("reference/optimizers.md", "toml"))
    )
    study = em.Study(trade, variables={"x": (0, 1), "waste": (0, 1)}, **tables)
    weighted = em.run(study, "run", workers=0, figures=False).solutions[:4]
    assert max(design.parameters["waste"] for design in weighted) < 0.01
    equal, more_loss, most_loss, more_volume = (design.parameters["x"] for design in weighted)
    assert most_loss < more_loss < equal < more_volume


@pytest.mark.slow
def test_the_comparison_ranks_its_optimizers(cli):
    (compare,) = commands("how-to/optimizers.md")
    standings = cli(*compare, "--seeds", 1, "--budget", 12, "--json").json["standings"]
    assert {each["optimizer"] for each in standings} == {"one-plus-one-es", "cma-es", "de-rbf"}
    medians = [each["median"] for each in standings]
    assert medians == sorted(medians)
    assert medians[-1] <= em.evaluate("electromagnet")["field_error"] * 1.001


def test_the_cluster_commands_use_options_that_exist(cli):
    """The tests of the workers run a real Dask cluster."""
    options = {word for line in commands("how-to/workers.md") for word in line if "--" in word}
    assert options == {"--scheduler"}
    assert "--scheduler" in cli("run", "--help").out


def test_the_docstring_gives_the_report_its_units():
    def device(gap=1.0, radius=5.0):
        return {"pull": radius / gap}

    (device.__doc__,) = blocks("how-to/report.md", "text")
    study = em.Study(device, variables={"gap": (1, 2)}, objectives={"pull": "maximize"})
    em.run(study, "run", budget=3, workers=0)
    report = re.sub(r"<[^>]+>", " ", Path("run/report.html").read_text("utf-8"))
    assert re.search(r"gap\W+mm\b", report)
    assert re.search(r"pull\W+N\b", report)
