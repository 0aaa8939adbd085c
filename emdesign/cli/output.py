"""Results as text, or as one JSON object."""

from __future__ import annotations

import json
import shlex
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emdesign.fields.field import Field
    from emdesign.runs.comparison import Comparison
    from emdesign.runs.records import Design
    from emdesign.runs.results import Run


def show_run(run: Run, seconds: float, as_json: bool) -> None:
    from emdesign.report.figures import FIGURES

    evaluations = run.evaluations
    summary: dict[str, Any] = {
        "directory": str(run.directory),
        "evaluations": sum(e.counted for e in evaluations),
        "failed": sum(not e.ok for e in evaluations),
        "new_meshes": sum(e.work.new_meshes > 0 for e in evaluations),
        "anchor_calls": sum(e.work.anchor_calls for e in evaluations),
        "seconds": seconds,
        "start": run.start and asdict(run.start),
        "solutions": [asdict(design) for design in run.solutions],
        "figures": [str(path) for name in FIGURES if (path := run.directory / name).exists()],
        "warnings": run.warnings,
        "notes": run.notes,
    }
    if as_json:
        print(json.dumps(summary))
    else:
        _print_run(run, summary)
    _warn([*run.warnings, *(run.best.warnings if run.best else ())])
    if doubted := [design for design in run.solutions[1:] if design.warnings]:
        first = f"{doubted[0].number}: {doubted[0].warnings[0]}"
        _warn([f"{len(doubted)} of the other solutions have warnings, such as evaluation {first}"])


def _print_run(run: Run, summary: Mapping[str, Any]) -> None:
    print(f"{run.name}: {summary['evaluations']} evaluations in {summary['seconds']:.1f} s")
    if summary["evaluations"] < run._budget:
        print(f"  the optimizer's stop rule was met within the budget of {run._budget}")
    for note in run.notes:
        print(f"  {note}")
    if solved := sum(e.work.solves > 0 for e in run.evaluations):
        moved = sum(e.work.solves > 0 and not e.work.new_meshes for e in run.evaluations)
        print(f"  {solved - moved} of {solved} designs needed a new mesh; {moved} moved one")
    kinds = Counter(e.status.partition(":")[0] for e in run.evaluations if not e.ok)
    for kind, count in kinds.most_common():
        example = next(e.status for e in run.evaluations if e.status.startswith(kind))
        print(f"  {count} failed, such as {example}")
    if run.start is not None and len(run.solutions) > 1:
        kind = "distinct designs" if run._objectives.count == 1 else "designs on the Pareto front"
        print(f"\n{len(run.solutions)} {kind}{', with outputs from a finer mesh' * (solved > 0)}")
        _print_table(_solution_rows(run, run.start), digits=4)
    elif run.start is not None and run.best is not None:
        print()
        _print_table(
            _comparison(run.start, run.best, "best" if run.solutions else "nearest", solved > 0)
        )
    print("\nFigures:", *summary["figures"], sep="\n  ")


def _comparison(start: Design, best: Design, label: str, with_mesh: bool) -> list[list[Any]]:
    rows: list[list[Any]] = [["", "start", label, "on a finer mesh" if with_mesh else ""]]
    rows += [[name, start.parameters[name], value, ""] for name, value in best.parameters.items()]
    rows.append([""] * 4)
    verified = best.verified if with_mesh and best.verified else {}
    return rows + [
        [name, start.outputs.get(name, ""), value, verified.get(name, "")]
        for name, value in best.outputs.items()
    ]


def _solution_rows(run: Run, start: Design) -> list[list[Any]]:
    definition = run._definition
    wanted = {name.casefold() for name in (*definition.objectives, *definition.constraints)}
    outputs = [name for name in start.outputs if name.casefold() in wanted]
    labelled = [("start", start), *((design.number, design) for design in run.solutions)]
    return [["evaluation", *outputs, *definition.variables]] + [
        [
            label,
            *((design.verified or {}).get(name, "failed") for name in outputs),
            *(design.parameters[name] for name in definition.variables),
        ]
        for label, design in labelled
    ]


def show_comparison(comparison: Comparison, as_json: bool) -> None:
    from emdesign.report.comparison import FILE_NAME

    figure, standings = str(comparison.directory / FILE_NAME), comparison.standings
    if as_json:
        rows = [vars(s) | {"runs": [str(run.directory) for run in s.runs]} for s in standings]
        head = {"measure": comparison.measure, "budget": comparison.budget}
        print(json.dumps({**head, "standings": rows, "figures": [figure]}))
        return
    seeds = len(standings[0].runs)
    print(f"{comparison.name}: {comparison.measure} after {comparison.budget} evaluations\n")
    table: list[Sequence[Any]] = [
        ["", "median", "lower quartile", "upper quartile", "best", "worst", "feasible runs"]
    ]
    for s in standings:
        figures = ("none" if x is None else x for x in (s.median, *s.quartiles, s.best, s.worst))
        table.append([s.optimizer, *figures, f"{s.feasible} of {seeds}"])
    _print_table(table)
    print("\nFigures:", figure, sep="\n  ")


def show_design(
    parameters: Mapping[str, Any], outputs: Mapping[str, float], field: Field | None, as_json: bool
) -> None:
    warnings = [] if field is None else field.warnings
    if as_json:
        unknowns = 0 if field is None else field.unknowns
        design = {"parameters": parameters, "outputs": outputs}
        print(json.dumps({**design, "unknowns": unknowns, "warnings": warnings}))
    else:
        print("Parameters")
        _print_table(list(parameters.items()))
        print("\nOutputs")
        _print_table(list(outputs.items()))
    _warn(warnings)


def show_files(files: Sequence[Path], as_json: bool) -> None:
    names = [str(file) for file in files]
    print(json.dumps({"files": names}) if as_json else "\n".join(names))


def show_starter(device: Path, study: Path, as_json: bool) -> None:
    if as_json:
        show_files([device, study], as_json)
        return
    print(f"Wrote the device {device} and its study {study}. Edit them, and try:")
    print(f"  emdesign evaluate {shlex.quote(device.as_posix())} --plot field.png")
    print(f"  emdesign run {shlex.quote(study.as_posix())}")


def show_catalogue(catalogue: Mapping[str, Mapping[str, str]], as_json: bool) -> None:
    if as_json:
        print(json.dumps(catalogue))
        return
    for kind, entries in catalogue.items():
        print(kind.capitalize())
        _print_table(list(entries.items()))


def _print_table(rows: Sequence[Sequence[Any]], digits: int = 6) -> None:
    cells = [
        [f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(f"  {'   '.join(map(str.ljust, row, widths))}".rstrip())


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
