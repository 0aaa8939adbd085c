"""Shapes, booleans and covering, measured on the mesh that they give."""

import math
from functools import reduce
from operator import or_

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import emdesign as em

SQUARE, DISC = em.rectangle(0, 0, 2, 2), em.circle((0, 0), 1)
QUARTER = math.pi / 4


def solved(*shapes, **options):
    model = em.Model("planar", **options)
    for index, shape in enumerate(shapes):
        model.add(f"part {index}", shape, material="copper")
    return em.solve(model)


def sector(step):
    return em.polygon([(0, 0), (1, 0), step])


AREAS = {
    "clockwise polygon, closed by hand": (em.polygon([(0, 0), (0, 3), (0, 3), (4, 0), (0, 0)]), 6),
    "polygon from an array": (em.polygon(np.array([[0, 0], [4, 0], [0, 3]])), 6),
    "arc about a centre": (sector(em.arc((0, 1), center=(0, 0))), QUARTER),
    "arc through a point": (sector(em.arc((0, 1), through=(-1, 0))), 3 * QUARTER),
    "arc of a radius": (sector(em.arc((0, 1), radius=1)), QUARTER),
    "hollow arc": (sector(em.arc((0, 1), radius=-1)), 1 - QUARTER),
    "arc of an angle": (sector(em.arc((0, -1), angle=270)), 3 * QUARTER),
    "straight arc": (sector(em.arc((0, 1), through=(0.5, 0.5))), 0.5),
    "tangent arcs": (
        em.polygon([(0, 0), (3, 0), em.arc((3, 2)), (0, 2), em.arc((0, 0))]),
        6 + math.pi,
    ),
    # A cubic with legs (a, a) and (a, -a) over a base of 2 encloses 0.3 a (4 - a); a = √2/3.
    "spline": (
        em.polygon([(0, 0), em.spline([(2, 0)], start_direction=(1, 1), end_direction=(1, -1))]),
        0.1 * math.sqrt(2) * (4 - math.sqrt(2) / 3),
    ),
    "union": (SQUARE | DISC, 4 + 3 * QUARTER),
    "intersection": (SQUARE & DISC, QUARTER),
    "difference": (SQUARE - DISC, 4 - QUARTER),
    "lens": (DISC & DISC.translate(1, 0), 2 * math.pi / 3 - math.sqrt(3) / 2),
    "ring with an island": ((em.circle((0, 0), 3) - em.circle((0, 0), 2)) | DISC, 6 * math.pi),
    "crescent with a cusp": (em.circle((1, 0), 2) - DISC, 3 * math.pi),
    "disc touching four sides": (SQUARE - DISC.translate(1, 1), 4 - math.pi),
    "mirror in x": (SQUARE | SQUARE.mirror(x=0.5), 6),
    "mirror of an arc in y": ((SQUARE & DISC).mirror(y=0) & em.rectangle(0, -1, 1, 0), QUARTER),
    "rotation": (SQUARE & SQUARE.rotate(45, about=(1, 1)), 8 * (math.sqrt(2) - 1)),
    "many slots": (reduce(or_, (SQUARE.translate(9, -1).rotate(a) for a in range(0, 360, 30))), 48),
}


@pytest.mark.parametrize(("shape", "area"), AREAS.values(), ids=AREAS)
def test_area(shape, area):
    assert solved(shape).area() == approx(area, rel=1e-4)


def test_a_spline_follows_its_points_and_can_be_cut():
    x = np.linspace(0, math.pi, 25)
    hump = em.polygon([(0, 0), em.spline(zip(x, np.sin(x), strict=True))])
    field = solved(
        hump,
        hump & em.rectangle(-1, 0.5, 4, 2),
        hump.mirror(y=0).rotate(10, about=(0, -5)).translate(0, -2),
    )
    cap = math.sqrt(3) - math.pi / 3
    assert [field.area(f"part {i}") for i in range(3)] == approx([2 - cap, cap, 2], rel=1e-4)


def test_a_later_region_covers_an_earlier_one():
    field = solved(SQUARE, DISC, domain=em.rectangle(-2, -2, 2, 2))
    assert field.area("part 0") == approx(4 - QUARTER, rel=1e-5)
    assert field.area("part 1") == approx(math.pi, rel=1e-4)
    assert field.area("air") == approx(12 - 3 * QUARTER, rel=1e-5)


def test_the_axis_cuts_a_shape_and_volumes_follow_pappus():
    model = em.Model("axisymmetric", unit="cm")
    model.add("ball", DISC, material="low-carbon-steel")
    model.add("torus", em.circle((4, 0), 1), material="copper")
    field = em.solve(model)
    assert field.mass("ball") == approx(7850 * 4 / 3 * math.pi * 1e-6, rel=1e-4)
    assert field.volume("torus") == approx(8 * math.pi**2 * 1e-6, rel=1e-4)


corner, side = st.integers(0, 5), st.integers(1, 4)
blocks = st.tuples(corner, corner, side, side)


