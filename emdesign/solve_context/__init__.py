"""The link between a device's calls to `solve` and the study that is evaluating it."""
