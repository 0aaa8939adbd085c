"""The reuse of meshes in sweeps and wide searches."""

from itertools import permutations, product

import numpy as np
import pytest

import emdesign as em
from emdesign.runs.evaluation.anchors import AnchorPolicy
from emdesign.runs.evaluation.batch_anchors import BatchAnchors
from emdesign.runs.records import Evaluation, Work


def wires(count: int = 1, current: float = 1.0):
    """Each number of wires has another topology, so it needs a mesh of its own."""
    model = em.Model("planar", unit="mm", domain=em.rectangle(-2, -2, 12, 3))
    for k in range(count):
        model.add_coil(f"wire {k}", em.rectangle(2 * k, 0, 2 * k + 1, 1), current=current)
    return {"energy": em.solve(model).energy()}


def swept(names, out, budget=18, workers=0):
    ranges, points = {"count": (1, 3), "current": (1, 6)}, {"count": 3, "current": 6}
    optimizer = {"name": "grid", "options": {"points": [points[name] for name in names]}}
    study = em.Study(wires, variables={name: ranges[name] for name in names}, optimizer=optimizer)
    run = em.run(study, out, budget=budget, workers=workers, figures=False)
    return [(e.parameters, e.outputs, e.anchors, e.work.new_meshes) for e in run.evaluations]


@pytest.mark.parametrize("names", [("count", "current"), ("current", "count")])
def test_a_sweep_meshes_each_shape_once_however_it_is_run(names, tmp_path):
    whole = swept(names, tmp_path / "whole")
    assert len(whole) == 18
    assert sum(meshes for *_, meshes in whole) == 3
    swept(names, tmp_path / "resumed", budget=8, workers=2)
    assert swept(names, tmp_path / "resumed", workers=2) == whole


def meshes_made(positions, reaches, batch_size):
    """Count the meshes if a mesh fits within an ellipsoid round its design, with these radii."""
    policy, count = AnchorPolicy(positions.shape[1]), 0
    for first in range(0, len(positions), batch_size):
        batch = positions[first : first + batch_size]
        anchors = BatchAnchors(policy, batch, None)
        for index, position in enumerate(batch):
            mesh, number = anchors[index].mesh, first + index + 1
            is_new = not mesh or np.linalg.norm((position - positions[mesh - 1]) / reaches) > 1
            count += is_new
            work = Work(solves=1, new_meshes=int(is_new))
            evaluation = Evaluation(number, {}, {}, "ok", anchors=anchors[index], work=work)
            policy.observe(evaluation, position, is_best=number == 1)
            anchors.update(index + 1, restart=number == 1)
    return count


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_grid_meshes_each_shape_once_in_any_order_of_its_variables(order):
    counts, reaches = np.array([[7, 4, 3], [0.01, 0.01, np.inf]])[:, order]
    grid = np.array(list(product(*(np.linspace(0, 1, int(count)) for count in counts))))
    assert meshes_made(grid, reaches, 16) == 7 * 4


def test_a_large_batch_uses_the_meshes_of_its_earlier_designs():
    # A mesh reaches an eighth of the range either way, so the first serves a quarter at most.
    positions = np.random.default_rng(1).random((100, 4))
    assert meshes_made(positions, [1 / 8, np.inf, np.inf, np.inf], 100) < 75 / 2


def test_designs_do_not_wait_for_each_other_while_every_move_succeeds():
    policy, positions = AnchorPolicy(2), np.random.default_rng(1).random((60, 2))
    for number, position in enumerate(positions[:20], start=1):
        anchors, work = policy.choose(position), Work(solves=1, new_meshes=number == 1)
        evaluation = Evaluation(number, {}, {}, "ok", anchors=anchors, work=work)
        policy.observe(evaluation, position, is_best=number == 1)
    anchors = BatchAnchors(policy, positions[20:], None)
    assert all(index in anchors for index in range(40))
