"""The choice of element sizes from the geometry and the materials."""
