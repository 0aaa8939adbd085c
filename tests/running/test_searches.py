"""Studies with populations, several objectives, series of weights and starts, and comparisons."""

import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from test_cli import assert_drawn, assert_one_line
from test_runs import MAGNET, alter, history, interrupt, run

import emdesign as em
from emdesign.optimizers import METHODS
from emdesign.optimizers.registry import SWEEPS
from emdesign.report.comparison import comparison_figure
from emdesign.report.figures import figures_of
from emdesign.report.front import front_charts
from emdesign.runs.comparison.runner import quantile

DEVICE = """\
import emdesign as em

def beam(x=0.5, y=0.5, ribs: int = 2, steel="soft"):
    if y > 0.95:
        raise em.RejectedDesign("too tall")
    waste = (y - 0.3) ** 2 + abs(ribs - 3) + (steel != "hard")
    return {"mass": x + waste, "strength": 2 * x - x * x - waste, "wavy": (x * (1 - x)) + waste}
"""
STUDY = """\
device = "beam.py"
optimizer = { name = "spea", budget = 1500 }
objectives = { mass = "minimize", strength = "maximize" }
[variables]
x = [0, 1]
y = [0, 1]
ribs = [1, 4]
steel = { choices = ["soft", "hard"] }
"""
PLAIN = {"settings": {"ribs": 3, "steel": "hard"}, "variables": {"x": (0, 1), "y": (0, 1)}}
BOTH = {"mass": "minimize", "strength": "maximize"}
SERIES = {
    "mass": {"at_most": 0, "within": 5, "weights": [1, 4]},
    "strength": {"at_least": 1, "within": 5, "weights": [4, 1]},
}


