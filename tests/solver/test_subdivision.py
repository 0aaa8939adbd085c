"""Refinement keeps a mesh conforming, on its curves, and able to morph."""

import math

import numpy as np
import pytest

import emdesign as em
from emdesign.geometry.curves import Spline, cross
from emdesign.mesh.reference import ReferenceMesh, Resolution
from emdesign.mesh.subdivision import Halvings
from emdesign.model.resolve import build_layout
from emdesign.physics.registry import discretize


def layout(radius=10.0):
    model = em.Model("planar", unit="m", depth=1, domain=em.rectangle(-30, -30, 30, 30))
    model.add_coil("wire", em.circle((0, 0), radius), turns=1, current=1)
    model.add("iron", em.rectangle(15, -8, 22, 8), em.Material("iron", permeability=1000))
    return build_layout(model)


def refined_at_random(reference, seed):
    random, shape = np.random.default_rng(seed), (len(reference.mesh.topology.regions), 3)
    whole = random.integers(0, 3, shape) * (random.random(shape) < 0.1)
    return reference.refined(Halvings(whole, 0 * whole, reference.corners))


def area(mesh, region):
    return discretize(mesh).operators.areas[:, mesh.topology.region_elements[region]].sum()


def smallest_angle(mesh):
    vertices = mesh.nodes[mesh.topology.vertex_nodes]
    sides = np.roll(vertices, 1, axis=0) - vertices
    return abs(np.angle(-sides / np.roll(sides, 1, axis=0))).min()


@pytest.mark.parametrize("seed", range(4))
def test_repeated_refinement_leaves_no_hanging_node_and_no_needle(seed):
    reference = coarse = ReferenceMesh(layout(), Resolution(accuracy=0.01))
    for step in range(3):
        reference = refined_at_random(reference, 10 * seed + step)[0]
    mesh, topology = reference.mesh, reference.mesh.topology
    a, b, c = mesh.nodes[topology.vertex_nodes]
    assert cross(b - a, c - a).min() > 0
    assert cross(b - a, c - a).sum() / 2 == pytest.approx(60 * 60)
    uses = np.bincount(topology.triangles[:, 3:].ravel())
    outer = [i for i, edge in enumerate(mesh.layout.edges) if min(edge.left, edge.right) < 0]
    assert set(np.flatnonzero(uses == 1)) == set(topology.along(outer)[:, 1])
    # Rivara's bound is half of the smallest angle, and the curves take a little more.
    assert smallest_angle(mesh) > 0.4 * smallest_angle(coarse.mesh)


def test_new_nodes_lie_on_the_true_circle_before_and_after_morphing():
    reference = ReferenceMesh(layout(), Resolution(accuracy=0.01))
    finer = reference.refined(Halvings.uniform(reference.mesh.topology, 2))[0]
    wire = [region.name for region in reference.mesh.layout.regions].index("wire")
    assert abs(area(reference.mesh, wire) / (100 * math.pi) - 1) > 1e-5
    for radius in (10, 11):
        assert area(finer.fit(layout(radius)), wire) == pytest.approx(math.pi * radius**2, rel=5e-6)


def test_new_nodes_lie_on_the_true_spline_before_and_after_morphing():
    def wavy(height):
        model = em.Model("planar", unit="m", depth=1, domain=em.rectangle(-30, -30, 30, 30))
        top = em.spline([(5, height), (0, 2), (-5, height), (-10, 0)])
        model.add_coil("bar", em.polygon([(-10, -5), (10, -5), (10, 0), top]), turns=1, current=1)
        return build_layout(model)

    reference = ReferenceMesh(wavy(4), Resolution(accuracy=0.01))
    finer = reference.refined(Halvings.uniform(reference.mesh.topology, 2))[0]
    for mesh in (finer.mesh, finer.fit(wavy(4.3))):
        edges = zip(mesh.layout.edges, mesh.topology.edge_nodes, strict=True)
        curve, nodes = next((e.curve, nodes) for e, nodes in edges if isinstance(e.curve, Spline))
        points = mesh.nodes[nodes]
        assert [curve.at(curve.nearest(point)) for point in points] == pytest.approx(
            points, abs=1e-7
        )


def test_a_field_is_carried_over_exactly():
    model = em.Model("planar", unit="m", depth=1, domain=em.rectangle(-3, -3, 3, 3))
    model.add_coil("bar", em.rectangle(-1, -1, 1, 0), turns=1, current=1)
    coarse = ReferenceMesh(build_layout(model), Resolution(accuracy=0.01))
    fine, transfer = refined_at_random(coarse, 0)

    def quadratic(z):
        return 1 + z.real * z.imag - 2 * z.imag**2

    matrix = transfer.matrix(coarse.mesh.topology, fine.mesh.topology)
    assert len(fine.mesh.nodes) > len(coarse.mesh.nodes)
    assert matrix @ quadratic(coarse.mesh.nodes) == pytest.approx(quadratic(fine.mesh.nodes))
