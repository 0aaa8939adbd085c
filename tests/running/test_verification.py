"""Verified values come from a finer mesh, and results that may mislead carry a warning."""

import functools
import math
import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from pytest import approx
from troubles import linux_only, run

import emdesign as em


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def field_of(radius, permeability=1):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 5))
    model.add_coil("wire", em.circle((0, 0), radius), current=1)
    model.add("rod", em.circle((3, 0), 0.5), material=em.Material("m", permeability=permeability))
    return em.solve(model)


def wire(radius=1.0):
    field = field_of(radius)
    return {"f": field.energy(), "unknowns": field.unknowns}


def threaded(radius=1.0):
    with ThreadPoolExecutor(2) as pool:
        return next(pool.map(wire, [radius, 1.5]))


def in_a_process(radius=1.0):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(wire, radius).result()


def nested(radius=1.0):
    return em.evaluate(wire, {"radius": radius})


def best_of(device, **arguments):
    study = em.Study(device, variables={"radius": (1, 2)}, objectives={"f": "maximize"})
    return run(study, budget=1, **arguments).best


def assert_finer(best):
    """Check the mesh, and the energy of 1 A in a coaxial line of 1 m."""
    assert best.verified["unknowns"] > 1.05 * best.outputs["unknowns"]
    exact = 1e-7 * (math.log(5) + 0.25)
    assert abs(best.verified["f"] - exact) < abs(best.outputs["f"] - exact) < 1e-3 * exact


@pytest.mark.parametrize(
    "device",
    [threaded, nested, functools.cache(wire), pytest.param(in_a_process, marks=linux_only)],
)
def test_refine_reaches_every_solve(device):
    assert_finer(best_of(device))


def test_a_pool_that_was_made_earlier_is_verified():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        best = best_of(lambda radius=1.0: pool.submit(wire, radius).result())
    assert_finer(best)


@pytest.mark.parametrize("keeps_solutions", [False, True])
def test_results_kept_in_a_dict_are_not_verified(keeps_solutions):
    kept = {}

    def device(radius=1.0):
        if radius not in kept:
            kept[radius] = field_of(radius) if keeps_solutions else wire(radius)
        return {"f": kept[radius].energy()} if keeps_solutions else kept[radius]

    best = best_of(device, workers=1)
    assert best.verified is None
    assert "not verified" in best.warnings[0]
    assert "functools.cache" in best.warnings[0]


KEEPING = """\
import pathlib
import emdesign as em

def unknowns(radius):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 5))
    model.add_coil("wire", em.circle((0, 0), radius), current=1)
    return em.solve(model).unknowns

KEPT = {}
%s

def device(radius=1.0):
    return {"f": unknowns(radius), "reference": reference()}
"""
REFERENCES = {
    "on load": "AT_IMPORT = unknowns(1.5)\ndef reference(): return AT_IMPORT",
    "under a key": "def reference():\n if 'r' not in KEPT: KEPT['r'] = unknowns(1.5)\n"
    " return KEPT['r']",
    "in a global": "R = None\ndef reference():\n global R\n R = R or unknowns(1.5)\n return R",
    "on disk": "def reference(file=pathlib.Path('kept.txt')):\n"
    " file.exists() or file.write_text(str(unknowns(1.5)))\n return int(file.read_text())",
}


@pytest.mark.parametrize("kind", ["on load", "under a key", "in a global"])
@pytest.mark.parametrize("workers", [0, 1])
def test_a_device_file_that_keeps_a_result_is_verified_after_reloading(write, kind, workers):
    write("device.py", KEEPING % REFERENCES[kind])
    best = best_of("device.py:device", workers=workers)
    assert best.verified["reference"] > 1.05 * best.outputs["reference"]


def field_of_wire(radius):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 5))
    model.add_coil("wire", em.circle((0, 0), radius), current=1)
    return em.solve(model)


