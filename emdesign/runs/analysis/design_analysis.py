"""The analysis of a reported design: its sensitivities, active constraints and tolerances.

The result is plain data, described in docs/reference/run-store.md.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from emdesign.runs.analysis.active_constraints import active_constraints, limits_from_failures
from emdesign.runs.analysis.neighbours import Neighbours, Solve
from emdesign.runs.analysis.tolerance_analysis import analyse_tolerances, sample_count
from emdesign.runs.records import Evaluation
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import Definition

# A summary omits variables below this fraction of the total influence, which is a heuristic choice.
_MIN_INFLUENCE = 0.05


def analyse(
    definition: Definition,
    defaults: Mapping[str, Any],
    evaluation: Evaluation,
    verified: Mapping[str, float] | None,
    solve: Solve,
    reported: int,
) -> dict[str, Any]:
    """Analyse one design. `reported` is the number of designs that share the samples' budget."""
    objectives = Objectives(definition)
    neighbours = Neighbours(definition, defaults, evaluation, solve)
    analysis: dict[str, Any] = {}
    warnings = []
    # On a Pareto front the gradients are not zero, so they show the influences. At a single optimum
    # they vanish, and finite steps are needed.
    is_front = objectives.count > 1
    if objectives.count:
        steps = neighbours.steps(linear=is_front)
        aims = objectives.by_output(evaluation.outputs)
        analysis |= {
            "influence": {name: _influences(steps, name) for name in aims},
            "held_by": active_constraints(definition, objectives, neighbours, steps),
            "steps": {
                name: [{"value": value, "changes": changes} for value, changes in each]
                for name, each in steps.items()
            },
            "linear": is_front,
        }
        ranked_outputs = dict.fromkeys(
            [*aims, *(limit[0] for limit in objectives.limits(evaluation.outputs))]
        )
        if not is_front and (varying := neighbours.unrepeatable(steps, ranked_outputs)):
            warnings.append(
                f"the same design gave different values of {_listed(varying)}; make the outputs "
                "depend on the parameters alone, and seed any random numbers"
            )
        if not is_front and (
            failure_limits := limits_from_failures(definition, objectives, neighbours, steps)
        ):
            analysis["held_by"] += failure_limits
            warnings.append(
                f"rejected or failed designs limit this optimum in {_names(failure_limits)}; "
                "a search cannot follow such a limit well, so return it as an output and "
                "constrain that"
            )
    if definition.tolerances:
        samples = 0 if is_front else sample_count(reported)
        analysis["tolerances"] = analyse_tolerances(definition, neighbours, verified or {}, samples)
        warnings += analysis["tolerances"].pop("warnings")
    return analysis | {"calls": neighbours.calls, "warnings": warnings}


def _names(limits: Sequence[Mapping[str, Any]]) -> str:
    return _listed(list(dict.fromkeys(limit["name"] for limit in limits)))


def _influences(
    steps: Mapping[str, Sequence[tuple[Any, Mapping[str, float]]]], output: str
) -> dict[str, float]:
    """Return each variable's fraction of the steps' changes in an output, largest first."""
    sizes = {
        name: max((abs(changes[output]) for _, changes in each if changes), default=0.0)
        for name, each in steps.items()
    }
    total = sum(sizes.values()) or 1.0
    return {name: sizes[name] / total for name in sorted(sizes, key=lambda name: -sizes[name])}


def describe_analysis(analysis: Mapping[str, Any] | None) -> list[str]:
    """Return a few sentences that summarize an analysis."""
    analysis = analysis or {}
    lines = []
    for output, fractions in analysis.get("influence", {}).items():
        leading = [
            (name, fraction) for name, fraction in fractions.items() if fraction >= _MIN_INFLUENCE
        ][:3]
        if leading and len(fractions) > 1:
            listed = _listed([f"{name} ({100 * fraction:.0f} %)" for name, fraction in leading])
            lines.append(f"{output} depends most on {listed}.")
    all_limits = analysis.get("held_by")
    if failure_limits := [limit for limit in all_limits or () if limit["kind"] == "failure"]:
        lines.append(f"Rejected or failed designs limit the optimum in {_names(failure_limits)}.")
    if limits := [limit for limit in all_limits or () if limit not in failure_limits]:
        inequalities = [
            f"{h['name']} {'≥' if h['side'] == 'min' else '≤'} {h['limit']:g}" for h in limits
        ]
        lines.append(f"Active constraints: {_listed(inequalities)}.")
    elif all_limits == []:
        lines.append("The design has no active constraint or bound.")
    if samples := analysis.get("tolerances"):
        prefix = f"Within the tolerances, {100 * samples['yield']:.0f} % of parts"
        if any("within" in output for output in samples["outputs"].values()):
            lines.append(f"{prefix} meet the constraints.")
        elif samples["failed"]:
            lines.append(f"{prefix} can be evaluated.")
    return lines


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