@pytest.fixture(autouse=True)
def folder(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("beam.py", DEVICE)
    write("beam.toml", STUDY)


def study_of(objectives=None, **tables):
    return em.Study("beam.py", objectives=objectives or {"mass": "minimize"}, **PLAIN | tables)


def outputs(designs, name):
    return np.array([design.outputs[name] for design in designs])


def assert_resumes(study, **arguments):
    plain = run(study, "plain", budget=260, **arguments)
    run(study, budget=37, **arguments)
    run(study, budget=151, **arguments)
    resumed = run(study, budget=260, **arguments)
    assert history(resumed) == history(plain)
    assert (resumed.solutions, resumed.warnings) == (plain.solutions, [])
    assert sum(evaluation.counted for evaluation in plain.evaluations) == 260


@pytest.mark.parametrize("method", [method for method in METHODS if method not in SWEEPS])
def test_every_optimizer_runs_a_mixed_study_and_extends_it_within_a_batch(write, method):
    single = "" if METHODS[method].several_objectives else ', strength = "maximize"'
    write("beam.toml", STUDY.replace(single, ""))
    assert_resumes("beam.toml", optimizer=method)


def test_a_series_extends_as_one_search_does():
    assert_resumes(study_of(SERIES), optimizer="es")


def test_a_population_shares_the_first_mesh(write):
    write("magnet.py", MAGNET)
    variables = {"height": (3.8, 4.2), "radius": (3.8, 4.2)}
    study = em.Study("magnet.py", variables=variables, objectives={"B": "maximize"})
    evaluations = run(study, optimizer="de", budget=15).evaluations
    assert [e.work.new_meshes for e in evaluations] == [1] + [0] * 14


def test_a_pareto_study_reports_its_front_and_draws_it(cli):
    solutions = cli("run", "beam.toml", "--json").json["solutions"]
    mass, strength = ([s["verified"][name] for s in solutions] for name in BOTH)
    assert len(solutions) >= 30
    assert (mass, strength) == (sorted(mass), sorted(strength))
    assert np.median(strength - (2 - np.array(mass)) * mass) == approx(0, abs=0.01)
    assert np.ptp(mass) > 0.9
    for name in ("front", "convergence"):
        assert_drawn(f"runs/beam/{name}.png")
    text = cli("run", "beam.toml").out
    assert f"{len(solutions)} designs on the Pareto front" in text
    assert text.count(" hard\n") == len(solutions)


def test_a_target_is_read_in_the_sense_of_each_objective():
    optimizer = {"name": "spea", "budget": 2500, "options": {"Target": [0.4, 0.85]}}
    best = run(study_of(BOTH, optimizer=optimizer)).best
    assert best.parameters["x"] == approx(0.5, abs=0.01)  # the front's normal there meets it


def test_the_figure_of_a_front_shows_a_target_beyond_all_designs():
    optimizer = {"name": "spea", "budget": 100, "options": {"Target": [-1, 3]}}
    (chart,) = front_charts(run(study_of(BOTH, optimizer=optimizer)))
    assert [(*m.x, *m.y) for m in chart.drawn() if m.label == "target"] == [(-1, 3)]
    assert chart.x.low < -1
    assert chart.y.high > 3


def test_no_design_of_a_front_is_called_the_best(write):
    write("magnet.py", MAGNET.replace("return {", 'return {"size": height, '))
    objectives = {"B": "maximize", "size": "minimize"}
    study = em.Study("magnet.py", variables={"height": (3.8, 4.2)}, objectives=objectives)
    finished = run(study, optimizer="spea", budget=2)
    title, *_ = dict(figures_of(finished))["field_best.png"].args
    assert f"design {finished.best.number}," in title


def test_an_unfinished_or_unreplayable_run_keeps_its_front():
    study = study_of(BOTH, optimizer={"name": "spea", "budget": 200})
    interrupt(study, "out", after=30)
    interrupted = em.Run("out").solutions
    alter("DELETE FROM solutions")  # as after a kill
    assert [d.number for d in em.Run("out").solutions] == [d.number for d in interrupted]
    assert len(interrupted) > 5
    alter("""UPDATE evaluations SET parameters = '{"x": 0.1, "y": 0.1}' WHERE number = 1""")
    after = run(study, budget=30)
    assert "could not be replayed" in after.warnings[0]
    assert len(after.solutions) == len(interrupted)


def test_a_series_of_weights_finds_each_compromise_and_merges_them():
    solutions = run(study_of(SERIES), optimizer="cma-es", budget=900).solutions
    # So far inside `within`, the goals are nearly w₁ x² + w₂ (1 - x)⁴.
    x = np.linspace(0, 1, 1001)
    optima = [x[(a * x**2 + b * (1 - x) ** 4).argmin()] for a, b in ((1, 4), (4, 1))]
    assert [design.parameters["x"] for design in solutions[:2]] == approx(optima, abs=0.005)
    mass, strength = (outputs(solutions, name) for name in BOTH)
    assert len(solutions) > 10
    assert np.array_equal(mass.argsort(), strength.argsort())


def test_a_niching_study_reports_distinct_optima(cli, write):
    write(
        "beam.toml", STUDY.replace('mass = "minimize", strength = "maximize"', 'wavy = "minimize"')
    )
    arguments = "run", "beam.toml", "--optimizer", "crowding"
    assert "distinct designs" in cli(*arguments).out
    ends = sorted(s["parameters"]["x"] for s in cli(*arguments, "--json").json["solutions"][:2])
    assert ends == approx([0, 1], abs=0.03)


def test_a_stop_rule_ends_a_run_for_good(cli, write):
    write("beam.toml", STUDY.replace('"spea"', '"pareto-tabu", options.moves = 5'))
    assert "stop rule was met" in cli("run", "beam.toml", "--out", "out").out
    assert len(run("beam.toml", budget=5000).evaluations) == 50


def test_an_interrupted_run_that_a_lower_budget_ends_claims_no_stop_rule(cli):
    interrupt("beam.toml", "out", after=30)
    text = cli("run", "beam.toml", "--out", "out", "--budget", 20).out
    assert "Pareto front" in text
    assert "stop rule" not in text


def test_starts_come_first_and_take_the_defaults_for_the_rest(write):
    write("beam.toml", STUDY + '[[starts]]\nX = 0.1\nsteel = "hard"\n[[starts]]\nribs = 4\n')
    finished = run("beam.toml", budget=5)
    assert [e.parameters for e in finished.evaluations[:2]] == [
        {"x": 0.1, "y": 0.5, "ribs": 2, "steel": "hard"},
        {"x": 0.5, "y": 0.5, "ribs": 4, "steel": "soft"},
    ]
    write("beam.toml", STUDY)
    with pytest.raises(em.InputError, match="starts was"):
        run("beam.toml")


GOAL = "{ at_most = 0, within = 1, weights = [1, 2] }"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("spea", "es", "es takes one objective, not 2; use auto, spea, pareto-tabu or a series"),
        ("budget", "options.target = [1], budget", "one value for each objective"),
        ("budget", "options.archiv = 9, budget", "did you mean 'archive'"),
        ("[variables]", "starts = [{ x = 2 }]\n[variables]", "start 1: x = 2 lies outside 0 to 1"),
        ("[variables]", "starts = [{}, { z = 0 }]\n[variables]", "start 2: unknown parameter"),
        ("[variables]", "starts = [{ ribs = 1.5 }]\n[variables]", "ribs must be a whole number"),
        ("[variables]", 'starts = [{ steel = "x" }]\n[variables]', "not among its choices"),
        ("[variables]\nx = [0, 1]", "starts = [{ x = 0 }]\n[variables]", "not among the variables"),
        ("[variables]", "starts = { x = 0 }\n[variables]", "starts: must be a list"),
        ('"minimize"', GOAL, "all fuzzy goals"),
        ('"minimize"', '{ direction = "minimize", weight = 2 }', "`weight` are for target"),
        ('"minimize"', GOAL.replace("weights", "weight"), "given as weights"),
        ('"minimize"', GOAL.replace("2]", "0]"), "weights.1: must be greater than 0"),
        ('"minimize"', GOAL.replace("1, 2", ""), "at least one weight"),
        ('"minimize"', f"{GOAL}, wavy = {GOAL.replace('2]', '2, 3]')}", "equally long"),
    ],
)
def test_a_bad_search_gets_one_line_and_no_folder(cli, write, old, new, cause):
    write("beam.toml", STUDY.replace(old, new))
    assert_one_line(cli("run", "beam.toml"), cause)
    assert not Path("runs").exists()


