"""Finite elements: operators, factors, and the nonlinear magnetostatic solve. All in SI units."""
