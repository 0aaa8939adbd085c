"""Measurements against other tools. They need the extra `benchmark`."""
