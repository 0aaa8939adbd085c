"""The HTML report and the figures of a run, which need only the run's stored results."""

REPORT = "report.html"
FIGURES = (
    "field_start.png",
    "field_best.png",
    "profile.png",
    "front.png",
    "convergence.png",
    "sweep.png",
)
