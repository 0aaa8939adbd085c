"""Figures of fields. They use matplotlib's objects alone, so no window or backend is needed."""
