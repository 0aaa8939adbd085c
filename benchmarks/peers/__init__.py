"""Devices solved and optimized with other libraries, as yardsticks for the speed benchmarks."""
