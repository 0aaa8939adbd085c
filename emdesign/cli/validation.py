"""The table and the figure of `emdesign validate`."""

import json
import sys
from pathlib import Path

from emdesign import validation
from emdesign.plots.orders import orders_figure
from emdesign.plots.style import save
from emdesign.validation.mesh_convergence import convergence


def run_validation(figure: Path, as_json: bool) -> bool:
    """Solve the validation cases, print each result, and return whether all of them passed."""
    if not as_json:
        print(f"{'':<52}{'computed':>13}{'expected':>13}{'error':>10}{'tolerance':>11}")
    rows = []
    for check in (check for case in validation.CASES for check in case()):
        numbers = {
            key: float(getattr(check, key))
            for key in ("computed", "expected", "error", "tolerance")
        }
        rows.append({"name": check.name, **numbers, "passed": check.passed})
        if not as_json:
            print(
                f"{check.name:<52}{check.computed:>13.6g}{check.expected:>13.6g}"
                f"{100 * check.error:>8.4f} %{100 * check.tolerance:>9.1f} %"
                f"{'' if check.passed else '  FAILED'}"
            )
    save(orders_figure(convergence()), figure)
    failed = sum(not row["passed"] for row in rows)
    if as_json:
        print(json.dumps({"cases": rows, "figure": str(figure)}))
    summary = f"{len(rows) - failed} of {len(rows)} passed. The convergence plot is in {figure}."
    print(f"\n{summary}", file=sys.stderr if as_json else sys.stdout)
    return not failed
