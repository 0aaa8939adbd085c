"""Sensitivities, active constraints and tolerance analysis, against closed forms."""

import math
from statistics import NormalDist

import pytest
from pytest import approx

import emdesign as em
from emdesign.runs.analysis.design_analysis import describe_analysis
from emdesign.runs.spec.units import UnitTable, unit_warnings


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(device, design, out="out", **tables):
    """The run of a study whose only evaluation is this design."""
    optimizer = {"name": "one-plus-one-es", "budget": 1} | tables.pop("optimizer", {})
    study = em.Study(device, starts=[design], optimizer=optimizer, **tables)
    return em.run(study, out, figures=False)


def holds(design):
    return {(h["name"], h["side"]): h["gain"] for h in design.analysis["held_by"]}


def box(x=1.0, y=1.0, z=1.0, ribs: int = 1):
    if x > 9:
        raise em.RejectedDesign("too long")
    return {"area": x * y, "fence": 2 * x + 2 * y, "cost": z * z + ribs, "worth": x * y - 3 * z}


def bowl(x=0.0, y=0.0, idle=0.0):
    return {"height": 9 * x * x + y * y, "sum": x + y}


BOWL = {
    "variables": {"x": (-1, 1), "y": (-1, 1), "idle": (-1, 1)},
    "objectives": {"height": "minimize"},
}
ORIGIN = {"x": 0, "y": 0, "idle": 0}


def test_at_a_level_optimum_curvature_tells_what_matters():
    analysis = at(bowl, ORIGIN | {"idle": 1}, **BOWL).best.analysis
    assert analysis["influence"]["height"] == approx({"x": 0.9, "y": 0.1, "idle": 0})
    assert [step["changes"]["height"] for step in analysis["steps"]["x"]] == approx([0.09, 0.09])
    assert [step["value"] for step in analysis["steps"]["idle"]] == approx([0.9])
    assert describe_analysis(analysis) == [
        "height depends most on x (90 %) and y (10 %).",
        "The design has no active constraint or bound.",  # `idle` has no effect on its bound.
    ]


def test_the_gain_from_a_limit_is_its_lagrange_multiplier():
    best = at(
        box,
        {"x": 3, "y": 3, "z": 1},
        variables={"x": (1, 8), "y": (1, 8), "z": (1, 2)},
        objectives={"worth": "maximize"},
        constraints={"Fence": {"max": 12}, "cost": {"max": 2}, "area": {"min": 1}},
    ).best
    # A square's area is fence² / 16. The cost is on its limit too, but z would rather fall.
    assert holds(best) == approx({("fence", "max"): 12 / 8, ("z", "min"): 3}, rel=1e-3)


def test_an_integer_is_held_by_its_bound_or_by_what_its_next_value_breaks():
    tables = {"variables": {"ribs": (1, 5)}, "constraints": {"cost": {"max": 4.5}}}
    least = at(box, {"ribs": 1}, "a", objectives={"cost": "minimize"}, **tables).best
    most = at(box, {"ribs": 3}, "b", objectives={"cost": "maximize"}, **tables).best
    assert (holds(least), holds(most)) == ({("ribs", "min"): None}, {("cost", "max"): None})


def test_a_front_costs_one_call_for_each_variable_and_tolerance():
    best = at(
        box,
        {"x": 2, "y": 8},
        variables={"x": (1, 8), "y": (1, 8)},
        objectives={"area": "maximize", "fence": "minimize"},
        tolerances={"x": 0.03, "z": "3 %"},
        optimizer={"name": "spea"},
    ).best
    assert best.analysis["calls"] == 3
    assert best.analysis["influence"]["area"] == approx({"x": 0.8, "y": 0.2})
    assert holds(best) == {("y", "max"): None}
    spreads = {name: each["std"] for name, each in best.analysis["tolerances"]["outputs"].items()}
    expected = {"area": 0.08, "fence": 0.02, "cost": 0.02, "worth": math.hypot(0.08, 0.03)}
    assert spreads == approx(expected, rel=0.01)


def test_spread_and_yield_follow_the_distributions():
    tables = {"tolerances": {"x": 0.09, "y": 0.12}, "constraints": {"sum": {"max": 0.05}}}
    parts = at(bowl, ORIGIN, **BOWL, **tables).best.analysis["tolerances"]
    total, height = parts["outputs"]["sum"], parts["outputs"]["height"]
    assert total["std"] == approx(0.05, rel=0.02)
    assert total["causes"] == approx({"x": 0.36, "y": 0.64}, abs=0.02)
    assert parts["yield"] == total["within"] == approx(NormalDist().cdf(1), abs=0.02)
    assert height["mean"] == approx(9 * 0.03**2 + 0.04**2, rel=0.03)  # slopes would give nothing


