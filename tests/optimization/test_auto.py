"""Tests of `auto` and `gradient` on problems whose optima are known."""

import math

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.optimizers import minimize
from emdesign.optimizers.functions import zdt3
from emdesign.optimizers.measures import widest_gap

BOTH = pytest.mark.parametrize("method", ["auto", "gradient"])


def loop(radius=20.0, current=100.0):
    model = em.Model("axisymmetric", unit="mm")
    model.add_coil("loop", em.circle((radius, 0), 0.5), current=current)
    return {"B": em.solve(model).B(0, 20).z, "heat": current**2 * radius}


def history(run):
    return [(e.parameters, e.outputs, e.refine) for e in run.evaluations]


@pytest.fixture
def run(tmp_path):
    return lambda study, out="out", **more: em.run(study, tmp_path / out, figures=False, **more)


@BOTH
def test_a_cantilever_reaches_its_lagrange_optimum(method):
    loads = np.array([61, 37, 19, 7, 1])
    result = minimize(
        sum, [(1, 10)] * 5, method, budget=300, constraints=lambda x: loads @ x**-3.0 - 1
    )
    assert result.feasible
    assert result.fun == approx((loads**0.25).sum() ** (4 / 3), rel=1e-4)


@BOTH
def test_integer_and_continuous_variables_together(method):
    def f(x):
        return (x[0] - 3.4) ** 2 + 5 * (x[1] - 0.1 * x[0]) ** 2 + (x[2] + x[0] - 7.2) ** 2

    result = minimize(f, [(0, 20), (-1, 3), (0, 10)], method, budget=400, integers=[0, 2])
    assert result.x == approx([3, 0.3, 4], abs=1e-3)


@BOTH
def test_the_search_leaves_a_local_minimum_and_a_region_that_fails(method):
    def f(x):
        return math.nan if x[1] > 1 else (x[0] ** 2 - 4) ** 2 + x[0] + x[1] ** 2

    result = minimize(f, [(-4, 4), (-3, 3)], method, budget=500, x0=[2, 2])
    assert result.x == approx([min(np.roots([4, 0, -16, 1]).real), 0], abs=1e-3)


def test_an_ill_conditioned_quadratic_is_solved_in_a_hundred_evaluations():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    result = minimize(
        lambda x: np.logspace(0, 5, 6) @ (rotation @ (x - 1)) ** 2, [(-5, 5)] * 6, budget=100
    )
    assert result.fun < 1e-6


def test_auto_solves_a_problem_too_large_for_quadratic_models():
    result = minimize(lambda x: ((x - 0.3) ** 2).sum(), [(-1, 1)] * 50, budget=400)
    assert result.fun < 1e-8


@pytest.mark.slow
def test_all_five_pieces_of_a_disconnected_front_are_found():
    result = minimize(zdt3, zdt3.bounds, budget=400)
    assert widest_gap([values for _, values in result.solutions], zdt3(zdt3.optima)) < 0.1


@pytest.mark.slow
def test_an_active_constraint_holds_on_the_finer_mesh_and_the_budget_changes_no_design(run):
    study = em.Study(
        loop,
        variables={"radius": (10, 50), "current": (50, 300)},
        objectives={"heat": "minimize"},
        constraints={"B": {"min": 1e-3}},
    )
    uninterrupted = run(study, budget=70)
    # I² r at a given B = μ0 I r² / 2 (r² + z²)^1.5 is least at r = z.
    assert uninterrupted.best.parameters["radius"] == approx(20, rel=0.03)
    assert 1e-3 <= uninterrupted.best.verified["B"] < 1.003e-3
    assert not uninterrupted.best.warnings
    levels = [e.refine for e in uninterrupted.evaluations]
    assert (levels[0], levels[uninterrupted.best.number - 1], levels[-1]) == (0, 1, 0)
    assert any("finer mesh" in note for note in uninterrupted.notes)
    run(study, "extended", budget=20)
    assert history(run(study, "extended", budget=70)) == history(uninterrupted)


@pytest.mark.slow
def test_an_objective_that_cancels_is_finished_on_a_finer_mesh(run):
    def miss(radius=15.0):
        return {"miss": abs(loop(radius)["B"] / 1e-3 - 1)}

    study = em.Study(miss, variables={"radius": (10, 25)}, objectives={"miss": "minimize"})
    finished = run(study, budget=60)
    assert finished.evaluations[finished.best.number - 1].accuracy == 1e-4
    radius = finished.best.parameters["radius"] / 1000
    assert em.MU0 * 50 * radius**2 / (radius**2 + 0.02**2) ** 1.5 == approx(1e-3, rel=1e-3)


def test_a_device_with_no_mesh_is_never_called_twice_for_a_finer_one(run):
    study = em.Study(
        lambda x=3.0: {"f": x},
        variables={"x": (0, 5)},
        objectives={"f": "minimize"},
        constraints={"f": {"min": 1}},
    )
    finished = run(study, budget=40)
    assert finished.best.outputs["f"] == approx(1, abs=1e-5)
    assert not any(e.refine for e in finished.evaluations)
    assert not any("mesh" in note for note in finished.notes)


@pytest.mark.slow
def test_the_steps_of_a_gradient_are_stored_counted_and_within_the_bounds(run):
    study = em.Study(
        loop, variables={"radius": (10, 50), "current": (50, 100)}, objectives={"B": "maximize"}
    )
    finished = run(study, optimizer="gradient", budget=30)
    assert finished.best.parameters == approx({"radius": 20 * 2**0.5, "current": 100}, rel=0.01)
    steps = [e for e in finished.evaluations if e.base]
    assert len(finished.evaluations) == 30 > len(steps) > 10
    assert all(e.parameters["current"] <= 100 and not e.work.new_meshes for e in steps)


@pytest.mark.slow
def test_the_electromagnet_beats_its_best_known_design_in_sixty_evaluations(run):
    assert run("electromagnet", optimizer="auto", budget=60).best.verified["field_error"] < 0.00071
