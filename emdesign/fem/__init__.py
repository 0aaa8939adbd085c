"""Finite-element discretization and nonlinear solvers, with no knowledge of the physics."""