def test_a_part_that_cannot_be_made_counts_against_the_yield():
    tolerances = {"x": {"within": 1, "distribution": "uniform"}}
    tables = {"variables": {"x": (1, 9)}, "objectives": {"area": "maximize"}}
    parts = at(box, {"x": 8.5}, **tables, tolerances=tolerances).best.analysis["tolerances"]
    assert (parts["yield"], parts["failed"]) == approx((0.75, 0.25), abs=0.005)
    assert parts["outputs"]["area"]["mean"] == approx(8.25, abs=0.01)


def loop(radius=20.0, current=100.0):
    model = em.Model("axisymmetric", unit="mm")
    model.add_coil("turn", em.rectangle(radius - 1, -1, radius + 1, 1), current=current)
    return {"B": em.solve(model).B(0, 0).z}


@pytest.mark.slow
def test_on_a_mesh_a_loop_varies_as_its_formula():
    best = at(
        loop,
        {"radius": 20},
        variables={"radius": (20, 30)},
        objectives={"B": "maximize"},
        tolerances={"radius": "0.9%", "current": 1.2},
    ).best
    B = em.MU0 * 100 / (2 * 0.02)
    assert holds(best) == approx({("radius", "min"): B / 20}, rel=0.02)
    assert best.analysis["tolerances"]["outputs"]["B"]["std"] == approx(0.005 * B, rel=0.03)


def valleys(x=0.0):
    return {"depth": min(100 * (x - 1) ** 2, 0.1 + (x - 3) ** 2)}


@pytest.mark.parametrize(
    ("robust", "place", "output", "value"),
    [
        (None, 1, "depth", 0),
        ("worst", 3, "highest depth", 0.1 + 0.3**2),
        ("mean", 3, "mean depth", 0.1 + 0.1**2),
    ],
)
def test_a_robust_study_leaves_a_narrow_valley_for_a_wide_one(robust, place, output, value):
    study = em.Study(
        valleys,
        variables={"x": (0, 4)},
        objectives={"depth": "minimize"},
        tolerances={"x": 0.3},
        optimizer={"name": "grid", "budget": 41, "robust": robust},
    )
    best = em.run(study, figures=False).best
    assert (best.parameters["x"], best.verified[output]) == approx((place, value))


def chain(a=1.0, b=1.0, c=1.0, d=1.0, e=1.0, f=1.0):
    total = a - 2 * b + 3 * c - d + e - 2 * f
    return {"total": total, "square": total**2}


def test_the_worst_case_of_many_tolerances_is_found_for_each_side_of_a_limit():
    run = at(
        chain,
        {"a": 1},
        variables={"a": (0, 2)},
        objectives={"square": "minimize"},
        constraints={"total": {"min": -0.9, "max": 1.1}},
        tolerances=dict.fromkeys("abcdef", 0.1),
        optimizer={"robust": "worst-case"},
    )
    extremes = {"lowest total": -1, "highest total": 1, "highest square": 1}
    assert run.best.outputs == approx({"total": 0, "square": 0, **extremes})
    assert not run.solutions


DOCSTRING = """A device.

    Note: this is no parameter.

    Args:
        gap (mm): half the
            air gap: of one side
        p1, p2 (mm): heights
        w9 to w11 (°): angles
        turns (int): as Google would have it
        b (float, mm): a breadth
        steel: its name

    Returns:
        A dict with:
            B (T): the field
            conductivity (W/(m·K)): thermal

    Raises:
        RejectedDesign (always): never mind
    """


def test_units_come_from_the_docstring_unless_the_study_gives_them():
    glossary = UnitTable(DOCSTRING, {"P2": "in", "mass": "kg"})
    expected = {"gap": "mm", "p1": "mm", "p2": "in", "w10": "°", "turns": "", "steel": ""}
    expected |= {"b": "mm", "B": "T", "conductivity": "W/(m·K)", "mass": "kg", "lowest B": "T"}
    expected |= {"Note": "", "RejectedDesign": ""}
    assert {name: glossary.unit(name) for name in expected} == expected
    assert glossary.meaning("GAP") == "half the air gap: of one side"
    (warning,) = unit_warnings(["Mass", "gpa"], ["mass", "gap"])
    assert "did you mean 'gap'" in warning
