"""The HTML that a notebook displays for a run and for a solution."""

import base64
import io

from emdesign.fields.field import Field
from emdesign.fields.snapshot import take_snapshot
from emdesign.report import REPORT
from emdesign.report.figures import chart_figures_of
from emdesign.report.page_writer import template_context, templates
from emdesign.runs.results import Run


def run_html(run: Run) -> str:
    """Return HTML with the reported designs and a chart of the sweep, front or convergence."""
    image = ""
    if run.start is not None:
        figures = dict(chart_figures_of(run))
        draw = figures.get("sweep.png") or figures.get("front.png") or figures["convergence.png"]
        draw().reduce(2).save(buffer := io.BytesIO(), "PNG")
        image = _data_url(buffer)
    report = path if (path := run.directory / REPORT).exists() else None
    template = templates().get_template("notebook_run.html")
    return template.render(template_context(run), image=image, report=report)


def solution_html(field: Field) -> str:
    """Return HTML with the field map and a table of the strongest field in each region."""
    from emdesign.plots.field_map import field_figure  # Matplotlib is slow to load.

    snapshot = take_snapshot(field)
    field_figure(snapshot).savefig(buffer := io.BytesIO(), format="png", dpi=90)
    strength = (abs(snapshot.derivative) ** 2).sum(axis=0) ** 0.5
    regions = [
        (label, float(strength[triangles].mean(axis=1).max()))
        for index, label in enumerate(snapshot.labels)
        if len(triangles := snapshot.triangles[snapshot.regions == index])
    ]
    return (
        templates()
        .get_template("notebook_solution.html")
        .render(
            field=field,
            physics=snapshot.physics,
            regions=regions,
            image=_data_url(buffer),
        )
    )


def _data_url(buffer: io.BytesIO) -> str:
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