@pytest.mark.parametrize("kind", ["under a key", "in a global", "on disk"])
@pytest.mark.parametrize("was_evaluated", [False, True])
def test_a_function_that_keeps_one_of_its_results_is_not_verified(kind, was_evaluated):
    exec(KEEPING % REFERENCES[kind], names := {"__name__": "__main__"})
    if was_evaluated and kind != "on disk":
        em.evaluate(names["device"])
    best = best_of(names["device"])
    assert best.verified is None
    assert "fewer solves" in best.warnings[0]


def test_a_solve_on_loading_does_not_hide_a_cache_on_disk(write):
    text = KEEPING % ("unknowns(1.2)\n" + REFERENCES["on disk"])
    write("device.py", text.replace('"f": unknowns(radius)', '"f": radius'))
    assert best_of("device.py:device").verified is None


def test_a_device_that_only_reads_an_earlier_solution_is_not_verified():
    earlier = field_of_wire(1)
    best = best_of(lambda radius=1.0: {"f": earlier.B(radius, 1).y})
    assert best.verified is None
    assert "kept from a coarser mesh" in best.warnings[0]


def test_a_gradient_in_threads_is_taken_on_one_mesh(caplog):
    assert em.gradient(threaded)["f"]["radius"] == approx(-1e-7, rel=0.01)  # -μ0 I² / (4π r)
    assert not caplog.messages


def test_warnings_of_every_solution_are_passed_on_once(caplog):
    def device(radius=1.0):
        return {"f": sum(field_of(radius, each).energy() for each in (1, 1e-6, 1e-6))}

    em.evaluate(device)
    assert sum("repel" in message for message in caplog.messages) == 1
    assert sum("repel" in warning for warning in best_of(device).warnings) == 1


@pytest.mark.parametrize(("shape", "warns"), [(abs, True), (lambda d: d * d, False)])
def test_a_gradient_warns_of_a_kink(caplog, shape, warns):
    em.gradient(lambda x=1.0, y=2.0: {"f": shape(x - 1)})
    assert any("kink or a jump in x" in message for message in caplog.messages) == warns


@pytest.mark.parametrize(("peak", "is_held"), [(0.8, True), (0.47, False)])
def test_rejected_designs_are_named_if_they_limit_the_optimum(peak, is_held):
    def device(x=0.1):
        if x > 0.5:
            raise em.RejectedDesign("does not fit")
        return {"f": (x - peak) ** 2}

    best = run(em.Study(device, variables={"x": (0, 1)}, objectives={"f": "minimize"})).best
    assert [hold["kind"] for hold in best.analysis["held_by"]] == ["failure"] * is_held
    assert ["rejected or failed designs limit" in w for w in best.warnings] == [True] * is_held


def test_a_search_that_was_still_improving_says_so_until_it_is_extended():
    study = em.Study(
        lambda x=0.0, y=0.0: {"f": (x - 90) ** 2 + (y - 90) ** 2},
        variables={"x": (0, 100), "y": (0, 100)},
        objectives={"f": "minimize"},
        optimizer={"name": "one-plus-one-es", "options": {"step": 0.001}},
    )
    assert "still improving" in run(study, budget=20).best.warnings[0]
    assert run(study, budget=400).best.warnings == ()


def test_outputs_that_do_not_repeat_get_a_warning(caplog):
    chance = random.Random(1)

    def noisy(radius=1.0):
        return {"f": radius + chance.random()}

    assert "different values of f" in best_of(noisy).warnings[0]
    em.gradient(noisy)
    assert "derivatives are noise" in caplog.text


def test_a_worst_case_inside_the_tolerances_gets_a_warning():
    study = em.Study(
        lambda x=0.0: {"f": -((x - 0.5) ** 2)},
        variables={"x": {"choices": [0.0]}},
        objectives={"f": "minimize"},
        tolerances={"x": 1},
        optimizer={"robust": "worst", "budget": 1},
    )
    assert "inside the tolerances" in run(study).best.warnings[0]
