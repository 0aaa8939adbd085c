"""The summary that `emdesign run` prints."""

from pathlib import Path

import pytest

DEVICE = """
import emdesign as em

def bowl(x=0.0):
    if x > 1:
        raise em.RejectedDesign("too wide")
    return {"height": (x - 2) ** 2}
"""
STUDY = """
device = "bowl.py"
variables.x = [-3, 3]
objectives.height = "minimize"
optimizer.name = "es"
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bowl.py").write_text(DEVICE)
    Path("bowl.toml").write_text(STUDY)


@pytest.mark.parametrize("options", [[], ["--out", "here"], ["--optimizer", "DE", "--seed", 0]])
def test_a_resumed_run_says_how_many_evaluations_were_stored(cli, options):
    def run(budget, *more):
        return cli("run", "bowl.toml", "--workers", 1, "--budget", budget, *options, *more)

    first = run(12)
    assert first.status == 0
    assert "resumed" not in first.out
    assert "resumed an earlier run: 12 already stored, 8 new" in run(20).out
    again = run(20, "--json").json
    assert (again["already_stored"], again["evaluations"]) == (20, 20)
    assert again["failed"] > 0  # Rejected designs are stored, but use no budget.
