"""The HTML report and the figures of a run, which need only the run's stored results."""

REPORT = "report.html"
