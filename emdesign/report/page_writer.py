"""report.html: one file that needs no network, and no script until a design is chosen."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2.bccache import Bucket

from emdesign.errors import InputError
from emdesign.report import REPORT, reproduction, svg, wording
from emdesign.report.convergence import convergence_charts
from emdesign.report.design_tables import DesignSheet
from emdesign.report.evaluation_arrays import evaluation_arrays_of
from emdesign.report.fields import fields_of
from emdesign.report.front import front_charts
from emdesign.report.sweep import MAX_CHARTS, sweep_charts
from emdesign.runs.results import Run
from emdesign.runs.spec.units import UnitTable

_MAX_SHEETS = 300


def write_report(run: Run) -> Path:
    path, text = run.directory / REPORT, page(run)
    # Someone may be reading the old one, and a full disk must not leave half of a new one.
    draft = path.with_name(f".{REPORT}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()
    return path


def page(run: Run) -> str:
    context, definition, count = template_context(run), run._definition, run._objectives.count
    numbers = [design.number for design in [run.start, *context["sheets"]] if design]
    is_searched = count and run.start and not definition.is_sweep
    return (
        templates()
        .get_template("report.html")
        .render(
            context,
            fields=fields_of(run, numbers),
            front=front_charts(run) if count > 1 and run.start else [],
            convergence=convergence_charts(run) if is_searched else [],
            sweep=sweep_charts(run) if definition.is_sweep else [],
            max_charts=MAX_CHARTS,
            reproduction=reproduction,
        )
    )


def template_context(run: Run) -> dict[str, Any]:
    """What every display of a run needs."""
    designs = run.solutions or ([run.best] if run.best else [])
    every_nth = -(-len(designs) // _MAX_SHEETS) or 1
    units, count = UnitTable.of(run), run._objectives.count
    if not run.solutions:
        kind = "nearest" if designs else "none"
    elif count == 0:
        kind = "sweep"
    else:
        kind = "best" if len(designs) == 1 else "optima" if count == 1 else "front"
    return {
        "run": run,
        "study": run._definition,
        "arrays": evaluation_arrays_of(run),
        "kind": kind,
        "sheets": [DesignSheet(run, design) for design in designs[::every_nth]],
        "start": run.start and DesignSheet(run, run.start),
        "unit": units.unit,
        "meaning": units.meaning,
    }


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("emdesign.report", "page"),
        bytecode_cache=_template_cache(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words = wording.number, wording.quantity, wording.signed, wording.percent, wording.change
    for function in (*words, wording.significant, wording.count, svg.layers, svg.ticks):
        environment.globals[function.__name__] = function
    return environment


class _TemplateCache(jinja2.FileSystemBytecodeCache):
    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _template_cache() -> jinja2.BytecodeCache | None:
    """In a temporary folder of the user's own. Compiling would take most of a page's time."""
    with suppress(OSError, RuntimeError):
        return _TemplateCache(pattern="emdesign-%s.cache")
    return None
