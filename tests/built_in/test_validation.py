"""The validation cases, and the command that runs them."""

import json

import pytest

from emdesign import validation
from emdesign.validation import CASES, Check


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.__module__[20:]}.{case.__name__}")
def test_case(case):
    checks = list(case())
    assert checks
    assert [check for check in checks if not check.passed] == []


@pytest.mark.parametrize(("computed", "status"), [(1.0005, 0), (1.002, 1), (float("nan"), 1)])
@pytest.mark.slow
def test_the_command_fails_if_a_case_does(cli, monkeypatch, tmp_path, computed, status):
    monkeypatch.setattr(validation, "CASES", [lambda: iter([Check("unity", computed, 1.0)])])
    answer = cli("validate", "--json", "--plot", str(tmp_path / "orders.png"))
    assert answer.status == status
    (case,) = json.loads(answer.out)["cases"]
    assert case.keys() == {"name", "computed", "expected", "error", "tolerance", "passed"}
    assert case["passed"] is (status == 0)
    assert (tmp_path / "orders.png").stat().st_size > 10_000
