"""From a layout to a mesh of curved quadratic triangles, and from one mesh to a nearby layout."""
