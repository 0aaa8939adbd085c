"""Rendering of report.html, a single file that needs no network.

The page needs JavaScript only to switch between several designs.
"""

import math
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

# With more designs than this heuristic limit, only every nth is shown, to keep the page small.
_MAX_SHEETS = 300


def write_report(run: Run) -> Path:
    """Write the report into the run's folder, and return its path."""
    path, text = run.directory / REPORT, page(run)
    # The file is replaced atomically, so that neither a reader nor a full disk sees half a report.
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
    """Return the report as HTML."""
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
    """Return the template variables that the report and the notebook display share."""
    designs = run.solutions or ([run.best] if run.best else [])
    every_nth = math.ceil(len(designs) / _MAX_SHEETS) or 1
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
    """Return the Jinja environment, which escapes all text and rejects undefined variables."""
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
    """A cache of compiled templates that ignores failures to write."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _template_cache() -> jinja2.BytecodeCache | None:
    """Return a cache in the user's temporary folder, or None if that folder is unusable.

    Compiling the templates would otherwise take most of the time of writing a report.
    """
    with suppress(OSError, RuntimeError):
        return _TemplateCache(pattern="emdesign-%s.cache")
    return None
