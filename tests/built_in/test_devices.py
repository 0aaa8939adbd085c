"""The shipped devices.

The reference values are from an independent solver on a fine mesh of quadratic triangles; those of
TEAM 22 and 35 are from elliptic integrals.
"""

import inspect

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.runs.devices.device import built_in_devices, load_device
from emdesign.runs.spec.study import shipped_studies
from emdesign.runs.spec.units import UnitTable


def numbered(letter, *values):
    return {f"{letter}{number}": value for number, value in enumerate(values, start=1)}


def small(value):
    return approx(value, rel=0.05, abs=2e-4)


CLUTCH = {
    "bore": 69.72,
    "span": 31.89,
    "primary": 2,
    "secondary": 2,
    "gap": 0.75,
    "clearance": 3,
    "coil_width": 17.2,
    "recess": 1.75,
    "ring": 7.79,
    "plate_bore": 2.07,
    "plate_mid": 4.04,
    "plate_rim": 8.88,
    "plate_outer": 4.17,
}
TURN = numbered("p", 0.103, 0.223, 0.418, 0.659, 0.7, 0.681, 0.693, 0.645, 0.407, 0.218, 0.1)
SOLENOID = numbered("R", 3.55, 6.09, 1.29, 5.16, 5.76, 7.22, 7, 7.5, 7.5, 7.9)
GENERATOR = {
    "fundamental": 1.026,
    "line_voltage": 18_310,
    "distortion": approx(0.38, abs=0.03),
    "thf": approx(0.15, abs=0.04),
    "scr": approx(1.004, rel=0.01),
    "transient_reactance": approx(0.3095, rel=0.01),
}
REFERENCES = [
    ("clutch", {}, {"torque": 297.9, "steel_volume": 1.2364e-3, "torque_per_mass": 30.12}),
    ("clutch", CLUTCH, {"torque": 602.6, "steel_volume": 1.1092e-3, "torque_per_mass": 67.9}),
    ("shunt", {}, {"loss": 3.323, "volume": 0.004}),
    ("shunt", {"massive": "true"}, {"loss": 3.656, "volume": 0.012}),
    ("shunt", numbered("p", 0, 0, 0, 0, 0), {"loss": 5.98, "volume": 0}),
    ("magnetizer", {}, {"nonuniformity": small(0.0247), "mean_field": 0.1741}),
    (
        "magnetizer",
        numbered("x", 2, 47, 42),
        {"nonuniformity": small(0.00184), "mean_field": 0.2245},
    ),
    ("hydro-generator", {}, GENERATOR),
    ("microchannel", {}, {"skew": 0.8336, "deformation": 0}),
    ("microchannel", TURN, {"skew": small(0.0032)}),
    (
        "team22",
        {"R2": 3.08, "h2": 0.239, "d2": 0.394},
        {"objective": 0.088673, "energy": 179.8665e6, "quench_ratio": (22.5 + 6.4 * 4.732) / 54},
    ),
    ("team25", {}, {"objective": 4.37e-2}),
    (
        "team25",
        {"R1": 7.12, "L2": 13.63, "L3": 14, "L4": 14.46},
        {"objective": approx(3.92e-4, rel=0.02)},
    ),
    ("team35", {}, {"field_error": 9.528e-5, "sensitivity": 6.715e-5, "total_radius": 0.2}),
    (
        "team35",
        SOLENOID,
        {"field_error": 2.296e-5, "sensitivity": 5.438e-5, "total_radius": 0.11794},
    ),
]
SMALL_DIFFERENCES = {
    "nonuniformity": {"rel": 0.05, "abs": 2e-4},
    "skew": {"rel": 0.05, "abs": 2e-4},
    "distortion": {"abs": 0.03},
    "thf": {"abs": 0.04},
}


@pytest.mark.parametrize(("device", "design", "expected"), REFERENCES)
def test_reference_values(cli, device, design, expected):
    assignments = [f"{name}={value}" for name, value in design.items()]
    outputs = cli("evaluate", device, *assignments, "--json").json["outputs"]
    units = UnitTable(inspect.getdoc(load_device(device).function))
    assert [name for name in outputs if not units.meaning(name)] == []
    for name, value in expected.items():
        wanted = approx(value, rel=0.005) if isinstance(value, int | float) else value
        assert outputs[name] == wanted, name


@pytest.mark.parametrize("device", built_in_devices())
def test_every_parameter_is_documented(device):
    loaded = load_device(device)
    units = UnitTable(inspect.getdoc(loaded.function))
    assert [name for name in loaded.defaults if not units.meaning(name)] == []


@pytest.mark.parametrize("device", built_in_devices())
@pytest.mark.slow
def test_random_designs_agree_with_a_finer_mesh_or_are_rejected(device):
    function, random = em.StudyFunction(device), np.random.default_rng(5)
    solved = 0
    while solved < (3 if device in ("shunt", "hydro-generator") else 6):
        design = function.parameters(random.uniform(*np.transpose(function.bounds)))
        try:
            outputs = em.evaluate(device, design)
        except em.RejectedDesign as rejection:
            reason = type(rejection), len(str(rejection).split()) > 2
        else:
            reason, solved = (em.RejectedDesign, True), solved + 1
            for name, fine in em.evaluate(device, design, refine=1).items():
                tolerance = SMALL_DIFFERENCES.get(name, {"rel": 0.01})
                assert outputs[name] == approx(fine, **tolerance), (name, design)
        assert reason == (em.RejectedDesign, True), "the device itself must say why"


@pytest.mark.parametrize(
    ("device", "design", "reason"),
    [
        ("magnetizer", numbered("x", 25, 25, 40), "radius of the pole face"),
        ("hydro-generator", {"r3": 50}, "cannot reach the edge"),
        ("hydro-generator", {"r1": 700, "r2": 600, "r3": 600}, "too thin"),
        ("microchannel", {"p6": 1.1}, "closes the channel"),
        ("shunt", {"p6": 120}, "reaches the bars"),
        ("team22", {"R2": 2.2}, "overlap"),
    ],
)
def test_impossible_designs_are_rejected_by_name(device, design, reason):
    with pytest.raises(em.RejectedDesign, match=reason):
        em.evaluate(device, design)


@pytest.mark.parametrize("disks", [1, 2, 5])
def test_the_clutch_at_any_number_of_disks(disks):
    """Without a field the torque is viscous, π η ω (r1⁴ - r0⁴) / (2 gap) for each film."""
    design = {"disks": disks, "primary": 4, "current_density": 0, "slip": 100}
    outputs = em.evaluate("clutch", design)
    assert outputs["torque"] == approx(disks * np.pi * 0.112 * 100 * (0.075**4 - 0.04**4) / 1e-3)
    thicker = em.evaluate("clutch", {**design, "primary": 5})
    ring = 99**2 - 89**2
    added = np.pi * (disks - 1) * (75**2 - 40**2 + ring) * 1e-9
    assert thicker["steel_volume"] - outputs["steel_volume"] == approx(added, abs=1e-12)


def test_a_copper_slice_shields_the_wall():
    assert em.evaluate("shunt", {"copper_width": 600})["loss"] < 0.9 * 3.323


@pytest.mark.parametrize("study", shipped_studies())
def test_each_study_starts(study, tmp_path):
    run = em.run(study, tmp_path, budget=1, figures=False)
    assert run.start.verified.keys() == run.start.outputs.keys()
