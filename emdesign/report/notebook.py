"""The HTML that a notebook displays for a run and for a solution."""

import base64
import io

from matplotlib.figure import Figure

from emdesign.fields.field import Field
from emdesign.fields.snapshot import take_snapshot
from emdesign.plots.field_map import field_figure
from emdesign.report import REPORT
from emdesign.report.convergence import convergence_figure
from emdesign.report.figures import sweep_figure
from emdesign.report.front import front_figure
from emdesign.report.page_writer import template_context, templates
from emdesign.runs.results import Run


def run_html(run: Run) -> str:
    """Return HTML with the reported designs and a chart of the sweep, front or convergence."""
    image = ""
    if run.start is not None:
        count = run._objectives.count
        draw = front_figure if count > 1 else convergence_figure
        image = _data_url((sweep_figure if run._definition.is_sweep else draw)(run))
    report = path if (path := run.directory / REPORT).exists() else None
    template = templates().get_template("notebook_run.html")
    return template.render(template_context(run), image=image, report=report)


def solution_html(field: Field) -> str:
    """Return HTML with the field map and a table of the strongest field in each region."""
    snapshot = take_snapshot(field)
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
            image=_data_url(field_figure(snapshot)),
        )
    )


def _data_url(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
