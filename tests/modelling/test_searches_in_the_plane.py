"""The searches that avoid testing every pair, against testing every pair."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.geometry.boxes import boxes_between, overlapping
from emdesign.geometry.curves import Line, polyline
from emdesign.geometry.intersections import intersections, may_meet
from emdesign.geometry.noding import arc_through
from emdesign.mesh.sizing.chords import Chords
from emdesign.mesh.sizing.cones import least_sizes
from emdesign.model.resolve import build_layout


def random_points(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def test_overlapping_boxes():
    random = np.random.default_rng(0)
    starts = random_points(random, 900)
    boxes = boxes_between(starts, starts + 0.05 * random_points(random, 900) ** 3)
    first, second = boxes[:, :400], boxes[:, 400:]
    expected = [
        np.flatnonzero((second[0] <= r) & (second[1] <= t) & (second[2] >= x) & (second[3] >= y))
        for x, y, r, t in first.T
    ]
    assert overlapping(first, second) == [each.tolist() for each in expected]


def test_the_least_of_many_growing_sizes():
    random = np.random.default_rng(1)
    sources, points = random_points(random, 2, 1000) ** 3
    sizes = np.append(10 ** random.uniform(-3, 1, 999), np.inf)
    expected = (sizes + 0.3 * abs(points[:, None] - sources)).min(axis=1)
    assert np.array_equal(least_sizes(sources, sizes, points, 0.3), expected)


def test_the_nearest_of_many_edges():
    model, centres = em.Model("planar"), np.arange(30) % 6 + 1j * (np.arange(30) // 6)
    for index, centre in enumerate(centres):
        model.add(f"disc {index}", em.circle((centre.real, centre.imag), 0.3), "copper")
    layout = build_layout(model)
    points = 3 * random_points(np.random.default_rng(2), 500)
    sides = np.array([[edge.left > 0] * 2 for edge in layout.edges])  # The domain is left out.
    found = Chords(layout).to_nearest_edge(points, np.full((500, 1), -1), sides)
    assert abs(found) == approx(abs(abs(points[:, None] - centres) - 0.3).min(axis=1), abs=5e-4)


def test_no_pair_of_curves_that_meet_is_screened_out():
    random = np.random.default_rng(3)
    corners = random.integers(6, size=(150, 3)) + 1j * random.integers(6, size=(150, 3))
    distinct = [points for points in corners.tolist() if len(set(points)) == 3]
    curves = [Line(a, b) for a, b, _ in distinct[::2]]
    curves += [arc_through(a, b, c) for a, b, c in distinct[1::2] if ((c - a) / (b - a)).imag]
    pairs = np.array(np.triu_indices(len(curves), 1))
    kept = may_meet(curves, pairs, 1e-7)
    lines = [polyline(curve, 0, 1) for curve in curves]
    assert 0.2 < kept.mean() < 0.8
    for i, j in pairs[:, ~kept].T:
        assert not intersections(curves[i], curves[j], 1e-7)
        assert abs(lines[i][:, None] - lines[j]).min() > 1e-7


def test_lines_with_a_common_end_in_every_orientation():
    for far, points in [(2, {0, 2}), (1, {0, 1}), (3, {0, 2}), (-1, {0}), (1 + 1j, {0})]:
        for first, second in product((Line(0, 2), Line(2, 0)), (Line(0, far), Line(far, 0))):
            found = intersections(first, second, 1e-7)
            assert {each.point for each in found} == points
            assert all(first.at(s) == second.at(t) == point for point, s, t in found)


def ring_on_rotor(angle=0, radius=2.5, condition="fixed", plane=None, path=((0, 4), (4, 4))):
    model = em.Model("planar", domain=em.rectangle(-4, -4, 4, 4))
    model.add("ring", em.circle((0, 0), 2) - em.circle((0, 0), 1), "m400-50a")
    model.boundary(condition, path)
    model.symmetry(x=plane)
    model.rotor(radius, angle)
    return build_layout(model)


def test_a_geometry_is_resolved_once_for_all_the_angles_of_its_rotor():
    first, second = ring_on_rotor(0), ring_on_rotor(10)
    assert first.edges is second.edges
    assert second.rotor.angle == approx(np.radians(10))


@pytest.mark.parametrize(
    "change",
    [{"radius": 3}, {"condition": "natural"}, {"plane": "fixed"}, {"path": ((1, 4), (4, 4))}],
)
def test_a_kept_geometry_does_not_serve_a_different_model(change):
    assert ring_on_rotor().edges != ring_on_rotor(**change).edges
