"""Plane geometry: curves, shapes, and the regions that they enclose."""
