"""A run's page and figures, made from its store alone."""

REPORT = "report.html"
