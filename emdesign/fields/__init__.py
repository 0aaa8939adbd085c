"""Post-processing: the field at points, integrals over regions, forces and warnings."""
