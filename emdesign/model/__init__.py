"""The description of a problem: its regions, materials, circuits and boundary conditions.

Inside the package, a point of the plane is a complex number, x + iy or r + iz.
"""
