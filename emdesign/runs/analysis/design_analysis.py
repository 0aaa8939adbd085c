"""What is worth knowing of a reported design: what matters, what holds it, and how parts vary.

The result is plain data, described in docs/reference/run-store.md.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from emdesign.runs.analysis.active_constraints import held_by_failures, holding
from emdesign.runs.analysis.neighbours import Neighbours, Solve
from emdesign.runs.analysis.tolerance_analysis import part_count, spread
from emdesign.runs.records import Evaluation
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition

_MINOR = 0.05  # a share of the influence that is not worth a mention


def analyse(
    definition: Definition,
    defaults: Mapping[str, Any],
    evaluation: Evaluation,
    verified: Mapping[str, float] | None,
    solve: Solve,
    reported: int,
) -> dict[str, Any]:
    """Of one among so many `reported` designs."""
    objectives = Objectives(definition)
    neighbours = Neighbours(definition, defaults, evaluation, solve)
    analysis: dict[str, Any] = {}
    warnings = []
    # On a front no objective is level, so slopes tell enough. At an optimum they vanish.
    is_front = objectives.count > 1
    if objectives.count:
        steps = neighbours.steps(linear=is_front)
        aims = objectives.aims(evaluation.outputs)
        analysis |= {
            "influence": {name: _shares(steps, name) for name in aims},
            "held_by": holding(definition, objectives, neighbours, steps),
            "steps": {
                name: [{"value": value, "changes": changes} for value, changes in each]
                for name, each in steps.items()
            },
            "linear": is_front,
        }
        judged = dict.fromkeys(
            [*aims, *(limit[0] for limit in objectives.limits(evaluation.outputs))]
        )
        if not is_front and (varying := neighbours.unrepeatable(steps, judged)):
            warnings.append(
                f"the same design gave different values of {_listed(varying)}; make the outputs "
                "depend on the parameters alone, and seed any random numbers"
            )
        if not is_front and (walls := held_by_failures(definition, objectives, neighbours, steps)):
            analysis["held_by"] += walls
            warnings.append(
                f"rejected or failed designs limit this optimum in {_names(walls)}; a search "
                "cannot follow such a limit well, so return it as an output and constrain that"
            )
    if definition.tolerances:
        parts = 0 if is_front else part_count(reported)
        analysis["tolerances"] = spread(definition, neighbours, verified or {}, parts)
        warnings += analysis["tolerances"].pop("warnings")
    return analysis | {"calls": neighbours.calls, "warnings": warnings}


def _names(holds: Sequence[Mapping[str, Any]]) -> str:
    return _listed(list(dict.fromkeys(hold["name"] for hold in holds)))


def _shares(
    steps: Mapping[str, Sequence[tuple[Any, Mapping[str, float]]]], output: str
) -> dict[str, float]:
    """Each variable's share of the changes that steps make in an output, largest first."""
    sizes = {
        name: max((abs(changes[output]) for _, changes in each if changes), default=0.0)
        for name, each in steps.items()
    }
    total = sum(sizes.values()) or 1.0
    return {name: sizes[name] / total for name in sorted(sizes, key=lambda name: -sizes[name])}


def describe_analysis(analysis: Mapping[str, Any] | None) -> list[str]:
    """The gist of an analysis."""
    analysis = analysis or {}
    lines = []
    for output, shares in analysis.get("influence", {}).items():
        leading = [(name, share) for name, share in shares.items() if share >= _MINOR][:3]
        if leading and len(shares) > 1:
            listed = _listed([f"{name} ({100 * share:.0f} %)" for name, share in leading])
            lines.append(f"{output} depends most on {listed}.")
    every = analysis.get("held_by")
    if walls := [hold for hold in every or () if hold["kind"] == "failure"]:
        lines.append(f"Rejected or failed designs limit it in {_names(walls)}.")
    if holds := [hold for hold in every or () if hold not in walls]:
        limits = [f"{h['name']} {'≥' if h['side'] == 'min' else '≤'} {h['limit']:g}" for h in holds]
        lines.append(f"It is held by {_listed(limits)}.")
    elif every == []:
        lines.append("No bound or constraint holds it.")
    if parts := analysis.get("tolerances"):
        share = f"Within the tolerances, {100 * parts['yield']:.0f} % of parts"
        if any("within" in output for output in parts["outputs"].values()):
            lines.append(f"{share} meet the constraints.")
        elif parts["failed"]:
            lines.append(f"{share} can be evaluated.")
    return lines


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
