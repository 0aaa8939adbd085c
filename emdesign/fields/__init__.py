"""Questions to a solution: the field at points, integrals over regions, and forces."""
