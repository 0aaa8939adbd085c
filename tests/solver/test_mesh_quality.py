"""No mesh with needles reaches the solver unnoticed."""

import numpy as np
import pytest
from locations import INPUTS
from pytest import approx
from random_models import random_model

import emdesign as em
from emdesign.mesh import quality
from emdesign.mesh.generate import generate_mesh
from emdesign.mesh.triangulate import FaceMesh
from emdesign.model.resolve import build_layout


def least_inner_angle(model):
    """In degrees, over the triangles that have a node off the edges. Gaps force the others."""
    mesh = generate_mesh(build_layout(model))[0]
    on_edges = np.isin(mesh.topology.vertex_nodes, np.concatenate(mesh.topology.edge_nodes))
    corners = mesh.nodes[mesh.topology.vertex_nodes[:, on_edges.sum(axis=0) < 2]]
    ahead, behind = (np.roll(corners, shift, axis=0) - corners for shift in (1, -1))
    return abs(np.angle(ahead / behind, deg=True)).min()


def test_the_field_outside_a_shield_with_a_far_boundary():
    model = em.read_femm(INPUTS / "needle_mesh.fem")
    field = em.solve(model)
    # xfemm's linear elements give these, and move by some per cent on a second mesh.
    assert abs(field.B([300, 250], [150, 0])) == approx([4.01e-7, 2.31e-6], rel=0.07)
    assert least_inner_angle(model) > 15
    assert field.warnings == []


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 6)) for seed in range(1, 18)]
)
def test_random_shields_thin_parts_and_far_boundaries(seed):
    model, points = random_model(seed)
    assert least_inner_angle(model) > 5
    field, finer = em.solve(model), em.solve(model, refine=1)
    B, better = (each.B(points.real, points.imag) for each in (field, finer))
    assert (abs(B - better) < 0.05 * abs(better).max(axis=1, keepdims=True)).all()
    assert not any("needle" in warning for warning in field.warnings)


def wire():
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 50))
    model.add_coil("wire", em.circle((0, 0), 5), current=100)
    return model


def fan(points, chains, face, *_):
    """Needles from one inner point, for a round face. A face with a hole is refused."""
    if len(face.rings) > 1:
        raise em.GeometryError("no fan")
    ring = np.array([np.flatnonzero(points == point)[0] for point in face.rings[0]])
    apex = np.full(len(ring), len(points))
    centre = face.rings[0].mean() + 0.9 * (face.rings[0][0] - face.rings[0].mean())
    return FaceMesh(np.array([centre]), np.column_stack([ring, np.roll(ring, -1), apex]))


@pytest.mark.parametrize("fault", ["error", "hole"])
def test_a_face_that_gmsh_fails_on_is_filled_another_way(monkeypatch, fault):
    def faulty(*arguments, real=quality.triangulate):
        if fault == "error":
            raise em.GeometryError("gmsh could not mesh the shape")
        return [mesh._replace(triangles=mesh.triangles[1:]) for mesh in real(*arguments)]

    monkeypatch.setattr(quality, "triangulate", faulty)
    field = em.solve(wire())
    assert field.energy() == approx(em.MU0 * 100**2 / (4 * np.pi) * (np.log(10) + 1 / 4), rel=1e-3)


def test_needles_that_no_method_removes_bring_a_warning(monkeypatch):
    monkeypatch.setattr(quality, "triangulate", lambda p, c, faces, _: [fan(p, c, faces[0])])
    monkeypatch.setattr(quality, "triangulate_graded", fan)
    disc = em.circle((0, 0), 5)
    model = em.Model("planar", unit="mm", domain=disc)
    model.add_coil("wire", disc, current=100, mesh_size=0.2)
    (warning,) = em.solve(model).warnings
    assert "needle" in warning
    assert "refine" in warning
