"""Solving a FEMM model."""
