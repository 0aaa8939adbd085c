"""A moved mesh must give what a fresh one gives, or be refused."""

import itertools

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.geometries.electromagnet import electromagnet
from emdesign.solve_context.context import open_context

STEEL = "low-carbon-steel"


def anchored_at(device, **design):
    with open_context() as record:
        device(**design)
    return record.session.solved


def moved(device, anchor, **design):
    """The outputs from an anchor, and whether they needed a new mesh."""
    with open_context(anchor) as record:
        return device(**design), bool(record.session.new_meshes)


@pytest.mark.parametrize("ampere_turns", [340, 24_000])
@pytest.mark.slow
def test_the_electromagnet_over_its_whole_range(ampere_turns):
    anchor = anchored_at(electromagnet, ampere_turns=ampere_turns)
    corners = list(itertools.product([6, 14], repeat=4))
    remeshed = []
    for heights in [*corners, *np.random.default_rng(0).uniform(6, 14, (20, 4))]:
        design = dict(
            zip(("p1", "p2", "p3", "p4"), heights, strict=True), ampere_turns=ampere_turns
        )
        outputs, was_remeshed = moved(electromagnet, anchor, **design)
        fresh = em.evaluate(electromagnet, design, refine=1)
        assert outputs["mean_field"] == approx(fresh["mean_field"], rel=2e-3)
        assert outputs["field_error"] == approx(fresh["field_error"], rel=0.01, abs=2e-4)
        remeshed.append(was_remeshed)
    assert 0 < sum(remeshed) < len(remeshed) / 2, "both paths must be tried, the fast one mostly"


def curved(shift=0.0, radius=8.0, hump=4.0, notch=3.0, turn=0.0):
    """Crossing circles, a spline, an arc and a hidden cutter, in the default open space."""
    model = em.Model("planar", unit="mm")
    rotor = em.circle((shift, 0), radius) - em.circle((shift + radius, 0), notch)
    model.add("rotor", rotor.rotate(turn, about=(shift, 0)), STEEL)
    face = [(-12, 11), em.spline([(-4, 10 + hump), (5, 13), (12, 11)]), (12, 22)]
    model.add("pole", em.polygon([*face, em.arc((-12, 22), angle=60)]), STEEL)
    model.add_coil("go", em.circle((18, 16), 3), current=4000)
    model.add_coil("back", em.circle((-18, 16), 3), current=-4000)
    field = em.solve(model)
    return [field.energy(), field.force("rotor").y, field.area("rotor"), field.B(0, 18).y]


def test_curved_shapes_over_a_range():
    anchor = anchored_at(curved)
    ranges = {
        "shift": (-3, 3),
        "radius": (6.5, 9),
        "hump": (3, 5),
        "notch": (2, 4),
        "turn": (-15, 15),
    }
    random, remeshed = np.random.default_rng(0), 0
    for _ in range(12):
        design = {name: random.uniform(*limits) for name, limits in ranges.items()}
        outputs, was_remeshed = moved(curved, anchor, **design)
        assert outputs == approx(curved(**design), rel=3e-3)
        remeshed += was_remeshed
    assert remeshed <= 3


def blocks(width=10.0, cutter=2.0, spot=30.0, mesh_size=None, material=STEEL):
    model = em.Model("planar", unit="mm", domain=em.rectangle(-40, -40, 60, 40))
    model.add("under", em.rectangle(2, 2, 4, 4 + cutter) | em.rectangle(20, -20, 25, -15), STEEL)
    model.add("over", em.rectangle(0, 0, width, 10), material, mesh_size=mesh_size)
    model.add_coil("coil", em.rectangle(10, 2, 15, 8), current=100)
    model.add("spot", em.circle((spot, 5), 1), STEEL)
    field = em.solve(model)
    return [field.energy(), field.area("under"), field.area("over"), field.area("coil")]


@pytest.mark.parametrize(
    ("change", "needs_mesh"),
    [
        ({"cutter": 4}, False),  # moves out of sight
        ({"spot": 32}, False),
        ({"material": "m400-50a"}, False),
        ({"cutter": 6.05}, True),  # comes out from under its cover
        ({"width": 9.99}, True),  # edges that coincided part
        ({"width": 10.01}, True),  # and overlap
        ({"spot": 7}, True),  # jumps into another region
        ({"spot": 16.2}, True),  # squeezes the elements in its way
        ({"mesh_size": 1}, True),
        ({"material": "copper"}, True),
    ],
    ids=str,
)
def test_what_forces_a_new_mesh(change, needs_mesh):
    outputs, remeshed = moved(blocks, anchored_at(blocks), **change)
    assert remeshed == needs_mesh
    assert outputs == approx(blocks(**change), rel=1e-3)


def test_a_corner_slides_past_a_wall_across_a_narrow_gap():
    def slider(travel=0.0):
        model = em.Model("planar", unit="mm")
        model.add("rail", em.rectangle(0, -8, 60, -0.5), STEEL)
        model.add(
            "slider", em.rectangle(20, 0, 35, 6).translate(travel, 0), "n35", magnetization=90
        )
        return em.solve(model).force("slider").y

    force, remeshed = moved(slider, anchored_at(slider), travel=4)
    assert not remeshed
    assert force == approx(slider(4), rel=2e-3)


def test_the_objective_is_free_of_meshing_noise():
    anchor = anchored_at(electromagnet)
    heights = np.linspace(9.0, 9.01, 9)
    errors = [moved(electromagnet, anchor, p4=p4)[0]["field_error"] for p4 in heights]
    slopes = np.diff(errors) / np.diff(heights)
    converged = [
        em.evaluate(electromagnet, {"p4": p4}, refine=2)["field_error"] for p4 in (8.9, 9.11)
    ]
    assert slopes == approx(np.diff(converged)[0] / 0.21, rel=0.03)
    assert abs(np.diff(slopes, 2)).max() < 1e-4 * abs(slopes[0])


def test_an_anchor_is_not_changed_by_use():
    anchor = anchored_at(electromagnet, ampere_turns=24_000)
    first = moved(electromagnet, anchor, p4=9.5, ampere_turns=24_000)
    moved(electromagnet, anchor, p1=8, ampere_turns=90_000)  # this one needs factors of its own
    assert moved(electromagnet, anchor, p4=9.5, ampere_turns=24_000) == first


def test_a_near_design_needs_no_new_factor():
    with open_context(anchored_at(electromagnet, ampere_turns=24_000)) as record:
        electromagnet(p3=10.2, p4=9.7, ampere_turns=24_000)
    assert (record.session.new_meshes, record.session.factorisations) == (0, 0)
