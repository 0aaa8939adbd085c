"""Devices implemented with other libraries, as baselines for the speed benchmarks."""
