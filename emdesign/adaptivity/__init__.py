"""Estimating the discretization error of a solution, and refining its mesh where that matters."""
