"""Material properties: permeability, B-H curves, conductivity and loss data."""
