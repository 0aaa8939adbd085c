"""Meshing a layout with curved quadratic triangles, and morphing a mesh onto a nearby layout."""
