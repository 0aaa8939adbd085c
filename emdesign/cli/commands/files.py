"""Showing a B-H table or a drawing as it was read."""