@pytest.mark.parametrize(("name", "sense"), [("mass", min), ("strength", max)])
def test_a_comparison_ranks_by_the_median_of_ordinary_runs(name, sense):
    study = study_of({name: BOTH[name]}, optimizer={"seed": 7})
    comparison = em.compare(study, ["sharing", "GRSM"], "out", seeds=3, budget=60, figures=False)
    assert (comparison.measure, [s.optimizer for s in comparison.standings]) == (
        name,
        ["grsm", "sharing"],
    )
    for standing in comparison.standings:
        ends = [
            run(
                study,
                f"{standing.optimizer}{seed}",
                optimizer=standing.optimizer,
                seed=seed,
                budget=60,
            ).best.outputs[name]
            for seed in (7, 8, 9)
        ]
        assert (standing.median, standing.best) == (np.median(ends), sense(ends))
        assert standing.quartiles == approx(np.quantile(ends, [0.25, 0.75]))


@pytest.mark.slow
def test_compare_measures_fronts_by_hypervolume(cli):
    arguments = "compare", "beam.toml", "--seeds", 2
    answer = cli(*arguments, "--json").json
    assert answer["measure"] == "hypervolume"
    assert {row["optimizer"] for row in answer["standings"]} == {"auto", "spea", "pareto-tabu"}
    assert answer["standings"][0]["best"] == approx(2 / 3 + 0.21, abs=0.02)  # above (1 - x)²
    assert_drawn(answer["figures"][0])
    assert "2 of 2" in cli(*arguments, "--optimizer", "spea,pareto-tabu").out


def test_runs_without_a_feasible_design_count_as_the_worst(cli, write):
    assert [quantile(np.array([math.inf, 1, 3]), q) for q in (0.25, 0.5, 0.75)] == [2, 3, math.inf]
    write("beam.toml", STUDY + "[constraints]\nmass.max = -1\n")
    answer = cli("compare", "beam.toml", "--seeds", 2, "--budget", 20, "--json").json
    assert {(row["median"], row["feasible"]) for row in answer["standings"]} == {(None, 0)}
    axes = comparison_figure(em.compare("beam.toml", seeds=2, budget=20, figures=False)).axes[0]
    assert (axes.texts[0].get_text(), axes.get_xlim()) == ("no design met the constraints", (0, 20))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--seeds 0", "seeds must be"),
        ("--optimizer spea,tabu", "unknown optimizer 'tabu'"),
        ("--optimizer spea --optimizer de", "de takes one objective"),
    ],
)
def test_a_bad_comparison_is_refused_before_any_run(cli, arguments, cause):
    assert_one_line(cli("compare", "beam.toml", *arguments.split()), cause)
    assert not Path("runs").exists()


def test_a_study_as_a_function():
    function = em.StudyFunction(study_of(BOTH, constraints={"mass": {"min": 0.25, "max": 0.4}}))
    assert (function.names, function.bounds) == (["x", "y"], [(0, 1), (0, 1)])
    assert function([0.5, 0.3]) == approx([0.5, -0.75])
    assert function.constraints([0.5, 0.3]) == approx([-1, 0.25])
    assert function.parameters([2, 0.3]) == {"x": 1, "y": 0.3}
    assert [*function([0, 1]), *function.constraints([0, 1])] == [math.inf] * 4
    assert [e.status for e in function.evaluations] == ["ok", "rejected: too tall"]
    for bad in ([0.5], [0.5, math.nan], "xy"):
        with pytest.raises(em.InputError, match="a number for each of x, y"):
            function(bad)


def test_a_study_as_a_function_has_whole_bounds_for_an_integer():
    study = em.Study("beam.py", variables={"ribs": (0.5, 6.5)}, objectives={"mass": "minimize"})
    assert em.StudyFunction(study).bounds == [(1, 6)]
