"""Reference values are from an independent solver, on a fine mesh of quadratic triangles."""

import statistics

import pytest
from pytest import approx

import emdesign as em


@pytest.mark.parametrize(
    ("assignments", "field_error", "mean_field"),
    [
        ([], 0.0156, 0.019774),
        (["p1=9.9", "p2=9.9", "p3=10", "p4=8.6"], 0.00182, 0.020006),
        (["ampere_turns=24000"], 1.1934 / 0.02 - 1, 1.1934),
    ],
)
def test_reference_values(cli, assignments, field_error, mean_field):
    outputs = cli("evaluate", "electromagnet", *assignments, "--json").json["outputs"]
    assert outputs["field_error"] == approx(field_error, rel=0.02)
    assert outputs["mean_field"] == approx(mean_field, rel=0.001)


# Near the optimum the field error is a small difference, so its reference needs a very fine mesh.
# These values are from benchmarks/peers/plain_skfem.py, which shares no mesh or assembly code with
# emdesign, at size=0.125 (89,000 unknowns) and tolerance=1e-5. At size=0.25 the field error is
# 0.2 % lower.
NEAR_OPTIMUM = {"p1": 9.926, "p2": 9.9, "p3": 9.96, "p4": 8.546}
NEAR_OPTIMUM_OUTPUTS = {"field_error": 7.602e-4, "mean_field": 0.0200068}


@pytest.mark.parametrize(("refine", "tolerance"), [(0, 0.05), (1, 0.01)])
def test_a_design_near_the_optimum(refine, tolerance):
    outputs = em.evaluate("electromagnet", NEAR_OPTIMUM, refine=refine)
    assert outputs["field_error"] == approx(NEAR_OPTIMUM_OUTPUTS["field_error"], rel=tolerance)
    assert outputs["mean_field"] == approx(NEAR_OPTIMUM_OUTPUTS["mean_field"], rel=1e-4)


def test_the_largest_error_of_the_flat_pole():
    assert em.evaluate("electromagnet")["max_field_error"] == approx(0.0574, rel=0.005)


@pytest.mark.slow
def test_the_shipped_study_over_eleven_seeds(tmp_path):
    runs = [
        em.run("electromagnet", tmp_path / str(seed), seed=seed, figures=False)
        for seed in range(11)
    ]
    assert statistics.median(run.best.verified["field_error"] for run in runs) <= 0.006
    for run in runs:
        assert len(run.evaluations) == 240
        assert sum(evaluation.work.new_meshes for evaluation in run.evaluations) <= 5
        assert run.best.outputs["field_error"] == approx(
            run.best.verified["field_error"], rel=0.05, abs=2e-4
        )
