"""The packed form in which a run stores its fields."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial import KDTree

import emdesign as em
from emdesign.fields.snapshot import Snapshot, take_snapshot
from emdesign.formats.export import write_design


def machine():
    """A saturated stator and a magnet, with a mesh that is cut at the rotor's circle."""
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 40))
    model.add("stator", em.circle((0, 0), 30) - em.circle((0, 0), 22), "low-carbon-steel")
    magnet = em.Material("magnet", remanence=1.2, permeability=1.05)
    model.add("magnet", em.circle((0, 0), 18), magnet, magnetization=30)
    model.rotor(20, 7)
    return model


def billet():
    model = em.Model("axisymmetric", unit="mm", frequency=1e3)
    model.add("billet", em.rectangle(0, -20, 20, 20), "copper")
    model.add_coil("coil", em.rectangle(28, -25, 36, 25), current=1000)
    return model


def bend():
    model = em.ConductionModel("planar", unit="mm")
    model.add("bar", em.rectangle(0, 0, 9, 2) | em.rectangle(0, 0, 2, 9), "copper")
    model.add_electrode("in", [(9, 0), (9, 2)], 1000)
    model.add_electrode("out", [(0, 9), (2, 9)], 1000.001)
    return model


def idle():
    model = em.Model("planar", unit="m", domain=em.circle((0, 0), 1))
    model.add_coil("wire", em.circle((0, 0), 0.1), current=0)
    return model


def element_nodes(snapshot, like):
    """Return the nodes of the elements, in the order of another snapshot's, and their regions."""
    centres = [
        s.nodes[s.triangles].mean(axis=1).view(float).reshape(-1, 2) for s in (snapshot, like)
    ]
    elements = KDTree(centres[0]).query(centres[1])[1]
    triangles = snapshot.triangles[elements]
    apart = abs(snapshot.nodes[triangles][:, None] - like.nodes[like.triangles][..., None])
    return np.take_along_axis(triangles, apart.argmin(axis=2), axis=1), snapshot.regions[elements]


@pytest.mark.parametrize(("tolerance", "bytes_per_node"), [(1e-3, 12), (1e-6, 24)])
@pytest.mark.parametrize("model", [machine, billet, bend, idle])
def test_a_stored_field_is_small_and_within_the_stated_errors(model, tolerance, bytes_per_node):
    true = take_snapshot(em.solve(model()))
    stored = Snapshot.from_bytes(data := true.to_bytes(tolerance))
    # Plain arrays take 58 bytes a node or more.
    assert len(data) < 6000 + bytes_per_node * len(true.nodes)
    assert (stored.nodes.shape, stored.triangles.shape) == (true.nodes.shape, true.triangles.shape)
    ours, regions = element_nodes(stored, true)
    theirs = true.triangles
    assert (regions == true.regions).all()
    extent = max(np.ptp(true.nodes.real), np.ptp(true.nodes.imag))
    assert abs(stored.nodes[ours] - true.nodes[theirs]).max() <= 2e-7 * extent
    span = max(np.ptp(true.potential.real), np.ptp(true.potential.imag))
    assert abs(stored.potential[ours] - true.potential[theirs]).max() <= 6e-3 * tolerance * span
    for name in ("derivative", "response"):
        found, wanted = getattr(stored, name)[:, ours], getattr(true, name)[:, theirs]
        error, size = np.linalg.norm([found - wanted, wanted], axis=1)
        assert (error <= tolerance * size).all()
    # The same nodes are shared between regions.
    pairs = set(zip(stored.mesh_nodes[ours].flat, true.mesh_nodes[theirs].flat, strict=True))
    assert len(pairs) == stored.mesh_nodes.max() + 1 == true.mesh_nodes.max() + 1


def test_the_mesh_of_a_stored_field_gives_its_lines_and_arcs_back(tmp_path):
    model = em.Model("planar", unit="mm", domain=em.circle((0, 0), 300))
    model.add_coil("bar", em.rectangle(3, 1, 9, 2).rotate(25), current=1)
    model.add("rod", em.circle((-2.3, 0.7), 1.1), "copper")
    true, curve_counts = take_snapshot(em.solve(model, refine=1)), []
    for snapshot in (true, Snapshot.from_bytes(true.to_bytes())):
        write_design(snapshot, file := tmp_path / f"{len(curve_counts)}.msh")
        section = em.read_msh(file, "m", to="mm")
        assert (section.area("bar"), section.area("rod")) == approx((6, np.pi * 1.21), rel=1e-8)
        curve_counts.append(sorted(len(patch.border) for patch in section._numbered.values()))
    assert curve_counts[1] == curve_counts[0]


def test_damage_within_a_compressed_array_is_noticed():
    data = take_snapshot(em.solve(idle())).to_bytes()
    with pytest.raises(ValueError, match="cannot be decompressed"):
        Snapshot.from_bytes(data[:60] + b"\xff" * 8 + data[68:])
