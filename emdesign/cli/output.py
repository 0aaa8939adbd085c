"""Printing of results as text or as one JSON object."""

from __future__ import annotations

import json
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emdesign.cli.warnings import warn

if TYPE_CHECKING:
    from emdesign.fields.field import Field
    from emdesign.runs.comparison.runner import Comparison
    from emdesign.runs.spec.units import UnitTable


def show_comparison(comparison: Comparison, as_json: bool) -> None:
    """Print the ranking of the optimizers and the path of the figure."""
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
    print_table(table)
    print("\nFigures:", figure, sep="\n  ")


def show_design(
    parameters: Mapping[str, Any],
    outputs: Mapping[str, float],
    errors: Mapping[str, float] | None,
    field: Field | None,
    units: UnitTable,
    gradient: Mapping[str, Mapping[str, float]] | None,
    as_json: bool,
    warnings: Sequence[str],
) -> None:
    """Print one design's parameters, outputs and warnings, with any errors and gradient."""
    if as_json:
        design: dict[str, Any] = {"parameters": parameters, "outputs": outputs}
        design |= {} if errors is None else {"errors": errors}
        design |= {} if gradient is None else {"gradient": gradient}
        unknowns = 0 if field is None else field.unknowns
        print(json.dumps({**design, "unknowns": unknowns, "warnings": warnings}))
    else:
        print("Parameters")
        print_table([(name, value, units.unit(name)) for name, value in parameters.items()])
        print("\nOutputs")
        print_table(
            [
                (name, value, *([plus_minus(errors[name])] if errors else []), units.unit(name))
                for name, value in outputs.items()
            ]
        )
        if gradient is not None:
            print("\nDerivatives")
            names = next(iter(gradient.values()))
            rows = [(name, *(slopes[name] for slopes in gradient.values())) for name in names]
            print_table([("with respect to", *gradient), *rows], digits=4)
    warn(warnings)


def show_files(files: Sequence[Path], as_json: bool) -> None:
    """Print the paths of the files that a command wrote."""
    names = [str(file) for file in files]
    print(json.dumps({"files": names}) if as_json else "\n".join(names))


def show_starter(device: Path, study: Path, as_json: bool) -> None:
    """Print the paths of a new device and study, and the commands to try next."""
    if as_json:
        show_files([device, study], as_json)
        return
    print(f"Wrote the device {device} and its study {study}. Edit them, and try:")
    print(f"  emdesign evaluate {shlex.quote(device.as_posix())} --plot field.png")
    print(f"  emdesign run {shlex.quote(study.as_posix())}")


def show_catalogue(catalogue: Mapping[str, Mapping[str, str]], as_json: bool) -> None:
    """Print a table for each kind of built-in item."""
    if as_json:
        print(json.dumps(catalogue))
        return
    for kind, entries in catalogue.items():
        print(kind.capitalize())
        print_table(list(entries.items()))


def plus_minus(error: float) -> str:
    """Format an estimated error, to the two digits that it deserves."""
    return f"± {error:.2g}"


def print_table(rows: Sequence[Sequence[Any]], digits: int = 6) -> None:
    """Print rows in left-aligned columns, with floats to `digits` significant digits."""
    cells = [
        [f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(f"  {'   '.join(map(str.ljust, row, widths))}".rstrip())
