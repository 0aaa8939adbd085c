"""Figures of models and fields. They avoid pyplot, so they need no window or backend."""
