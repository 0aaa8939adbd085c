"""Benchmarks against other tools. They need the optional dependencies of the extra `benchmark`."""
