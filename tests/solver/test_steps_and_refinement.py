"""What a run does for an optimizer that asks for tiny steps and for finer meshes."""

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.optimizers import Optimizer
from emdesign.runs.search import loop

STEP = 1e-5


def magnet(height=4.0, radius=4.0):
    model = em.Model("axisymmetric", unit="mm", domain=em.rectangle(0, 0, 20, 20))
    model.add_coil("coil", em.rectangle(6, 3, 9, 8), current=30000)
    model.add("core", em.rectangle(0, 2, radius, 2 + height), material="low-carbon-steel")
    return {"B": em.solve(model).B(0, 12).z}


class Scripted(Optimizer):
    """Two designs, a step each way from the second, and then the first again on a finer mesh."""

    def __init__(self, problem, seed):
        super().__init__(problem, seed)
        self.notes.append(f"planned for {problem.budget}")
        self._script = iter(
            [
                ([[4, 4], [4.3, 4]], None, 0),
                ([[4.3 + STEP, 4], [4.3 - STEP, 4]], [4.3, 4], 0),
                ([[4, 4], [4, 4], [3.9, 4]], None, 1),
            ]
        )

    def _propose(self):
        designs, base, self.refine = next(self._script)
        points = self._space.to_unit(np.array(designs, dtype=float))
        self.base = base and self._space.to_designs(self._space.to_unit(np.array([base])))[0]
        return points

    def _learn(self, points, outcomes):
        pass


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(
        loop, "create_search", lambda _, problem, seed, *rest: Scripted(problem, seed)
    )
    study = em.Study(
        magnet, variables={"height": (2, 6), "radius": (2, 6)}, objectives={"B": "maximize"}
    )
    return lambda budget: em.run(study, tmp_path / "out", budget=budget, figures=False)


def test_tiny_steps_give_the_slope_free_of_meshing_noise(run):
    _, base, up, down = run(4).evaluations
    assert (up.base, down.base, up.anchors) == (2, 2, base.anchors)
    wide = [em.evaluate(magnet, {"height": 4.3 + d}, refine=1)["B"] for d in (-0.2, 0.2)]
    slope = (wide[1] - wide[0]) / 0.4
    assert (up.outputs["B"] - base.outputs["B"]) / STEP == approx(slope, rel=0.03)
    assert (base.outputs["B"] - down.outputs["B"]) / STEP == approx(slope, rel=0.03)


def test_a_finer_mesh_is_no_duplicate_ranks_first_and_is_verified_finer_still(run):
    run(3)
    finished = run(7)
    finer, again, near = finished.evaluations[4:]
    assert (finer.refine, finer.duplicate_of, again.duplicate_of) == (1, None, 5)
    assert finer.outputs == approx(em.evaluate(magnet, refine=1), rel=1e-9)
    assert near.anchors.mesh in (None, 5)
    assert finished.best.number == 5
    finest = em.evaluate(magnet, accuracy=1e-5)["B"]
    assert finished.best.verified["B"] != approx(finer.outputs["B"], rel=1e-6)
    assert abs(finished.best.verified["B"] - finest) < 2 * finished.best.errors["B"] < 2e-3 * finest
    assert finished.notes == ["planned for 3"]
