"""Mistakes that are easy to make from Python get an error or a warning that names them."""

import numpy as np
import pytest
from pytest import approx

import emdesign as em

SQUARE = em.rectangle(0, 0, 1, 1)


def planar(**options):
    return em.Model("planar", **options)


def solved(*steps, **options):
    model = planar(**options)
    for step in steps:
        step(model)
    return em.solve(model)


def coil(model, **options):
    model.add_coil("coil", SQUARE, **(options or {"current": 1}))


SLIPS = {
    r"united with \|": lambda: SQUARE + SQUARE,
    "angle in degrees and then a point": lambda: SQUARE.rotate((0, 0), 90),
    "place of the line": lambda: SQUARE.mirror(x=True),
    "centre and then a radius": lambda: em.circle((0, 0), "5"),
    "is a vector": lambda: em.spline([(1, 1)], start_direction=90),
    "depth must be a finite real": lambda: planar(depth="5"),
    "direction of region 'm'": lambda: planar().add("m", SQUARE, "n35", magnetization=(0, 1)),
    "outward, inward": lambda: planar().add("m", SQUARE, "n35", magnetization="radial"),
    "permeability must be a number": lambda: em.Material("m", permeability="1000"),
    "no material reaches 5 T": lambda: em.Material("m", remanence=13000),
    "B is in T": lambda: em.Material("m", B=[500, 1500], H=[100, 2000]),
    "needs a frequency": lambda: coil(planar(), current=1j),
    "unknown circuit 'A'": lambda: solved(lambda m: coil(m, circuit="A")),
    "is in circuit 'B'": lambda: solved(coil, lambda m: m.add_circuit("B", current=1)),
    "whole circle": lambda: solved(coil, lambda m: m.boundary("open"), domain=SQUARE),
    "symmetry of a fixed plane": lambda: solved(
        coil, lambda m: m.symmetry(x="fixed"), lambda m: m.apply_field(1, 0)
    ),
    "past the axis or a mirror plane": lambda: solved(coil, lambda m: m.symmetry(x="fixed")).B(
        -1, 0
    ),
    "disc or ring": lambda: solved(lambda m: m.add("rotor", SQUARE, "copper", angular_speed=5)),
    "cannot spin": lambda: planar().add("m", SQUARE, "n35", magnetization=0, angular_speed=1),
    r"coefficients=\(c0, c1\)": lambda: planar().boundary("mixed", coefficients=3),
    "function of x and y": lambda: planar().boundary("fixed", potential=lambda x: x),
    "three numbers": lambda: em.Material("m", loss_coefficients=(1, 2)),
    "through a mixed boundary": lambda: solved(
        coil, lambda m: m.boundary("mixed", coefficients=(1, 0)), lambda m: m.apply_field(1, 0)
    ),
    "use impedances": lambda: solved(coil, frequency=50).inductances(),
    "a study is an em.Study": lambda: em.run(planar),
    "a device is a function": lambda: em.evaluate({"pull": 1}),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_named(message):
    with pytest.raises(em.EmdesignError, match=message):
        SLIPS[message]()


def test_an_absolute_permeability_gets_a_warning():
    iron = em.Material("iron", permeability=1000 * em.MU0)
    field = solved(lambda m: m.add("core", SQUARE, iron), lambda m: m.apply_field(0, 1))
    assert "relative" in field.warnings[0]


def test_small_integers_do_not_overflow():
    field = solved(lambda m: coil(m, turns=np.int16(300), current=np.int16(300)))
    assert field.J(0.5, 0.5) == approx(90_000)


def test_a_function_that_changed_through_its_surroundings_is_not_resumed(tmp_path):
    gain = 1

    def scaled(x):
        return gain * x

    def line(x: float = 0.5):
        return {"y": scaled(x)}

    study = em.Study(line, variables={"x": (0, 1)}, objectives={"y": "maximize"})
    em.run(study, tmp_path, budget=5, figures=False)
    gain = 2
    with pytest.raises(em.InputError, match="code has changed"):
        em.run(study, tmp_path, budget=5, figures=False)


def test_an_objective_that_follows_the_mesh_gets_a_warning(tmp_path):
    def corner(width: float = 1.0):
        core = em.rectangle(0, 0, width, 1)
        field = solved(lambda m: m.add("core", core, "m400-50a"), lambda m: m.apply_field(0, 0.01))
        return {"peak": abs(field.over("air").B).max(), "area": field.area()}

    def warnings(objective):
        study = em.Study(corner, variables={"width": (1, 2)}, objectives={objective: "maximize"})
        return em.run(study, tmp_path / objective, budget=2, figures=False).best.warnings

    assert "on the finer mesh peak is" in warnings("peak")[0]
    assert not any("finer mesh" in warning for warning in warnings("area"))
