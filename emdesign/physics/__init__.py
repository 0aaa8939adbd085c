"""The field equations, with one module for each. All quantities are in SI units."""
