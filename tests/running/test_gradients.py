"""Derivatives, against formulas and against differences between independent meshes."""

import pytest
from pytest import approx

import emdesign as em


def coax(inner: float = 2.0, outer: float = 7.0, current: float = 3.0, cores: int = 1):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), outer))
    model.add_coil("core", em.circle((0, 0), inner), current=current * cores)
    field = em.solve(model)
    return {"energy": field.energy(), "B": field.B(4, 0).y}


def test_a_coaxial_line():
    slopes, scale = em.gradient(coax, refine=1), em.MU0 * 3**2 / (4 * 3.14159265)
    energy = em.evaluate(coax)["energy"]
    assert slopes["energy"] == approx(
        {"inner": -scale / 2, "outer": scale / 7, "current": 2 * energy / 3}, rel=2e-3
    )
    assert slopes["B"]["current"] == approx(2e-7 / 4e-3, rel=2e-3)
    assert abs(slopes["B"]["inner"]) < 0.01 * 3 * slopes["B"]["current"] / 2


@pytest.mark.parametrize(
    ("device", "output", "name", "value", "step"),
    [
        ("clutch", "torque", "ring", 10, 0.05),
        ("clutch", "torque", "gap", 1, 0.02),
        ("shunt", "loss", "p5", 400, 8),
        ("microchannel", "skew", "p6", 0, 0.03),
        ("team25", "objective", "L2", 17, 0.1),
    ],
)
def test_against_central_differences_on_fresh_meshes(device, output, name, value, step):
    design = {"p5": 500} if device == "shunt" else {}  # equal slices make a kink
    value = design.get(name, value)
    above, below = (em.evaluate(device, {name: value + s}, refine=1)[output] for s in (step, -step))
    slope = em.gradient(device, design, by=[name])[output][name]
    assert slope == approx((above - below) / (2 * step), rel=0.01)


def test_a_step_that_parts_two_edges_is_taken_on_one_mesh():
    def stack(upper: float = 10.0):
        model = em.Model("axisymmetric", unit="mm")
        model.add_coil("lower", em.rectangle(10, -2, 12, 0), current=1)
        model.add_coil("upper", em.rectangle(upper, 0, upper + 2, 2), current=1)
        return {"B": em.solve(model).B(0, 0).z}

    above, below = (em.evaluate(stack, {"upper": r}, refine=1)["B"] for r in (10.3, 9.7))
    assert em.gradient(stack)["B"]["upper"] == approx((above - below) / 0.6, rel=0.01)


def test_an_offset_that_is_nearly_zero_takes_a_whole_step():
    def shifted(offset=0.0):
        return coax(outer=7 + offset)

    slope = em.gradient(shifted, {"offset": 1e-9}, refine=1)["energy"]["offset"]
    assert slope == approx(1e-7 * 3**2 / 7, rel=2e-3)


def test_limits_counts_and_switches():
    def device(share=1.0, count=3, on=True, name="a", fixed=2.0):
        if share > 1:
            raise em.RejectedDesign("more than all")
        if fixed != 2:
            raise em.InputError("it must be 2")
        return {"total": sum(share**2 for _ in range(count))}

    assert em.gradient(device) == {"total": {"share": approx(6, rel=1e-4)}}
    with pytest.raises(em.InputError, match="no derivative by on"):
        em.gradient(device, by=["on"])
    with pytest.raises(em.InputError, match="fixed cannot move either way from 2: it must be 2"):
        em.gradient(device, by="fixed")
    with pytest.raises(em.RejectedDesign, match="more than all"):
        em.gradient(device, {"share": 2})


def test_the_command(cli):
    answer = cli("evaluate", "electromagnet", "--gradient", "--json").json
    mean = answer["outputs"]["mean_field"]
    assert answer["gradient"]["mean_field"]["target_field"] == approx(0, abs=1e-8)
    assert answer["gradient"]["mean_field"]["ampere_turns"] == approx(mean / 340, rel=0.05)
    assert (
        "pole_radius" in cli("evaluate", "electromagnet", "--gradient").out.split("Derivatives")[1]
    )
