"""The summary of a run, as text or as one JSON object."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from emdesign.cli.output import plus_minus, print_table
from emdesign.cli.warnings import warn
from emdesign.report import FIGURES, REPORT
from emdesign.runs.analysis.design_analysis import describe_analysis
from emdesign.runs.records import Design, Evaluation, is_preliminary
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable


class _EvaluationCounts:
    """Counts over a run's evaluations, made in one pass so that they need not fit in memory."""

    def __init__(self, evaluations: Iterable[Evaluation], stored_before: int) -> None:
        self.counted_before = 0
        self.counted = self.solved = self.moved = self.new_meshes = self.anchor_calls = 0
        self.failures: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        for e in evaluations:
            self.counted += e.counted
            self.counted_before += e.counted and e.number <= stored_before
            self.solved += e.work.solves > 0
            self.moved += e.work.solves > 0 and not e.work.new_meshes
            self.new_meshes += e.work.new_meshes > 0
            self.anchor_calls += e.work.anchor_calls
            if not e.ok:
                self.failures[kind := e.status.partition(":")[0]] += 1
                self.examples.setdefault(kind, e.status)


def show_run(run: Run, seconds: float, stored_before: int, as_json: bool) -> None:
    """Print the summary and the warnings of a run.

    Args:
        run: The finished run.
        seconds: The time that the command took.
        stored_before: The number of evaluations that the folder held before the command.
        as_json: Whether to print one JSON object instead of text.
    """
    counts = _EvaluationCounts(run.evaluations, stored_before)
    figures = [str(path) for name in FIGURES if (path := run.directory / name).exists()]
    if as_json:
        summary = {
            "directory": str(run.directory),
            "evaluations": counts.counted,
            "already_stored": counts.counted_before,
            "failed": counts.failures.total(),
            "new_meshes": counts.new_meshes,
            "anchor_calls": counts.anchor_calls,
            "seconds": seconds,
            "start": run.start and asdict(run.start),
            "solutions": [asdict(design) for design in run.solutions],
            "figures": figures,
            "report": str(run.directory / REPORT),
            "warnings": run.warnings,
            "notes": run.notes,
        }
        print(json.dumps(summary))
    else:
        print(f"{run.name}: {counts.counted} evaluations in {seconds:.1f} s")
        _print_search(run, counts)
        if run.start is not None and run.best is not None:
            _print_designs(run, run.start, run.best, with_mesh=counts.solved > 0)
        print("\nFigures:", *figures, sep="\n  ")
        print(f"Report: {run.directory / REPORT}")
    warn([*run.warnings, *(run.best.warnings if run.best else ())])
    if with_warnings := [design for design in run.solutions[1:] if design.warnings]:
        first = f"{with_warnings[0].number}: {with_warnings[0].warnings[0]}"
        count = len(with_warnings)
        warn([f"{count} of the other solutions have warnings, such as evaluation {first}"])


def _print_search(run: Run, counts: _EvaluationCounts) -> None:
    if before := counts.counted_before:
        added = counts.counted - before
        print(f"  resumed an earlier run: {before} already stored, {added} new")
    if counts.counted < run._budget and not run._definition.is_sweep:
        print(f"  the optimizer's stop rule was met within the budget of {run._budget}")
    for note in run.notes:
        print(f"  {note}")
    if solved := counts.solved:
        moved = counts.moved
        new = solved - moved
        print(f"  {new} of {solved} designs needed a new mesh; {moved} morphed an existing mesh")
    for kind, count in counts.failures.most_common():
        print(f"  {count} failed, such as {counts.examples[kind]}")


def _print_designs(run: Run, start: Design, best: Design, with_mesh: bool) -> None:
    objectives, count = run._objectives.count, len(run.solutions)
    print()
    if count > 1 or (count and not objectives):
        kinds = "designs of the sweep", "distinct designs", "designs on the Pareto front"
        source = ", with outputs from a finer mesh" if with_mesh else ""
        print(f"{count} {kinds[min(objectives, 2)]}{source}")
        print_table(_designs_table(run, start), digits=4)
    else:
        print_table(_start_and_best_table(run, start, best, with_mesh))
    if objectives == 1 and (lines := describe_analysis(best.analysis)):
        print(f"\nAnalysis of design {best.number}:" if count > 1 else "", *lines, sep="\n  ")


def _start_and_best_table(
    run: Run, start: Design, best: Design, with_mesh: bool
) -> list[list[Any]]:
    """Return a row for each parameter and output, and a column for each design to compare."""
    is_coarse = is_preliminary(run.evaluations[start.number - 1], run._definition.accuracy)
    columns: dict[str, tuple[Mapping[str, Any], Mapping[str, Any]]] = {
        "start": (start.parameters, (is_coarse and start.verified) or start.outputs),
        "best" if run.solutions else "nearest": (best.parameters, best.outputs),
    }
    if with_mesh:
        columns["on a finer mesh"] = {}, best.verified or {}
        columns["its error"] = {}, {n: plus_minus(x) for n, x in (best.errors or {}).items()}
    if best.twin is not None:
        columns["its twin"] = run._definition.twin, best.twin
    label = UnitTable.of(run).label
    parameters, outputs = (
        [
            [label(name), *(column[part].get(name, "") for column in columns.values())]
            for name in names
        ]
        for part, names in enumerate(({**best.parameters, **run._definition.twin}, best.outputs))
    )
    return [["", *columns], *parameters, [""] * (1 + len(columns)), *outputs]


def _designs_table(run: Run, start: Design) -> list[list[Any]]:
    """Return a row for each reported design, with its verified outputs and its variables."""
    definition, has_objectives = run._definition, run._objectives.count > 0
    wanted = {name.casefold() for name in (*definition.objectives, *definition.constraints)}
    outputs = [name for name in start.outputs if name.casefold() in wanted or not has_objectives]
    names, unit = [*outputs, *definition.variables], UnitTable.of(run).unit
    rows: list[list[Any]] = [["evaluation", *names]]
    if any(units := list(map(unit, names))):
        rows.append(["", *units])
    designs = [(str(design.number), design) for design in run.solutions]
    if has_objectives:
        designs.insert(0, ("start", start))
    for label, design in designs:
        checked = (_with_error(design, name) for name in outputs)
        rows.append([label, *checked, *map(design.parameters.get, definition.variables)])
    return rows


def _with_error(design: Design, output: str) -> str:
    if (value := (design.verified or {}).get(output)) is None:
        return "unverified"
    error = (design.errors or {}).get(output, 0)
    return f"{value:.4g} {plus_minus(error)}" if error else f"{value:.4g}"