@given(
    st.lists(st.tuples(blocks, st.sampled_from("|&-"), blocks), min_size=1, max_size=3),
    st.sampled_from([0, 30, 90]),
)
def test_blocks_on_a_grid_cover_the_cells_that_they_should(regions, angle):
    """Shared edges, corners and whole outlines are the rule here."""
    owner, shapes = np.full((9, 9), -1), []
    for index, (first, operator, second) in enumerate(regions):
        cells = np.zeros((2, 9, 9), dtype=bool)
        a, b = (em.rectangle(x, y, x + w, y + h) for x, y, w, h in (first, second))
        for layer, (x, y, w, h) in zip(cells, (first, second), strict=True):
            layer[x : x + w, y : y + h] = True
        p, q = cells
        shape, covered = {"|": (a | b, p | q), "&": (a & b, p & q), "-": (a - b, p & ~q)}[operator]
        shapes.append(shape.rotate(angle))
        owner[covered] = index
    areas = [(owner == index).sum() for index in range(len(regions))]
    if min(areas) == 0:
        with pytest.raises(em.GeometryError, match="has no area"):
            solved(*shapes)
    else:
        field = solved(*shapes)
        assert [field.area(f"part {i}") for i in range(len(areas))] == approx(areas)


@given(st.integers(0, 20), st.sampled_from([0.5, 1.0, 1.5]), st.integers(0, 11))
def test_two_discs_in_any_position(quarters, radius, hour):
    d = quarters / 4
    other = em.circle((d, 0), radius).rotate(30 * hour)
    if d <= abs(1 - radius):
        overlap = math.pi * min(1, radius) ** 2
    else:
        overlap = 0
        for r, s in ((1, radius), (radius, 1)):
            half = math.acos(min(1, (d**2 + r**2 - s**2) / (2 * d * r)))
            overlap += r**2 * (half - math.sin(2 * half) / 2)
    assert solved(DISC | other).area() == approx(math.pi * (1 + radius**2) - overlap, rel=1e-4)


IMPOSSIBLE = {
    "crosses or touches itself at \\(1, 1\\)": lambda: solved(
        em.polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    ),
    "touches itself": lambda: solved(em.polygon([(0, 0), (1, 0), (2, 0)])),
    "at least three": lambda: em.polygon([(0, 0), (1, 1)]),
    "rectangle from \\(3, 0\\) to \\(1, 1\\) is impossible": lambda: em.rectangle(3, 0, 1, 1),
    "radius must be above zero, not -1": lambda: em.circle((0, 0), -1),
    "not finite": lambda: em.rectangle(0, 0, math.nan, 1),
    "radius 0.5 cannot reach": lambda: sector(em.arc((0, 1), radius=0.5)),
    "are 1 and 2 from its center": lambda: sector(em.arc((0, 2), center=(0, 0))),
    "spline crosses itself": lambda: sector(em.spline([(3, 2), (2, 3), (3, 0), (4, 5)])),
    "'part 0' has no area": lambda: solved(DISC, em.circle((0, 0), 2)),
    "'part 0' reaches outside the domain": lambda: solved(DISC, domain=SQUARE),
}


@pytest.mark.parametrize(("message", "build"), IMPOSSIBLE.items(), ids=list(IMPOSSIBLE))
def test_an_impossible_shape_is_named(message, build):
    with pytest.raises(em.GeometryError, match=message):
        build()


def test_a_coil_is_never_cut_in_silence():
    model = em.Model("axisymmetric")
    model.symmetry(z="natural")
    model.add_coil("coil", em.rectangle(1, -1, 2, 1), current=1)
    with pytest.raises(em.GeometryError, match="coil 'coil' reaches past"):
        em.solve(model)


MISTAKES = {
    "region 'a' at \\(0\\.\\d+, 0\\.\\d+\\) has no material": lambda m: m.add("a", SQUARE),
    "unknown material 'coper'; did you mean 'copper'": lambda m: m.add("a", SQUARE, "coper"),
    "needs a shape": lambda m: m.add("a", [(0, 0), (1, 0), (0, 1)], "air"),
    "already a region 'a'": lambda m: [m.add("a", shape, "air") for shape in (SQUARE, DISC)],
    "needs a magnetization": lambda m: m.add("a", SQUARE, "n42"),
    "copper is not a magnet": lambda m: m.add("a", SQUARE, "copper", magnetization=0),
    "exactly one of current or current_density": lambda m: m.add_coil("a", SQUARE),
    "symmetry in x or y, not in z": lambda m: m.symmetry(z="natural"),
    "unknown condition 'naturel'": lambda m: m.symmetry(x="naturel"),
    "has no regions": em.solve,
    "unknown unit 'furlong'": lambda m: em.Model("planar", unit="furlong"),
}


@pytest.mark.parametrize(("message", "do"), MISTAKES.items(), ids=list(MISTAKES))
def test_a_mistake_in_the_model_is_named(message, do):
    with pytest.raises(em.InputError, match=message):
        do(em.Model("planar"))
